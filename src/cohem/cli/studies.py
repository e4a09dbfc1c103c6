"""`cohem sweep` and `cohem reproduce`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cohem.cli import options
from cohem.cli.terminal import progress, show_destination, show_summary

if TYPE_CHECKING:
    from cohem.studies.study import Result, Study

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

    def as_flow() -> Any:
        from cohem.flows.sweep import sweep_flow

        return sweep_flow(grid, out, overwrite, workers, scheduler)

    with options.without_dask(direct), _resumable(out), progress() as show:
        from cohem.report.summary import sweep_summary
        from cohem.studies.sweep import sweep_study

        show("read the grid")
        results = _run(sweep_study(grid), out, overwrite, show, None if direct else as_flow)
        summary = sweep_summary(results)
    show_summary(summary)
    show_destination(out)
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

    def as_flow() -> Any:
        from cohem.flows.reproduce import reproduce_flow

        return reproduce_flow(out, quick, overwrite, workers, scheduler)

    with options.without_dask(direct), _resumable(out), progress() as show:
        from cohem.report.reproduction import reproduction_summary
        from cohem.studies.reproduction import reproduction_study

        results = _run(reproduction_study(quick), out, overwrite, show, None if direct else as_flow)
        summary = reproduction_summary(results)
    show_summary(summary)
    show_destination(out)


def _run(
    study: "Study[Result]",
    out: Path,
    overwrite: bool,
    show: Callable[[object], None],
    as_flow: Callable[[], "Result"] | None,
) -> "Result":
    """Bad input is refused before any server is started."""
    study.check_destination(out, overwrite)
    if as_flow is None:
        return study.run(out, overwrite, show)
    from cohem.flows.head_start import head_start

    with head_start(show):  # no workers yet: no point may be left to plan
        from cohem.flows.runtime import orchestrated
        from cohem.tasks.steps import handed_over

        with orchestrated(show), handed_over("read grid", study):
            return as_flow()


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
