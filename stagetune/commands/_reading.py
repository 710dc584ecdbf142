"""The flags that say how to read DATA, shared by every command that takes it."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stagetune import console

if TYPE_CHECKING:
    from tuner.frf import FrfSet

Reading = dict[str, Any]
"""The reading flags that were given, as keywords of `load_frf`."""

# The keyword of load_frf, then its flag, the flag's value and its help.
_FLAGS = {
    "variable": ("--variable", "NAME", "The MATLAB variable or the sheet that holds the data."),
    "outputs": ("--outputs", "LIST", "The outputs to keep, by name or by number from 1."),
    "inputs": ("--inputs", "LIST", "The inputs to keep, by name or by number from 1."),
    "band_hz": ("--band", "LOW,HIGH", "The band to keep, in Hz. Either end may be left out."),
    "columns": ("--columns", "LIST", "What each column holds, such as frequency,magnitude,phase."),
    "units": ("--units", "LIST", "Units that the file does not state, such as hz,db,deg."),
    "quantity": ("--quantity", "NAME", "What was measured: position, velocity or acceleration."),
}


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. It receives them in its parameter `reading`.

    @reads_data
    def check(data: Path, *, reading: Reading) -> None:
        frfs = load_data(data, reading)
    """

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _FLAGS}
        command(**arguments, reading={name: value for name, value in given.items() if value is not None})

    parameters = [
        p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "reading"
    ]
    for name, (flag, value, text) in _FLAGS.items():
        annotation = Annotated[str | None, typer.Option(flag, metavar=value, help=text)]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def load_data(data: Any, reading: Reading) -> "FrfSet":
    """Load DATA, and tell the user what the reader changed or assumed."""
    from tuner.readers.load import load_frf

    frfs = load_frf(data, **reading)
    console.note(frfs.notes)
    return frfs
