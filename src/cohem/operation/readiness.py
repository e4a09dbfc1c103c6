"""Which days the files allow to be bid, and which to be backtested."""

from collections.abc import Callable
from datetime import date, timedelta

from cohem.errors import InputError
from cohem.model.grid import utc_text
from cohem.operation.settlement import settlement_faults
from cohem.operation.store_check import describe_stores
from cohem.portfolio.as_of import as_of, recorded
from cohem.portfolio.clock import ONE_DAY, YEARS
from cohem.portfolio.day import Outlook
from cohem.portfolio.inputs import Inputs, Log, NotReadyError
from cohem.portfolio.store_inputs import steered_faults
from cohem.report.wording import counted


def describe(inputs: Inputs, day: date | None = None) -> list[str]:
    """What a portfolio holds and allows. Raises `InputError` unless `day`, or any, can be bid."""
    biddable = possible_days(inputs, planning_faults)
    allowed = f"Days that can be bid: {spelled(biddable)}"
    candidates = biddable or candidate_days(inputs)
    if not (tried := day or next(reversed(candidates), None)):
        raise InputError(inputs.path, f"{inputs.day_ahead.source}: has no price; check the column")
    if faults := planning_faults(inputs, tried):
        raise InputError(inputs.path, faults, allowed)
    outlook = Outlook.of(as_of(inputs, tried))
    outlook.problem()
    lines = [_contents(log) for log in inputs.logs] + describe_stores(outlook.stores)
    lines += [allowed, f"Days that can be backtested: {spelled(possible_days(inputs, day_faults))}"]
    lines += [found.text for found in outlook.view.findings]
    following = biddable[-1] + ONE_DAY
    lines += [f"To bid {following}: {fault}" for fault in planning_faults(inputs, following)]
    return lines


def _contents(log: Log) -> str:
    first, last = map(utc_text, recorded(log))
    requests, houses = log.requests, log.requests.house.nunique()
    return (
        f"{log.source}: {counted(len(requests), 'request')} of {counted(houses, 'house')}, "
        f"{requests.energy_kwh.sum():,.0f} kWh, from {first} to {last}"
    )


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
    faults = planning_faults(inputs, day, cleared=True) or settlement_faults(inputs, day)
    if inputs.heating and not faults:
        faults += steered_faults(inputs.heating, day, inputs.clock.midnight(day + ONE_DAY))
    return faults


def check_backtest(inputs: Inputs, days: list[date]) -> None:
    """Refuse the first of these days that cannot be run, and say which days can."""
    for day in days:
        if faults := day_faults(inputs, day):
            possible = spelled(possible_days(inputs, day_faults))
            raise InputError(inputs.path, faults, f"Days that can be backtested: {possible}")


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
