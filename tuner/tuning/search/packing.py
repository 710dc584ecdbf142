"""A netlist and a task in the arrays that tuner/objective/problem.py describes."""

import numpy as np

from hal.base.arrays import Floats, Ints
from rt_runtime.controller.section import MAX_FACTORS, Netlist
from tuner.analysis.stability.peaks import ALPHA
from tuner.objective import problem as layout
from tuner.objective.simd import pack
from tuner.tuning.problem.task import Task


def sections_of(netlist: Netlist) -> np.ndarray:
    sections = np.zeros(len(netlist.branches), layout.Section.dtype)
    for row, branch in zip(sections, netlist.branches):
        row["kind"] = branch.section.kind
        for c, product in enumerate(branch.section.coefficients):
            row["constants"][c] = product.constant
            places = [1 + 2 * index + (power < 0) for index, power in product.factors]
            row["factors"][c] = places + [0] * (MAX_FACTORS - len(places))
    return sections


def links_of(sections: np.ndarray, owners: Ints) -> np.ndarray:
    parameters = (sections["factors"] - 1) // 2
    places = np.argwhere(np.isin(parameters, owners))
    return np.array([(*place, parameters[*place]) for place in places], layout.Link.dtype)


def pattern_of(homes: Ints, owners: Ints) -> layout.Pattern:
    first, second = np.nonzero(np.triu(homes[owners, None] == homes[owners]))
    pairs, which = np.unique(owners[first] * len(homes) + owners[second], return_inverse=True)
    return layout.Pattern(homes, np.stack(np.divmod(pairs, len(homes)), 1), np.stack([first, second, which], 1))


def groups_of(positions: Ints, stretches: Ints) -> np.ndarray:
    """Runs of scenarios in which the controller has the same response."""
    starts = np.flatnonzero(np.r_[True, (np.diff(positions) != 0) | (np.diff(stretches) != 0)])
    return np.array(
        list(zip(positions[starts], stretches[starts], starts, [*starts[1:], len(positions)])), layout.Group.dtype
    )


def lines_of(task: Task, stretches: Floats) -> layout.Lines:
    reach = task.seen[:, None] / (4 * (ALPHA * task.hz[:, None]) ** (2 * np.maximum(task.system_types, 1)))
    if task.gain_errors is not None:
        reach[task.hz < task.band_hz[0]] *= (1 + task.gain_errors) ** 2
    weights, power = (
        pack(task.weights, 0, pad_with_last=False),
        np.zeros((1, 3, 1)) if task.power is None else task.power,
    )
    return layout.Lines(
        plant=pack(task.plant, 1),
        centres=pack(task.centres, 1),
        inverse_radii=pack(task.inverse_radii, 1),
        omega=pack(2 * np.pi * np.array([task.seen_as_hz(stretch) for stretch in stretches]), 1),
        weights=weights,
        used=weights["re"].any((2, 3)),
        hz_squared=pack(task.hz**2, 0, pad_with_last=False),
        seen=pack(task.seen.astype(float), 0, pad_with_last=False),
        reach=pack(reach, 0, pad_with_last=False),
        power=pack(power, 0, pad_with_last=False),
    )
