"""Stand in for inputs that are behind or in doubt, with what they held while they were sound."""

from dataclasses import replace
from datetime import date

import numpy as np

from cohem.model.grid import utc_text
from cohem.portfolio.as_of import as_of, recorded
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.forecasts import usual_week
from cohem.portfolio.inputs import Inputs, Log, Metered, NotReadyError
from cohem.portfolio.requests import between
from cohem.portfolio.series import DAY, HOUR, TimeSeries

# A source is cut back by a day at a time, and given up after this many.
MOST_DAYS_CUT = 35
SPREAD_DAYS, ASSUMED_SPREAD_PER_MWH = 28, 20
_ANY_AGE = {"max_age_hours": np.inf}


def cause(fault: str) -> str:
    """A fault without its remedy, after the semicolon: that is for one who has no result."""
    return fault.split("; ")[0].rstrip(".")


def complaints(inputs: Inputs, day: date, cleared: bool) -> list[str]:
    """What stands against planning a day on these inputs. Each begins with its source."""
    try:
        return as_of(inputs, day, cleared).doubts
    except NotReadyError as error:
        return error.faults


def older_inputs(inputs: Inputs, day: date, cleared: bool) -> tuple[Inputs, list[str]]:
    """Inputs on which the day can be planned, and a sentence on each source that was changed.

    Raises `NotReadyError` if older data does not help.
    """
    clock, first = inputs.clock, complaints(inputs, day, cleared)
    now = clock.auction_results(day) if cleared else clock.gate_closure(day)
    published = clock.midnight(day + ONE_DAY if cleared else day)
    older, found = inputs, first
    made_from: dict[str, str] = {}
    for days in range(MOST_DAYS_CUT):
        if not found:
            return older, list(made_from.values())
        named = {one for one in _sources(older) if any(f.startswith(one) for f in found)}
        logs = [
            _log_until(log, now - days * DAY) if log.source in named else log for log in older.logs
        ]
        meters = [
            _meter_until(meter, now - days * DAY) if meter.power_kw.source in named else meter
            for meter in older.meters
        ]
        ends = {log.source: recorded(log)[1] for log in logs}
        ends |= {meter.power_kw.source: meter.power_kw.last_second for meter in meters}
        if any(ends[source] == -np.inf for source in named & set(ends)):
            break
        for source in sorted(named & set(ends)):
            made_from[source] = f"{source} was used as it stood at {utc_text(ends[source])}."
        older = replace(older, logs=logs, meters=meters)
        if older.heating and (late := named & set(older.heating.homes.source)):
            older = replace(older, heating=older.heating.a_day_older(late))
            made_from |= {source: f"{source} was used as far as it goes." for source in late}
        if (source := inputs.day_ahead.source) in named:
            known = inputs.day_ahead.until(published - days * DAY)
            if not len(known.start):
                break
            older = replace(older, day_ahead=_filled(inputs, known, published))
            made_from[source] = (
                f"{source} was used up to {utc_text(known.last_second)}, with the usual price of "
                "each time of day where it has none."
            )
        if older.price_forecast and (source := older.price_forecast.source) in named:
            older = replace(older, price_forecast=None)
            made_from[source] = f"{source} was left out, and the prices were forecast."
        sides = [one for one in (inputs.imbalance_buy, inputs.imbalance_sell) if one]
        if stale := [one for one in sides if one.source in named]:
            older = _with_spread(older, spread := _last_spread(inputs, stale, now))
            said = f"gave way to a spread of {spread:g} per MWh around the day-ahead price"
            made_from |= {one.source: f"{one.source} {said}." for one in stale}
        found = complaints(older, day, cleared)
    raise NotReadyError(inputs.path, first)


def _sources(inputs: Inputs) -> list[str]:
    series = [inputs.day_ahead, inputs.price_forecast, inputs.imbalance_buy, inputs.imbalance_sell]
    series += [meter.power_kw for meter in inputs.meters]
    homes = list(inputs.heating.homes.source.unique()) if inputs.heating else []
    return homes + [log.source for log in inputs.logs] + [one.source for one in series if one]


def _log_until(log: Log, second: float) -> Log:
    return replace(
        log,
        table=log.table.model_copy(update=_ANY_AGE),
        requests=between(log.requests, -np.inf, second),
        observed=log.observed and log.observed.until(second),
    )


def _meter_until(meter: Metered, second: float) -> Metered:
    table = meter.table.model_copy(update=_ANY_AGE)
    return replace(meter, table=table, power_kw=meter.power_kw.until(second))


def _last_spread(inputs: Inputs, sides: list[TimeSeries], now: int) -> float:
    """How far imbalance prices lay from the day-ahead price in their last weeks."""
    apart: list[float] = []
    for side in sides:
        if len((known := side.until(now)).start):
            edges = known.last_second - HOUR * np.arange(SPREAD_DAYS * 24, -1, -1)
            gap = np.abs(known.on(edges) - inputs.day_ahead.on(edges))
            apart += gap[np.isfinite(gap)].tolist()
    return max(round(float(np.mean(apart)), 1), 1) if apart else ASSUMED_SPREAD_PER_MWH


def _with_spread(inputs: Inputs, spread_per_mwh: float) -> Inputs:
    prices = inputs.portfolio.prices.model_copy(update={"imbalance_spread_per_mwh": spread_per_mwh})
    return replace(inputs, portfolio=inputs.portfolio.model_copy(update={"prices": prices}))


def _filled(inputs: Inputs, known: TimeSeries, until: int) -> TimeSeries:
    """`known`, with the usual prices in the gaps of the two days before `until`."""
    clock = inputs.clock
    edges = clock.edges_before(until, 2)
    usual = usual_week(known, clock).mean[clock.week_slots(edges[:-1])]
    values, before = known.on(edges), known.until(edges[0])
    return replace(
        known,
        start=np.append(before.start, edges[:-1]),
        end=np.append(before.end, edges[1:]),
        value=np.append(before.value, np.where(np.isnan(values), usual, values)),
    )
