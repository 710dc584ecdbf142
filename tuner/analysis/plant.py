"""One operating point's plant at every frequency up to its last line, in scaled units, with its error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hal.arrays import Complexes, Floats, Ints
from tuner.analysis.asymptote import Asymptote
from tuner.analysis.lines import Curve
from tuner.frf import FrfSet


@dataclass(frozen=True, eq=False)
class Plant:
    """D⁻¹ P D⁻¹ on the trusted lines `hz`, with `deviation` the root of the data's variance, if it has one."""

    hz: Floats
    lines: Complexes
    deviation: Floats | None
    slopes: Ints
    integrators: Ints
    curve: Curve

    @classmethod
    def at_point(cls, frfs: FrfSet, point: int, asymptote: Asymptote, units: Floats) -> "Plant":
        trusted = slice(asymptote.first_line, None)
        hz, lines = frfs.frequency_hz[trusted], frfs.response[point, trusted] / units
        deviation = None if frfs.variance is None else np.sqrt(frfs.variance[point, trusted]) / units
        curve = Curve(hz, lines, asymptote.measured)
        return cls(hz, lines, deviation, asymptote.measured, asymptote.integrators, curve)

    def sharpest(self, *, stable: bool) -> "Plant":
        curve = self.curve.sharpest(stable=stable)
        return self if curve is self.curve else replace(self, curve=curve)

    def response(self, hz: Floats) -> Complexes:
        response = np.empty((len(hz), *self.lines.shape[1:]), complex)
        below = hz < self.hz[0]
        response[below], response[~below] = self._continued(hz[below]), self.curve(hz[~below])
        return response

    def noise(self, hz: Floats) -> Floats:
        """The standard deviation between the lines: as stated, or else as their roughness suggests."""
        if self.deviation is None:
            return self.curve.noise(hz)
        upper = np.clip(np.searchsorted(self.hz, hz), 1, len(self.hz) - 1)
        share = ((hz - self.hz[upper - 1]) / (self.hz[upper] - self.hz[upper - 1]))[:, None, None]
        return (1 - share) * self.deviation[upper - 1] + share * self.deviation[upper]

    @cached_property
    def first_gain(self) -> Complexes:
        """G in P = G / (j f / f0)^slope at the first line f0. On the asymptote, G is real."""
        return self.lines[0] * (1j**self.slopes)[:, None]

    @cached_property
    def off_asymptote_deg(self) -> float:
        """How far the first line's phase is from the asymptote's, in the worst direction."""
        gain = self.first_gain
        if np.linalg.cond(gain.real) > 1e12:
            return 90.0
        return float(np.degrees(np.arctan(abs(np.linalg.eigvals(np.linalg.solve(gain.real, gain.imag))).max())))

    def _continued(self, hz: Floats) -> Complexes:
        """(Re G + s Im G) / s^slope with s = j f / f0: it meets the first line and is real at rest.

        Where the declared count differs from the slope, real poles or zeros a decade down make up for it.
        """
        s = 1j * (hz / self.hz[0])[:, None, None]
        gain = self.first_gain.real + s * self.first_gain.imag
        corner = (1 + 0.1 / s) / (1 - 0.1j)
        corner *= np.exp(1j * np.angle(1 - 0.1j) * (1 - s.imag))
        return gain / s ** self.slopes[:, None] * corner ** (self.integrators - self.slopes)[:, None]
