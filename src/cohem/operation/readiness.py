"""Which days the files allow to be bid, and which to be backtested."""

from collections.abc import Callable
from datetime import date, timedelta

from cohem.operation.settlement import settlement_faults
from cohem.portfolio.as_of import as_of
from cohem.portfolio.clock import ONE_DAY, YEARS
from cohem.portfolio.inputs import Inputs, NotReadyError


def planning_faults(inputs: Inputs, day: date, cleared: bool = False) -> list[str]:
    """What the files lack for a day's bid and, if `cleared`, for its schedule too."""
    try:
        as_of(inputs, day)
        if cleared:
            as_of(inputs, day, cleared=True)
    except NotReadyError as error:
        return error.faults
    return []


def day_faults(inputs: Inputs, day: date) -> list[str]:
    """What the files lack for all three steps of a day."""
    return planning_faults(inputs, day, cleared=True) or settlement_faults(inputs, day)


def backtest_faults(inputs: Inputs, days: list[date]) -> list[str]:
    """The faults of the first of these days that cannot be run, and which days can."""
    for day in days:
        if faults := day_faults(inputs, day):
            possible = spelled(possible_days(inputs, day_faults))
            return [*faults, f"days that can be backtested: {possible}"]
    return []


def candidate_days(inputs: Inputs) -> list[date]:
    """The days that follow a day with day-ahead prices: no other can be bid."""
    prices, clock = inputs.day_ahead, inputs.clock
    if not len(prices.start):
        return []
    first, last = clock.day_of(prices.start[0]), clock.day_of(prices.last_second - 1)
    days = (first + timedelta(n + 1) for n in range((last - first).days + 1))
    return [day for day in days if day.year in YEARS]


def possible_days(inputs: Inputs, faults: Callable[[Inputs, date], list[str]]) -> list[date]:
    return [day for day in candidate_days(inputs) if not faults(inputs, day)]


def spelled(days: list[date]) -> str:
    """`2024-10-01 to 2024-10-05, 2024-10-09`, or `none`."""
    known = set(days)
    firsts = [day for day in days if day - ONE_DAY not in known]
    lasts = [day for day in days if day + ONE_DAY not in known]
    spans = (f"{a}" if a == b else f"{a} to {b}" for a, b in zip(firsts, lasts, strict=True))
    return ", ".join(spans) or "none"
