"""The plant between its lines.

Where a local rational fit explains the lines, it gives a resonance's whole circle, also of one that lies
between two lines. Elsewhere the chord serves. Either way the curve passes through the lines.
"""

from copy import copy

import numpy as np

from hal.arrays import Bools, Complexes, Floats, Ints
from tuner.analysis import rational
from tuner.analysis.roughness import noise_level, roughness, sag, windows_around
from tuner.frf import FrfSet

LEAST_DAMPING = 0.001
UNDAMPED = 1e-7
WINDOW_LINES = 16
INTERVALS_PER_FIT = 3
# Each of these three is in standard deviations of the noise.
EXPLAINED = 3.7
NO_LONGER_NOISE = 8.0
FIT_COVERAGE = 4.0
# A share of the response that is not worth a fit. It still counts in the error.
NEGLIGIBLE = 0.02
# Samples of a resonance's circle, every 22.5° about its centre, in half-widths from its peak.
CIRCLE = np.tan(np.pi * np.arange(-7, 8) / 16)


class Curve:
    """One point's response (lines, n, n) as a function of frequency, from its first line to its last.

    Its axes should be scaled alike. `integrators` only takes the steep trend out before interpolating.
    """

    def __init__(self, hz: Floats, response: Complexes, integrators: Ints) -> None:
        self.hz, self._x, self._shape = hz, np.log(hz), response.shape[1:]
        self._powers = np.repeat(integrators, response.shape[2])
        self._values = response.reshape(len(hz), -1) * self._detrend(hz)
        magnitude = abs(self._values)
        self._size = np.maximum(magnitude[:-1], magnitude[1:])
        # A pole of the least damping in mid-interval peaks at this multiple of its flanks.
        self._hiding = np.diff(self._x)[:, None] / (2 * LEAST_DAMPING)
        self._rough = roughness(self._x, self._values)
        self._fit_where_needed()
        leftover = self._rough.copy()
        leftover[self._fit_of >= 0] = self._fits.scatter[self._fit_of[self._fit_of >= 0]]
        self._noise = noise_level(leftover, self._size)
        self._unexplained = np.maximum(leftover - NO_LONGER_NOISE * self._noise, 0) * self._hiding
        self._sag = sag(self._x, self._values)

    def __call__(self, hz: Floats) -> Complexes:
        interval, share = self._locate(hz)
        values = (1 - share) * self._values[interval] + share * self._values[interval + 1]
        fitted = self._fit_of[interval] >= 0
        bulge = self._bulge(hz[fitted], interval[fitted], share[fitted])
        values[fitted] += (bulge @ self._fits.coefficients[self._fit_of[interval[fitted]]])[:, 0]
        return self._restore(values, hz)

    def error(self, hz: Floats) -> Floats:
        """How far the true response may be from the curve, apart from the noise on the lines."""
        interval, share = self._locate(hz)
        error = 2 * self._sag[interval]
        fitted = self._fit_of[interval] >= 0
        fit = self._fit_of[interval[fitted]]
        bulge = self._bulge(hz[fitted], interval[fitted], share[fitted])
        leverage = np.linalg.norm(bulge @ self._fits.solver[fit], axis=-1)
        error *= 4 * share * (1 - share)
        error[fitted] = FIT_COVERAGE / 2 * leverage * self._fits.scatter[fit]
        return self._restore(error + self._unexplained[interval], hz)

    def noise(self, hz: Floats) -> Floats:
        """The standard deviation of the lines about there, judged from their roughness."""
        return self._restore(self._noise[self._locate(hz)[0]], hz)

    def resonances(self) -> Complexes:
        """ln(frequency) + j damping of the fitted poles that are too sharp for the lines to trace."""
        poles = self._poles_in_x(self._fits.poles)
        return poles[self._is_sharp(poles)]

    def resonance_hz(self) -> Floats:
        """Frequencies that trace the circles of those resonances."""
        poles = self.resonances()
        hz = np.exp(poles.real[:, None] + abs(poles.imag[:, None]) * CIRCLE).ravel()
        return np.sort(hz[(hz > self.hz[0]) & (hz < self.hz[-1])])

    def sharpest(self, *, stable: bool = True) -> "Curve":
        """The curve with each sharp resonance as lightly damped as the lines allow; itself if that is sure.

        For a `stable` plant, a pole that the fit puts on the unstable side has the least damping too.
        """
        poles = self._poles_in_x(self._fits.poles)
        most, least = self._damping + self._damping_doubt, self._damping - self._damping_doubt
        damping = np.maximum(least, np.clip(most / 2, UNDAMPED, LEAST_DAMPING))
        damping = np.where(most < -UNDAMPED, LEAST_DAMPING if stable else poles.imag, damping)
        moves = self._is_sharp(poles.real + 1j * damping) & (abs(damping - poles.imag) > 0.02 * abs(damping))
        if not moves.any():
            return self
        curve = copy(self)
        curve._set_damping(moves, damping)
        return curve

    def _fit_where_needed(self) -> None:
        noise = noise_level(self._rough, self._size)
        level = np.sqrt((self._size**2).sum(1, keepdims=True) / self._shape[0])
        matters = (self._rough * np.maximum(self._hiding, 1) > NEGLIGIBLE * level) & (self._hiding > 0.5)
        blocks = np.arange(len(self._rough)) // INTERVALS_PER_FIT
        chosen = np.unique(blocks[matters.any(1)])
        if len(self.hz) < rational.TREND_TERMS + rational.SPARE_LINES + 2:
            chosen = chosen[:0]
        served = np.minimum(chosen[:, None] * INTERVALS_PER_FIT + np.arange(INTERVALS_PER_FIT), len(blocks) - 1)
        middle = served[:, INTERVALS_PER_FIT // 2]
        weights = 1 / (noise[middle] + 1e-3 * level[middle] + np.finfo(float).tiny ** 0.25)
        self._place_windows(served)
        poles = rational.find_poles(self._u, self._values[self._window] * weights[:, None])
        fits = rational.fit_residues(self._u, self._values[self._window], poles)
        stands_out = self._rough[served] > EXPLAINED * fits.scatter[:, None]
        good = (stands_out & matters[served]).any((1, 2))
        self._place_windows(served[good])
        self._fits = rational.fit_residues(self._u, self._values[self._window], poles[good])
        self._fit_of = np.full(len(blocks), -1)
        self._fit_of[served[good]] = np.arange(good.sum())[:, None]
        self._settle_damping(weights[good])

    def _place_windows(self, served: Ints) -> None:
        self._served = served
        self._window = windows_around(served[:, INTERVALS_PER_FIT // 2], WINDOW_LINES, len(self.hz))
        x = self._x[self._window]
        self._centre, self._half = (x[:, -1:] + x[:, :1]) / 2, (x[:, -1:] - x[:, :1]) / 2
        self._u = (x - self._centre) / self._half

    def _settle_damping(self, weights: Floats) -> None:
        """Give a pole whose side of the axis the lines cannot tell a damping on the stable side."""
        poles = self._poles_in_x(self._fits.poles)
        deviation = rational.pole_deviations(self._u, self._fits, weights) * self._half
        self._damping, self._damping_doubt = poles.imag, FIT_COVERAGE * deviation + UNDAMPED
        unsure = self._is_sharp(poles) & (abs(poles.imag) < self._damping_doubt)
        if unsure.any():
            self._set_damping(unsure, np.maximum(poles.imag, deviation + UNDAMPED))

    def _set_damping(self, where: Bools, damping: Floats) -> None:
        poles = self._fits.poles.copy()
        poles.imag[where] = (damping / self._half)[where]
        self._fits = rational.fit_residues(self._u, self._values[self._window], poles)

    def _poles_in_x(self, poles: Complexes) -> Complexes:
        return poles.real * self._half + self._centre + 1j * (poles.imag * self._half)

    def _is_sharp(self, poles: Complexes) -> Bools:
        low, high = self._x[self._served[:, :1]], self._x[self._served[:, -1:] + 1]
        gap = (high - low) / INTERVALS_PER_FIT
        return (poles.real > low - gap / 4) & (poles.real < high + gap / 4) & (abs(poles.imag) < 4 * gap)

    def _locate(self, hz: Floats) -> tuple[Ints, Floats]:
        interval = np.clip(np.searchsorted(self.hz, hz, "right") - 1, 0, len(self.hz) - 2)
        low, high = self._x[interval], self._x[interval + 1]
        return interval, np.clip((np.log(hz) - low) / (high - low), 0, 1)[:, None]

    def _bulge(self, hz: Floats, interval: Ints, share: Floats) -> Complexes:
        """Each term of the fit less its own chord: (frequencies, 1, terms)."""
        fit = self._fit_of[interval]
        x = np.stack([np.log(hz), self._x[interval], self._x[interval + 1]], 1)
        terms = rational.terms((x - self._centre[fit]) / self._half[fit], self._fits.poles[fit])
        return (terms[:, 0] - (1 - share) * terms[:, 1] - share * terms[:, 2])[:, None]

    def _detrend(self, hz: Floats) -> Floats:
        return ((hz / self.hz[0])[:, None] ** np.arange(self._powers.max() + 1))[:, self._powers]

    def _restore(self, values: np.ndarray, hz: Floats) -> np.ndarray:
        return (values / self._detrend(hz)).reshape(len(hz), *self._shape)


def between_lines(frfs: FrfSet, integrators: Ints, hz: Floats | None = None) -> tuple[Floats, Complexes]:
    """Frequencies between the lines, and the responses (points, frequencies, n, n) that `check` sees there.

    Without `hz`, they trace each resonance that is too sharp for the lines, and may be none. Where its
    damping is in doubt, the least holds.
    """
    units = np.outer(frfs.scales, frfs.scales)
    curves = [Curve(frfs.frequency_hz, response / units, integrators).sharpest() for response in frfs.response]
    if hz is None:
        hz = shared_resonance_hz(curves)
    return hz, np.array([curve(hz) * units for curve in curves])


def shared_resonance_hz(curves: list[Curve]) -> Floats:
    """The points mostly have the same poles, and one circle's samples serve them all."""
    kept: list[complex] = []
    for pole in np.concatenate([curve.resonances() for curve in curves]):
        if all(abs(pole - other) > 0.3 * abs(pole.imag) for other in kept):
            kept.append(pole)
    poles, lines = np.array(kept, complex)[:, None], curves[0].hz
    x = (poles.real + abs(poles.imag) * CIRCLE).ravel()
    apart = abs(x - np.log(lines)[np.clip(np.searchsorted(lines, np.exp(x)), 1, len(lines) - 1) + [[-1], [0]]])
    new = apart.min(0) > 0.1 * np.repeat(abs(poles.imag), len(CIRCLE))
    return np.unique(np.exp(x[new & (x > np.log(lines[0])) & (x < np.log(lines[-1]))]))
