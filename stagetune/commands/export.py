"""stagetune export"""

from pathlib import Path
from typing import Annotated

import typer

from stagetune import console


def export(
    controller: Path,
    out: Annotated[Path, typer.Option()],
    format: Annotated[str, typer.Option()],
    at: str | None = None,
) -> None:
    """Write a controller for a drive or another tool."""
    from stagetune.exports.export import export

    console.note(export(controller, out, format, at=None if at is None else [float(v) for v in at.split(",")]))
