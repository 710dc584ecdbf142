"""Check a controller against measured responses."""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hal.base.errors import InputError
from hal.base.files import PathLike, require_readable
from rt_runtime.controller.state_space import load_state_space
from tuner.analysis import cautions
from tuner.analysis.change import drift, drift_warnings
from tuner.analysis.limits import axis_limit, limits_db, other_limits
from tuner.analysis.margins import worst_margins
from tuner.analysis.plant.assumptions import CONFIDENCE, Assumptions
from tuner.analysis.plant.positions import interpolation_weights
from tuner.analysis.plant.view import PlantView
from tuner.analysis.point import Findings, drift_percent, examine_points
from tuner.analysis.result import AxisResult, CheckResult, Drifted, Peaks, describe_position
from tuner.analysis.robustness import UnderDrift, noise_gains
from tuner.analysis.stability.frozen import AnyController
from tuner.analysis.stability.loop import Loop, close_loop
from tuner.analysis.stability.verdict import STABLE, judge, worst
from tuner.analysis.travel import Travel, predicted_response, survey
from tuner.frf import FrfSet


def check(
    controller: AnyController | PathLike,
    frfs: FrfSet | PlantView | PathLike,
    *,
    integrators: int | Sequence[int] | str | None = None,
    unstable_poles: int | None = None,
    confidence: float = CONFIDENCE,
    plant_sign: int | Sequence[int] | str | None = None,
    plant_gain: float | Sequence[float] | str | None = None,
    trusted_hz: Sequence[float | None] | str | None = None,
    line_noise_percent: float | None = None,
    noise_floor: float | Sequence[float] | str | None = None,
) -> CheckResult:
    """Whether the loop is stable at each operating point, with its peaks, bandwidths, margins and limits.

    controller: a Controller, a StateSpace, or the file of either, or that of a drive's settings.
    frfs: the measured responses, or their file.
    confidence: with which the verdict and the bounded peaks hold, if the data has a variance.

    The other keywords overrule what the controller's record says of the plant, or else the data:

    integrators: the plant's, once or per axis; 2 for a free mass.
    unstable_poles: the plant's, over all axes.
    plant_sign, plant_gain: of g in P ≈ g / s^integrators at low frequency, with s in rad/s.
    trusted_hz: the lowest and the highest frequency at which the lines show the plant.
    line_noise_percent: the standard deviation of each line. noise_floor: a bound on |P| over the trusted lines.

    Returns a CheckResult. For example:

        result = check("controller.toml", "axis.csv", integrators=2)
        print(result.verdict, result.axes[0].margins.phase_margin_deg)
    """
    controller, view = as_controller(controller), frfs if isinstance(frfs, PlantView) else None
    frfs, reading_notes = _as_frfs(frfs.measured if isinstance(frfs, PlantView) else frfs)
    whole = close_loop(controller, frfs)
    same_data = whole.tuned_on.get("fingerprint") in (frfs.fingerprint, whole.frfs.fingerprint)
    given = Assumptions(
        integrators, unstable_poles, plant_sign, plant_gain, trusted_hz, line_noise_percent, noise_floor, confidence
    )
    view = view or whole.view(given, same_data)
    loop = whole.on_trusted_lines(view)
    found = examine_points(loop, view)
    points = tuple(one.result for one in found)
    s, t = _highest([point.s for point in points]), _highest([point.t for point in points])
    index = worst([point.stability for point in points])
    stability, variables = points[index].stability, frfs.scheduling_names
    reason = stability.reason
    if stability.verdict != STABLE and len(points) > 1:
        reason = f"at {describe_position(variables, points[index].position) or f'point {index + 1}'}, {reason}"

    drifting = [one.under_drift for one in found if one.under_drift] if stability.verdict == STABLE else []
    drifted = _drifted(drifting, drift_percent(loop))
    axes = _axes(loop, view, found, drifting)
    changes = () if same_data else drift(loop, s, t, axes)
    travel, warnings = None, drift_warnings(changes)
    if stability.verdict == STABLE:
        measured_db = np.array([max(point.s.nominal.db, point.t.nominal.db) for point in points])
        most_db = max(one.db for peaks in (s, t) for one in (peaks.between_lines, peaks.bounded) if one)
        travel = survey(loop, measured_db, most_db - measured_db.max(), confidence)
        for (function, limit_db), peaks in zip(limits_db(loop).items(), (s, t)):
            warnings += cautions.about_peaks(function, peaks, limit_db, confidence)
        warnings += cautions.about_robustness(loop, axes, drifted)
        warnings += _travel_warnings(loop, view, travel, measured_db.max())
        warnings += cautions.gravest([caution for one in found for caution in one.cautions])
    return CheckResult(
        verdict=stability.verdict,
        reason=reason,
        doubt=stability.doubt,
        s=s,
        t=t,
        confidence=None if view.trusted.variance is None else view.given.confidence,
        variables=variables,
        points=points,
        axes=axes,
        travel=travel,
        drift=changes,
        warnings=tuple(warnings),
        notes=(*reading_notes, *loop.notes, *view.notes),
        drifted=drifted,
        view=view,
    )


