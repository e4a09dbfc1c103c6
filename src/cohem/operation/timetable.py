"""When each daily step is due, and which delivery day a moment stands for."""

from datetime import date, datetime, time
from math import inf
from zoneinfo import ZoneInfo

from cohem.model.grid import local_moment
from cohem.operation.records import Records, Stage
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import DAY

CATCH_UP_DAYS = 31
# Shares of the bid's lead time that are left when other steps give way to it, it stops waiting for
# files, gives up on Prefect, people are told that there is no bid yet, and it gives up on planning.
GOES_FIRST, WAITING_ENDS, PREFECT_ENDS, ALARM, PLANNING_ENDS = 3 / 4, 1 / 2, 1 / 3, 1 / 4, 1 / 6


def due_at(portfolio: Portfolio, stage: Stage) -> time:
    """The local time of a step. A bid is never due before midnight, so it is always tomorrow's."""
    if stage is Stage.BID:
        gate = portfolio.gate_closure
        minutes = 60 * gate.hour + gate.minute - portfolio.serve.bid_lead_minutes
        return time(*divmod(max(minutes, 0), 60))
    return portfolio.auction_results if stage is Stage.SCHEDULE else portfolio.serve.settle_at


def delivery_day(portfolio: Portfolio, stage: Stage, due: datetime) -> date:
    """The day for which a step is taken that was due at this moment, however late it runs."""
    today = due.astimezone(ZoneInfo(portfolio.timezone)).date()
    return today + ONE_DAY * (
        -portfolio.serve.settle_after_days if stage is Stage.SETTLEMENT else 1
    )


def due_second(portfolio: Portfolio, stage: Stage, day: date) -> float:
    """When the step of this delivery day is due."""
    after = portfolio.serve.settle_after_days if stage is Stage.SETTLEMENT else -1
    today = day + after * ONE_DAY
    return local_moment(today, due_at(portfolio, stage), portfolio.timezone).timestamp()


def before_gate(portfolio: Portfolio, day: date, share: float, now: float = -inf) -> float:
    """When this share is left of the time to the gate: from when the bid is due, or from `now`."""
    gate = MarketClock(portfolio).gate_closure(day)
    return gate - share * (gate - max(due_second(portfolio, Stage.BID, day), now))


def waits_until(portfolio: Portfolio, stage: Stage, day: date, due: float, fallback: bool) -> float:
    """Until when a run waits for late files. A bid that can step down leaves the time to."""
    until = due + 60 * portfolio.serve.retry_minutes * portfolio.serve.retries
    if fallback and stage is Stage.BID:
        return min(until, before_gate(portfolio, day, WAITING_ENDS))
    return until


def served_days(portfolio: Portfolio, records: Records, now: float) -> list[date]:
    """Up to tomorrow, from the first recent day that has a bid or a schedule."""
    tomorrow = MarketClock(portfolio).day_of(now) + ONE_DAY
    reach = CATCH_UP_DAYS + portfolio.serve.settle_after_days
    days = [tomorrow - n * ONE_DAY for n in range(reach, -1, -1)]
    begun = (d for d in days if records.has(d, Stage.BID) or records.has(d, Stage.SCHEDULE))
    first = next(begun, tomorrow)
    return [day for day in days if day >= first]


def overdue_steps(portfolio: Portfolio, records: Records, now: float) -> list[tuple[date, Stage]]:
    """The steps that are due and have no result, in the order in which they fell due."""
    days = served_days(portfolio, records, now)
    steps = [(day, stage) for day in days for stage in Stage if not records.has(day, stage)]
    due = {step: due_second(portfolio, step[1], step[0]) for step in steps}
    recent = [step for step in steps if now - CATCH_UP_DAYS * DAY <= due[step] <= now]
    return sorted(recent, key=due.__getitem__)
