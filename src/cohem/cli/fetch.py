"""`cohem fetch`: download the prices that a portfolio's files lack."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cohem.cli.terminal import warn
from cohem.errors import InputError
from cohem.model.dates import parse_date


def fetch(
    portfolio: Annotated[Path, typer.Argument(metavar="PORTFOLIO", help="A portfolio (.toml).")],
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="YYYY-MM-DD", help="The first day [as far as bids look]."),
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="YYYY-MM-DD", help="The last day [tomorrow].")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Ask again for days that the files have.")
    ] = False,
) -> None:
    """Bring the price files that have a `source` up to date, from ENTSO-E or Energinet.

    Example: cohem fetch portfolio.toml
    """
    from cohem.feeds import FeedError, fetch_prices

    begins = parse_date(first, "--from") if first else None
    ends = parse_date(last, "--to") if last else None
    try:
        files = fetch_prices(portfolio, begins, ends, overwrite=overwrite)
    except FeedError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    if not files:
        fault = 'no price table has a source; add one, such as source = "energinet", area = "DK1"'
        raise InputError(portfolio, fault)
    for file in files:
        print(file)
        for warning in file.warnings:
            warn(warning)
