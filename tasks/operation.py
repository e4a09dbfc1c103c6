"""The steps of a portfolio's day as tasks."""

from datetime import date
from pathlib import Path
from typing import Any

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from cohem.coordination.settings import Settings
from cohem.operation.daily import DailySteps
from cohem.operation.records import Stage
from cohem.portfolio.inputs import NotReadyError, read_inputs
from cohem.portfolio.schema import read_portfolio


def _may_yet_come(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.result(raise_on_failure=False), NotReadyError)


def await_inputs(
    portfolio: Path, folder: Path, day: date, stage: Stage, settings: Settings | None = None
) -> DailySteps:
    """Read the files, again and again while one is late. Other bad input fails at once."""
    timetable = read_portfolio(portfolio).serve

    @task(
        name="read inputs",
        task_run_name=f"{day} read inputs",
        retries=timetable.retries,
        retry_delay_seconds=60 * timetable.retry_minutes,
        retry_condition_fn=_may_yet_come,
        cache_policy=NO_CACHE,
        persist_result=False,
    )
    def read() -> DailySteps:
        daily = DailySteps(read_inputs(portfolio), folder, settings)
        daily.check(day, stage)
        for name, digest in daily.inputs.hashes.items():
            get_run_logger().info("Read %s, SHA-256 %.12s", name, digest)
        return daily

    return read()
