"""What each heuristic of the search buys: the bandwidth with it switched off, over several problems and seeds."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks.reference import axis_frfs, further_data, on_axes, reference_frfs
from benchmarks.rows import Row
from stagetune import FrfSet, TuningError, tune
from tests.laboratory import random_machine
from tuner.tuning.search import settings

SEEDS = range(5)
# At the full effort one axis gets so many starts that any variant finds its optimum. A round gives it about these.
SCARCE = {"notches": 2, "effort": 0.1}
OF_ONE_AXIS = {
    "screening of random starts": {"SKETCHES": 1},
    "basin hopping": {"MUTATE_EVERY": 1},
}
OF_SEVERAL = {
    "block coordinate rounds": {"ROUNDS": 0},
    "don't-look bits": {"PATIENCE": 99},
    "slack for the other axes": {"SLACKS": (1.0,)},
    "modest first loops": {"FIRST_SHARE": 1.0},
}


def run() -> Iterator[Row]:
    stage = reference_frfs(lines=300)
    noisy = next(machine for seed in range(99) if len((machine := random_machine(seed)).kinds) == 1)
    one_axis = [replace(noisy.measure(0), sample_rate_hz=noisy.rate_hz), axis_frfs(), on_axes(stage, [4])]
    one_axis += [frfs for frfs, _ in further_data().values() if len(frfs.axes) == 1]
    for problems, options, switches in (
        (one_axis, SCARCE, OF_ONE_AXIS),
        ([axis_frfs("gantry-sim"), stage], {}, OF_SEVERAL),
    ):
        base_hz, base_s = _tuned(problems, options, {})
        for name, changes in switches.items():
            hz, seconds = _tuned(problems, options, changes)
            kept = 100 * np.mean(hz / base_hz)
            peer = f"without it, in {seconds / base_s:.2f} of the time"
            yield Row(
                f"bandwidth with {name}",
                100,
                kept,
                "%",
                peer,
                "higher, or faster",
                kept < 99.7 or seconds > 1.1 * base_s,
            )


def _tuned(problems: list[FrfSet], options: dict, changes: dict[str, object]) -> tuple[np.ndarray, float]:
    """Each problem's mean bandwidth over the seeds, and the processor seconds of all."""
    began = time.process_time()
    with ExitStack() as stack:
        for name, value in changes.items():
            stack.enter_context(mock.patch.object(settings, name, value))
        found = [np.mean([_bandwidth_hz(frfs, seed, options) for seed in SEEDS]) for frfs in problems]
    return np.array(found), time.process_time() - began


def _bandwidth_hz(frfs: FrfSet, seed: int, options: dict) -> float:
    try:
        # Limits that are stated do not give way, as the default ones do when the search fails.
        result = tune(frfs, schedule_degree=0, seed=seed, noise_gain_db=20, drift_percent=2, **options)
    except TuningError:
        return 0.0
    return (result.check.mean_bandwidth_hz or 0.0) * result.meets_specification
