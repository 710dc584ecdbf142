"""Constraint generation: descents on a few of the lines and scenarios, to which those that near a limit are added.

This is the exchange method of semi-infinite programming (Hettich and Kortanek, SIAM Review 35, 1993).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hal.base.arrays import Floats, Ints
from tuner.tuning.problem.task import Probes, Task
from tuner.tuning.problem.thinning import distinct_scenarios, thin_lines
from tuner.tuning.search import settings
from tuner.tuning.search.basins import bandwidth_hz
from tuner.tuning.search.objective import Candidate, Inspection, Objective
from tuner.tuning.search.settings import Stage
from tuner.tuning.search.worst_case import worst_case_probes


@dataclass(frozen=True, eq=False)
class Sample:
    """Rising indices of a task's lines, and of its scenarios followed by `probes`: its own, and those aimed since."""

    lines: Ints
    scenarios: Ints
    probes: Probes

    def at_all_scenarios(self, task: Task) -> Task:
        return replace(task, probes=self.probes).on_lines(self.lines).with_probes()

    def of(self, task: Task) -> Task:
        is_probe = self.scenarios >= len(task.plant)
        task = replace(task, probes=self.probes).on_lines(self.lines)
        task = task.with_probes(self.scenarios[is_probe] - len(task.plant))
        return task.in_scenarios(np.r_[self.scenarios[~is_probe], np.arange(-is_probe.sum(), 0)])


def first_sample(task: Task, scheduled: bool, start: Candidate | None) -> Sample:
    fine_from_hz = task.band_hz[1] / 200
    if start is not None:
        fine_from_hz = min(bandwidth_hz(start, axis) for axis in range(len(task.scales))) / 5
    probes = len(task.plant) + np.arange(min(settings.FIRST_PROBES, len(task.probes.positions)))
    scenarios = np.r_[distinct_scenarios(task, settings.FIRST_SCENARIOS, settings.FIRST_DRIFTED), probes]
    if scheduled:
        # A schedule is extreme in the corners, whatever the plant does there.
        outermost = abs(task.schedule.normalise(task.positions)).sum(1) * (task.stretches == 1)
        corners = np.argsort(-outermost, kind="stable")[:4]
        scenarios = np.union1d(scenarios, corners)
    return Sample(thin_lines(task, fine_from_hz), scenarios, task.probes)


def finish(
    task: Task, sample: Sample, start: Candidate, effort: float, first_stage: int = 1
) -> tuple[Candidate, Sample]:
    """The optimum near `start` inside all the limits, by ever stiffer descents."""
    active = ActiveSet(task, sample, start)
    for stage in settings.FINISH[first_stage:]:
        budget = math.ceil(stage.budget * max(effort, 0.5))
        aims = settings.GUARDS[task.guard].aims if stage == settings.FINISH[1] else stage != settings.FINISH[-2]
        found = active.descend(start, stage._replace(budget=budget), aims, exact=stage == settings.FINISH[-1])
        if found.cost == math.inf:
            return active.if_stable(start), active.sample
        start = found
    return start, active.sample


