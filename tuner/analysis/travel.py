"""Peaks between the operating points, how far to trust them, and where to measure next."""

from dataclasses import dataclass

import numpy as np

from hal.base.arrays import Complexes, Floats, Ints
from tuner.analysis.plant.positions import (
    SAME_POSITION,
    distances,
    interpolation_weights,
    position_grid,
    scattered_positions,
)
from tuner.analysis.stability.loop import Loop, sensitivity
from tuner.analysis.stability.peaks import Peak, peak, peaks

MAX_LEFT_OUT = 24
SCATTERED, NEARBY, SCREENED_LINES, SUSPECTS = 48, 6, 80, 3


@dataclass(frozen=True)
class Travel:
    """peak: the highest of S and T that is predicted at an unmeasured position, which is `position`.
    error_db: the median miss of that peak at a point that is predicted from the others; None under three points.
    next_position: where the predicted peak plus its likely error is highest.
    bound_db: what S and T stay under at any one position with this `confidence`, if the interpolation errs there
        as it does at the points that were left out. None under three points.
    """

    peak: Peak
    position: tuple[float, ...]
    error_db: float | None
    next_position: tuple[float, ...]
    bound_db: float | None = None
    confidence: float | None = None


def predicted_response(loop: Loop, weights: Floats) -> Complexes:
    """The response (lines, n, n), in the data's units, for one row of interpolation weights."""
    return np.tensordot(weights, loop.frfs.response, 1)


def peak_map(loop: Loop, positions: Floats) -> list[tuple[Peak, Peak]]:
    """The predicted peaks of S and T at each position."""
    weights = interpolation_weights(loop.frfs.scheduling, positions)
    return [_peaks_at(loop, position, row) for position, row in zip(positions, weights)]


def survey(loop: Loop, measured_db: Floats, hidden_db: float, confidence: float) -> Travel | None:
    """None if the points do not span any range.

    measured_db: each point's higher peak. hidden_db: what noise and the gaps between the lines may add to the highest.
    """
    points = loop.frfs.scheduling
    positions = _unmeasured(points)
    if not len(positions):
        return None
    if loop.is_scheduled:
        positions = np.concatenate([positions, _suspects(loop)])
    found = [max(pair, key=lambda peak: peak.db) for pair in peak_map(loop, positions)]
    predicted_db, apart = np.array([peak.db for peak in found]), distances(points, positions)
    error_db, bound_db, likely_db = None, None, apart.min(1)
    if len(points) >= 3:
        left_out = np.unique(np.linspace(0, len(points) - 1, MAX_LEFT_OUT).round().astype(int))
        miss_db = np.array([abs(_left_out_db(loop, k) - measured_db[k]) for k in left_out])
        # An interpolation's error grows with the distance to the nearest point that it rests on.
        reach = np.maximum(np.sort(distances(points, points[left_out]), axis=1)[:, 1], SAME_POSITION)
        nearness = apart[:, left_out] ** -2.0
        rates = (miss_db + 0.01) / reach
        # Leaving out a point on the edge tests an extrapolation, which no position inside the range needs.
        likely_db = apart.min(1) * (nearness @ np.minimum(rates, 2 * np.median(rates))) / nearness.sum(1)
        error_db = float(np.median(miss_db))
        # The median of a normal error's size is 0.6745 deviations. Student's t allows for the few points.
        spread_db = likely_db / 0.6745 * _student_quantile(len(left_out) - 1, confidence)
        bound_db = float(max((predicted_db + spread_db).max(), measured_db.max()) + hidden_db)
    highest, wanted = predicted_db.argmax(), (predicted_db + likely_db).argmax()
    at, next_at = (_rounded(positions[k], points) for k in (highest, wanted))
    return Travel(found[highest], at, error_db, next_at, bound_db, None if bound_db is None else confidence)


def _student_quantile(freedom: int, probability: float) -> float:
    """Over the angle atan(t / √freedom), its density is a power of the cosine. SciPy would double a check's time."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, 4001)
    density = np.cos(angle) ** (freedom - 1)
    summed = np.cumsum(density) - density / 2
    return float(np.sqrt(freedom) * np.tan(np.interp(probability * summed[-1], summed, angle)))


def _unmeasured(points: Floats) -> Floats:
    if points.shape[1] == 0:
        return points[:0]
    grid = position_grid(points)
    new = distances(points, grid).min(1) > 10 * SAME_POSITION
    if not new.any():  # the points lie on that grid, so take the middles of its cells
        grid = (grid + grid[np.argsort(distances(grid, grid), axis=1)[:, min(1, len(grid) - 1)]]) / 2
        new = distances(points, grid).min(1) > 10 * SAME_POSITION
    return grid[new]


def _suspects(loop: Loop) -> Floats:
    """A scheduled notch can cross a resonance between the positions of any grid: screen many, on a few lines."""
    points, lines = loop.frfs.scheduling, _telling_lines(loop.frfs.response, loop.units)
    hz, response = loop.frfs.frequency_hz[lines], loop.frfs.response[:, lines] / loop.units

    def highest(positions: Floats, count: int) -> Floats:
        positions = positions[distances(points, positions).min(1) > 10 * SAME_POSITION]
        plants = np.tensordot(interpolation_weights(points, positions), response, 1)
        heights = [
            peak(hz, sensitivity(plant, loop.frozen(at).response(hz))).db for at, plant in zip(positions, plants)
        ]
        return positions[np.argsort(heights)[::-1][:count]]

    scattered = scattered_positions(points, SCATTERED)
    suspects, offsets = highest(scattered, SUSPECTS), scattered[:NEARBY] - scattered[:NEARBY].mean(0)
    for share in (0.15, 0.05):
        nearby = np.clip(suspects[:1] + share * offsets, points.min(0), points.max(0))
        suspects[:1] = highest(np.concatenate([suspects[:1], nearby]), 1)
    return suspects


def _telling_lines(response: Complexes, units: Floats) -> Ints:
    """Lines evenly spread along the curve of the part that moves with position: most are on resonances."""
    mean, steps = response.mean(0), np.zeros(response.shape[1] - 1)
    for point in response:
        steps += np.linalg.norm(np.diff((point - mean) / units, axis=0), axis=(1, 2))
    steps /= np.linalg.norm(mean / units, axis=(1, 2))[1:] + steps / len(response) + np.finfo(float).tiny
    length = np.cumsum(steps + 0.2 * steps.mean() + 1e-12)
    return np.unique(np.searchsorted(length, np.linspace(0, length[-1], SCREENED_LINES)))


def _left_out_db(loop: Loop, point: int) -> float:
    points = loop.frfs.scheduling
    weights = np.insert(interpolation_weights(np.delete(points, point, 0), points[point])[0], point, 0)
    return max(peak.db for peak in _peaks_at(loop, points[point], weights))


def _peaks_at(loop: Loop, position: Floats, weights: Floats) -> tuple[Peak, Peak]:
    hz, plant = loop.frfs.frequency_hz, predicted_response(loop, weights) / loop.units
    return peaks(hz, sensitivity(plant, loop.frozen(position).response(hz)))


def _rounded(position: Floats, points: Floats) -> tuple[float, ...]:
    """Without the rounding errors that would print 0 as 1e-18."""
    return tuple(np.where(abs(position) < 1e-12 * abs(points).max(0), 0, position).tolist())
