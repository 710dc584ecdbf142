"""What searching one axis at a time suggests for the whole controller: a first stable one, and other basins."""

import math
from dataclasses import replace

import numpy as np

from hal.base.arrays import Complexes
from rt_runtime.controller.structure import Structure
from tuner.tuning.problem.task import Task
from tuner.tuning.search import settings
from tuner.tuning.search.axes import equivalent_task, with_part
from tuner.tuning.search.basins import Seed, bandwidth_hz, best_of, find_basins, is_same_basin, outline
from tuner.tuning.search.objective import Candidate, Objective
from tuner.tuning.structure.parts import part_of


def close_loops_sequentially(task: Task, form: Structure, number: int, seed: Seed) -> Candidate | None:
    """A stable controller: each axis is designed with those before it closed. Each `number` takes another order."""
    rng = np.random.default_rng((*seed, number))
    if any(part_of(form, axis) is None for axis in range(len(task.scales))):
        return _near_the_given_values(task, form, rng)
    order = rng.permutation(len(task.scales)).tolist() if number else list(range(len(task.scales)))
    whole, unstable_poles = Candidate(form), int(task.unstable_poles[0])
    for turn, axis in enumerate(order):
        part, basins = _part(form, axis), []
        alone = equivalent_task(whole.structure, task, axis, order[:turn], max(settings.SLACKS))
        # Each loop stabilises as many of the plant's unstable poles as it can, and the last one all the rest.
        for count in range(unstable_poles, unstable_poles - 1 if axis == order[-1] else -1, -1):
            alone = replace(alone, unstable_poles=np.full(len(task.plant), count))
            if basins := find_basins(alone, [], part, settings.FIRST_STARTS, (*seed, number, axis, count)):
                unstable_poles -= count
                break
        if not basins:
            return None
        if math.isinf(alone.targets_hz[0]):
            modest_hz = settings.FIRST_SHARE * bandwidth_hz(basins[0])
            modest = replace(alone, targets_hz=np.array([modest_hz]), objective="bandwidth")
            basins = find_basins(modest, [Candidate(basins[0].structure)], part, 0, seed) or basins
        whole = with_part(whole, axis, basins[0])
    return Candidate(whole.structure)


def propose(task: Task, best: Candidate, axis: int, tried: list[Complexes], starts: int, seed: Seed) -> list[Candidate]:
    """The most promising untried basins of one axis of the best controller. The last of `seed` counts the rounds."""
    part, others = _part(best.structure, axis), [j for j in range(len(task.scales)) if j != axis]
    alone = equivalent_task(best.structure, task, axis, others, settings.SLACKS[seed[-1] % len(settings.SLACKS)])
    # With this axis open the other loops may be unstable. The present controller shows by how many poles.
    counts = Objective(part, alone).inspect(Candidate(part), 3).unstable_poles
    alone = replace(alone, unstable_poles=alone.unstable_poles - np.nan_to_num(counts).astype(int))
    present = Objective(part, alone).descend(Candidate(part), [settings.ROUGH, settings.SOFT])
    basins = find_basins(alone, [present], part, starts, (*seed, axis))
    found = _untried(task, present, basins, [*tried, outline(part, task)])[: settings.PROPOSALS]
    if task.objective != "bandwidth":
        return found
    # Pushed on its own, an axis takes the room that the others need. So it returns at the bandwidth that it had,
    # raised only by its lead over the present basin.
    had_hz = bandwidth_hz(best, axis)
    return [_held_at(basin, alone, had_hz * math.exp(np.clip(present.cost - basin.cost, 0, 1))) for basin in found]


def _untried(task: Task, present: Candidate, basins: list[Candidate], tried: list[Complexes]) -> list[Candidate]:
    """The promising ones that look like none before them, the most promising first."""
    seen, found = [outline(present.structure, task), *tried], list[Candidate]()
    for basin in basins:
        shape = outline(basin.structure, task)
        is_new = not any(is_same_basin(shape, other) for other in seen)
        leads = basin is basins[0] and basin.cost < present.cost - settings.CLEARLY_BETTER
        if basin.cost < present.cost + settings.PROMISING and (is_new or (leads and is_same_basin(shape, seen[0]))):
            seen.append(shape)
            found.append(basin)
    return found


def _held_at(basin: Candidate, alone: Task, most_hz: float) -> Candidate:
    modest = Objective(basin.structure, replace(alone, targets_hz=np.minimum(alone.targets_hz, most_hz)))
    return modest.descend(Candidate(basin.structure), [settings.SOFT])


def _part(structure: Structure, axis: int) -> Structure:
    part = part_of(structure, axis)
    assert part is not None
    return part.structure


def _near_the_given_values(task: Task, form: Structure, rng: np.random.Generator) -> Candidate:
    """For a structure that cannot be taken apart by axis."""
    objective = Objective(form, task)
    x, spread = objective.space.variables(form), np.linspace(0, 1.5, settings.SKETCHES)[:, None]
    found = best_of(
        objective, lambda: x + spread * rng.normal(size=(len(spread), len(x))), 4 * settings.PATIENT_SAMPLES
    )
    return Candidate(objective.space.structure_at(found))
