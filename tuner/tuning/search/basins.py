"""The global search of one axis: multistart from random sketches, each followed by BFGS."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hal.base.arrays import Complexes, Floats
from rt_runtime.controller.structure import Structure
from tuner.tuning.problem.task import Task
from tuner.tuning.problem.thinning import distinct_scenarios
from tuner.tuning.search import settings
from tuner.tuning.search.axes import responses
from tuner.tuning.search.objective import BANDWIDTH, Candidate, Objective
from tuner.tuning.structure.guesses import Guesser
from tuner.tuning.structure.parts import is_scheduled

Seed = tuple[int, ...]


def find_basins(task: Task, known: list[Candidate], form: Structure, starts: int, seed: Seed) -> list[Candidate]:
    """Stable local optima of the structure `form`, the best first, one for each basin. The `known` ones descend too."""
    if not is_scheduled(form):
        task = task.in_scenarios(distinct_scenarios(task, settings.AXIS_SCENARIOS, settings.AXIS_DRIFTED))
    rng, objective = np.random.default_rng(seed), Objective(form, task)
    guesser = Guesser(objective.space, task)
    found = ranked([objective.descend(candidate, [settings.ROUGH, settings.SOFT]) for candidate in known])
    for start in range(starts if objective.space.keys else 0):
        leader = found[0] if found and start > 2 else None
        model = found[int(rng.exponential(1.5)) % len(found)] if found and start % settings.MUTATE_EVERY == 1 else None

        def draw(leader: Candidate | None = leader, model: Candidate | None = model) -> Floats:
            return (
                _mutations(rng, guesser, objective, model)
                if model
                else guesser.draw(rng, _crossovers_hz(rng, task, leader))
            )

        x = best_of(objective, draw, 1 if found else settings.PATIENT_SAMPLES)
        found = ranked(
            [*found, objective.descend(Candidate(objective.space.structure_at(x)), [settings.ROUGH, settings.SOFT])]
        )
    return distinct(found, task)


def best_of(objective: Objective, draw: Callable[[], Floats], samples: int) -> Floats:
    """The best row of the first sample that holds a stable loop, or else of the last one."""
    for _ in range(samples):
        xs = draw()
        excess, unstable_poles, goals, _ = objective.survey(xs, settings.ROUGH.squarings)
        if not unstable_poles.all():
            break
    with np.errstate(invalid="ignore"):  # an infinite excess ends as an infinite cost
        cost = (
            goals
            + settings.EXCESS_PRICE * np.maximum(excess, 0.01 * excess)
            + settings.INSTABILITY_PRICE * unstable_poles
        )
    return xs[np.nan_to_num(cost, nan=np.inf, posinf=np.inf, neginf=np.inf).argmin()]


def ranked(candidates: list[Candidate]) -> list[Candidate]:
    """The stable ones, the best first."""
    return sorted((candidate for candidate in candidates if candidate.cost < math.inf), key=lambda c: c.cost)


def distinct(candidates: list[Candidate], task: Task) -> list[Candidate]:
    """The best of each basin, the best first."""
    kept: list[tuple[Candidate, Complexes]] = []
    for candidate in ranked(candidates):
        shape = outline(candidate.structure, task)
        if not any(is_same_basin(shape, other) for _, other in kept):
            kept.append((candidate, shape))
    return [candidate for candidate, _ in kept]


def outline(structure: Structure, task: Task) -> Complexes:
    """Each axis's response at the two ends of the range, on the upper part of the band."""
    (low_hz, high_hz), ends = task.band_hz, np.array([task.schedule.low, task.schedule.high])
    hz = np.geomspace(max(low_hz, high_hz / 200), 0.7 * high_hz, 60)
    return np.diagonal(responses(structure, replace(task, hz=hz, positions=ends, stretches=np.ones(2))), 0, 2, 3)


def is_same_basin(one: Complexes, other: Complexes) -> bool:
    with np.errstate(all="ignore"):
        difference = np.log(one / other)
        spread = np.mean(abs(difference - difference.real.mean((0, 1))) ** 2, (0, 1))
    return bool((spread < settings.SAME_BASIN**2).all())


def bandwidth_hz(candidate: Candidate, axis: int = 0) -> float:
    return math.exp(candidate.goals[axis, BANDWIDTH])


def _crossovers_hz(rng: np.random.Generator, task: Task, leader: Candidate | None) -> Floats:
    """About the leader's, or else anywhere that the lines allow."""
    high = min(task.band_hz[1] / 2, (task.sample_rate_hz or math.inf) / 10)
    low = min(high / 4, max(task.band_hz[0] / 2, high / 300))
    if leader is not None or task.targets_hz[0] < high:
        middle = task.targets_hz[0] if leader is None else bandwidth_hz(leader)
        low, high = min(middle / 4, high / 4), min(1.2 * middle, high)
    return low * (high / low) ** rng.random(settings.SKETCHES)


def _mutations(rng: np.random.Generator, guesser: Guesser, objective: Objective, model: Candidate) -> Floats:
    """The model with one block drawn anew, most often one of many parameters, at a gain near its own."""
    x, count = objective.space.variables(model.structure), settings.SKETCHES
    xs, hz = np.tile(x, (count, 1)), np.full(count, min(bandwidth_hz(model), objective.task.band_hz[1]) / 2)
    odds = np.array([len(block.slots()) ** 3 for block in guesser.blocks])
    guesser.redraw(rng, xs, int(rng.choice(len(odds), p=odds / odds.sum())), hz)
    return guesser.louder(guesser.matching(xs, x, hz), rng.uniform(-0.8, 0, count))
