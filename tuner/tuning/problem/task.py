"""What one search works on: a plant at its positions and lines, and the limits on the closed loop."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from hal.base.arrays import Bools, Complexes, Floats, Ints
from rt_runtime.controller.schedule import Schedule
from rt_runtime.controller.transfer import warped_hz


class Probes(NamedTuple):
    """Further positions. Each column of their plants is `weights` (probes, inputs, measured points) times the measured.

    allowance_db: how far S and T may pass their limits there.
    """

    positions: Floats
    weights: Floats
    allowance_db: float = 0.0

    def joined(self, other: "Probes") -> "Probes":
        return Probes(np.r_[self.positions, other.positions], np.r_[self.weights, other.weights], self.allowance_db)


@dataclass(frozen=True, eq=False)
class Task:
    """Axes are scaled: the plant is D⁻¹ P D⁻¹ with D = diag(scales), and the loop sees D K D.

    A scenario is a plant at a position, with or without drift. The measured points come first.

    plant: (scenarios, lines, n, n), at `positions` and `hz`.
    stretches: (scenarios,), the factor k by which the resonances have drifted. The controller sees k times `hz`.
    unstable_poles: (scenarios,), of the plant.
    centres, inverse_radii: (scenarios, lines, 2, n). The peak limits on S and on T each keep the singular values of
        diag(inverse_radii) (S - diag(centres)) under 1. For one axis that is a disk in which S must lie.
    seen: (lines,), false over the trusted lines, where the plant is only an envelope.
    weights: (lines, terms, n). Each weighted term must keep its singular values under 1.
    system_types: the integrators of plant and controller, per axis.
    targets_hz: per axis, the bandwidth that is enough; infinite for as much as possible.
    objective: what to do with the freedom that the limits and the targets leave.
    band_hz: the trusted band.
    probes: positions between the points, where the limits must hold too.
    noise_levels: (n, steps), log (plant level / limit on noise gain) at the log bandwidths `noise_grid`, if limited.
    ellipses: (margins, 2), as tuner/objective/problem.py describes them.
    power: (lines, sources, n), the variance of each source of error, under that objective.
    gain_errors: (n,), the share by which the plant may be weaker under the trusted band. The bandwidth allows for it.
    guard: how wary to be between the points, as in the specification.
    """

    hz: Floats
    plant: Complexes
    positions: Floats
    stretches: Floats
    unstable_poles: Ints
    centres: Complexes
    inverse_radii: Floats
    scales: Floats
    seen: Bools
    weights: Floats
    system_types: Ints
    targets_hz: Floats
    objective: Literal["bandwidth", "four-block", "error"]
    schedule: Schedule
    sample_rate_hz: float | None
    band_hz: tuple[float, float]
    probes: Probes
    noise_levels: Floats | None = None
    noise_grid: Floats | None = None
    ellipses: Floats | None = None
    power: Floats | None = None
    gain_errors: Floats | None = None
    guard: str = "usual"

    def with_probes(self, which: Ints | slice = slice(None)) -> "Task":
        """The task with these of its probes as further scenarios."""
        positions, weights = self.probes.positions[which], self.probes.weights[which]
        measured, count = self.plant[: weights.shape[2]], len(self.plant)
        task = self.in_scenarios(np.r_[np.arange(count), weights.sum(1).argmax(1)])
        for j in range(measured.shape[-1]):
            column = np.ascontiguousarray(measured[..., j]).view(float)
            task.plant[count:, ..., j] = np.tensordot(weights[:, j], column, 1).view(complex)
        task.positions[count:] = positions
        task.inverse_radii[count:] /= 10 ** (self.probes.allowance_db / 20)
        return task

    def on_lines(self, lines: Ints) -> "Task":
        """A line that is left out gives its power to the nearest one that is kept."""
        firsts = np.r_[0, np.searchsorted(self.hz, np.sqrt(self.hz[lines[1:]] * self.hz[lines[:-1]]))]
        return replace(
            self,
            hz=self.hz[lines],
            plant=self.plant[:, lines],
            centres=self.centres[:, lines],
            inverse_radii=self.inverse_radii[:, lines],
            seen=self.seen[lines],
            weights=self.weights[lines],
            power=None if self.power is None else np.add.reduceat(self.power, firsts),
        )

    def in_scenarios(self, scenarios: Ints) -> "Task":
        names = "plant", "positions", "stretches", "unstable_poles", "centres", "inverse_radii"
        return replace(self, **{name: getattr(self, name)[scenarios] for name in names})

    def seen_as_hz(self, stretch: float = 1.0) -> Floats:
        """The continuous-time frequencies at which the controller's response is that on the stretched lines."""
        return warped_hz(np.minimum(stretch * self.hz, 0.4999 * (self.sample_rate_hz or np.inf)), self.sample_rate_hz)