class ActiveSet:
    """Looks at every line on the task's scenarios, and at every probe on the sample's lines."""

    def __init__(self, task: Task, sample: Sample, start: Candidate) -> None:
        self.sample, self._task, self._form = sample, task, start.structure
        self._all_lines = Objective(self._form, task)
        self._all_scenarios = Objective(self._form, sample.at_all_scenarios(task))

    def descend(self, start: Candidate, stage: Stage, aims: int, exact: bool = False) -> Candidate:
        """The cost is infinite if the descent finds no loop that is stable on all lines.

        Up to `aims` times, it goes on against probes at its result's worst cases.
        """
        found = self._exchange(start, stage, exact)
        stage = stage._replace(budget=min(stage.budget, settings.BUDGET_AFTER_EXCHANGE))
        for _ in range(aims):
            if found.cost == math.inf or not self._aim_at(found):
                break
            again = self._exchange(found, stage, exact)
            found = again if again.cost < math.inf else found
        return found

    def if_stable(self, candidate: Candidate) -> Candidate:
        """For one that is so far over its limits that a stiff penalty overflows. It ranks behind all that are not."""
        found = self._all_lines.descend(candidate, [settings.ROUGH._replace(budget=0)])
        return replace(found, cost=found.cost + settings.INSTABILITY_PRICE)

    def _aim_at(self, candidate: Candidate) -> bool:
        """Add probes at its worst cases, and say if it has any."""
        old, new = self.sample, worst_case_probes(candidate.structure, self._task.on_lines(self.sample.lines))
        if len(new.positions):
            scenarios = len(self._all_scenarios.task.plant) + np.arange(len(new.positions))
            self.sample = Sample(old.lines, np.r_[old.scenarios, scenarios], old.probes.joined(new))
            self._all_scenarios = Objective(self._form, self.sample.at_all_scenarios(self._task))
        return len(new.positions) > 0

    def _exchange(self, start: Candidate, stage: Stage, exact: bool) -> Candidate:
        p = 2**stage.squarings + 1
        lines, ratios = self._inspect(start, 5)
        if not lines.unstable_poles.any() and ratios.unstable_poles[: len(lines.unstable_poles)].any():
            self._take_every_line()
            lines, ratios = self._inspect(start, 5)
        # A probe where the start is unstable has no gradient to offer. It counts again once it is stable.
        lost = ratios.unstable_poles != 0
        self.sample = replace(self.sample, scenarios=self.sample.scenarios[~lost[self.sample.scenarios]])
        is_nominal = self._all_scenarios.task.stretches == 1
        if lines.unstable_poles.any() or not is_nominal[self.sample.scenarios].any():
            return replace(start, cost=math.inf)
        furthest_last = np.argsort(-ratios.scenarios[self.sample.scenarios], kind="stable")
        self.sample = replace(
            self.sample, scenarios=np.sort(self.sample.scenarios[furthest_last[: settings.KEPT_SCENARIOS]])
        )
        self._add(lines.lines, 0 * ratios.scenarios, 0.9)
        self._add(0 * lines.lines, np.where(lost, 0, ratios.scenarios), ratios.scenarios[self.sample.scenarios].max())
        found = replace(start, cost=math.inf)
        for _ in range(settings.LAST_EXCHANGES if exact else settings.EXCHANGES):
            trial = self._descend(start, stage)
            lines, ratios = self._inspect(trial, settings.EXACT_SQUARINGS if exact else min(stage.squarings, 7))
            escaped = (ratios.unstable_poles != 0) & ~lost
            if escaped.any():
                self._add(np.zeros_like(lines.lines), np.where(escaped, 1 + ratios.scenarios, 0), 0)
                continue
            if lines.unstable_poles.any() or trial.cost == math.inf:
                self._take_every_line()
                continue
            found, lost = trial, ratios.unstable_poles != 0
            reached = ratios.scenarios[self.sample.scenarios].max()
            others = np.where(lost, 0, ratios.scenarios)
            missed = max(lines.lines.max(), others.max()) - reached
            is_larger = self._add(lines.lines, others, 1 if exact else reached + 1 / p, exact)
            if is_larger and missed > settings.ASTRAY:
                continue  # a stiff penalty would give up too much on its way back, so it starts over
            start = found
            if exact and reached > 1:
                stage = stage._replace(weight=6 * stage.weight)
            elif not is_larger or (not exact and missed < settings.CLOSE / p):
                break
            stage = stage._replace(budget=min(stage.budget, settings.BUDGET_AFTER_EXCHANGE))
        return found

    def everywhere(self, candidate: Candidate, stage: Stage) -> Candidate:
        """The candidate with its cost on all scenarios, by which it compares with those of other samples."""
        if candidate.cost == math.inf:
            return candidate
        stable = np.flatnonzero(self._all_scenarios.inspect(candidate, 3).unstable_poles == 0)
        objective = self._all_scenarios
        if len(stable) < len(objective.task.plant):
            objective = Objective(self._form, objective.task.in_scenarios(stable))
        cost = objective.descend(candidate, [stage._replace(budget=0)]).cost if len(stable) else math.inf
        return replace(candidate, cost=cost + len(self._all_scenarios.task.plant) - len(stable))

    def _inspect(self, candidate: Candidate, squarings: int) -> tuple[Inspection, Inspection]:
        return self._all_lines.inspect(candidate, squarings), self._all_scenarios.inspect(candidate, squarings)

    def _take_every_line(self) -> None:
        """For a loop whose phase the thinned lines cannot follow."""
        self._add(np.ones(len(self._task.hz)), np.zeros(0), 0, every_line=True)

    def _add(self, lines: Floats, scenarios: Floats, over: float, every_line: bool = False) -> bool:
        """Add the worst scenarios and the peaks among the lines, or every line, that are `over`. Say if any were."""
        padded = np.r_[0, lines, 0]
        peaks = (lines > over) & (every_line | ((lines >= padded[:-2]) & (lines >= padded[2:])))
        others = np.setdiff1d(np.flatnonzero(scenarios > over), self.sample.scenarios)
        others = others[np.argsort(-scenarios[others], kind="stable")[: settings.SCENARIOS_AT_A_TIME]]
        old = self.sample
        self.sample = Sample(
            np.union1d(old.lines, np.flatnonzero(peaks)), np.union1d(old.scenarios, others), old.probes
        )
        if len(self.sample.lines) > len(old.lines):
            self._all_scenarios = Objective(self._form, self.sample.at_all_scenarios(self._task))
        return len(others) > 0 or len(self.sample.lines) > len(old.lines)

    def _descend(self, start: Candidate, stage: Stage) -> Candidate:
        """A start far over a limit overflows a stiff penalty, so softer ones bring it near first."""
        objective = Objective(self._form, self._all_scenarios.task.in_scenarios(self.sample.scenarios))
        excess = np.log(objective.inspect(start, 5).scenarios.max() + 1e-9)
        softer = [
            one._replace(budget=20)
            for one in settings.FINISH
            if one.squarings < stage.squarings and excess * 2 ** (one.squarings + 2) > 30
        ]
        return objective.descend(start, [*softer, stage])
