"""The objective: a linear cost, plus one smooth penalty for all that must stay under its limit.

Each limit is a ratio r ≤ 1 and adds r^2p to a sum Σ: every weighted singular value, each axis's
bandwidth variable against the bandwidth that a line admits, and each parameter against its bounds.

    cost = costs · x + (SLOPE / 2p) log(1 + weight Σ / SLOPE)

The search raises p in stages, and the minimum tends to the constrained one from inside.
"""

import math
from typing import Any, NamedTuple

from hal.arrays import Floats
from hal.jit import compiled, inlined, kernel
from tuner.objective.gains import add_gradient, pull_back, respond, set_coefficients
from tuner.objective.lanes import WIDTH, above, abs2, get, larger, put, total
from tuner.objective.matrices import clear
from tuner.objective.peaks import close_loop, sensitivity_to_gain, term_penalty
from tuner.objective.problem import KS, KSP, SP, TERMS, K, LoopWork, Problem, S, T, Work
from tuner.objective.winding import excess_poles, follow, start_phase

SLOPE = 30.0
NEGLIGIBLE = 1e-6
_TERM_COUNT = len(TERMS)


class Stiffness(NamedTuple):
    """p = 2^squarings + 1, and the weight of Σ."""

    squarings: int
    weight: float


@compiled
def cost(problem: Problem, work: Work, stiffness: Stiffness, x: Floats, gradient: Floats) -> float:
    """The cost and its gradient; infinite where the loop is unstable."""
    penalty, unstable = _penalty(problem, work, stiffness.squarings, x, gradient)
    if unstable != 0 or not penalty < math.inf:
        return math.inf
    value = SLOPE / (2 * (2**stiffness.squarings + 1)) * math.log1p(stiffness.weight * penalty / SLOPE)
    for v in range(len(x)):
        value += problem.costs[v] * x[v]
        gradient[v] = problem.costs[v] + gradient[v] / (1 / stiffness.weight + penalty / SLOPE)
    return value


@kernel
def survey(problem: Problem, work: Work, squarings: int, xs: Floats, results: Floats) -> None:
    """For each row of xs, without gradients: Σ, the unstable poles, then each axis's log bandwidth."""
    for row in range(len(xs)):
        results[row, 0], results[row, 1] = _penalty(problem, work, squarings, xs[row], xs[row, :0])
        for j in range(len(problem.axes)):
            worst = 0.0
            for lane in range(WIDTH):
                worst = max(worst, work.loop.worst[j].re[lane])
            results[row, 2 + j] = -math.log(worst) / (2 * max(problem.axes[j].slope, 1))


@compiled
def _penalty(problem: Problem, work: Work, squarings: int, x: Floats, gradient: Floats) -> tuple[float, float]:
    """Σ and the number of unstable poles. Unless `gradient` is empty, it gets that of Σ / 2p."""
    gains, loop, p = problem.gains, work.loop, 2**squarings + 1
    for v in range(len(gradient)):
        gradient[v] = 0.0
    # trace(G^p) ≤ trace(G^2m)^(p/2m) for 2m ≤ p, so under these floors a power of G shows that it is negligible.
    loop.floors[0] = NEGLIGIBLE ** (2 / p)
    for level in range(squarings):
        loop.floors[level + 1] = loop.floors[level] ** 2
    for j in range(len(problem.axes)):
        put(loop.worst[j], 0.0)
    penalty = unstable = 0.0
    for group in range(len(gains.offsets)):
        set_coefficients(gains, work.gains, x, group)
        for j in range(len(problem.axes)):
            axis = problem.axes[j]
            loop.allowances[j] = math.exp(-work.gains.theta[axis.level])
            loop.demands[j] = math.exp(2 * max(axis.slope, 1) * work.gains.theta[axis.bandwidth])
            put(loop.level_slope[j], 0.0)
            put(loop.bandwidth_slope[j], 0.0)
        on_lines, poles = _group_penalty(problem, work, group, squarings, len(gradient) > 0)
        penalty += on_lines + _bounds_penalty(gains.parameters, work.gains.theta, work.gains.theta_slope, p)
        unstable += poles
        if len(gradient) > 0:
            for j in range(len(problem.axes)):
                axis = problem.axes[j]
                work.gains.theta_slope[axis.level] += total(loop.level_slope[j])
                work.gains.theta_slope[axis.bandwidth] += max(axis.slope, 1) * total(loop.bandwidth_slope[j])
            add_gradient(gains, work.gains, group, gradient)
    return penalty, unstable


@inlined
def _bounds_penalty(parameters: Any, theta: Floats, slope: Floats, p: int) -> float:
    penalty = 0.0
    for i in range(len(theta)):
        over, under = theta[i] - parameters[i].high, parameters[i].low - theta[i]
        if 2 * p * max(over, under) > math.log(NEGLIGIBLE):
            upper, lower = math.exp(2 * p * over), math.exp(2 * p * under)
            penalty += upper + lower
            slope[i] += upper - lower
    return penalty


