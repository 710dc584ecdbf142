"""Whole six-axis tunings: as warm processes, and on one thread against two."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.reference import numpy_seconds, reference_frfs, timed_command
from benchmarks.rows import Row
from tuner.tuning.tune import tune


def run() -> list[Row]:
    # A child's peak memory starts from its parent's, so the commands go first, while this process is small.
    return _commands() + _threads()


def _commands() -> list[Row]:
    frfs, rows = reference_frfs(), []
    peer_s = numpy_seconds()
    with tempfile.TemporaryDirectory() as name:
        frfs.save(data := Path(name) / "stage.npz")
        timed_command("tune", data, "--schedule-degree", 0, "--effort", 0.05, "--out", f"{name}/c.toml")
        for design, degree, most in (("robust", 0, 300), ("scheduled", 1, 900)):
            took_s, peak_gb = timed_command("tune", data, "--schedule-degree", degree, "--out", f"{name}/c.toml")
            rows += [
                Row(
                    f"`tune`, {design}",
                    took_s,
                    peer_s,
                    "s",
                    "one NumPy evaluation",
                    f"within {most} times",
                    took_s <= most * peer_s,
                ),
                Row(f"`tune`, {design}, memory", peak_gb, 1, "GB", "the limit", "under 1 GB", peak_gb < 1),
            ]
    return rows


def _threads() -> list[Row]:
    frfs, seconds, controllers = reference_frfs(), [], []
    tune(frfs, schedule_degree=0, bandwidth_hz=20, effort=0.05)
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            began = time.perf_counter()
            controllers.append(tune(frfs, schedule_degree=0, executor=pool).controller)
            seconds.append(time.perf_counter() - began)
    scales = seconds[0] >= 1.7 * seconds[1] and controllers[0] == controllers[1]
    rows = [
        Row(
            "robust tuning on two threads",
            *seconds[::-1],
            "s",
            "one thread",
            "1.7 times faster, the same result",
            scales,
        )
    ]
    return rows
