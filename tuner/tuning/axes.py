"""One axis of a controller on its own: its part of the structure, and the plant that it sees."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hal.arrays import Complexes, Floats
from rt_runtime.controller.blocks import Block, Gain, Matrix
from rt_runtime.controller.controller import Controller
from rt_runtime.controller.network import Diagonal, Network, Series
from rt_runtime.controller.parameter import Parameter
from rt_runtime.controller.structure import Structure
from tuner.tuning.objective import BANDWIDTH, LEVEL, Candidate
from tuner.tuning.task import Task


class Part(NamedTuple):
    """The blocks on one axis. `places` gives each parameter's index in the whole, or None for a stand-in."""

    structure: Structure
    places: list[int | None]


def split(structure: Structure) -> tuple[Structure | None, Structure, Structure | None]:
    """The matrix that the errors pass first, the core, and the matrix that the commands pass last."""
    members = list(structure.members) if isinstance(structure, Series) else [structure]
    before, after = (
        members.pop(end) if len(members) > 1 and isinstance(members[end], Matrix) and _is_mixer(members[end]) else None
        for end in (0, -1)
    )
    return before, Series(*members), after


def part_of(structure: Structure, axis: int) -> Part | None:
    """None if the structure's signals cannot be told apart by axis."""
    before, core, _ = split(structure)
    return _project(core, axis, len(before.slots()) if before else 0)


def with_part(whole: Candidate, axis: int, found: Candidate) -> Candidate:
    """The whole with one axis's parameters replaced, and with what each knew of the curvature."""
    part, axes = part_of(whole.structure, axis), whole.structure.shape[0]
    assert part is not None
    parameters = [slot.parameter for slot in whole.structure.slots()]
    for place, slot in zip(part.places, found.structure.slots()):
        if place is not None:
            parameters[place] = slot.parameter
    goals = (BANDWIDTH, LEVEL)
    new_keys = [(axis if term in goals else part.places[index] or 0, term) for index, term in found.keys]
    kept = [place for place, key in enumerate(whole.keys) if key not in set(new_keys)]
    inverse_hessian = np.zeros((len(kept) + len(new_keys),) * 2)
    inverse_hessian[: len(kept), : len(kept)] = whole.inverse_hessian[np.ix_(kept, kept)]
    inverse_hessian[len(kept) :, len(kept) :] = axes * found.inverse_hessian
    return Candidate(
        whole.structure.with_parameters(iter(parameters)),
        keys=(*(whole.keys[place] for place in kept), *new_keys),
        inverse_hessian=inverse_hessian,
        goals={key: value for key, value in whole.goals.items() if key[0] != axis},
    )


def responses(structure: Structure, task: Task) -> Complexes:
    """(points, lines, n, n), or one point for all if nothing is scheduled."""
    controller = Controller(structure, (), task.sample_rate_hz, task.schedule)
    positions = task.positions if controller.is_scheduled else [None]
    return np.array([controller.response(task.hz, at) for at in positions])


def seen_by_core(structure: Structure, task: Task) -> Complexes:
    """The scaled plant with the outer matrices taken into it."""
    before, _, after = split(structure)
    ratios, plant = np.outer(task.scales, 1 / task.scales), task.plant
    plant = plant if before is None else responses(before, task) / ratios @ plant
    return plant if after is None else plant @ (responses(after, task) * ratios)


def axis_task(structure: Structure, task: Task, axis: int, closed: list[int], coupling: float) -> Task:
    """The task of one axis, with the loops `closed` closed around the plant.

    With S0 the sensitivity while this axis is open, its row of S is S_jj times that of S0, and its column
    of T is T_jj times that of S0 P over the plant that it sees. Their lengths become margins on S_jj and T_jj,
    with the other axes' entries weighted by `coupling`.
    """
    plant, n = seen_by_core(structure, task), len(task.scales)
    row, column = np.eye(n)[axis] + np.zeros(plant.shape[:-1]), plant[..., axis]
    if closed:
        is_closed = np.isin(np.arange(n), closed) * task.scales
        opened = np.linalg.inv(
            np.eye(n) + plant @ (responses(split(structure)[1], task) * np.outer(is_closed, is_closed))
        )
        row, column = opened[..., axis, :], (opened @ plant[..., axis, None])[..., 0]
    one = slice(axis, axis + 1)
    return replace(
        task,
        plant=column[..., one, None],
        margins=task.margins * np.stack([_length(row, axis, coupling), _length(column, axis, coupling)], -1),
        scales=task.scales[one],
        weights=task.weights[..., one],
        slopes=task.slopes[one],
        targets_hz=task.targets_hz[one],
    )


def _length(vectors: np.ndarray, axis: int, coupling: float) -> Floats:
    others = (abs(np.delete(vectors, axis, -1)) ** 2).sum(-1)
    return np.sqrt(1 + coupling**2 * others / np.maximum(abs(vectors[..., axis]) ** 2, 1e-300))


def _is_mixer(matrix: Structure) -> bool:
    return matrix.shape[0] == matrix.shape[1] > 1


def _project(structure: Structure, axis: int, first: int) -> Part | None:
    outputs, inputs = structure.shape
    if outputs != inputs:
        return None
    if isinstance(structure, Block):
        return Part(structure, list(range(first, first + len(structure.slots()))))
    if not isinstance(structure, Network):
        entry = structure.slots()[axis * (inputs + 1)].parameter
        return Part(Gain(Parameter(1.0 if entry.value is None else entry.value, fixed=True)), [None])
    parts = []
    for member in structure.members:
        if not isinstance(structure, Diagonal) or axis < member.shape[1]:
            part = _project(member, axis, first)
            if part is None or isinstance(structure, Diagonal):
                return part
            parts.append(part)
        else:
            axis -= member.shape[1]
        first += len(member.slots())
    return Part(type(structure)(*(part.structure for part in parts)), [i for part in parts for i in part.places])
