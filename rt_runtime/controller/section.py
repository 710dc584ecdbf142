"""The one elementary filter from which every block is wired, and the wiring.

With w the rate, b the damping and u the input, a section of each kind is

    STATIC       y = high u
    INTEGRATOR   x' = w u                                     y = x
    FIRST        v = u - x            x' = w v                y = high v + low x
    SECOND       v = u - 2 b x1 - x2  x1' = w v  x2' = w x1   y = high v + band x1 + low x2

Under a constant input the states do not depend on w or b, so a moving schedule does not disturb them.
Each coefficient is a product of parameters and their reciprocals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rt_runtime.controller.parameter import Parameter

STATIC, INTEGRATOR, FIRST, SECOND = range(4)
STATE_COUNT = (0, 1, 1, 2)
RATE, DAMPING, HIGH, BAND, LOW = range(5)
MAX_FACTORS = 4


@dataclass(frozen=True)
class Product:
    """A constant times parameters, each given by its index and a power of 1 or -1."""

    constant: float
    factors: tuple[tuple[int, int], ...] = ()

    def __mul__(self, other: "Product") -> "Product":
        return Product(self.constant * other.constant, self.factors + other.factors)

    def __truediv__(self, other: "Product") -> "Product":
        return self * Product(1 / other.constant, tuple((index, -power) for index, power in other.factors))

    def evaluate(self, values: Any) -> Any:
        return math.prod((values[index] ** power for index, power in self.factors), start=self.constant)


ZERO, ONE, TWO, TWO_PI = Product(0.0), Product(1.0), Product(2.0), Product(math.tau)


class Section(NamedTuple):
    kind: int
    rate: Product = ZERO
    damping: Product = ZERO
    high: Product = ZERO
    band: Product = ZERO
    low: Product = ZERO

    @property
    def coefficients(self) -> tuple[Product, ...]:
        """In the order RATE, DAMPING, HIGH, BAND, LOW."""
        return self[1:]

    def response(self, s: Any, values: Any) -> Any:
        w, b, high, band, low = (product.evaluate(values) for product in self.coefficients)
        if self.kind == STATIC:
            return high + 0 * s
        if self.kind == INTEGRATOR:
            return w / s
        r = s / w
        if self.kind == FIRST:
            return (high * r + low) / (r + 1)
        return ((high * r + band) * r + low) / ((r + 2 * b) * r + 1)


def solve_factor(kind: int, g: float, b: float) -> float:
    """1 / det(I - A Ts/2) of a section, with g = w Ts/2."""
    if kind == SECOND:
        return 1 / (1 + g * (2 * b + g))
    return 1 / (1 + g) if kind == FIRST else 1.0


class Branch(NamedTuple):
    """A section that reads one signal and adds its output to another."""

    section: Section
    source: int
    target: int
    in_loop: bool = False


@dataclass
class Netlist:
    """A controller as a signal-flow graph. Its inputs are the first signals, and its outputs the next.

    Branches come in an order in which they can be computed, once the signals in `loops` are known:
    each pair there is the signal where a feedback loop is cut, and the signal that must equal it.
    """

    inputs: int
    outputs: int
    signals: int = 0
    parameters: list[Parameter] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    loops: list[tuple[int, int]] = field(default_factory=list)

    def new_signals(self, count: int) -> range:
        self.signals += count
        return range(self.signals - count, self.signals)

    def symbol(self, parameter: Parameter) -> Product:
        self.parameters.append(parameter)
        return Product(1.0, ((len(self.parameters) - 1, 1),))

    def add(self, sources: Sequence[int], targets: Sequence[int], sign: float = 1.0) -> None:
        """Add each source signal to its target."""
        self.branches += [Branch(Section(STATIC, high=Product(sign)), *ends) for ends in zip(sources, targets)]
