"""What was known at a moment: the one view between the files and every decision.

A request is known once it is made; its energy and departure too, if its log says `known`, and else
once it has left. A day's day-ahead prices are
known once its auction has cleared. Imbalance prices and meters are known for the past alone.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.model.grid import utc_text
from cohem.portfolio.clock import ONE_DAY, MarketClock, check_date
from cohem.portfolio.departures import with_ends_hidden
from cohem.portfolio.feed_watch import Finding, watch, without_former_houses
from cohem.portfolio.heating import Heating
from cohem.portfolio.inputs import Inputs, Log, Metered, NotReadyError
from cohem.portfolio.price_model import MOST_MISSING
from cohem.portfolio.public_holidays import is_holiday
from cohem.portfolio.requests import between
from cohem.portfolio.series import DAY, HOUR, TimeSeries
from cohem.portfolio.store_inputs import history_faults
from cohem.portfolio.tables import History

LEAST_HISTORY_DAYS, THIN_HISTORY_DAYS = 2, 14
METER_AGE_HOURS, LOG_AGE_HOURS, LOG_AGE_REQUESTS = 72, 24, 15
# Some operators publish imbalance prices a month at a time, weeks after its end.
IMBALANCE_AGE_DAYS, OLD_IMBALANCE_DAYS = 75, 7
_WEEK, _YEAR = 7 * DAY, 365.25 * DAY


class _Span(NamedTuple):
    source: str
    table: History
    first: float
    last: float
    max_age_hours: float


@dataclass(frozen=True)
class AsOf:
    """The inputs as they stood at `now`, for a decision on the delivery day `day`.

    Day-ahead prices are published up to `published_until`. Forecasts end with `day`.
    """

    name: str
    currency: str
    clock: MarketClock
    day: date
    now: int
    published_until: int
    logs: list[Log]
    meters: list[Metered]
    batteries: pd.DataFrame
    heating: Heating | None
    weather: TimeSeries | None
    day_ahead: TimeSeries
    imbalance_buy: TimeSeries | None
    imbalance_sell: TimeSeries | None
    price_forecast: TimeSeries | None
    price_predictors: list[TimeSeries]
    warnings: list[str]

    @property
    def end(self) -> int:
        return self.clock.horizon_end(self.day)

    @cached_property
    def findings(self) -> list[Finding]:
        """What looks amiss in the logs, short of a fault. They are looked at only when asked."""
        return [found for log in self.logs if (found := watch(log, self.clock))]

    @property
    def doubts(self) -> list[str]:
        """The findings that would make a bid too low."""
        return [found.text for found in self.findings if found.is_doubt]


def as_of(inputs: Inputs, day: date, cleared: bool = False) -> AsOf:
    """The view at the day's gate closure or, if `cleared`, when its auction's results come.

    Raises `NotReadyError` if that is too little, or too old, to plan with.
    """
    check_date(day)
    clock = inputs.clock
    now = clock.auction_results(day) if cleared else clock.gate_closure(day)
    published_until = clock.midnight(day + ONE_DAY if cleared else day)
    buy, sell, forecast = inputs.imbalance_buy, inputs.imbalance_sell, inputs.price_forecast
    view = AsOf(
        name=inputs.name,
        currency=inputs.currency,
        clock=clock,
        day=day,
        now=now,
        published_until=published_until,
        logs=[without_former_houses(_log_until(log, now), day) for log in inputs.logs],
        meters=[_meter_until(meter, now) for meter in inputs.meters],
        batteries=inputs.batteries,
        heating=inputs.heating and inputs.heating.until(now),
        weather=inputs.weather and inputs.weather.until(clock.midnight(day + ONE_DAY)),
        day_ahead=inputs.day_ahead.until(published_until),
        imbalance_buy=buy and buy.until(now),
        imbalance_sell=sell and sell.until(now),
        price_forecast=None
        if cleared or not forecast
        else forecast.until(clock.day_edges(day)[-1]),
        price_predictors=[]
        if cleared
        else [one.until(clock.day_edges(day)[-1]) for one in inputs.price_predictors],
        warnings=list(inputs.warnings),
    )
    if faults := _check_history(view) + _check_prices(view):
        raise NotReadyError(inputs.path, faults)
    return view


def recorded(log: Log) -> tuple[float, float]:
    """The first and last moment of which a log tells."""
    if log.requests.empty:
        return np.inf, -np.inf
    if log.observed and len(log.observed.start):
        return float(log.observed.start[0]), log.observed.last_second
    return float(log.requests.requested.iloc[0]), float(log.requests.requested.iloc[-1])


def usual_silence_seconds(log: Log) -> float:
    """The mean time from one request to the next, in the log's last four weeks."""
    first, last = recorded(log)
    first = max(first, last - 28 * DAY)
    return (last - first) / max(len(between(log.requests, first, np.inf)) - 1, 1)


