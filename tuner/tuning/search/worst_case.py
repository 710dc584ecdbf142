"""Probes aimed at a controller: where, and in which way, an error of the interpolation would hurt it most.

A search finds its way around any fixed set of errors, to peaks that are low only on exactly those plants.
So each is answered with new ones. To first order a peak σ, with singular vectors u and v, moves by
∓Re(uᴴ S δP K S v). Each column of δP is taken to be a mixture of the residuals, independent of the others.
"""

from dataclasses import replace

import numpy as np

from hal.base.arrays import Complexes
from rt_runtime.controller.structure import Structure
from tuner.objective.problem import PEAK_S, PEAK_T
from tuner.tuning.problem.scenarios import plain_probes, remoteness, residuals
from tuner.tuning.problem.task import Probes, Task
from tuner.tuning.search import settings
from tuner.tuning.search.axes import responses
from tuner.tuning.structure.parts import is_scheduled

# The relative size of the residuals under which a line is left out.
CERTAIN = 0.01


def worst_case_probes(structure: Structure, task: Task) -> Probes:
    """The few worst plants, near the interpolated ones, that take S or T past their allowance."""
    count, n, guard = task.probes.weights.shape[2], len(task.scales), settings.GUARDS[task.guard]
    points, nothing = task.positions[:count], Probes(task.probes.positions[:0], task.probes.weights[:0])
    if not len(task.probes.positions) or not len(rows := residuals(points)):
        return nothing
    errors = np.tensordot(rows, task.plant[:count], 1)
    doubt = np.linalg.norm(errors, axis=3).mean(0) / np.linalg.norm(task.plant[:count], axis=3).mean(0)
    lines = np.flatnonzero(task.seen & (doubt.max(1) > CERTAIN))
    if not len(lines):
        return nothing
    probes = plain_probes(
        points,
        np.r_[task.positions[count:][task.stretches[count:] == 1], task.probes.positions[: guard.positions]],
        n,
    )
    there = replace(task.on_lines(lines), probes=probes).with_probes()
    there = there.in_scenarios(np.arange(-len(probes.positions), 0))
    reach = guard.deviations * np.minimum(guard.onset * remoteness(points, probes.positions), 1)
    # A schedule can use up the margin at every position, so its guard grows with the square of a mode's strength.
    locality = 2 if is_scheduled(structure) else 0
    reach = reach[:, None] * np.tile(_liveliness(there.plant, task.plant[:count, lines]) ** locality, 2)
    ratios, slopes = _peaks(there, responses(structure, there) * np.outer(task.scales, task.scales), errors[:, lines])
    allowance = 10 ** (task.probes.allowance_db / 20)
    spreads = np.sqrt((slopes**2).mean(-2).sum(-1)) + np.finfo(float).tiny
    worst = ratios + reach * spreads
    chosen = [
        i
        for i in np.argsort(-worst.max(1), kind="stable")
        if worst[i].max() > settings.WORTH_A_PERTURBATION * allowance
    ]
    chosen = chosen[: settings.PERTURBATIONS_AT_A_TIME]
    where = chosen, worst[chosen].argmax(1)
    steps = np.clip((settings.HIGHEST_AIM * allowance - ratios[where]) / spreads[where], 0, reach[where])
    mixtures = slopes[where] * (steps / spreads[where] / len(rows))[:, None, None]
    return Probes(probes.positions[chosen], probes.weights[chosen] + mixtures.mT @ rows)


def _liveliness(plant: Complexes, measured: Complexes) -> np.ndarray:
    """(positions, lines): the plant's size over its mean, at least 1. A mode errs most where it shows most."""
    return np.maximum(np.linalg.norm(plant, axis=(2, 3)) / np.linalg.norm(measured, axis=(2, 3)).mean(0), 1)


def _peaks(task: Task, gains: Complexes, errors: Complexes) -> tuple[np.ndarray, np.ndarray]:
    """Per point, for S on each line and then T: the ratio to the limit, and its slopes (residuals, columns)."""
    eye = np.eye(len(task.scales))
    s, ratios, slopes = np.linalg.inv(eye + task.plant @ gains), [], []
    for term in (PEAK_S, PEAK_T):
        weights = task.inverse_radii[..., term, :]
        weighted = weights[..., None] * (s - eye * task.centres[..., term, :, None])
        v = _strongest_input(weighted)
        u = np.matvec(weighted, v)
        ratios.append(np.linalg.norm(u, axis=-1))
        left = np.vecmat(weights * u / np.maximum(ratios[-1], np.finfo(float).tiny)[..., None], s)
        right = np.matvec(gains, np.matvec(s, v))
        moved = (left.swapaxes(0, 1) @ errors.transpose(1, 2, 0, 3).reshape(len(task.hz), len(eye), -1)).swapaxes(0, 1)
        slopes.append(-(moved.reshape(*v.shape[:2], len(errors), -1) * right[..., None, :]).real)
    return np.concatenate(ratios, 1), np.concatenate(slopes, 1)


def _strongest_input(matrices: np.ndarray) -> Complexes:
    """Nearly the first right singular vectors, by power iteration from the longest row."""
    longest = np.vecdot(matrices, matrices).real.argmax(-1)
    v = np.take_along_axis(matrices, longest[..., None, None], -2)[..., 0, :].conj()
    for _ in range(3):
        v = np.vecmat(np.matvec(matrices, v), matrices).conj()
    return v / np.maximum(np.linalg.norm(v, axis=-1, keepdims=True), np.finfo(float).tiny)
