"""BFGS on the objective, compiled so that searches run side by side without the GIL.

The line search asks only for the weak Wolfe conditions, which suits a cost that is nearly a maximum,
and backs away from the infinite cost of an unstable loop.
"""

import math
from typing import NamedTuple

import numpy as np

from hal.arrays import Floats
from hal.jit import compiled, inlined, kernel
from tuner.objective.cost import Stiffness, cost
from tuner.objective.problem import Problem, Work

LONGEST_STEP = 1.0
LINE_SEARCH_TRIES = 25
DECREASE, CURVATURE = 1e-4, 0.9
PATIENCE = 25


class Descent(NamedTuple):
    """A point, and the inverse Hessian that the way there has taught. The rest is scratch space."""

    x: Floats
    inverse_hessian: Floats
    gradient: Floats
    direction: Floats
    trial: Floats
    trial_gradient: Floats
    change: Floats


def new_descent(x: Floats, inverse_hessian: Floats) -> Descent:
    return Descent(np.array(x, float), np.array(inverse_hessian, float, order="C"), *np.zeros((5, len(x))))


@kernel
def descend(problem: Problem, work: Work, stiffness: Stiffness, state: Descent, budget: int, tolerance: float) -> float:
    """Move `state` downhill and return its cost.

    Stops after about `budget` evaluations, or when PATIENCE steps together gain less than `tolerance`.
    """
    value = cost(problem, work, stiffness, state.x, state.gradient)
    milestone, steps = value, 0
    while budget > 0 and value < math.inf:
        _times(state.inverse_hessian, state.gradient, -1.0, state.direction)
        lower, evaluations = _line_search(problem, work, stiffness, state, value)
        budget -= evaluations
        if not lower < value:
            break
        _advance(state)
        value, steps = lower, steps + 1
        if steps % PATIENCE == 0:
            if milestone - value < tolerance:
                break
            milestone = value
    return value


@inlined
def _line_search(problem: Problem, work: Work, stiffness: Stiffness, state: Descent, value: float) -> tuple[float, int]:
    """The cost at `state.trial`, or infinity if no step helps; and the number of evaluations."""
    slope, reach = _dot(state.gradient, state.direction), 0.0
    for v in range(len(state.x)):
        reach = max(reach, abs(state.direction[v]))
    if not slope < 0:
        return math.inf, 1
    longest = LONGEST_STEP / reach
    short, long, step = 0.0, math.inf, min(1.0, longest)
    for attempt in range(LINE_SEARCH_TRIES):
        for v in range(len(state.x)):
            state.trial[v] = state.x[v] + step * state.direction[v]
        found = cost(problem, work, stiffness, state.trial, state.trial_gradient)
        if not found <= value + DECREASE * step * slope:
            long = step
            parabola = -slope * step * step / (2 * (found - value - step * slope))
            step = (short + long) / 2 if short > 0 else max(0.15 * step, parabola)
        elif _dot(state.trial_gradient, state.direction) < CURVATURE * slope and step < longest and attempt < 12:
            short = step
            step = min(3 * step, longest, (short + long) / 2)
        else:
            return found, attempt + 1
    return math.inf, LINE_SEARCH_TRIES


@compiled
def _advance(state: Descent) -> None:
    """Accept the trial point, and update the inverse Hessian with the step s and the gradient's change y."""
    s, y, hy, h = state.direction, state.gradient, state.change, state.inverse_hessian
    for v in range(len(s)):
        s[v], y[v] = state.trial[v] - state.x[v], state.trial_gradient[v] - y[v]
    curvature = _dot(s, y)
    if curvature > 0:
        _times(h, y, 1 / curvature, hy)
        stretch = (1 + _dot(y, hy)) / curvature
        for i in range(len(s)):
            along, across = stretch * s[i] - hy[i], s[i]
            for j in range(len(s)):
                h[i, j] += along * s[j] - across * hy[j]
    for v in range(len(s)):
        state.x[v], state.gradient[v] = state.trial[v], state.trial_gradient[v]


@compiled
def _times(symmetric: Floats, vector: Floats, factor: float, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(out)):
        for j in range(len(out)):
            out[j] += symmetric[i, j] * (factor * vector[i])


@inlined
def _dot(a: Floats, b: Floats) -> float:
    result = 0.0
    for v in range(len(a)):
        result += a[v] * b[v]
    return result
