"""Positions between the measured points, so that a controller is not fitted to those alone.

A scheduled notch can sweep across a resonance between the points of any coarse grid, so the probes are
many, and scattered so that no two share a coordinate. The interpolated plant is itself uncertain there:
each probe's plant is pushed off by a residual such as leaving a measured point out produces.
"""

import numpy as np

from hal.arrays import Floats
from tuner.analysis.positions import distances, interpolation_weights, position_grid, scattered_positions
from tuner.tuning.task import Probes

SCATTERED_PER_VARIABLE = 48
NEW_POSITION = 0.05
# The share of a left-out point's residual that a probe takes where it is as far from its neighbours.
DOUBT = 0.7
# A plant that is pushed off like this may pass the limits by a little.
ALLOWANCE_DB = 0.4
MOST_LEFT_OUT = 24


def grid_probes(points: Floats) -> Probes:
    """The positions of the coarse grid that were not measured, plainly interpolated."""
    positions = position_grid(points)
    positions = positions[distances(points, positions).min(1) > NEW_POSITION]
    return Probes(positions, interpolation_weights(points, positions) if len(positions) else np.zeros((0, len(points))))


def scattered_probes(points: Floats) -> Probes:
    """Any first few of them cover the range evenly."""
    varying = int((np.ptp(points, axis=0) > 0).sum())
    if not varying:
        return Probes(points[:0], np.zeros((0, len(points))))
    positions = scattered_positions(points, min(varying, 3) * SCATTERED_PER_VARIABLE)
    positions = positions[distances(points, positions).min(1) > NEW_POSITION / 5]
    weights = interpolation_weights(points, positions)
    return Probes(positions, weights + _doubts(points, positions), ALLOWANCE_DB)


def _doubts(points: Floats, positions: Floats) -> Floats:
    """For each position, weights that give a residual of one of the measured points, with alternating sign."""
    apart = distances(points, points)
    spacing = np.median(np.where(apart > NEW_POSITION, apart, np.inf).min(1))
    if len(points) < 3:
        return np.zeros((len(positions), len(points)))
    residuals = np.zeros((len(points), len(points)))
    left_out = np.unique(np.linspace(0, len(points) - 1, MOST_LEFT_OUT).round().astype(int))
    for i in left_out:
        others = np.arange(len(points)) != i
        residuals[i, i], residuals[i, others] = 1, -interpolation_weights(points[others], points[i])[0]
    residuals = residuals[left_out] / np.linalg.norm(residuals[left_out], axis=1, keepdims=True)
    turn = np.arange(len(positions))
    sizes = DOUBT * (-1) ** turn * np.minimum(distances(points, positions).min(1) / spacing, 1)
    return sizes[:, None] * residuals[turn // 2 % len(residuals)]
