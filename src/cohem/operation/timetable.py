"""When each daily step is due, and which delivery day a moment stands for."""

from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from cohem.operation.records import Stage
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.schema import Portfolio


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
