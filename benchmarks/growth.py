"""How a robust tuning grows with the lines, the points and the axes."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.reference import reference_frfs
from benchmarks.rows import Row, timed_command
from tuner.frf import FrfSet


def run() -> list[Row]:
    cases = {
        "6,000 lines": (reference_frfs(lines=6000), 12),
        "110 points": (reference_frfs(points=110), 12),
        "20,000 lines": (reference_frfs(lines=20_000), 40),
        "twelve axes": (_two_stages(reference_frfs()), 16),
    }
    base_s, rows = _tuned(reference_frfs())[0], []
    for name, (frfs, most) in cases.items():
        seconds, peak_gb = _tuned(frfs)
        rows += [
            Row(
                f"`tune`, {name}",
                seconds,
                base_s,
                "s",
                "11 x 600 x 6 x 6",
                f"within {most} times",
                seconds <= most * base_s,
            ),
            Row(f"`tune`, {name}, memory", peak_gb, 2, "GB", "the limit", "under 2 GB", peak_gb < 2),
        ]
    return rows


def _tuned(frfs: FrfSet) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        frfs.save(data := Path(name) / "stage.npz")
        return timed_command("tune", data, "--schedule-degree", 0, "--no-report", "--out", f"{name}/c.toml")


def _two_stages(frfs: FrfSet) -> FrfSet:
    """Two movers on one frame, each of which feels a hundredth of the other's forces."""
    return replace(frfs, response=np.kron([[1, 0.01], [0.01, 1]], frfs.response), axes=())
