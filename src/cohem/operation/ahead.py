"""Fit and forecast a backtest's coming days on a cluster, while this process takes the present one.

Plans must be made in turn, since each starts from the jobs that the last left waiting. Habits and
forecasts depend on the files alone.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date
from functools import partial

from cohem.coordination.executor import DirectExecutor, Each
from cohem.coordination.settings import Settings
from cohem.operation.daily import DailySteps
from cohem.operation.forecast import Expectation, expect
from cohem.operation.records import Stage
from cohem.portfolio.as_of import AsOf, as_of

STEPS_AHEAD = 8


@contextmanager
def forecasting_ahead(
    daily: DailySteps, steps: Iterable[tuple[date, Stage]], each: Each
) -> Iterator[None]:
    """In the block, `daily` must take exactly these bids and schedules, in this order."""
    coming, under_way = iter(steps), deque[Future[Expectation]]()

    def elsewhere(day: date, stage: Stage) -> Expectation:
        view = as_of(daily.inputs, day, cleared=stage is Stage.SCHEDULE)
        ((_, result),) = each(partial(_expect, daily.settings, stage), [view])
        if isinstance(result, Exception):
            raise result
        expected: Expectation = result
        return expected

    def next_expectation() -> Expectation:
        while len(under_way) < STEPS_AHEAD and (step := next(coming, None)):
            under_way.append(threads.submit(elsewhere, *step))
        return under_way.popleft().result()

    threads, daily.expected_ahead = ThreadPoolExecutor(STEPS_AHEAD), next_expectation
    try:
        yield
    finally:
        daily.expected_ahead = None
        threads.shutdown(wait=False, cancel_futures=True)


def _expect(settings: Settings, stage: Stage, view: AsOf) -> Expectation:
    return expect(view, stage, settings, DirectExecutor(threads=1))