@compiled
def _group_penalty(problem: Problem, work: Work, group: int, squarings: int, slopes: bool) -> tuple[float, float]:
    gains, lines, loop = problem.gains, problem.lines, work.loop
    blocks, members = lines.plant.shape[1:3]
    penalty = unstable = 0.0
    for block in range(blocks):
        respond(gains, work.gains, lines.omega[block])
        for e in range(len(gains.entries)):
            entry = gains.entries[e]
            put(loop.gain[entry.row, entry.column], entry.unit * work.gains.results[entry.operation])
        on_block = 0.0
        for member in range(members):
            if len(problem.axes) == 1:
                on_lines = _one_axis(problem, loop, (group, block, member), squarings)
            else:
                on_lines = _many_axes(problem, loop, (group, block, member), squarings, slopes)
            put(work.line_heat[block], larger(on_lines, work.line_heat[block]))
            work.point_heat[group, member] = max(work.point_heat[group, member], total(on_lines))
            on_block += total(on_lines)
            follow(work.winding, member, loop.pivots, block == 0)
            if block == 0:
                work.winding.phase[member] += start_phase(loop.pivots, problem.axes)
            if block == blocks - 1:
                count = excess_poles(work.winding, member, loop.pivots, problem.unstable_poles[group, member])
                work.winding.counts[group, member] = count
                unstable += abs(count)
        penalty += on_block
        if on_block != 0:
            for e in range(len(gains.entries)):
                entry = gains.entries[e]
                slope = entry.unit * loop.gain_slope[entry.column, entry.row]
                put(work.gains.results_slope[entry.operation], slope)
                put(loop.gain_slope[entry.column, entry.row], 0.0)
            if slopes:
                pull_back(gains, work.gains, lines.omega[block])
    for o in range(len(gains.operations)):
        put(work.gains.results_slope[o], 0.0)
    clear(loop.gain_slope)
    clear(loop.sensitivity_slope)
    return penalty, unstable


@inlined
def _many_axes(problem: Problem, loop: LoopWork, where: tuple[int, int, int], squarings: int, slopes: bool) -> Any:
    lines, block = problem.lines, where[1]
    plant, penalty = lines.plant[where], get(0.0)
    close_loop(loop, plant, problem.gains.is_diagonal)
    for j in range(len(plant)):
        s = loop.sensitivity[j, j]
        share = _bandwidth_share(loop, j, abs2(s) * lines.reach[block, j], squarings)
        if total(share) != 0:
            penalty = penalty + share
            put(loop.sensitivity_slope[j, j], share / s)
    for term in range(_TERM_COUNT):
        if lines.used[block, term]:
            for j in range(len(plant)):
                put(loop.rows[j], _weight(problem, loop, where, term, j))
            penalty = penalty + term_penalty(loop, plant, term, squarings, problem.elastic[term], slopes)
    if slopes and total(penalty) != 0:
        sensitivity_to_gain(loop, plant, problem.gains.entries)
    return penalty


@inlined
def _one_axis(problem: Problem, loop: LoopWork, where: tuple[int, int, int], squarings: int) -> Any:
    """Here each term is S^a K^b P^c, so its logarithm moves by (b - a T) dK / K."""
    lines, block = problem.lines, where[1]
    plant, gain = lines.plant[where][0, 0], loop.gain[0, 0]
    opened = plant * gain
    put(loop.pivots[0], 1.0 + opened)
    s2 = 1.0 / abs2(loop.pivots[0])
    with_s = _bandwidth_share(loop, 0, s2 * lines.reach[block, 0], squarings)
    penalty, with_k = with_s, get(0.0)
    for term in range(_TERM_COUNT):
        if lines.used[block, term]:
            has_s, has_k, has_p = term <= KSP, term != S and term != SP, term != S and term != KS and term != K
            size = abs2(_weight(problem, loop, where, term, 0))
            size = size * s2 if has_s else size
            size = size * abs2(gain) if has_k else size
            size = size * abs2(plant) if has_p else size
            share = _raised(size, loop.floors[0], squarings)
            penalty = penalty + share
            with_s = with_s + share if has_s else with_s
            with_k = with_k + share if has_k else with_k
            if problem.elastic[term]:
                put(loop.level_slope[0], loop.level_slope[0] - share)
    if total(penalty) != 0:
        put(loop.gain_slope[0, 0], loop.gain_slope[0, 0] + with_k / gain - with_s * plant / loop.pivots[0])
    return penalty


@inlined
def _weight(problem: Problem, loop: LoopWork, where: tuple[int, int, int], term: int, row: int) -> Any:
    weight = problem.lines.weights[where[1], term, row] * (loop.allowances[row] if problem.elastic[term] else 1.0)
    return weight * problem.lines.margins[where][term] if term <= T else weight


@inlined
def _bandwidth_share(loop: LoopWork, j: int, size: Any, squarings: int) -> Any:
    """`size` is f_b^-2n, for the bandwidth f_b that each line admits."""
    put(loop.worst[j], larger(size, loop.worst[j]))
    share = _raised(size * loop.demands[j], loop.floors[0], squarings)
    put(loop.bandwidth_slope[j], loop.bandwidth_slope[j] + share)
    return share


@inlined
def _raised(size: Any, floor: float, squarings: int) -> Any:
    """size^p, or zero where that is negligible."""
    alive = above(size * size, floor)
    power = size * alive
    if total(alive) != 0:
        for _ in range(squarings):
            power = power * power
    return power * size
