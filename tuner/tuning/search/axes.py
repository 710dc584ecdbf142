"""One axis of a controller on its own: the plant that it sees, and the way back into the whole."""

from dataclasses import replace

import numpy as np

from hal.base.arrays import Complexes, Floats
from rt_runtime.controller.parameter import ParameterTable
from rt_runtime.controller.structure import Structure
from rt_runtime.controller.transfer import build_transfer, evaluate_transfer
from tuner.objective.problem import PEAK_S, PEAK_T
from tuner.tuning.problem.task import Task
from tuner.tuning.search.objective import Candidate
from tuner.tuning.structure.parts import part_of, split

LEAST_ROOM = 0.05


def with_part(whole: Candidate, axis: int, found: Candidate) -> Candidate:
    """The whole with one axis's parameters replaced."""
    part = part_of(whole.structure, axis)
    assert part is not None
    parameters = [slot.parameter for slot in whole.structure.slots()]
    for place, slot in zip(part.places, found.structure.slots()):
        if place is not None:
            parameters[place] = slot.parameter
    goals = {key: value for key, value in whole.goals.items() if key[0] != axis}
    return Candidate(whole.structure.with_parameters(iter(parameters)), goals=goals)


def responses(structure: Structure, task: Task) -> Complexes:
    """(scenarios, lines, n, n)"""
    netlist, gains = structure.netlist, np.empty((len(task.positions), len(task.hz), *structure.shape), complex)
    table, transfer = ParameterTable(netlist.parameters, task.schedule), build_transfer(netlist)
    for stretch in np.unique(task.stretches):
        there = task.stretches == stretch
        positions = task.positions[there] if any(p.terms for p in netlist.parameters) else task.schedule.centre[None]
        values = np.atleast_2d(table.at(task.schedule.normalise(positions))).T[..., None]
        gains[there] = evaluate_transfer(transfer, netlist, 2j * np.pi * task.seen_as_hz(stretch), values)
    return gains


def seen_by_core(structure: Structure, task: Task) -> Complexes:
    """The scaled plant with the outer matrices taken into it."""
    before, _, after = split(structure)
    ratios, plant = np.outer(task.scales, 1 / task.scales), task.plant
    plant = plant if before is None else responses(before, task) / ratios @ plant
    return plant if after is None else plant @ (responses(after, task) * ratios)


def equivalent_task(structure: Structure, task: Task, axis: int, closed: list[int], slack: float) -> Task:
    """The task of one axis on its equivalent plant, with the loops `closed` closed around the plant.

    With S0 the sensitivity while this axis is open, and s the axis's own, S = S0 - (1 - s) a b, where b is the
    axis's row of S0, and a its column of S0 P over the plant that it sees. So the limits on the whole S and T
    each confine s to a disk. The other axes can give way, so their rows may be `slack` times as large.
    The rows of axes that are still open do not count.
    """
    plant, n = seen_by_core(structure, task), len(task.scales)
    is_closed, eye = np.isin(np.arange(n), closed) * task.scales, np.eye(n)
    opened: np.ndarray = np.broadcast_to(eye, plant.shape)
    if closed:
        opened = np.linalg.inv(eye + plant @ (responses(split(structure)[1], task) * np.outer(is_closed, is_closed)))
    row, column = opened[..., axis, :], (opened @ plant[..., axis, None])[..., 0]
    one, spread = slice(axis, axis + 1), column / column[..., axis, None]
    stiff = opened - spread[..., None] * row[..., None, :]
    centres, radii = np.empty((*plant.shape[:2], 2, 1), complex), np.empty((*plant.shape[:2], 2, 1))
    for term in (PEAK_S, PEAK_T):
        rows = task.inverse_radii[..., term, :] * np.where(
            np.arange(n) == axis, 1, np.isin(np.arange(n), closed) / slack
        )
        at_zero = stiff - eye * task.centres[..., term, :, None]
        centres[..., term, 0], radii[..., term, 0] = _disk(rows[..., None] * at_zero, rows * spread, row)
    return replace(
        task,
        plant=column[..., one, None],
        centres=centres,
        inverse_radii=1 / radii,
        scales=task.scales[one],
        weights=task.weights[..., one],
        system_types=task.system_types[one],
        targets_hz=task.targets_hz[one],
        noise_levels=None if task.noise_levels is None else task.noise_levels[one],
        gain_errors=None if task.gain_errors is None else task.gain_errors[one],
        power=None if task.power is None else task.power[..., one],
    )


def _disk(matrix: Complexes, column: Complexes, row: Complexes) -> tuple[Complexes, Floats]:
    """The centre and radius of the s for which matrix + s column row has no singular value over 1.

    Along `row` the matrix is z = z0 + s z1, and across it a constant C, so the condition is zᴴ (I - C Cᴴ)⁻¹ z ≤ 1.
    Where no s or hardly any meets it, the level is raised until some do.
    """
    length = np.linalg.norm(row, axis=-1, keepdims=True)
    along = matrix @ (row.conj() / length)[..., None]
    across = matrix @ matrix.conj().mT - along @ along.conj().mT
    z = np.concatenate([along, (column * length)[..., None]], -1)
    form = z.conj().mT @ np.linalg.solve(_level(across) * np.eye(row.shape[-1]) - across, z)
    square, mixed = form[..., 1, 1].real, form[..., 1, 0]
    room = np.maximum(1 - form[..., 0, 0].real + abs(mixed) ** 2 / square, LEAST_ROOM)
    return -mixed / square, np.sqrt(room / square)


def _level(hermitian: Complexes) -> Floats | float:
    """1, or as much more as leaves the least room over the largest eigenvalue. Cholesky's test is far quicker."""
    try:
        np.linalg.cholesky((1 - LEAST_ROOM) * np.eye(hermitian.shape[-1]) - hermitian)
    except np.linalg.LinAlgError:
        return np.maximum(1, np.linalg.eigvalsh(hermitian)[..., -1:, None] / (1 - LEAST_ROOM))
    return 1.0
