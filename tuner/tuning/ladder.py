"""The third step of a tuning: the search.

It climbs through designs of rising complexity. Each starts from the simpler ones, so that none ends up worse than they.
"""

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hal.base.progress import Progress
from rt_runtime.controller.structure import Structure
from tuner.tuning.posing import Problem
from tuner.tuning.problem.task import Task
from tuner.tuning.result import TuningError
from tuner.tuning.search import settings
from tuner.tuning.search.active_set import finish, first_sample
from tuner.tuning.search.basins import bandwidth_hz
from tuner.tuning.search.objective import Candidate, Objective, compile_objective
from tuner.tuning.search.search import Search
from tuner.tuning.search.vetting import keeps_limits, vet
from tuner.tuning.structure.families import Family, with_notch
from tuner.tuning.structure.parts import is_scheduled
from tuner.tuning.structure.structures import with_schedule


@dataclass
class Ladder:
    """It remembers its designs, so that a robust and a scheduled result share their work."""

    problem: Problem
    executor: Executor
    progress: Progress
    _designs: dict[tuple[int, int], Candidate | TuningError] = field(default_factory=dict)

    def best(self, degree: int | None = None) -> Candidate:
        """The best controller that the check calls stable, with a schedule up to `degree`."""
        degree = self.problem.degree if degree is None else degree
        found, errors = [], []
        for ladder in self, *self._with_less_effort:
            try:
                found.append(ladder._climb(degree))
            except TuningError as error:
                errors.append(error)
        if not found:
            raise errors[0]
        return min(found, key=lambda candidate: candidate.cost)

    @cached_property
    def _with_less_effort(self) -> list["Ladder"]:
        """A longer search can end in a worse basin. So those with the efforts 1, 2, 4 ... under this one compete."""
        spec = self.problem.spec
        efforts = [2.0**doublings for doublings in range(math.ceil(math.log2(spec.effort)))]
        problems = [replace(self.problem, spec=spec.model_copy(update={"effort": effort})) for effort in efforts]
        return [Ladder(problem, self.executor, self.progress) for problem in problems]

    def _climb(self, degree: int) -> Candidate:
        form, notches = self.problem.form, self.problem.spec.notches
        compile_objective(self.problem.task, self.progress)
        if isinstance(form, Structure):
            return self._resume(form) if self.problem.is_warm else self._search("tuning", form, [Candidate(form)])
        best = self._while_notches_pay(form, degree) if notches == "auto" else None
        design = best or self._design(form, 1 if notches == "auto" else notches, degree)
        if isinstance(design, TuningError):
            raise design
        return design

    def _search(
        self, name: str, form: Structure, known: list[Candidate], step: tuple[int, int] = (0, 0), rounds: int = 0
    ) -> Candidate:
        """Finished `known` ones compete as they are."""
        task, advance = self.problem.task, partial(self.progress, name)
        spec = self.problem.spec
        search = Search(task, self.executor, spec.effort, rounds or settings.ROUNDS, (spec.seed, *step), advance)
        advance(0.0)
        best = self._best_vetted(search, form, known)
        if not keeps_limits(task, best):
            best = self._backed_off(search, form, best) or best
        advance(1.0)
        return best

    def _best_vetted(self, search: Search, form: Structure, known: list[Candidate]) -> Candidate:
        accepted, refusal = [one for one in known if one.cost < math.inf], None
        for candidate, sample in search.run(form, known):
            if accepted and min(one.cost for one in accepted) <= candidate.cost:
                break  # vetting only ever raises a cost
            vetted = vet(self.problem.data.view, self.problem.spec, search.task, candidate, sample)
            accepted, refusal = accepted + [vetted.candidate] * (not vetted.refusal), refusal or vetted.refusal
            is_unharmed = not vetted.refusal and vetted.candidate.cost < candidate.cost + settings.CLEARLY_BETTER
            if is_unharmed and keeps_limits(search.task, vetted.candidate):
                break
        if not accepted:
            raise TuningError(self._explanation(refusal))
        return min(accepted, key=lambda candidate: candidate.cost)

    def _backed_off(self, search: Search, form: Structure, bold: Candidate) -> Candidate | None:
        """A controller inside the limits, if ever lower bandwidths admit one.

        The reward for a bandwidth can outbid the penalty. Axes that are pushed give way, or else all do.
        """
        task = search.task
        gives_way = np.isinf(task.targets_hz) | np.isfinite(task.targets_hz).all()
        reached_hz = np.array([bandwidth_hz(bold, axis) for axis in range(len(gives_way))])
        for share in settings.BACK_OFF_SHARES:
            modest = replace(task, targets_hz=np.where(gives_way, share * reached_hz, task.targets_hz))
            start = Candidate(bold.structure, goals=bold.goals)
            with suppress(TuningError):
                found = self._best_vetted(replace(search, task=modest, rounds=2), form, [start])
                if keeps_limits(modest, found):
                    return self._pushed(task, found)
        return None

    def _pushed(self, task: Task, modest: Candidate) -> Candidate:
        """Only the stiffest penalty is used, which does not trade the limits for bandwidth."""
        spec, sample = self.problem.spec, first_sample(task, is_scheduled(modest.structure), modest)
        pushed, sample = finish(task, sample, modest, spec.effort, first_stage=-1)
        if pushed.cost < math.inf:
            vetted = vet(self.problem.data.view, spec, task, pushed, sample)
            if not vetted.refusal and keeps_limits(task, vetted.candidate):
                return vetted.candidate
        return Objective(modest.structure, task).descend(modest, [settings.FINISH[-1]._replace(budget=0)])

    def _resume(self, start: Structure) -> Candidate:
        """One round from a controller that was good before. If it is now unstable, the search starts afresh."""
        found = Objective(start, self.problem.task).descend(Candidate(start), [settings.ROUGH._replace(budget=0)])
        is_stable = found.cost < math.inf
        return self._search("retuning", start, [Candidate(start, goals=found.goals)] * is_stable, rounds=is_stable)

    def _while_notches_pay(self, family: Family, degree: int) -> Candidate | None:
        best, had = None, 0
        for notches in range(settings.MOST_AUTO_NOTCHES + 1):
            found = self._design(family, notches, degree)
            price = settings.WORTH_A_NOTCH * (notches - had)
            if isinstance(found, Candidate) and (best is None or found.cost < best.cost - price):
                best, had = found, notches
            elif best and notches >= had + 2:  # one notch may gain nothing where two resonances are in the way
                break
        return best

    def _design(self, family: Family, notches: int, degree: int) -> Candidate | TuningError:
        if (notches, degree) in self._designs:
            return self._designs[notches, degree]
        known, terms = [], self.problem.terms
        if degree and isinstance(simpler := self._design(family, notches, degree - 1), Candidate):
            known.append(simpler)
        if notches > 1 and isinstance(simpler := self._design(family, notches - 1, degree), Candidate):
            idle = family.idle_notch(self.problem.task.band_hz[1] / 4)
            known.append(replace(simpler, structure=with_notch(simpler.structure, idle)))
        known = [replace(one, structure=with_schedule(one.structure, terms, degree)) for one in known]
        name = (
            f"tuning {notches} notch{'es' * (notches != 1)}, {f'scheduled to degree {degree}' if degree else 'robust'}"
        )
        form = with_schedule(family.first(notches), terms, degree)
        try:
            self._designs[notches, degree] = self._search(name, form, known, (notches, degree))
        except TuningError as error:
            self._designs[notches, degree] = error
        return self._designs[notches, degree]

    def _explanation(self, refusal: str | None) -> str:
        view = self.problem.data.view
        problem = f"no controller was found that the check calls stable. The best one is {refusal}"
        if not refusal:
            problem = (
                "no stabilising controller of this structure was found; check --integrators and --unstable-poles, "
                "widen the bounds, add a notch, or for strongly coupled axes try --full-block"
            )
        assumed = ". ".join(view.notes) or "as declared"
        return f"{view.measured.source}: {problem}. Of the plant, it assumed this: {assumed}"
