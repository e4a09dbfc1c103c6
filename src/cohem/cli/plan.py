"""`cohem plan` and `cohem generate`."""

from contextlib import ExitStack
from functools import cache
from inspect import unwrap
from pathlib import Path
from typing import Annotated

import typer

from cohem.cli import options
from cohem.cli.terminal import progress, show_destination, show_summary, warn
from cohem.errors import InputError, spelled_out
from cohem.model.dates import parse_date

Houses = Annotated[
    int | None, typer.Option(metavar="N", help="Houses of the generated neighbourhood [100].")
]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Seeds all that is random [0].")]


def plan(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[INPUT]",
            help="A scenario (.json, .zarr) or a portfolio (.toml). Without one, the paper's "
            "neighbourhood is generated.",
        ),
    ] = None,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="A portfolio's delivery day.")
    ] = None,
    houses: Houses = None,
    seed: Seed = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="M", help="steer (default), paper, selfish or unscheduled."),
    ] = None,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/."),
    ] = None,
    overwrite: options.Overwrite = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Choose a start policy for every appliance, and the bid with it.

    Example: cohem plan --houses 1000 --method steer --out runs/first
    """
    from cohem.coordination.settings import Settings
    from cohem.store.folders import check_free, fresh_name

    options.check_placement(direct, workers, scheduler)
    day = parse_date(date, "--date") if date else None
    named = {key: value for key, value in (("seed", seed), ("method", method)) if value is not None}
    settings = Settings.checked(options.parse_assignments(assignments) | named)
    out = out or fresh_name("plan")
    check_free(out, overwrite)

    with options.without_dask(direct), progress() as show, ExitStack() as services:

        @cache
        def start_services() -> None:
            from cohem.flows.head_start import head_start

            services.enter_context(head_start(show, dask=not scheduler, workers=workers))

        if not (direct or source or day) and (houses is None or houses > 0):
            start_services()  # there is no file to refuse, so they start while the library loads
        from cohem.planning.inputs import load_problem
        from cohem.report.summary import plan_summary

        show("read the input")
        # Also ahead of a flow, so that bad input is refused before any server is started.
        problem = load_problem(source, day, houses, settings.seed)
        for warning in problem.warnings:
            warn(warning)
        if direct:
            from cohem.coordination.executor import DirectExecutor
            from cohem.planning.steps import make_plan

            results = make_plan(problem, settings, DirectExecutor(show), out, overwrite)
        else:
            start_services()
            from cohem.flows.plan import plan_flow
            from cohem.flows.runtime import orchestrated
            from cohem.tasks.steps import handed_over

            with orchestrated(show), handed_over("load", problem):
                results = plan_flow(  # type: ignore[assignment]
                    out, source, day, houses, settings, overwrite, workers, scheduler
                )
        summary = plan_summary(results)
    show_summary(summary)
    show_destination(out)


def generate(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A .json file, or a .zarr store for a large fleet.")
    ] = Path("scenario.json"),
    houses: Houses = None,
    seed: Seed = None,
    share: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE=SHARE",
            help="The share of houses with a pausable_car, battery, heat_pump, tank or solar.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the paper's neighbourhood as a scenario, to edit or to plan.

    Example: cohem generate --houses 100 --share battery=0.3 --out street.json
    """
    with options.without_dask():
        from cohem.coordination.settings import Settings
        from cohem.planning.inputs import DEFAULT_HOUSES
        from cohem.scenarios.generate import generate as from_python

        houses = DEFAULT_HOUSES if houses is None else houses
        write = unwrap(from_python)  # so that its errors name flags
        seed = Settings.checked({"seed": seed or 0}).seed
        write(out, houses, seed=seed, shares=_shares(share or []), overwrite=overwrite)
    print(f"Wrote {houses:,} houses to {spelled_out(out)}")


def _shares(given: list[str]) -> dict[str, float]:
    shares: dict[str, float] = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if name in shares:
            raise InputError("--share", f"{name} is given twice; give it once")
        try:
            shares[name] = float(value)
        except ValueError:
            raise InputError("--share", f"{text!r} has no number; write battery=0.3") from None
    return shares