def as_controller(source: Any) -> AnyController:
    """A controller file or a state-space file, told apart by content. A loaded controller passes through."""
    if isinstance(source, AnyController):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the controller is a {type(source).__name__}; give a Controller, a StateSpace or a file")
    require_readable(source)
    if zipfile.is_zipfile(source) or str(source).lower().endswith(".npz"):
        return load_state_space(source)
    from tuner.drives.file import load_any_controller

    return load_any_controller(source)


def _as_frfs(source: FrfSet | PathLike) -> tuple[FrfSet, tuple[str, ...]]:
    """With the reader's notes, if the caller has had no chance to see them."""
    if isinstance(source, FrfSet):
        return source, ()
    from tuner.readers.load import load_frf

    frfs = load_frf(source)
    return frfs, frfs.notes


def _highest(found: list[Peaks]) -> Peaks:
    columns = zip(*((peaks.nominal, peaks.between_lines, peaks.bounded) for peaks in found))
    return Peaks(*(max(column, key=lambda peak: peak.db if peak else 0) for column in columns))


def _drifted(drifting: list[UnderDrift], percent: float) -> Drifted | None:
    of_points = zip(*(one.peaks for one in drifting))
    return Drifted(percent, *(max(peaks, key=lambda peak: peak.db) for peaks in of_points)) if drifting else None


def _axes(loop: Loop, view: PlantView, found: list[Findings], drifting: list[UnderDrift]) -> tuple[AxisResult, ...]:
    bandwidths_hz = np.min([one.bandwidth_hz for one in found], axis=0)
    candidates = [candidate for one in found for candidate in one.candidates]
    positions = loop.frfs.scheduling[: None if loop.is_scheduled else 1]
    gains = noise_gains(view, [loop.frozen(position) for position in positions], bandwidths_hz)
    over_db = np.full(len(gains), -np.inf)
    for one in drifting:
        over_db = np.maximum(over_db, (one.axis_peaks_db.T - [*limits_db(loop).values()]).max(1))
    axes = []
    for j, (name, gain) in enumerate(zip(loop.frfs.axes, gains)):
        margins, gain_db = worst_margins([one.margins[j] for one in found]), gain.db if gain else None
        limit, others = axis_limit(loop, j, candidates), other_limits(loop, gain_db, margins, over_db[j])
        if others and not limit.active:
            limit = replace(limit, advice="easing that limit")
        bandwidth_hz = None if np.isnan(bandwidths_hz[j]) else float(bandwidths_hz[j])
        margin_percent = round(float(drifting[-1].margins_percent[j]), 2) if drifting else None
        plant = int(view.integrators[j]), int(view.signs[j])
        axes.append(AxisResult(name, *plant, bandwidth_hz, margins, limit, gain_db, margin_percent, others))
    return tuple(axes)


def _travel_warnings(loop: Loop, view: PlantView, travel: Travel | None, measured_db: float) -> list[str]:
    """A peak cannot tell stable from unstable, so the worst predicted position gets a count of its own."""
    if travel is None or travel.peak.db <= max(measured_db, *limits_db(loop).values()) + cautions.HIDDEN_PEAK_DB:
        return []
    position = np.array(travel.position)
    response = predicted_response(loop, interpolation_weights(loop.frfs.scheduling, position)[0])
    verdict = judge(view.plants[0].with_lines(response / loop.units), loop.frozen(position), view)[0].verdict
    outlook = f"a peak of {travel.peak.db:.1f} dB" if verdict == STABLE else f"an {verdict} loop"
    where = describe_position(loop.frfs.scheduling_names, travel.position)
    return [f"between the points, {outlook} is predicted at {where}; measure there, and tune again"]
