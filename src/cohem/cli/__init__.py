"""The `cohem` command.

Command modules import the library inside their functions, so that `--help` answers at once and
`--direct` never loads Prefect or Dask.
"""

import os
import signal
import sys
from typing import Annotated

import typer

from cohem.cli import inspect, live, operation, plan, portfolio, report, studies
from cohem.errors import InputError

app = typer.Typer(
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
app.command()(operation.bid)
app.command()(operation.schedule)
app.command()(operation.settle)
app.command()(operation.backtest)
app.command()(operation.serve)
app.command()(live.replay)
app.command()(live.dispatch)
app.command()(live.export)
app.command()(report.report)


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
    except OSError as error:
        if not error.strerror:
            raise
        if not isinstance(error, BrokenPipeError):
            place = f"{error.filename}: " if error.filename else ""
            print(f"error: {place}{error.strerror}", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
