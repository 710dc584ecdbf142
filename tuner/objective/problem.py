"""What the objective's kernels read, and the space in which they work.

Points that share one controller form a group: a single group if nothing is scheduled, else one a point.
Arrays with an axis of `blocks` hold lanes of eight lines.
"""

from typing import Any, NamedTuple

import numpy as np

from hal.arrays import Bools, Floats, Ints
from rt_runtime.controller.section import MAX_FACTORS
from tuner.objective.lanes import COMPLEX, REAL, zeros

# The closed-loop matrices whose weighted peaks can be limited. S and T come first: they alone take a margin.
TERMS = ("S", "T", "KS", "SP", "KSP", "K", "L")
S, T, KS, SP, KSP, K, L = range(len(TERMS))

OPERATION = np.dtype([("kind", int), ("left", int), ("right", int)])
SECTION = np.dtype([("kind", int), ("constants", float, 5), ("factors", int, (5, MAX_FACTORS))])
ENTRY = np.dtype([("row", int), ("column", int), ("operation", int), ("unit", float)])
# The search moves θ: the parameter is scale · exp(θ) if log, and scale · θ if not.
PARAMETER = np.dtype([("log", int), ("scale", float), ("low", float), ("high", float)])
# `level` and `bandwidth` are indices of θ, for the log of the peak limit and of the bandwidth in Hz.
AXIS = np.dtype([("slope", int), ("level", int), ("bandwidth", int)])


class Gains(NamedTuple):
    """The controller as a function of the search's variables x.

    θ of parameter i in group g is offsets[g, i] + Σ basis[g, v] x[v] over the variables v with owners[v] = i.
    A section's factors index (1, first parameter, its reciprocal, second parameter, ...).
    """

    operations: Any
    sections: Any
    entries: Any
    is_diagonal: bool
    parameters: Any
    owners: Ints
    basis: Floats
    offsets: Floats


class Lines(NamedTuple):
    """The scaled plant, and what the closed loop must keep under 1.

    plant: (groups, blocks, members, n, n).
    margins: (groups, blocks, members, 2), factors on the weights of S and T.
    omega: (blocks,), in rad/s, warped as the controller sees it.
    weights: (blocks, terms, n), on the rows of each term; `used` says which are not all zero.
    reach: (blocks, n), 1 / (4 (α f)^2n), or zero where bandwidth is not asked for.
    """

    plant: Any
    margins: Any
    omega: Any
    weights: Any
    used: Bools
    reach: Any


class Problem(NamedTuple):
    """Minimise costs · x, subject to the limits. `elastic` marks the terms whose limit moves with `level`.

    unstable_poles: (groups, members), of the plant.
    """

    gains: Gains
    lines: Lines
    axes: Any
    elastic: Bools
    costs: Floats
    unstable_poles: Ints


class GainWork(NamedTuple):
    """Names that end in `_slope` hold the penalty's derivative: d penalty = Re(slope · d value)."""

    theta: Floats
    theta_slope: Floats
    values: Floats
    values_slope: Floats
    coefficients: Floats
    coefficients_slope: Any
    results: Any
    results_slope: Any
    reciprocals: Any


class LoopWork(NamedTuple):
    """For matrices, d penalty = Re trace(slope · d matrix)."""

    gain: Any
    gain_slope: Any
    sensitivity: Any
    sensitivity_slope: Any
    spare: Any
    pivots: Any
    rows: Any
    alive: Any
    allowances: Floats
    demands: Floats
    level_slope: Any
    bandwidth_slope: Any
    worst: Any
    floors: Floats


class WindingWork(NamedTuple):
    """For each member of a group: det(I + L) on the last block, its crossings, and its phase at both ends.

    counts: (groups, members), the unstable closed-loop poles. A negative count is as wrong as a positive one.
    """

    last: Any
    crossings: Any
    phase: Floats
    counts: Floats


class Work(NamedTuple):
    """Scratch space. A thread needs its own. The heats keep each line's and each point's largest penalty."""

    line_heat: Any
    point_heat: Floats
    gains: GainWork
    loop: LoopWork
    winding: WindingWork


MAX_SQUARINGS = 16


def new_work(problem: Problem) -> Work:
    gains, n, members = problem.gains, len(problem.axes), problem.lines.plant.shape[2]
    parameters, sections, operations = len(gains.parameters), len(gains.sections), len(gains.operations)
    return Work(
        zeros(len(problem.lines.omega), REAL),
        np.zeros(problem.unstable_poles.shape),
        GainWork(
            theta=np.zeros(parameters),
            theta_slope=np.zeros(parameters),
            values=np.ones(1 + 2 * parameters),
            values_slope=np.zeros(1 + 2 * parameters),
            coefficients=np.zeros((sections, 5)),
            coefficients_slope=zeros((sections, 5), REAL),
            results=zeros(operations, COMPLEX),
            results_slope=zeros(operations, COMPLEX),
            reciprocals=zeros(operations, COMPLEX),
        ),
        LoopWork(
            gain=zeros((n, n), COMPLEX),
            gain_slope=zeros((n, n), COMPLEX),
            sensitivity=zeros((n, n), COMPLEX),
            sensitivity_slope=zeros((n, n), COMPLEX),
            spare=zeros((6, n, n), COMPLEX),
            pivots=zeros(n, COMPLEX),
            rows=zeros(n, REAL),
            alive=zeros(n, REAL),
            allowances=np.ones(n),
            demands=np.ones(n),
            level_slope=zeros(n, REAL),
            bandwidth_slope=zeros(n, REAL),
            worst=zeros(n, REAL),
            floors=np.zeros(MAX_SQUARINGS + 1),
        ),
        WindingWork(
            zeros(members, COMPLEX), zeros(members, REAL), np.zeros(members), np.zeros(problem.unstable_poles.shape)
        ),
    )
