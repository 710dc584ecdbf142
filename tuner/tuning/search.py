"""The search for one structure.

Each axis is searched globally on its own, where an evaluation is cheap, with the other loops closed.
Its best basins are then tried in the whole controller, with all axes descending together.
Every piece of work has its own seed and the results are gathered in order, so any executor finds the same.
"""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hal.arrays import Complexes
from rt_runtime.controller.structure import Structure
from tuner.tuning.axes import axis_task, part_of, with_part
from tuner.tuning.basins import AXIS_LEGS, bandwidth_hz, distinct, find_basins, is_same_basin, outline, swarm_cost
from tuner.tuning.exchange import Sample, Watch, finish, first_sample
from tuner.tuning.objective import Candidate, Leg, Objective
from tuner.tuning.swarm import swarm
from tuner.tuning.task import Task
from tuner.tuning.thinning import distinct_points

ONE_AXIS_BATCHES, ONE_AXIS_STARTS, ONE_AXIS_FINALISTS = 4, 40, 6
FIRST_STARTS, LATER_STARTS = 8, 28
ROUNDS = 3
PROPOSALS = 2
# A basin whose cost on its own axis is this much worse than the present one's is not tried.
NOT_PROMISING = 0.02
SETTLE, TRIAL = Leg(5, 1.0, 250, 1.5e-3), Leg(5, 1.0, 150, 3e-3)
# Coupling adds to a peak at first order where two axes peak together, but the other axes can also give way.
# So the rounds weigh it differently.
COUPLINGS = (1.3, 0.6, 1.0)
WORTH_KEEPING = 2e-3
# The first loops are closed at these shares of what each axis could reach alone: one chain of trials for each.
FIRST_SHARES = (0.4, 0.7)


@dataclass(frozen=True)
class Search:
    """`advance` is told the fraction of this search that is done."""

    task: Task
    executor: Executor
    effort: float
    rounds: int
    seed: tuple[int, ...]
    advance: Callable[[float], None]

    def run(self, form: Structure, known: list[Candidate]) -> list[tuple[Candidate, Sample]]:
        """Finished stable candidates, the best first, each with the sample that holds it inside the limits.

        `known` are starts of this form. Unless a search has settled one of them, it also starts afresh.
        """
        settled = next((candidate for candidate in known if candidate.goals), None)
        sample = first_sample(self.task, any(slot.parameter.terms for slot in form.slots()), settled)
        search = self._one_axis if len(self.task.scales) == 1 else self._many_axes
        finalists, sample = search(form, known, sample)
        self.advance(0.75)
        finished = self.map(finish, [(self.task, sample, finalist, self.effort) for finalist in finalists])
        if DEBUG: print([(round(c.cost,3),len(s.lines),len(s.points)) for c,s in finished])
        return sorted((pair for pair in finished if pair[0].cost < math.inf), key=lambda pair: pair[0].cost)

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        futures = [self.executor.submit(function, *arguments) for arguments in calls]
        try:
            return [future.result() for future in futures]
        except BaseException:
            for future in futures:
                future.cancel()
            raise

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self.effort)

    def _one_axis(self, form: Structure, known: list[Candidate], sample: Sample) -> tuple[list[Candidate], Sample]:
        task, starts = sample.of(self.task), self._scaled(ONE_AXIS_STARTS)
        batches = self.map(find_basins, [(task, known, form, starts, (*self.seed, i)) for i in range(ONE_AXIS_BATCHES)])
        return distinct([candidate for batch in batches for candidate in batch], task)[:ONE_AXIS_FINALISTS], sample

    def _many_axes(self, form: Structure, known: list[Candidate], sample: Sample) -> tuple[list[Candidate], Sample]:
        if not any(candidate.goals for candidate in known):
            calls = [(sample.of(self.task), form, share, (*self.seed, i)) for i, share in enumerate(FIRST_SHARES)]
            known = known + [found for found in self.map(close_loops_in_turn, calls) if found]
        pool, sample = self._settle(known, sample)
        rounds = self._scaled(self.rounds) if pool and part_of(form, 0) else 0
        tried: list[list[Complexes]] = [[] for _ in self.task.scales]
        for number in range(rounds):
            self.advance(0.1 + 0.65 * number / rounds)
            if better := self._round(sample.of(self.task), pool[0], tried, number):
                settled, sample = self._settle(better, sample)
                pool = _ranked([*pool, *settled])
        return pool[:2], sample

    def _settle(self, starts: list[Candidate], sample: Sample) -> tuple[list[Candidate], Sample]:
        """Descend with all lines and points in view. The best one's sample serves from here on."""
        found = self.map(settle, [(self.task, sample, start) for start in starts])
        return _ranked([candidate for candidate, _ in found]), min(found, key=lambda pair: pair[0].cost, default=(0, sample))[1]

    def _round(self, task: Task, best: Candidate, tried: list[list[Complexes]], number: int) -> list[Candidate]:
        """Try each axis's other basins in the best controller. Returns the best trial, and all that helped in one."""
        axes, starts = range(len(task.scales)), self._scaled(LATER_STARTS)
        coupling = COUPLINGS[number % len(COUPLINGS)]
        proposals = self.map(propose, [(task, best, j, tried[j], coupling, starts, (*self.seed, number, j)) for j in axes])
        changes = [(j, basin) for j in axes for basin in proposals[j]]
        for j, basin in changes:
            tried[j].append(outline(basin.structure, task))
        if not changes:
            return []
        best, *trials = self.map(descend, [(task, one, TRIAL) for one in (best, *(with_part(best, *c) for c in changes))])
        helped = sorted((trial.cost, i) for i, trial in enumerate(trials) if trial.cost < best.cost - WORTH_KEEPING)
        if DEBUG: print('   trials', round(best.cost,3), len(task.plant), [(j, round(t.cost, 3)) for (j, _), t in zip(changes, trials)])
        if not helped:
            return []
        leader = merged = trials[helped[0][1]]
        used = {changes[helped[0][1]][0]}
        for _, i in helped[1:]:
            if (j := changes[i][0]) not in used:
                used.add(j)
                part = part_of(trials[i].structure, j)
                assert part is not None
                merged = with_part(merged, j, replace(changes[i][1], structure=part.structure))
                tried[j].pop()
        return [leader] if merged is leader else [leader, merged]


