"""`cohem sweep` and `cohem reproduce`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from cohem.cli import options
from cohem.cli.terminal import progress, show_summary

Afresh = Annotated[
    bool, typer.Option("--overwrite", help="Discard the points in the folder, and plan all anew.")
]


def sweep(
    grid: Annotated[
        Path,
        typer.Argument(
            metavar="GRID",
            help='A TOML file in which each list is a dimension, such as method = ["steer", '
            '"paper"] and houses = [10, 100].',
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The result's folder; by default runs/ and GRID's name."),
    ] = None,
    overwrite: Afresh = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Plan every point of a grid of parameters. Run again, it does only what is missing.

    If a point fails, the rest go on, the results are written, and the exit status is 1.

    Example: cohem sweep sizes.toml --out runs/sizes
    """
    options.check_placement(direct, workers, scheduler)
    out = out or Path("runs", grid.stem)
    with options.without_dask(direct), _resumable(out), progress() as show:
        from cohem.report.summary import sweep_summary
        from cohem.studies.sweep import sweep_study

        show("read the grid")
        # Also ahead of a flow, so that bad input is refused before any server is started.
        study = sweep_study(grid)
        study.check_destination(out, overwrite)
        if direct:
            results = study.run(out, overwrite, show)
        else:
            from cohem.flows.runtime import orchestrated

            with orchestrated(show):
                from cohem.flows.sweep import sweep_flow

                results = sweep_flow(grid, out, overwrite, workers, scheduler)
        summary = sweep_summary(results)
    show_summary(summary)
    print(f"Results are in {out}; open {out / 'report.html'}")
    if (results["status"] == "failed").any():
        raise typer.Exit(1)


def reproduce(
    quick: Annotated[
        bool, typer.Option("--quick", help="A small version: it tests the code, not the paper.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The result's folder; by default runs/reproduction."),
    ] = None,
    overwrite: Afresh = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run the experiments of Chang, Alizadeh and Scaglione (2013), and say which claims hold.

    Example: cohem reproduce --quick --out runs/paper
    """
    options.check_placement(direct, workers, scheduler)
    out = out or Path("runs", "reproduction-quick" if quick else "reproduction")
    with options.without_dask(direct), _resumable(out), progress() as show:
        from cohem.report.reproduction import reproduction_summary
        from cohem.studies.reproduction import reproduction_study

        study = reproduction_study(quick)
        study.check_destination(out, overwrite)
        if direct:
            results = study.run(out, overwrite, show)
        else:
            from cohem.flows.runtime import orchestrated

            with orchestrated(show):
                from cohem.flows.reproduce import reproduce_flow

                results = reproduce_flow(out, quick, overwrite, workers, scheduler)
        summary = reproduction_summary(results)
    show_summary(summary)
    print(f"Results are in {out}; open {out / 'report.html'}")


@contextmanager
def _resumable(out: Path) -> Iterator[None]:
    """When a study ends early, say how it goes on."""
    from cohem.studies.jobs import PointsFailed

    try:
        yield
    except KeyboardInterrupt:
        advice = "run again, without --overwrite, to go on"
        print(f"Stopped. Finished points are kept in {out}; {advice}", file=sys.stderr)
        raise
    except PointsFailed as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
