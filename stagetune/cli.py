"""The `stagetune` command: its subcommands, and how errors become exit statuses."""

import pkgutil
import sys
from importlib import import_module

import typer

from hal.errors import StagetuneError
from stagetune import commands

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__) if module.name[0] != "_"]


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit: 0 done, 1 short of the goal, 2 bad input, 3 rig fault."""
    arguments = sys.argv[1:] if arguments is None else arguments
    app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(help="Identify, auto-tune and run controllers for precision motion stages.")(lambda: None)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command()(getattr(import_module(f"stagetune.commands.{name}"), name))
    try:
        app(arguments, prog_name="stagetune")
    except StagetuneError as error:
        print(f"stagetune: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
