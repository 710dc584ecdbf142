"""The search for one structure.

Each axis is searched globally on its own, where an evaluation is cheap, with the other loops closed.
Its best basins are then tried in the whole controller, with all axes descending together.
Every piece of work has its own seed and the results are gathered in order, so any executor finds the same.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hal.base.arrays import Complexes
from rt_runtime.controller.structure import Structure
from tuner.tuning.problem.task import Task
from tuner.tuning.search import settings
from tuner.tuning.search.active_set import ActiveSet, Sample, finish, first_sample
from tuner.tuning.search.axes import with_part
from tuner.tuning.search.basins import bandwidth_hz, distinct, find_basins, outline
from tuner.tuning.search.objective import Candidate, Objective
from tuner.tuning.search.proposals import close_loops_sequentially, propose
from tuner.tuning.structure.parts import is_scheduled, part_of


@dataclass(frozen=True)
class Search:
    """`advance` is told the fraction of this search that is done."""

    task: Task
    executor: Executor
    effort: float
    rounds: int
    seed: tuple[int, ...]
    advance: Callable[[float], None]

    def run(self, form: Structure, known: list[Candidate]) -> Iterator[tuple[Candidate, Sample]]:
        """Finished stable candidates, each with the sample that holds it inside the limits.

        They are finished two at a time, the most promising first, for as long as more are asked for.
        `known` are starts of this form. Unless a search has settled one of them, it also starts afresh.
        """
        settled = next((candidate for candidate in known if candidate.goals), None)
        sample = first_sample(self.task, is_scheduled(form), settled)
        search = self._one_axis if len(self.task.scales) == 1 else self._many_axes
        finalists, sample = search(form, known, sample)
        self.advance(0.8)
        for first in range(0, len(finalists), 2):
            found = self.map(finish, [(self.task, sample, one, self.effort) for one in finalists[first : first + 2]])
            yield from sorted((pair for pair in found if pair[0].cost < math.inf), key=lambda pair: pair[0].cost)

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        futures = [self.executor.submit(function, *arguments) for arguments in calls]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def _scaled(self, count: int) -> int:
        return math.ceil(count * self.effort)

    def _one_axis(self, form: Structure, known: list[Candidate], sample: Sample) -> tuple[list[Candidate], Sample]:
        task, starts = sample.of(self.task), self._scaled(settings.BATCH_STARTS)
        batches = self.map(find_basins, [(task, known, form, starts, (*self.seed, i)) for i in range(settings.BATCHES)])
        return distinct([candidate for batch in batches for candidate in batch], task)[: settings.FINALISTS], sample

    def _many_axes(self, form: Structure, known: list[Candidate], sample: Sample) -> tuple[list[Candidate], Sample]:
        axes, is_settled = range(len(self.task.scales)), any(candidate.goals for candidate in known)
        leaders, sample = self._settle(known + self._first_controllers(form, sample, is_settled), [], sample)
        rounds = self._scaled(self.rounds) if leaders and all(part_of(form, axis) for axis in axes) else 0
        tried: list[list[Complexes]] = [[] for _ in axes]
        failures = [0 for _ in axes]
        for number in range(rounds):
            self.advance(0.15 + 0.65 * number / rounds)
            active = [j for j in axes if failures[j] < self._scaled(_patience(self.task, leaders[0], j, is_settled))]
            if not active:
                break
            promising, gains = self._round(sample.of(self.task), leaders[0], active, tried, number)
            failures = [0 if gains.get(j, 0) > settings.BETTER else failures[j] + 1 for j in axes]
            if promising:
                leaders, sample = self._settle(promising, leaders, sample)
            if max(gains.values(), default=0) > settings.CLEARLY_BETTER:  # the others now face another plant
                tried, failures = [[] for _ in axes], [min(count, settings.PATIENCE - 1) for count in failures]
        return leaders, sample

    def _first_controllers(self, form: Structure, sample: Sample, is_settled: bool) -> list[Candidate]:
        """They seldom win against a start that is settled, so there only a higher effort brings any."""
        points, task = self.task.probes.weights.shape[2], sample.of(self.task)
        count = max(2, self._scaled(max(settings.FIRST_CONTROLLERS, settings.FIRST_CONTROLLERS_AT_ONE_POINT // points)))
        if is_settled:
            count = int(self.effort / 2) * (self.rounds > 1)
        found = self.map(close_loops_sequentially, [(task, form, number, self.seed) for number in range(count)])
        return [one for one in found if one]

    def _settle(
        self, starts: list[Candidate], rivals: list[Candidate], sample: Sample
    ) -> tuple[list[Candidate], Sample]:
        """Descend with all lines and points in view. Returns the best two, and the sample that serves from here on."""
        found = self.map(settle, [(self.task, sample, start) for start in starts])
        latest = min(found, key=lambda pair: pair[0].cost, default=(0, sample))[1]
        if rivals and latest.probes is not sample.probes:  # their costs do not know the new probes yet
            active = ActiveSet(self.task, latest, rivals[0])
            rivals = [active.everywhere(one, settings.SETTLE) for one in rivals]
        return distinct([*rivals, *(one for one, _ in found)], self.task)[:2], latest

    def _round(
        self, task: Task, present: Candidate, axes: list[int], tried: list[list[Complexes]], number: int
    ) -> tuple[list[Candidate], dict[int, float]]:
        """Try the other basins of these axes. Returns the two most promising controllers, and each axis's best gain."""
        resting = len(task.scales) - len(axes)  # they hand half of their starts to the others
        each = settings.SCHEDULED_ROUND_STARTS if is_scheduled(present.structure) else settings.ROUND_STARTS
        starts = self._scaled(each + each * resting // (2 * len(axes)))
        proposals = self.map(propose, [(task, present, j, tried[j], starts, (*self.seed, number)) for j in axes])
        changes = [(j, basin) for j, basins in zip(axes, proposals) for basin in basins]
        if not changes:
            return [], {}
        best, *trials = self.map(
            descend, [(task, one) for one in (present, *(with_part(present, *c) for c in changes))]
        )
        order = sorted(range(len(trials)), key=lambda i: trials[i].cost)
        merged, used = trials[order[0]], {changes[order[0]][0]}
        for i in order:
            axis, basin = changes[i]
            if axis not in used and trials[i].cost < best.cost and (part := part_of(trials[i].structure, axis)):
                # It stays untried, so that it comes up again if it does not work together with the others.
                merged, used = with_part(merged, axis, replace(basin, structure=part.structure)), used | {axis}
            else:
                tried[axis].append(outline(basin.structure, task))
        promising = [trials[i] for i in order[:2] if trials[i].cost < best.cost - settings.BETTER]
        gains = {changes[i][0]: best.cost - trials[i].cost for i in reversed(order)}
        return [*promising[:1], merged] if len(used) > 1 else promising, gains


def _patience(task: Task, best: Candidate, axis: int, is_settled: bool) -> int:
    """After how many fruitless searches an axis rests.

    One that has reached its target only has to make room for those that are pushed, so one search in all will do.
    """
    is_done = (
        np.isinf(task.targets_hz).any() and bandwidth_hz(best, axis) > (1 - settings.REACHED) * task.targets_hz[axis]
    )
    return int(not is_settled) if is_done else settings.PATIENCE


def descend(task: Task, start: Candidate) -> Candidate:
    return Objective(start.structure, task).descend(start, [settings.TRIAL])


def settle(task: Task, sample: Sample, start: Candidate) -> tuple[Candidate, Sample]:
    start = start if start.cost < math.inf else descend(sample.of(task), start)
    active = ActiveSet(task, sample, start)
    # Without a schedule there is little to fit to the probes, and aiming new ones can wait for the finish.
    found = active.descend(start, settings.SETTLE, aims=is_scheduled(start.structure))
    return active.everywhere(found, settings.SETTLE), active.sample
