"""Positions between the measured points, so that a controller is not fitted to those alone.

A scheduled notch can sweep across a resonance between the points of any coarse grid, so the probes are
many, and scattered so that no two share a coordinate. The interpolated plant is itself uncertain there:
each probe's plant is pushed off by a residual such as leaving a measured point out produces.
"""

import numpy as np

from hal.base.arrays import Floats
from tuner.analysis.plant.positions import distances, interpolation_weights, position_grid, scattered_positions
from tuner.tuning.problem.task import Probes

SCATTERED_PER_VARIABLE = 48
NEW_POSITION = 0.05
# The share of a left-out point's residual that a probe takes where it is as far from its neighbours.
DOUBT = 0.7
# A plant that is pushed off like this may pass the limits by a little. With the least excess that a worst case is
# answered for, that stays under the half decibel that is promised between the points.
ALLOWANCE_DB = 0.3
MOST_LEFT_OUT = 24


def grid_probes(points: Floats, inputs: int) -> Probes:
    """The positions of the coarse grid that were not measured, plainly interpolated."""
    positions = position_grid(points)
    return plain_probes(points, positions[distances(points, positions).min(1) > NEW_POSITION], inputs)


def scattered_probes(points: Floats, inputs: int) -> Probes:
    """Any first few of them cover the range evenly."""
    varying = int((np.ptp(points, axis=0) > 0).sum())
    positions = scattered_positions(points, min(varying, 3) * SCATTERED_PER_VARIABLE) if varying else points
    positions = positions[distances(points, positions).min(1) > NEW_POSITION / 5]
    weights, errors = plain_probes(points, positions, inputs).weights, residuals(points)
    if len(errors):
        # Each actuator has a ripple of its own, so their errors do not keep the signs that a residual gives them.
        signs = np.random.default_rng(0).choice([-1, 1], (len(positions), inputs, 1))
        doubts = DOUBT * remoteness(points, positions)[:, None] * errors[np.arange(len(positions)) % len(errors)]
        weights = weights + signs * doubts[:, None]
    return Probes(positions, weights, ALLOWANCE_DB)


def plain_probes(points: Floats, positions: Floats, inputs: int) -> Probes:
    weights = interpolation_weights(points, positions) if len(positions) else np.zeros((0, len(points)))
    return Probes(positions, np.repeat(weights[:, None], inputs, 1))


def residuals(points: Floats) -> Floats:
    """Rows of weights, of length 1. Each gives a measured point less its interpolation from the others."""
    if len(points) < 3:
        return np.zeros((0, len(points)))
    left_out = np.unique(np.linspace(0, len(points) - 1, MOST_LEFT_OUT).round().astype(int))
    rows = np.zeros((len(left_out), len(points)))
    for row, i in zip(rows, left_out):
        others = np.arange(len(points)) != i
        row[i], row[others] = 1, -interpolation_weights(points[others], points[i])[0]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def remoteness(points: Floats, positions: Floats) -> Floats:
    """From 0 at a measured point to 1 where the nearest is as far away as they lie apart."""
    apart = distances(points, points)
    spacing = np.median(np.where(apart > NEW_POSITION, apart, np.inf).min(1))
    return np.minimum(distances(points, positions).min(1) / spacing, 1)
