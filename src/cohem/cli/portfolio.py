"""`cohem init` and `cohem check`: start a portfolio, and see what can be done with it."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from cohem.cli import options
from cohem.cli.terminal import warn
from cohem.model.dates import parse_date


def init(
    target: Annotated[
        Path, typer.Argument(metavar="[PATH]", help="A folder, or the name of a .toml file.")
    ] = Path(),
    example: Annotated[
        bool,
        typer.Option(
            "--example",
            help="Also write made-up files to try, and homes.toml with every kind of device.",
        ),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the portfolio file.")
    ] = False,
) -> None:
    """Write a commented portfolio to start from.

    Example: cohem init harbour --example
    """
    from cohem.portfolio.example import write_portfolio

    paths = write_portfolio(target, example, overwrite)
    folder = paths[0].parent
    shown = dict.fromkeys(folder / path.relative_to(folder).parts[0] for path in paths)
    print(f"Wrote {', '.join(map(str, shown))}")
    edit = "" if example else "set its timezone and name your files in it, then "
    print(f"Next, {edit}run: cohem check {paths[0]}")
    for other in (path for path in paths[1:] if path.suffix == ".toml"):
        print(f"With batteries, heat pumps and solar too: cohem check {other}")


def check(
    source: Annotated[
        Path,
        typer.Argument(metavar="INPUT", help="A portfolio (.toml) or a scenario (.json, .zarr)."),
    ],
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="Fail, and say why, unless this day can be bid."),
    ] = None,
) -> None:
    """Validate a portfolio or a scenario, and show which dates can be planned.

    Example: cohem check portfolio.toml
    """
    day = parse_date(date, "--date") if date else None
    with options.without_dask():
        from cohem.report.wording import printable

        is_portfolio = source.suffix.lower() == ".toml"
        lines = _portfolio(source, day) if is_portfolio else _scenario(source, day)
    print(*map(printable, lines), sep="\n")


def _scenario(source: Path, day: date | None) -> list[str]:
    from cohem.planning.inputs import load_problem
    from cohem.report.wording import counted

    problem = load_problem(source, day)
    for warning in problem.warnings:
        warn(warning)
    houses, grid = counted(problem.fleet.houses, "house"), problem.grid
    return [
        f"{source} is valid: {houses}, {counted(grid.slots, 'slot')} of {grid.slot_minutes:g} min."
    ]


def _portfolio(source: Path, day: date | None) -> list[str]:
    from cohem.operation.readiness import describe
    from cohem.portfolio.reading import read_inputs

    inputs = read_inputs(source)
    print(*inputs.notes, sep="\n", file=sys.stderr)
    for warning in inputs.warnings:
        warn(warning)
    return [f"{source} is valid.", *describe(inputs, day)]
