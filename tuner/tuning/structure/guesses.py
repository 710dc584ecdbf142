"""Random first values for a structure on one axis, drawn as an engineer would sketch them."""

import math

import numpy as np

from hal.base.arrays import Bools, Floats
from rt_runtime.controller.blocks import BandStop, Block, Lead, Notch
from rt_runtime.controller.transfer import build_transfer, evaluate_transfer, warped_hz
from tuner.tuning.problem.task import Task
from tuner.tuning.structure.space import CONSTANT, FLOOR, Space

# Each gain's size relative to the proportional one, as a power of the crossover in rad/s, and its range.
_GAINS = {"kp": (0, 0.5, 2.0), "ki": (1, 0.05, 0.5), "kd": (-1, 0.3, 3.0), "kv": (1, 0.1, 0.6)}
# The spread of a notch's log frequency from the middle of its range to an end.
TRAVEL = 0.3


def is_gain(name: str) -> bool:
    return not name.endswith(("_hz", "damping", "depth"))


class Guesser:
    """Draws rows of variables whose loops cross over at given frequencies."""

    def __init__(self, space: Space, task: Task) -> None:
        self._space, self._task = space, task
        self._transfer = build_transfer(space.structure.netlist)
        self._level = np.log(abs(task.plant[..., 0, 0])).mean(0) + 2 * math.log(task.scales[0])
        self._columns = {index: v for v, (index, term) in enumerate(space.keys) if term == CONSTANT}
        self.blocks = [block for block in space.structure.walk() if isinstance(block, Block)]
        self._overall_gain = self._find_overall_gain()

    def draw(self, rng: np.random.Generator, crossover_hz: Floats) -> Floats:
        xs = np.zeros((len(crossover_hz), len(self._space.keys)))
        for number in range(len(self.blocks)):
            self.redraw(rng, xs, number, crossover_hz)
        return self.crossing_over(xs, crossover_hz)

    def redraw(self, rng: np.random.Generator, xs: Floats, number: int, crossover_hz: Floats) -> None:
        """New values for one block."""
        first = sum(len(block.slots()) for block in self.blocks[:number])
        values = self._block_values(rng, number, crossover_hz)
        # A notch travels as a whole, or to begin with not at all.
        travels = isinstance(self.blocks[number], Notch) * TRAVEL * (rng.random(len(xs)) < 0.7)
        sweeps = {name: travels * rng.normal(size=len(xs)) for name in self._task.schedule.names}
        depth = np.sqrt(rng.uniform(0.05, 1.2, len(xs)) * sum(map(abs, sweeps.values())) + 0.02)
        for v, (index, term) in enumerate(self._space.keys):
            if first <= index < first + len(values):
                name, log = self._space.slots[index].name, self._space.parameters["log"][index]
                sweep = (sweeps | {FLOOR: depth}).get(term, 0) * (log and name.endswith("_hz"))
                xs[:, v] = self._space.bounded_variable(index, values[name]) if term == CONSTANT else sweep

    def crossing_over(self, xs: Floats, crossover_hz: Floats) -> Floats:
        """The rows with their overall gain set for a loop gain of 1 at those frequencies."""
        return xs - np.outer(self._plant_level(crossover_hz) + self.log_gain(xs, crossover_hz), self._overall_gain)

    def matching(self, xs: Floats, model: Floats, hz: Floats) -> Floats:
        """The rows with their overall gain set to that of the row `model` at those frequencies."""
        return xs + np.outer(self.log_gain(model[None], hz) - self.log_gain(xs, hz), self._overall_gain)

    def louder(self, xs: Floats, log_factors: Floats) -> Floats:
        return xs + np.outer(log_factors, self._overall_gain)

    def log_gain(self, xs: Floats, hz: Floats) -> Floats:
        s = 2j * np.pi * warped_hz(hz, self._task.sample_rate_hz)
        response = evaluate_transfer(self._transfer, self._space.structure.netlist, s, self._space.values(xs))
        return np.log(abs(response[..., 0, 0]))

    def _plant_level(self, hz: Floats) -> Floats:
        return np.interp(np.log(hz), np.log(self._task.hz), self._level)

    def _find_overall_gain(self) -> Bools:
        """The variables that together scale the controller: one block's gains, or else all. There may be none."""
        slots, keys = self._space.slots, self._space.keys
        gains = np.array([term == CONSTANT and is_gain(slots[index].name) for index, term in keys], bool)
        x, hz = self._space.variables(self._space.structure)[None], np.geomspace(*self._task.band_hz, 5)
        of_blocks = [gains & [slots[index].block is block for index, _ in keys] for block in self.blocks]
        for chosen in [*of_blocks, gains]:
            if np.allclose(self.log_gain(x + chosen, hz) - self.log_gain(x, hz), 1):
                return chosen
        return gains

    def _block_values(self, rng: np.random.Generator, number: int, crossover_hz: Floats) -> dict[str, Floats]:
        block, task = self.blocks[number], self._task

        def between(low: float | Floats, high: float | Floats) -> Floats:
            return low * (high / low) ** rng.random(len(crossover_hz))

        if isinstance(block, Notch | BandStop):
            low_hz = np.minimum(0.7 * crossover_hz, task.band_hz[1] / 4)
            high_hz = np.minimum(task.band_hz[1], 30 * crossover_hz)
            # The search's lines crowd at the resonances, so drawing a line aims at those.
            first, last = np.searchsorted(task.hz, [low_hz, high_hz])
            lines = rng.uniform(first, last, len(first)).astype(int).clip(0, len(task.hz) - 1)
            hz = np.where(rng.random(len(lines)) < 0.6, task.hz[lines], between(low_hz, high_hz))
            zero_hz = warped_hz(np.minimum(hz, 0.45 * (task.sample_rate_hz or math.inf)), task.sample_rate_hz)
            # Sketched roughly, a wide notch tends to beat a narrow one, so a sample has only one of the two kinds.
            width = between(*rng.choice([(0.05, 0.25), (0.25, 1)]))
            if isinstance(block, BandStop):
                return {"centre_hz": zero_hz, "damping": width, "depth": between(0.05, 0.7)}
            return {
                "zero_hz": zero_hz,
                "zero_damping": width * between(0.1, 1),
                "pole_hz": zero_hz * np.exp(rng.normal(0, width)),
                "pole_damping": width,
            }
        if isinstance(block, Lead):
            # Each integrator but one, or each order of the plant's fall, needs a lead under the crossover.
            # Further leads may go either way, and most often shape the loop under the crossover.
            fall = (self._plant_level(crossover_hz / 4) - self._plant_level(crossover_hz)) / math.log(4)
            leads = np.maximum(task.system_types[0] - 1, fall.round()) > sum(
                isinstance(b, Lead) for b in self.blocks[:number]
            )
            further = (0.05, 0.7) if rng.random() < 0.7 else (0.7, 30)
            return {
                "zero_hz": crossover_hz * np.where(leads, between(0.1, 0.7), between(*further)),
                "pole_hz": crossover_hz * np.where(leads, between(3, 50), between(*further)),
            }
        values = {}
        for _, name, _ in block.slots():
            if is_gain(name):
                power, low, high = _GAINS.get(name, (0, 0.01, 100.0))
                values[name] = (2 * np.pi * crossover_hz) ** power * between(low, high)
            else:
                values[name] = crossover_hz * between(2, 30) if name.endswith("_hz") else between(0.3, 1)
        return values
