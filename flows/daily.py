"""The three daily flows of a portfolio: bid, schedule and settle."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.runtime import flow_run

from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.operation.driver import DailyRun
from cohem.operation.records import Stage
from cohem.operation.summary import step_chart_svg, step_summary
from cohem.operation.timetable import delivery_day
from cohem.portfolio.schema import read_portfolio
from cohem.report.summary import Summary
from cohem.tasks.artifacts import publish
from cohem.tasks.operation import DailyFlowRunner


def _day(portfolio: Path, day: date | None, stage: Stage) -> date:
    return day or delivery_day(read_portfolio(portfolio), stage, flow_run.scheduled_start_time)


def _daily(verb: str, stage: Stage) -> Callable[[Callable[..., Any]], Any]:
    def run_name() -> str:
        given = flow_run.parameters
        try:
            return f"{verb} {_day(Path(given['portfolio']), given.get('day'), stage)}"
        except InputError:
            return verb  # the run itself fails, and says why

    return flow(name=f"cohem-{verb}", flow_run_name=run_name, persist_result=False)


@_daily("bid", Stage.BID)
def bid_flow(
    portfolio: Path,
    out: Path | None = None,
    day: date | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Summary | None:
    """Before gate closure: refit the habits, forecast prices and base load, and write the bid.

    Args:
        portfolio: The portfolio file.
        out: The folder of the days; by default runs/NAME beside the portfolio.
        day: The delivery day; by default the one after the run was due.
        settings: The method and its settings.
        overwrite: Whether to make the day's bid again. The earlier one is kept beside it.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
    """
    return _take(Stage.BID, portfolio, out, day, settings, overwrite, workers, scheduler)


@_daily("schedule", Stage.SCHEDULE)
def schedule_flow(
    portfolio: Path,
    out: Path | None = None,
    day: date | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Summary | None:
    """After the auction: plan again with the real prices and what was bought, for the dispatcher.

    Args:
        portfolio: The portfolio file.
        out: The folder of the days; by default runs/NAME beside the portfolio.
        day: The delivery day; by default the one after the run was due.
        settings: The method and its settings.
        overwrite: Whether to make the day's schedule again. The earlier one is kept beside it.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
    """
    return _take(Stage.SCHEDULE, portfolio, out, day, settings, overwrite, workers, scheduler)


@_daily("settle", Stage.SETTLEMENT)
def settle_flow(
    portfolio: Path, out: Path | None = None, day: date | None = None, overwrite: bool = False
) -> Summary | None:
    """Afterwards: price what happened, against the same day unscheduled with its own best bid.

    Args:
        portfolio: The portfolio file.
        out: The folder of the days; by default runs/NAME beside the portfolio.
        day: The delivery day; by default `settle_after_days` before the run was due.
        overwrite: Whether to settle the day again. The earlier settlement is kept beside it.
    """
    return _take(Stage.SETTLEMENT, portfolio, out, day, None, overwrite, None, None)


FLOWS = {Stage.BID: bid_flow, Stage.SCHEDULE: schedule_flow, Stage.SETTLEMENT: settle_flow}


def _take(
    stage: Stage,
    portfolio: Path,
    out: Path | None,
    day: date | None,
    settings: Settings | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
) -> Summary | None:
    due = flow_run.scheduled_start_time
    run = DailyRun.of(stage, portfolio, out, day, settings, overwrite, due)
    if not run.complete(DailyFlowRunner(run, workers, scheduler)):
        return None
    step = run.records, run.day, stage
    summary = step_summary(*step)
    kind = stage if stage is Stage.SETTLEMENT else "plan"
    publish(kind, summary, step_chart_svg(*step, read_portfolio(portfolio)), run.folder)
    return summary