def is_usually_quiet(log: Log, clock: MarketClock, until: float, requests: float) -> bool:
    """Whether earlier weeks had under so many `requests` in the hours since the log's last one.

    An office's chargers are silent every weekend, and that does not put their log behind. The
    hours of a public holiday are held against those of Sundays.
    """
    first, last = recorded(log)
    shifts = [n * _WEEK for n in range(1, 5) if last - n * _WEEK >= first]
    if log.observed or not shifts or until - last >= _WEEK:
        return False
    missed, day, begin = 0, clock.day_of(last), last + 1
    while begin < until:
        end = min(clock.midnight(day + ONE_DAY), until)
        later = DAY * (6 - day.weekday()) * is_holiday(day, clock.portfolio.timezone)
        missed += sum(
            len(between(log.requests, begin + later - s, end + later - s)) for s in shifts
        )
        day, begin = day + ONE_DAY, end
    return missed < requests * len(shifts)


def _log_until(log: Log, now: int) -> Log:
    requests = between(log.requests, -np.inf, now)
    if getattr(log.table, "departure", "known") != "known":
        requests = with_ends_hidden(requests, now)
    return replace(log, requests=requests, observed=log.observed and log.observed.until(now))


def _meter_until(meter: Metered, now: int) -> Metered:
    known = meter.power_kw.until(now)
    if meter.table.typical and len(known.start):
        # Load and sunshine follow the season, so prefer the weeks around this date in its year.
        season = now + 7 * DAY - _YEAR * np.ceil((now + 7 * DAY - known.last_second) / _YEAR)
        if season - known.start[0] >= THIN_HISTORY_DAYS * DAY:
            known = known.until(season)
    return replace(meter, power_kw=known)


def _spans(view: AsOf) -> list[_Span]:
    spans = []
    for log in view.logs:
        hours = float(METER_AGE_HOURS)
        if not log.observed and len(log.requests):
            hours = max(LOG_AGE_HOURS, LOG_AGE_REQUESTS * usual_silence_seconds(log) / HOUR)
        if is_usually_quiet(log, view.clock, view.now, LOG_AGE_REQUESTS):
            hours = np.inf
        spans.append(_Span(log.source, log.table, *recorded(log), hours))
    for meter in view.meters:
        power = meter.power_kw
        first = power.start[0] if len(power.start) else np.inf
        spans.append(_Span(power.source, meter.table, first, power.last_second, METER_AGE_HOURS))
    return spans


def _check_history(view: AsOf) -> list[str]:
    now = utc_text(view.now)
    faults = list(history_faults(view.heating, view.day, view.now)) if view.heating else []
    for source, table, first, last, max_age_hours in _spans(view):
        allowed = table.max_age_hours or max_age_hours
        if last - first < LEAST_HISTORY_DAYS * DAY:
            faults.append(
                f"{source}: no history for {view.day}, which needs {LEAST_HISTORY_DAYS} days of it "
                f"before {now}; choose a later date (`cohem check` lists them), or add older data"
            )
        elif table.typical:
            view.warnings.append(f"{source}: Taken as typical, from data up to {utc_text(last)}.")
        elif view.now - last > allowed * HOUR:
            faults.append(
                f"{source}: no recent history for {view.day}: it ends at {utc_text(last)}, over "
                f"{allowed:.0f} hours before {now}; update the file, choose an earlier date "
                "(`cohem check` lists them), or set max_age_hours or typical"
            )
        elif last - first < THIN_HISTORY_DAYS * DAY:
            days = (last - first) / DAY
            view.warnings.append(f"{source}: Only {days:.0f} days of history; expect large errors.")
    return faults


def _check_prices(view: AsOf) -> list[str]:
    clock, purpose = view.clock, f"the plan for {view.day}"
    # The last published day is the least from which the next can be forecast.
    faults = view.day_ahead.gap(clock.edges(view.now, view.published_until), purpose)
    history = view.day_ahead.on(clock.edges_before(view.published_until, 7))
    if not faults and np.isfinite(history).sum() < clock.slots_a_day:
        faults.append(
            f"{view.day_ahead.source}: no history for {view.day}, which needs a day of prices in "
            f"the week before {utc_text(view.published_until)}; add them, or choose a later date"
        )
    if view.price_forecast:
        faults += view.price_forecast.gap(clock.day_edges(view.day), purpose)
    view.warnings.extend(
        f"{one.source}: Does not cover {view.day}, so prices are forecast without it."
        for one in view.price_predictors
        if np.isnan(one.on(clock.day_edges(view.day))).mean() > MOST_MISSING
    )
    if clock.portfolio.prices.imbalance_spread_per_mwh:
        return faults
    for series in {
        one.source: one for one in (view.imbalance_buy, view.imbalance_sell) if one
    }.values():
        edges = clock.edges_before(view.now, IMBALANCE_AGE_DAYS)
        if np.isfinite(series.on(edges) - view.day_ahead.on(edges)).sum() < clock.slots_a_day:
            faults.append(
                f"{series.source}: no history for {view.day}, which needs a day of these beside "
                f"day-ahead prices in the {IMBALANCE_AGE_DAYS} days before {utc_text(view.now)}; "
                "add them, choose another date, or set imbalance_spread_per_mwh under [prices]"
            )
        elif view.now - series.last_second > OLD_IMBALANCE_DAYS * DAY:
            view.warnings.append(f"{series.source}: Ends at {utc_text(series.last_second)}.")
    return faults
