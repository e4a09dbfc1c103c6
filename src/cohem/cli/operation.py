"""`cohem bid`, `schedule`, `settle`, `backtest` and `serve`: a portfolio, day after day."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cohem.cli import options
from cohem.cli.terminal import progress, show_destination, show_summary, warn
from cohem.model.dates import parse_date

if TYPE_CHECKING:
    from cohem.coordination.settings import Settings

PortfolioFile = Annotated[Path, typer.Argument(metavar="PORTFOLIO", help="A portfolio (.toml).")]
Days = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder of the days [runs/NAME beside the portfolio]."),
]
Tomorrow = Annotated[
    str | None, typer.Option(metavar="YYYY-MM-DD", help="The delivery day [tomorrow].")
]
Again = Annotated[
    bool, typer.Option("--overwrite", help="Do it again. The earlier result is kept beside it.")
]


def bid(
    portfolio: PortfolioFile,
    date: Tomorrow = None,
    out: Days = None,
    assignments: options.Assignments = None,
    overwrite: Again = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write a day's bid, from what is known at its gate closure.

    Example: cohem bid portfolio.toml --date 2025-03-20
    """
    options.check_placement(direct, workers, scheduler)
    how = {"settings": _settings(assignments), "workers": workers, "scheduler": scheduler}
    _daily("bid", portfolio, date, out, overwrite, direct, how)


def schedule(
    portfolio: PortfolioFile,
    date: Tomorrow = None,
    out: Days = None,
    assignments: options.Assignments = None,
    overwrite: Again = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Plan a day again once its auction has cleared. `cohem dispatch` takes this plan.

    Example: cohem schedule portfolio.toml --date 2025-03-20
    """
    options.check_placement(direct, workers, scheduler)
    how = {"settings": _settings(assignments), "workers": workers, "scheduler": scheduler}
    _daily("schedule", portfolio, date, out, overwrite, direct, how)


def settle(
    portfolio: PortfolioFile,
    date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="The delivery day [yesterday].")
    ] = None,
    out: Days = None,
    overwrite: Again = False,
    direct: options.Direct = False,
) -> None:
    """Price what happened on a day, against the same day unscheduled.

    Example: cohem settle portfolio.toml --date 2025-03-20
    """
    _daily("settlement", portfolio, date, out, overwrite, direct, {})


def backtest(
    portfolio: PortfolioFile,
    first: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")],
    last: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last, included.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result's folder.")],
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find what coordination would have saved on past days. Repeat a stopped run to resume it.

    Example: cohem backtest portfolio.toml --from 2025-03-17 --to 2025-03-23 --out runs/march
    """
    options.check_placement(direct, workers, scheduler)
    days = parse_date(first, "--from"), parse_date(last, "--to")
    settings = _settings(assignments)
    with options.without_dask(direct), progress() as show:
        from cohem.operation.backtest import Backtest
        from cohem.portfolio.inputs import read_inputs
        from cohem.report.summary import backtest_summary

        show("read the input")
        # Ahead of a flow, so that bad input is refused before any server is started.
        inputs = read_inputs(portfolio)
        run = Backtest(inputs, *days, out, settings, overwrite)
        for warning in inputs.warnings:
            warn(warning)
        if direct:
            results = run.complete(show)
        else:
            from cohem.flows.runtime import orchestrated
            from cohem.tasks.steps import handed_over

            with orchestrated(show), handed_over("read inputs", inputs):
                from cohem.flows.backtest import backtest_flow

                results = backtest_flow(  # type: ignore[assignment]
                    portfolio, *days, out, settings, overwrite, workers, scheduler
                )
        for warning in results.attrs["warnings"]:
            if warning not in inputs.warnings:
                warn(warning)
        summary = backtest_summary(results)
    show_summary(summary)
    show_destination(out)


def serve(
    portfolio: PortfolioFile,
    out: Days = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For the local server's UI, if it is free.")
    ] = 4200,
    assignments: options.Assignments = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Bid, schedule and settle every day, as Prefect deployments, until stopped.

    Example: cohem serve portfolio.toml
    """
    from cohem.operation.records import default_folder
    from cohem.portfolio.schema import read_portfolio
    from cohem.store.folders import check_free

    options.check_placement(False, workers, scheduler)
    settings, out = _settings(assignments), out or default_folder(portfolio)
    read_portfolio(portfolio)
    check_free(out / "DATE")
    from cohem.flows.runtime import orchestrated

    with orchestrated(ui_port=port):
        from cohem.flows.serve import serve as serve_flows

        serve_flows(portfolio, out, settings, workers, scheduler, lambda s: print(s, flush=True))


def _settings(assignments: list[str] | None) -> "Settings":
    from cohem.coordination.settings import Settings

    return Settings.checked(options.parse_assignments(assignments))


def _daily(
    step: str,
    portfolio: Path,
    given_day: str | None,
    out: Path | None,
    overwrite: bool,
    direct: bool,
    how: dict[str, Any],
) -> None:
    day = parse_date(given_day, "--date") if given_day else None
    with options.without_dask(direct), progress() as show:
        from cohem.operation.driver import READ_INPUTS, DailyRun
        from cohem.operation.records import Stage
        from cohem.operation.summary import step_summary
        from cohem.planning.runner import StepRunner

        stage, runner = Stage(step), StepRunner(show, warn)
        run = DailyRun.of(stage, portfolio, out, day, how.get("settings"), overwrite)
        if direct:
            made = run.complete(runner)
        elif made := not run.is_kept(runner):
            show("read the input")
            # Ahead of the flow: a command says at once what is missing, and waits for nothing.
            daily = run.read()
            from cohem.flows.runtime import orchestrated
            from cohem.tasks.steps import handed_over

            with orchestrated(show), handed_over(READ_INPUTS, daily):
                from cohem.flows.daily import FLOWS

                FLOWS[stage](portfolio, run.records.root, run.day, overwrite=overwrite, **how)
            for warning in run.records.record(run.day, stage)["warnings"]:
                warn(warning)
        summary = step_summary(run.records, run.day, stage) if made else None
    if summary:
        show_summary(summary)
    print(f"The {stage} is in {run.folder}")
