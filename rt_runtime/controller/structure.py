"""What blocks and their interconnections have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

from rt_runtime.controller.lfr import Lfr, build_lfr
from rt_runtime.controller.parameter import Parameter
from rt_runtime.controller.section import Netlist


class Slot(NamedTuple):
    """A parameter, with the block that holds it and its name there."""

    block: "Structure"
    name: str
    parameter: Parameter


class Structure(ABC):
    """A block, or an interconnection of blocks."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""

    @abstractmethod
    def slots(self) -> list[Slot]:
        """Every parameter, in the order that `wire` and `with_parameters` use too."""

    @abstractmethod
    def with_parameters(self, parameters: Iterator[Parameter]) -> "Structure":
        """The same structure around other parameters."""

    @abstractmethod
    def wire(self, netlist: Netlist, sources: Sequence[int], targets: Sequence[int]) -> None:
        """Add the branches that lead from the source signals to the target signals."""

    def walk(self) -> Iterator["Structure"]:
        """This structure and all that it contains."""
        yield self

    @cached_property
    def netlist(self) -> Netlist:
        outputs, inputs = self.shape
        netlist = Netlist(inputs, outputs)
        self.wire(netlist, netlist.new_signals(inputs), netlist.new_signals(outputs))
        return netlist

    @cached_property
    def lfr(self) -> Lfr:
        return build_lfr(self.netlist)
