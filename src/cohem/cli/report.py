"""`cohem report`."""

from pathlib import Path
from typing import Annotated

import typer

from cohem.cli import options


def report(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="The folder of a plan, a sweep, a backtest, the reproduction, a daily step, or "
            "a portfolio's days.",
        ),
    ],
) -> None:
    """Make a result's report.html again from its store.

    Example: cohem report runs/first
    """
    with options.without_dask():
        from cohem.operation.pages import write_page

        print(f"Wrote {write_page(folder)}")