def settle(task: Task, sample: Sample, start: Candidate) -> tuple[Candidate, Sample]:
    start = descend(sample.of(task), start, TRIAL) if not start.goals else start
    watch = Watch(task, sample, start)
    return watch.everywhere(watch.descend(start, SETTLE), SETTLE), watch.sample


def descend(task: Task, start: Candidate, leg: Leg) -> Candidate:
    return Objective(start.structure, task).descend(start, [leg])


def propose(task: Task, best: Candidate, axis: int, tried: list[Complexes], coupling: float, starts: int, seed: tuple[int, ...]) -> list[Candidate]:
    """The most promising basins of one axis that have not been tried."""
    part = part_of(best.structure, axis)
    assert part is not None
    alone = axis_task(best.structure, task, axis, [j for j in range(len(task.scales)) if j != axis], coupling)
    # With this axis open the other loops may be unstable. The present controller shows by how many poles.
    present = Candidate(part.structure)
    counts = Objective(part.structure, alone).inspect(present, 3).unstable_poles
    alone = replace(alone, unstable_poles=alone.unstable_poles - np.nan_to_num(counts).astype(int))
    objective = Objective(part.structure, alone)
    present = objective.descend(present, AXIS_LEGS)
    seen = [*tried, outline(part.structure, task), outline(present.structure, task)]
    worst = present.cost + NOT_PROMISING * abs(objective.problem.costs).max()
    # An axis that is the same everywhere has few basins.
    own = replace(task, plant=task.plant[..., axis : axis + 1, axis : axis + 1], margins=np.ones_like(task.margins))
    starts = starts if len(distinct_points(own, 2)) > 1 else math.ceil(starts / 4)
    basins = find_basins(alone, [present], part.structure, starts, seed)
    new = (b for b in basins if not any(is_same_basin(outline(b.structure, task), other) for other in seen))
    found = [basin for basin in new if basin.cost < worst][:PROPOSALS]
    if DEBUG: print(" axis", axis, round(bandwidth_hz(present, alone)), [round(bandwidth_hz(b, alone)) for b in basins], [round(bandwidth_hz(b, alone)) for b in found])
    return found


def close_loops_in_turn(task: Task, form: Structure, share: float, seed: tuple[int, ...]) -> Candidate | None:
    """A first stable controller: each axis is designed with those before it closed."""
    if part_of(form, 0) is None:
        return _swarm_on_the_whole(task, form, seed)
    whole, unstable_poles = Candidate(form), int(task.unstable_poles[0])
    for axis in range(len(task.scales)):
        part = part_of(form, axis)
        assert part is not None
        alone, basins = axis_task(whole.structure, task, axis, list(range(axis)), COUPLINGS[0]), []
        # Each loop stabilises as many of the plant's unstable poles as it can, and the last one the rest.
        for count in range(unstable_poles, unstable_poles - 1 if axis == len(task.scales) - 1 else -1, -1):
            alone = replace(alone, unstable_poles=np.full(len(task.plant), count))
            if basins := find_basins(alone, [], part.structure, FIRST_STARTS, (*seed, axis, count)):
                unstable_poles -= count
                break
        if not basins:
            return None
        if not task.four_block:
            modest = replace(alone, targets_hz=np.minimum(alone.targets_hz, share * bandwidth_hz(basins[0], alone)))
            basins = find_basins(modest, [Candidate(basins[0].structure)], part.structure, 2, (*seed, axis)) or basins
        whole = with_part(whole, axis, Candidate(basins[0].structure))
    return whole


def _swarm_on_the_whole(task: Task, form: Structure, seed: tuple[int, ...]) -> Candidate:
    rng, objective = np.random.default_rng(seed), Objective(form, task)
    x = objective.space.variables(form)
    xs = x + np.linspace(0, 1, 30)[:, None] * rng.normal(size=(30, len(x)))
    return Candidate(objective.space.structure_at(swarm(lambda xs: swarm_cost(objective, xs), xs, 40, rng)[0][0]))


def _ranked(candidates: list[Candidate]) -> list[Candidate]:
    if DEBUG: print([round(c.cost, 3) for c in candidates])
    return sorted((candidate for candidate in candidates if candidate.cost < math.inf), key=lambda c: c.cost)
import os; DEBUG = os.environ.get("DEBUG")
