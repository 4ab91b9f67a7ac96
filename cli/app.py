"""The table of commands, and the mapping from errors to exit statuses.

Command modules import heavy libraries inside their functions, so that each command pays only for
what it uses.
"""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..catalog.environment import without_credentials
from ..tasks.errors import ArgumentError, InputError
from .options import flag_of
from .pipeline.ingest import ingest
from .pipeline.init import init
from .pipeline.notify import alerting, notify
from .pipeline.run import demo, run
from .pipeline.schedule import schedule
from .pipeline.ui import ui
from .pipeline.upkeep import prune, status
from .results.compare import compare
from .results.export import export, preset
from .results.plan import plan
from .results.prbs import prbs
from .results.report import report
from .results.tune import tune
from .results.validate import validate
from .standalone.experiments import mimo, step
from .standalone.fit import fit
from .terminal import console, printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"forehearth {version('forehearth')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Continuous-time models of forehearth zones, from a plant's recorded history."""


_MAIN = (demo, init, ingest, fit, run, compare, tune, plan, report)
_OTHERS = (
    validate,
    prbs,
    step,
    mimo,
    export,
    preset,
    ui,
    alerting(schedule),
    notify,
    status,
    prune,
)
for _command in (*_MAIN, *_OTHERS):
    # Left to itself, Typer cuts each summary off at the end of the line.
    app.command(short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


def main() -> None:
    """Run the command line. Exit status: 0 done, 1 part of the work failed, 2 bad input."""
    try:
        app(prog_name="forehearth")
    except InputError as error:
        message = error.worded(flag_of) if isinstance(error, ArgumentError) else error
        _print_error(f"{message}", error)
        sys.exit(2)
    except OSError as error:  # A full disk, or a service that does not answer.
        remedy = ". Mend that and run again: what was finished is kept." if error.errno else ""
        _print_error(without_credentials(f"{error}{remedy}"), error)
        sys.exit(1)


def _print_error(message: str, error: Exception) -> None:
    for line in (f"Error: {message}", *getattr(error, "__notes__", ())):
        console(stderr=True).print(printable(line))
