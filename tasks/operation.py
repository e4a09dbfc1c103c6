"""A daily step inside a flow."""

from collections.abc import Callable
from functools import partial
from typing import Any

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from cohem.operation.driver import READ_INPUTS, DailyRun
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.schema import read_portfolio
from cohem.tasks.steps import FlowRunner, Result, made_ahead


def _may_yet_come(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.result(raise_on_failure=False), NotReadyError)


class DailyFlowRunner(FlowRunner):
    """Reads the files again and again while one is late. Other bad input fails at once."""

    def __init__(self, run: DailyRun, workers: int | None, scheduler: str | None) -> None:
        super().__init__(str(run.day), workers, scheduler, run.folder)
        self._timetable = read_portfolio(run.portfolio).serve

    def run(self, name: str, function: Callable[..., Result], *args: Any) -> Result:
        if name != READ_INPUTS:
            return super().run(name, function, *args)

        @task(
            name=name,
            task_run_name=f"{self.subject} {name}",
            retries=self._timetable.retries,
            retry_delay_seconds=60 * self._timetable.retry_minutes,
            retry_condition_fn=_may_yet_come,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def read() -> Any:
            daily: Any = made_ahead(name, partial(function, *args))
            for file, digest in daily.inputs.hashes.items():
                get_run_logger().info("Read %s, SHA-256 %.12s", file, digest)
            return daily

        result: Result = read()
        return result
