"""Where to try a controller, and so where to measure next."""

from collections.abc import Callable

import numpy as np

from hal.base.arrays import Floats
from tuner.analysis.plant.positions import (
    distances,
    interpolation_weights,
    position_grid,
    projected_distances,
    scattered_positions,
)
from tuner.frf import FrfSet
from tuner.tuning.result import TuneResult

# In half ranges. A position closer than this to a measured one would tell little.
LEAST_DISTANCE = 0.1
USUAL_POSITIONS = 4
MOST_GRID_POSITIONS = 16
GUARDED = 200
CANDIDATES = 500


def untuned_positions(points: Floats, count: int | None, tuned: TuneResult | None = None) -> Floats:
    """The rest of a coarse grid over the points; then where the prediction is least sure; then scattered ones.

    The grid gets half of them at most, because it can meet a ripple with position at the same phase everywhere.
    By default that half is all that the grid has left. Points that span no range are their own.
    """
    if not points.shape[1]:
        return points[:1]
    grid = position_grid(points).round(12) + 0.0
    on_grid = (count + 1) // 2 if count else MOST_GRID_POSITIONS
    chosen = _best_first(grid, points, on_grid, lambda known: distances(known, grid).min(1))
    count = count or max(2 * len(chosen), USUAL_POSITIONS)
    # The tuner has guarded the first of the scattered positions, so they would flatter its result.
    scattered = scattered_positions(points, GUARDED + CANDIDATES)[GUARDED:]
    if tuned and (travel := tuned.check.travel):
        chosen = _joined(chosen, np.array([travel.position, travel.next_position]), points, count)
        doubtful = 2 * (count - len(chosen)) // 3
        chosen = np.vstack([chosen, _most_doubtful(scattered, np.vstack([points, chosen]), doubtful, tuned.frfs)])
    chosen = _joined(chosen, scattered, points, count)
    return chosen if len(chosen) else points[:1]


def mode_strength(frfs: FrfSet, positions: Floats) -> Floats:
    """How far the resonances stand over their mean size at each position, from 1. Interpolation errs most there."""
    sizes = np.linalg.norm(frfs.response / np.outer(frfs.scales, frfs.scales), axis=(2, 3))
    at_points = np.quantile(sizes / sizes.mean(0), 0.98, axis=1)
    return np.maximum(interpolation_weights(frfs.scheduling, positions) @ at_points, 1)


def _most_doubtful(candidates: Floats, known: Floats, count: int, frfs: FrfSet) -> Floats:
    """Coils and magnets put a ripple along each variable, which only a new value of that variable shows."""
    weights = mode_strength(frfs, candidates) ** 2
    return _best_first(candidates, known, count, lambda known: weights * projected_distances(known, candidates))


def _joined(chosen: Floats, candidates: Floats, points: Floats, count: int) -> Floats:
    """`chosen`, filled up to `count` with the first of the candidates that lie apart from all others."""
    for position in candidates:
        if len(chosen) < count and distances(np.vstack([points, chosen]), position[None]).min() >= LEAST_DISTANCE:
            chosen = np.vstack([chosen, position])
    return chosen


def _best_first(candidates: Floats, known: Floats, count: int, worth: Callable[[Floats], Floats]) -> Floats:
    """Up to `count` of the candidates, each of the highest `worth` given all before it, and apart from them."""
    chosen = known
    while len(chosen) < len(known) + count:
        is_apart = distances(chosen, candidates).min(1) >= LEAST_DISTANCE
        if not is_apart.any():
            break
        chosen = np.vstack([chosen, candidates[(worth(chosen) * is_apart).argmax()]])
    return chosen[len(known) :]
