"""Fewer lines and points for the search. What it finds is then held against all of them."""

import numpy as np

from hal.base.arrays import Complexes, Floats, Ints
from tuner.tuning.problem.task import Task

# A line is kept once the plant has moved this far, relative to its size, from the last one kept.
PLANT_STEP = 0.4
# Steps in log frequency: about the crossover and above, and well under it.
FINE_STEP, COARSE_STEP = 0.04, 0.15
SAME_PLANT = 0.03
# More lines than this are noise rather than dynamics.
MOST_LINES = 480


def thin_lines(task: Task, fine_from_hz: float) -> Ints:
    """Lines that follow every resonance, and lie close enough for the phase of det(I + L) to be followed."""
    plant = (
        task.plant[distinct_scenarios(task, 9)] * (task.hz[:, None] ** np.maximum(task.system_types - 1, 0))[..., None]
    )
    plant = np.ascontiguousarray(plant.swapaxes(0, 1))
    n = len(task.system_types)
    gaps = np.where(task.hz > fine_from_hz, min(FINE_STEP, 0.3 / n), min(COARSE_STEP, 0.9 / n))
    gaps = np.where(task.hz < task.band_hz[0], min(2 * COARSE_STEP, 1.2 / n), gaps)
    seen_as_hz = task.seen_as_hz()
    gaps = np.where(seen_as_hz > 1.5 * (task.sample_rate_hz or np.inf), 2 * COARSE_STEP, gaps)
    step = PLANT_STEP
    while len(kept := _follow(np.log(seen_as_hz), plant, gaps, step)) > MOST_LINES and step < 1:
        step *= 1.4
    return np.union1d(kept, np.flatnonzero(task.seen)[-1])


def _follow(log_hz: Floats, plant: Complexes, gaps: Floats, step: float) -> Ints:
    """From each kept line, go to the last one that is still within a step of it."""
    kept, ends = [0], np.searchsorted(log_hz, log_hz + gaps, "right")
    sizes = np.linalg.norm(plant, axis=-1)
    while (last := kept[-1]) < len(log_hz) - 1:
        ahead = slice(last + 1, ends[last])
        moved = np.linalg.norm(plant[ahead] - plant[last], axis=-1) > step * np.maximum(sizes[ahead], sizes[last])
        within = int(np.argmax(np.r_[moved.any((1, 2)), True]))
        kept.append(last + max(within, 1))
    return np.array(kept)


def distinct_scenarios(task: Task, most: int, most_drifted: int = 0) -> Ints:
    """Up to `most` without drift, and `most_drifted` for each direction of it."""
    groups = [
        (np.flatnonzero(task.stretches == k), most if k == 1 else most_drifted) for k in np.unique(task.stretches)
    ]
    return np.sort(np.concatenate([group[_farthest_first(task, group, count)] for group, count in groups if count]))


def _farthest_first(task: Task, group: Ints, most: int) -> Ints:
    """Each is the least like those before it. Scenarios with the same plant count once."""
    some = slice(None, None, max(1, task.plant[0].size // 20_000))
    tightness = task.inverse_radii[group, some]
    plant = task.plant[group, some] * (tightness / tightness.min(0)).prod(2)[..., None]
    size = np.linalg.norm(plant, axis=(2, 3)).mean(0) + np.finfo(float).tiny

    def distance_to(other: Complexes) -> Floats:
        return np.linalg.norm(np.linalg.norm(plant - other, axis=(2, 3)) / size, 4, axis=1)

    chosen = [int(distance_to(plant.mean(0)).argmax())]
    nearest = distance_to(plant[chosen[0]])
    while len(chosen) < most and nearest.max() > SAME_PLANT:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distance_to(plant[chosen[-1]]))
    return np.array(chosen)
