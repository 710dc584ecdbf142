"""The flags that say how to read DATA, shared by every command that takes it."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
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

    parameters = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "reading"]
    for name, (flag, value, text) in _FLAGS.items():
        annotation = Annotated[str | None, typer.Option(flag, metavar=value, help=text)]
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def load_data(data: Any, reading: Reading) -> "FrfSet":
    """Load DATA, and tell the user what the reader changed or assumed."""
    from tuner.readers.load import load_frf

    frfs = load_frf(data, **reading)
    console.note(frfs.notes)
    return frfs


def show_saved(frfs: "FrfSet", out: Path, as_json: bool) -> None:
    """Say what a set that was just written holds."""
    points, lines, outputs, inputs = frfs.response.shape
    low, high = frfs.frequency_hz[[0, -1]]
    summary = {
        "out": str(out),
        "points": points,
        "lines": lines,
        "outputs": outputs,
        "inputs": inputs,
        "band_hz": [low, high],
        "axes": frfs.axes,
        "scheduling": frfs.scheduling,
        "sample_rate_hz": frfs.sample_rate_hz,
        "has_variance": frfs.variance is not None,
        "notes": frfs.notes,
    }
    text = (
        f"{out}: {outputs} x {inputs} at {points} point{'s' * (points > 1)}, {lines} lines from {low:g} to "
        f"{high:g} Hz, {'with' if summary['has_variance'] else 'no'} variance"
    )
    console.show(summary, text, as_json)


def require_npz(out: Path, sources: list[Path]) -> None:
    """Refuse an output that cannot be written, or that would destroy a measurement."""
    from hal.errors import InputError
    from hal.files import require_writable

    require_writable(out)
    if out.suffix.lower() != ".npz":
        raise InputError(f"{out}: an FRF set is an .npz file; give --out a name that ends so")
    if out.exists() and any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"{out}: is also being read, and would be lost; give --out another name")
