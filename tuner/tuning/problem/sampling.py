"""The view of the data and the specification as a task: on which lines, and in which scenarios, the limits hold."""

from dataclasses import replace

import numpy as np

from hal.base.arrays import Floats, Ints
from rt_runtime.controller.schedule import Schedule
from rt_runtime.controller.transfer import warped_hz
from tuner.analysis.error_budget import line_powers
from tuner.analysis.plant.asymptote import LEAST_ERROR
from tuner.analysis.plant.averaging import is_evenly_spaced
from tuner.analysis.plant.view import PlantView, Samples
from tuner.analysis.robustness import DRIFT_ALLOWANCE_DB
from tuner.spectra import Spectra
from tuner.tuning.problem.limits import margin_ellipses, noise_limits, peak_disks, weights_for
from tuner.tuning.problem.scenarios import grid_probes, scattered_probes
from tuner.tuning.problem.specification import Specification, per_axis
from tuner.tuning.problem.task import Task

# In log frequency: a fifth of the least damping of a controller's pole, so that no peak hides between lines.
WIDEST_GAP = 0.01
# Under this share of the last line nothing sharp is expected, and the gaps may be five times as wide.
SMOOTH_SHARE = 0.01
# Without a stated variance, the limits hold this many deviations about an averaged line. Single lines need less
# room, since the limits hold on each, and so on the extremes of their scatter. What is left is for leakage.
AVERAGED_COVERAGE, SINGLE_COVERAGE = 1.5, 0.8
# In an antiresonance the noise is as large as the response. Only the verdict allows for all of it there.
MOST_ESTIMATED = 0.12
MOST_GAIN_ERROR = 0.25


def build_task(
    view: PlantView, spec: Specification, system_types: Ints, schedule: Schedule, spectra: Spectra | None = None
) -> Task:
    frfs, scales, n = view.trusted, view.scales, len(view.scales)
    hz = view.frequencies(100 * view.band_hz[1] if frfs.sample_rate_hz is None else 0.4999 * frfs.sample_rate_hz)
    on_lines = (hz >= view.band_hz[0]) & (hz <= view.band_hz[1])
    samples = view.sample(np.union1d(hz, _filling_hz(hz[on_lines], frfs.sample_rate_hz)))
    errors, limits_db = _relative_errors(view, samples), np.array([spec.peak_s_db, spec.peak_t_db])
    stretches = [1 - spec.drift_percent / 100, 1 + spec.drift_percent / 100] if spec.drift_percent else []
    factors, plant = np.array([1.0, *stretches]), samples.response / np.outer(scales, scales)
    disks = [peak_disks(limits_db, *errors)]
    disks += [peak_disks(limits_db + DRIFT_ALLOWANCE_DB, *errors)] * len(stretches)
    noise_levels, noise_grid = noise_limits(spec, view)
    task = Task(
        hz=samples.hz,
        plant=np.concatenate([plant * (k ** -view.integrators.astype(float))[:, None] for k in factors]),
        positions=np.tile(frfs.scheduling, (len(factors), 1)),
        stretches=np.repeat(factors, frfs.points),
        unstable_poles=np.full(len(factors) * frfs.points, view.unstable_poles),
        centres=np.concatenate([centres for centres, _ in disks]),
        inverse_radii=np.concatenate([inverse_radii for _, inverse_radii in disks]),
        scales=scales,
        seen=samples.seen,
        weights=weights_for(spec, view, samples, system_types),
        system_types=system_types,
        targets_hz=per_axis(spec.bandwidth_hz, "bandwidth_hz", frfs.axes),
        objective=spec.objective,
        schedule=schedule,
        sample_rate_hz=frfs.sample_rate_hz,
        band_hz=view.band_hz,
        probes=grid_probes(frfs.scheduling, n),
        noise_levels=noise_levels,
        noise_grid=noise_grid,
        ellipses=margin_ellipses(spec),
        power=_power(spectra, samples.hz, scales) if spectra and spec.objective == "error" else None,
        # Without integrators the static gain sets the bandwidth. With them, a spring takes over far under it anyway.
        gain_errors=np.minimum(view.asymptote.spring, MOST_GAIN_ERROR) * (view.integrators == 0),
        guard=spec.guard,
    )
    return replace(task.with_probes(), probes=scattered_probes(frfs.scheduling, n))


def _relative_errors(view: PlantView, samples: Samples) -> tuple[Floats, Floats, Floats]:
    """The `noise`, the `doubt` and the error `under` the trusted lines, for `peak_disks`."""
    units, hz = np.outer(view.scales, view.scales), samples.hz
    size = np.linalg.norm(samples.response / units, axis=-1) + np.finfo(float).tiny
    deviation = np.diagonal(samples.deviation / units, axis1=2, axis2=3) / size
    noise = view.coverage * deviation
    if view.trusted.variance is None:
        leaks = view.plants[0].deviation is not None and is_evenly_spaced(view.measured.frequency_hz)
        of_lines = np.where(view.counts > 1, AVERAGED_COVERAGE, SINGLE_COVERAGE * leaks)
        noise = np.minimum(np.interp(hz, view.trusted.frequency_hz, of_lines)[:, None] * deviation, MOST_ESTIMATED)
    box = view.asymptote.error(hz) * (hz <= view.band_hz[0])[:, None]
    under = np.maximum(box.real + box.imag - LEAST_ERROR, abs(box))
    return noise, np.linalg.norm(samples.radius / units, axis=-1) / size, np.broadcast_to(under, size.shape)


def _power(spectra: Spectra, hz: Floats, scales: Floats) -> Floats:
    return line_powers(spectra, len(scales), hz) * scales ** np.array([[2], [-2], [-2]])


def _filling_hz(hz: Floats, sample_rate_hz: float | None) -> Floats:
    """Tustin crowds the controller's dynamics towards half the sample rate, so the gaps are taken as it sees them."""
    gaps, seen_as_hz = np.diff(np.log(hz)), warped_hz(hz, sample_rate_hz)
    is_fine = (hz[1:] > SMOOTH_SHARE * hz[-1]) & (seen_as_hz[:-1] < 1.5 * (sample_rate_hz or np.inf))
    pieces = np.ceil(np.diff(np.log(seen_as_hz)) / np.where(is_fine, WIDEST_GAP, 5 * WIDEST_GAP)).astype(int)
    return np.concatenate([low * np.exp(gap * np.arange(1, n) / n) for low, gap, n in zip(hz, gaps, pieces)])
