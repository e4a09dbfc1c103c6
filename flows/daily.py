"""The three daily flows of a portfolio: bid, schedule and settle."""

import logging
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import State, flow
from prefect.client.orchestration import get_client
from prefect.flow_engine import run_flow
from prefect.runtime import flow_run

from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.flows.health import is_lost, watch
from cohem.flows.runtime import orchestrated
from cohem.operation.driver import DailyRun
from cohem.operation.records import Stage
from cohem.operation.timetable import delivery_day
from cohem.portfolio.schema import read_portfolio
from cohem.tasks.operation import final_state, publish_step
from cohem.tasks.steps import FlowRunner, handed_over, made_ahead

DAILY_RUN = "daily run"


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
    fallback: bool = False,
) -> Any:
    """Before gate closure: refit the habits, forecast prices and base load, and write the bid.

    Args:
        portfolio: The portfolio file.
        out: The folder of the days; by default runs/NAME beside the portfolio.
        day: The delivery day; by default the one after the run was due.
        settings: The method and its settings.
        overwrite: Whether to make the day's bid again. The earlier one is kept beside it.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
        fallback: Whether to step down, to a stand-in that says what it is, rather than fail.
    """
    return _take(Stage.BID, portfolio, out, day, settings, overwrite, workers, scheduler, fallback)


@_daily("schedule", Stage.SCHEDULE)
def schedule_flow(
    portfolio: Path,
    out: Path | None = None,
    day: date | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    fallback: bool = False,
) -> Any:
    """After the auction: plan again with the real prices and what was bought, for the dispatcher.

    Args:
        portfolio: The portfolio file.
        out: The folder of the days; by default runs/NAME beside the portfolio.
        day: The delivery day; by default the one after the run was due.
        settings: The method and its settings.
        overwrite: Whether to make the day's schedule again. The earlier one is kept beside it.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
        fallback: Whether to step down, to a stand-in that says what it is, rather than fail.
    """
    return _take(
        Stage.SCHEDULE, portfolio, out, day, settings, overwrite, workers, scheduler, fallback
    )


@_daily("settle", Stage.SETTLEMENT)
def settle_flow(
    portfolio: Path, out: Path | None = None, day: date | None = None, overwrite: bool = False
) -> Any:
    """Afterwards: price what happened, against the same day unscheduled with its own best bid.

    Args:
        portfolio: The portfolio file.
        out: The folder of the days; by default runs/NAME beside the portfolio.
        day: The delivery day; by default `settle_after_days` before the run was due.
        overwrite: Whether to settle the day again. The earlier settlement is kept beside it.
    """
    return _take(Stage.SETTLEMENT, portfolio, out, day, None, overwrite)


FLOWS = {Stage.BID: bid_flow, Stage.SCHEDULE: schedule_flow, Stage.SETTLEMENT: settle_flow}


def _take(
    stage: Stage,
    portfolio: Path,
    out: Path | None,
    day: date | None,
    settings: Settings | None,
    overwrite: bool,
    workers: int | None = None,
    scheduler: str | None = None,
    fallback: bool = False,
) -> State[Any]:
    due = flow_run.scheduled_start_time.timestamp()
    asked = partial(DailyRun.of, stage, portfolio, out, day, settings, overwrite, fallback, due)
    run = made_ahead(DAILY_RUN, asked)
    made = run.complete(FlowRunner(str(run.day), workers, scheduler, run.folder))
    # A result that was kept may have been made while Prefect was down, and is shown too.
    summary = publish_step(run)
    return final_state(run, summary if made else None)


def run_as_flow(
    run: DailyRun,
    show: Callable[[object], None],
    workers: int | None,
    scheduler: str | None,
    lost: Callable[[], None],
) -> None:
    """Take a command's step as a flow, on the user's Prefect server or a local one.

    `lost` is called, from any thread, once the server no longer answers. It must end the process:
    Prefect would try for many minutes to deliver each event.
    """
    parameters: dict[str, Any] = {"overwrite": run.overwrite}
    if run.stage is not Stage.SETTLEMENT:
        parameters |= {"settings": run.settings, "fallback": run.fallback}
        parameters |= {"workers": workers, "scheduler": scheduler}
    start, before = partial(FLOWS[run.stage], run.portfolio, run.records.root), run.version()
    with orchestrated(show) as api_url, handed_over(DAILY_RUN, run):
        watched = watch(api_url, lost)
        try:
            start(run.day, **parameters)
        except Exception as error:
            if not isinstance(error, InputError) and is_lost(api_url, watched):
                lost()
            # A late bid fails its run, and so may Prefect after the result has been written.
            if run.version() == before:
                raise
        finally:
            watched.set()


def run_served(run: DailyRun, api_url: str, run_id: str, lost: Callable[[], None]) -> None:
    """Carry out a deployment's run, in a process that ends with it."""
    # Watched to the process's end, at which Prefect still waits for the server to take its logs.
    watch(api_url, lost)
    for handler in logging.getLogger().handlers:
        handler.addFilter(_without_traceback)
    with get_client(sync_client=True) as client:
        scheduled = client.read_flow_run(UUID(run_id))
    with handed_over(DAILY_RUN, run):
        run_flow(FLOWS[run.stage], scheduled, return_type="state")


def _without_traceback(record: logging.LogRecord) -> bool:
    """Bad input and a lost connection are told in words. A fault of ours keeps its traceback."""
    error = record.exc_info and record.exc_info[1]
    if isinstance(error, InputError | OSError) or "websockets" in type(error).__module__:
        record.exc_info, record.exc_text = None, None
    return True
