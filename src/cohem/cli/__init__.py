"""The `cohem` command.

Command modules import the library inside their functions, so that `--help` answers at once and
`--direct` never loads Prefect or Dask.
"""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from cohem.cli import control, fetch, inspect, live, operation, plan, portfolio, report, studies
from cohem.cli.repeats import OptionsOnce
from cohem.errors import InputError, spelled_out
from cohem.locations import is_storage_failure, local_path

app = typer.Typer(
    cls=OptionsOnce,
    help="Choose a retailer's bid and every appliance's start policy together.\n\n"
    "Example: cohem plan --houses 100 --out runs/first",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(inspect.app, name="inspect")
app.command()(portfolio.init)
app.command()(portfolio.check)
app.command()(plan.plan)
app.command()(plan.generate)
app.command()(studies.sweep)
app.command()(studies.reproduce)
app.command()(fetch.fetch)
app.command()(operation.bid)
app.command()(operation.schedule)
app.command()(operation.settle)
app.command()(operation.backtest)
app.command()(operation.serve)
app.command()(operation.alert)
app.command()(control.control)
app.command()(control.enrol)
app.command()(control.revoke)
app.add_typer(control.record_app, name="record")
app.command()(control.demo)
app.command()(live.replay)
app.command()(live.dispatch)
app.command()(live.export)
app.command()(report.report)

# The paths of a command that may be `s3://` addresses.
_ADDRESSES = {
    "plan": {"source", "out"},
    "generate": {"out"},
    "sweep": {"grid", "out"},
    "reproduce": {"out"},
    "backtest": {"out"},
    "replay": {"run", "requests", "out", "power"},
    "dispatch": {"run"},
    "export": {"run", "out"},
    "report": {"folder"},
}


def _refusing_addresses(command: Callable[..., Any]) -> Callable[..., Any]:
    """In place of any other path, an address would make a local folder called `s3:`."""

    @wraps(command)
    def checked(**given: Any) -> Any:
        for name, value in given.items():
            if isinstance(value, Path) and name not in _ADDRESSES.get(command.__name__, ()):
                local_path(value, f"`cohem {command.__name__}`")
        return command(**given)

    return checked


for _command in app.registered_commands:
    _command.callback = _command.callback and _refusing_addresses(_command.callback)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"cohem {version('cohem')}")
        raise typer.Exit


@app.callback()
def _common_options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. Bad input exits with 2, and a failing disk with 1: no traceback."""
    # Imports make a million lasting objects, and the collector would go over them many times.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A service manager's stop then cleans up as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        try:
            app()
        finally:
            # Left to Python's exit, a reader that has gone would be reported as a crash.
            sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        reason = getattr(error, "strerror", None)
        if not reason and not is_storage_failure(error):
            raise
        if not isinstance(error, BrokenPipeError):
            file = getattr(error, "filename", None)
            place = f"{spelled_out(file)}: " if file else ""
            print(f"error: {place}{reason or error}", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
