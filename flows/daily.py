"""The three daily flows of a portfolio: bid, schedule and settle."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.runtime import flow_run

from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.operation.records import Records, Stage, default_folder
from cohem.operation.summary import settlement_chart_svg, settlement_summary
from cohem.operation.timetable import delivery_day
from cohem.portfolio.schema import read_portfolio
from cohem.report.summary import Summary, plan_summary
from cohem.tasks.artifacts import publish
from cohem.tasks.operation import await_inputs
from cohem.tasks.planning import plan_problem
from cohem.tasks.steps import flow_executor, run_task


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
    return _plan(Stage.BID, portfolio, out, day, settings, overwrite, workers, scheduler)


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
    return _plan(Stage.SCHEDULE, portfolio, out, day, settings, overwrite, workers, scheduler)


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
    stage, records = Stage.SETTLEMENT, Records(out or default_folder(portfolio))
    day = _day(portfolio, day, stage)
    if not overwrite and _is_kept(records, portfolio, day, stage):
        return None
    daily = await_inputs(portfolio, records.root, day, stage)
    slots = run_task("settle", str(day), daily.settle, day)
    record = records.record(day, stage)
    for warning in record["warnings"]:
        get_run_logger().warning("%s", warning)
    summary = settlement_summary(record)
    chart = settlement_chart_svg(slots, daily.inputs.portfolio)
    publish(stage, summary, chart, records.folder(day, stage))
    return summary


FLOWS = {Stage.BID: bid_flow, Stage.SCHEDULE: schedule_flow, Stage.SETTLEMENT: settle_flow}


def _plan(
    stage: Stage,
    portfolio: Path,
    out: Path | None,
    day: date | None,
    settings: Settings | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
) -> Summary | None:
    records, day = Records(out or default_folder(portfolio)), _day(portfolio, day, stage)
    if not overwrite and _is_kept(records, portfolio, day, stage):
        return None
    daily = await_inputs(portfolio, records.root, day, stage, settings)
    with flow_executor(workers, scheduler, str(day)) as executor:
        plan_input = run_task("fit and forecast", str(day), daily.plan_input, day, stage, executor)
        problem, folder, attach = plan_input
        return plan_summary(
            plan_problem(problem, daily.settings, executor, folder, overwrite, attach)
        )


def _is_kept(records: Records, portfolio: Path, day: date, stage: Stage) -> bool:
    if notice := records.already_made(day, stage, portfolio):
        get_run_logger().warning("%s", notice)
    return bool(notice)
