"""`cohem bid`, `schedule`, `settle`, `backtest` and `serve`: a portfolio, day after day."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cohem.cli import options
from cohem.cli.terminal import exit_at_once, progress, show_destination, show_summary, warn
from cohem.errors import InputError, in_words
from cohem.model.dates import parse_date

if TYPE_CHECKING:
    from cohem.coordination.settings import Settings
    from cohem.operation.driver import DailyRun
    from cohem.planning.runner import StepRunner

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
Fallback = Annotated[
    bool,
    typer.Option(
        "--fallback",
        help="Rather than fail, step down: without Dask, without Prefect, on older data, and for "
        "a bid at last that of a like day.",
    ),
]


def bid(
    portfolio: PortfolioFile,
    date: Tomorrow = None,
    out: Days = None,
    assignments: options.Assignments = None,
    overwrite: Again = False,
    fallback: Fallback = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Write a day's bid, from what is known at its gate closure.

    Example: cohem bid portfolio.toml --date 2025-03-20
    """
    options.check_placement(direct, workers, scheduler)
    asked = portfolio, date, out, _settings(assignments), overwrite, fallback
    _daily("bid", *asked, direct, workers, scheduler)


def schedule(
    portfolio: PortfolioFile,
    date: Tomorrow = None,
    out: Days = None,
    assignments: options.Assignments = None,
    overwrite: Again = False,
    fallback: Fallback = False,
    direct: options.Direct = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Plan a day again once its auction has cleared. `cohem dispatch` takes this plan.

    Example: cohem schedule portfolio.toml --date 2025-03-20
    """
    options.check_placement(direct, workers, scheduler)
    asked = portfolio, date, out, _settings(assignments), overwrite, fallback
    _daily("schedule", *asked, direct, workers, scheduler)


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
    _daily("settlement", portfolio, date, out, None, overwrite, False, direct)


def backtest(
    portfolio: PortfolioFile,
    first: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day.")],
    last: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last, included.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result's folder.")],
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    no_plans: Annotated[
        bool, typer.Option("--no-plans", help="Leave each day's plan.zarr out of days/.")
    ] = False,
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
        from cohem.portfolio.reading import read_inputs
        from cohem.report.summary import backtest_summary

        show("read the input")
        # Ahead of a flow, so that bad input is refused before any server is started.
        inputs = read_inputs(portfolio)
        run = Backtest(inputs, *days, out, settings, overwrite, not no_plans)
        for warning in inputs.warnings:
            warn(warning)
        if direct:
            results = run.complete(show)
        else:
            from cohem.flows.head_start import head_start

            with head_start(show, dask=not scheduler, workers=workers):
                from cohem.flows.backtest import backtest_flow
                from cohem.flows.runtime import orchestrated
                from cohem.tasks.steps import handed_over

                with orchestrated(show), handed_over("read inputs", inputs):
                    results = backtest_flow(  # type: ignore[assignment]
                        portfolio, *days, out, settings, overwrite, workers, scheduler, not no_plans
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
    """Bid, schedule and settle every day, until stopped. Missed steps are caught up.

    Example: cohem serve portfolio.toml
    """
    from cohem.operation.records import default_folder
    from cohem.portfolio.schema import read_portfolio
    from cohem.store.folders import check_free

    options.check_placement(False, workers, scheduler)
    settings, out = _settings(assignments), out or default_folder(portfolio)
    read_portfolio(portfolio)
    check_free(out / "DATE")
    from cohem.flows.serve import Supervisor

    say = partial(print, flush=True)
    Supervisor(portfolio, out, settings, workers, scheduler, port, say).serve()


def _settings(assignments: list[str] | None) -> "Settings":
    from cohem.coordination.settings import Settings

    return Settings.checked(options.parse_assignments(assignments))


def _daily(
    step: str,
    portfolio: Path,
    given_day: str | None,
    out: Path | None,
    settings: "Settings | None",
    overwrite: bool,
    fallback: bool,
    direct: bool,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    day = parse_date(given_day, "--date") if given_day else None
    with options.without_dask(direct), progress() as show:
        from cohem.operation.driver import READ_INPUTS, DailyRun
        from cohem.operation.records import Stage, warnings_of
        from cohem.operation.summary import step_summary
        from cohem.planning.runner import StepRunner

        stage, runner, summary = Stage(step), StepRunner(show, warn), None
        run = DailyRun.of(stage, portfolio, out, day, settings, overwrite, fallback)
        if direct:
            made = run.complete(runner)
        elif made := not run.is_kept(runner):
            with run.alerting(runner):
                if fallback:
                    from cohem.flows.attempts import Attempts

                    Attempts(run, runner, workers, scheduler).step_down()
                else:
                    show("read the input")
                    # Ahead of the flow, so that what is missing is said before a server starts.
                    daily = run.read(runner)
                    from cohem.flows.head_start import head_start

                    with head_start(show, not scheduler and stage != "settlement", workers):
                        from cohem.flows.daily import run_as_flow
                        from cohem.tasks.steps import handed_over

                        with handed_over(READ_INPUTS, daily):
                            lost = partial(_prefect_lost, run, run.version(), runner)
                            run_as_flow(run, show, workers, scheduler, lost)
            for warning in warnings_of(run.records.record(run.day, stage)):
                warn(warning)
        try:
            summary = step_summary(run.folder, stage) if made else None
        except Exception as error:  # the result is there, and the exit status must say so
            warn(f"The summary could not be made ({in_words(error)}).")
    if summary:
        show_summary(summary)
    print(f"The {stage} is in {run.folder}")


def _prefect_lost(run: "DailyRun", before: object, runner: "StepRunner") -> None:
    from cohem.operation.alerts import Alert
    from cohem.operation.records import warnings_of

    said = "the Prefect server stopped answering"
    if run.version() == before:
        text = f"The {run} failed: {said}; repeat the command with --direct, which needs none"
        run.alert(Alert.FAILED, text, runner, once=True)
        print(f"error: {text}", file=sys.stderr)
        exit_at_once(2)
    run.tell(runner, once=True)
    for warning in warnings_of(run.records.record(run.day, run.stage)):
        warn(warning)
    warn(f"The {run} is whole, but {said}, so its UI does not show that.")
    print(f"The {run.stage} is in {run.folder}")
    exit_at_once(0)


def alert(portfolio: PortfolioFile) -> None:
    """Send a test alert to every address of the portfolio and of COHEM_ALERT_URLS.

    Example: cohem alert portfolio.toml
    """
    from cohem.operation.alerts import URLS_VARIABLE, Alert, Notifier
    from cohem.operation.records import default_folder
    from cohem.portfolio.schema import read_portfolio

    rules = read_portfolio(portfolio)
    name = rules.name or portfolio.stem
    notifier = Notifier(name, rules.alerts.urls, default_folder(portfolio), warn)
    if not notifier.urls:
        fault = f"it names nobody to tell; add [alerts] with urls, or set {URLS_VARIABLE}"
        raise InputError(portfolio, fault)
    notifier.check()
    failed = notifier.undelivered(Alert.TEST, f"cohem {name}: test", "Alerts reach you here.")
    for number in range(1, len(notifier.urls) + 1):
        print(f"Address {number}: {'not delivered' if number in failed else 'delivered'}")
    if failed:
        raise typer.Exit(1)
