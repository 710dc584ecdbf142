"""The `stagetune` command: its subcommands, and how errors become exit statuses."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from hal.errors import StagetuneError

# In the order of --help. Each is a function of the same name in stagetune/commands/.
COMMANDS = (
    "demo", "tune", "check", "export", "report", "convert", "estimate", "identify", "commission", "scan", "compare",
    "serve", "emulate", "monitor", "stop", "latency",
)  # fmt: skip


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit: 0 done, 1 short of the goal, 2 bad input, 3 rig fault."""
    arguments = sys.argv[1:] if arguments is None else arguments
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command()(getattr(import_module(f"stagetune.commands.{name}"), name))
    try:
        app(arguments, prog_name="stagetune")
    except StagetuneError as error:
        print(f"stagetune: {error}", file=sys.stderr)
        sys.exit(error.exit_status)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"stagetune {version('stagetune')}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Identify, auto-tune and run controllers for precision motion stages."""
