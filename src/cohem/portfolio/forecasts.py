"""Forecasts of prices and of meters, from the same time of day on earlier days."""

from typing import NamedTuple

import numpy as np

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.as_of import IMBALANCE_AGE_DAYS, AsOf
from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.series import DAY, HOUR, TimeSeries

HISTORY_DAYS = 42
HALF_LIFE_DAYS = 10
# What a weekday counts for in the forecast of a weekend day, and the other way round.
OTHER_DAY_WEIGHT = 0.15
# The last known price's distance from the usual one halves in this time.
PRICE_MEMORY_HOURS = 12
# With no spread at all, every bid would cost the same. This is a share of the usual price.
LEAST_SPREAD = 0.01


class Forecast(NamedTuple):
    mean: Floats
    sd: Floats


class PriceForecast(NamedTuple):
    """Per MWh and slot. Imbalance is bought above the day-ahead price and sold below it."""

    day_ahead: Floats
    buy_spread: float
    sell_spread: float


def usual_week(
    series: TimeSeries, clock: MarketClock, other_day_weight: float = OTHER_DAY_WEIGHT
) -> Forecast:
    """A series' recent mean in each slot of the week, and its scatter around that."""
    edges = clock.edges_before(series.last_second, HISTORY_DAYS)
    values = series.on(edges)
    known = np.isfinite(values)
    weekday, slot = np.divmod(clock.week_slots(edges[:-1][known]), clock.slots_a_day)
    values, recency = values[known], 0.5 ** ((edges[-1] - edges[1:][known]) / DAY / HALF_LIFE_DAYS)
    slots = np.arange(clock.slots_a_day)

    def by_slot(amounts: Floats, weight: Floats) -> Floats:
        total = np.bincount(slot, weight, len(slots))
        mean = np.bincount(slot, weight * amounts, len(slots))[total > 0] / total[total > 0]
        return np.interp(slots, slots[total > 0], mean, period=len(slots))

    weights = [
        recency * np.where(IS_WEEKEND[weekday] == kind, 1, other_day_weight) for kind in (0, 1)
    ]
    mean = np.array([by_slot(values, weight) for weight in weights])
    squares = (values - mean[IS_WEEKEND[weekday], slot]) ** 2
    sd = np.sqrt([by_slot(squares, weight) for weight in weights])
    return Forecast(mean[IS_WEEKEND].ravel(), sd[IS_WEEKEND].ravel())


def base_load_forecast(view: AsOf, edges: Ints) -> Forecast:
    """Base load less local generation, in kW."""
    slots = view.clock.week_slots(edges[:-1])
    mean, variance, weather_sd = np.zeros((3, len(slots)))
    for meter in view.meters:
        if meter.generates:
            week = usual_week(meter.power_kw, view.clock, other_day_weight=1)
            # One sky is over all the panels, so their errors add up in full.
            mean, weather_sd = mean - week.mean[slots], weather_sd + week.sd[slots]
        else:
            week = usual_week(meter.power_kw, view.clock)
            mean, variance = mean + week.mean[slots], variance + week.sd[slots] ** 2
    return Forecast(mean, np.sqrt(variance + weather_sd**2))


def price_forecast(view: AsOf, edges: Ints) -> PriceForecast:
    """The published prices, then the user's own forecast, then the usual ones."""
    clock, published = view.clock, view.day_ahead
    usual = usual_week(published, clock).mean
    last = clock.edges_before(view.published_until, 1 / 8)
    surprise = np.nan_to_num(published.on(last) - usual[clock.week_slots(last[:-1])]).mean()
    hours_ahead = np.maximum(edges[:-1] - view.published_until, 0) / HOUR
    price = usual[clock.week_slots(edges[:-1])] + surprise * 0.5 ** (
        hours_ahead / PRICE_MEMORY_HOURS
    )
    for better in filter(None, [view.price_forecast, published]):
        values = better.on(edges)
        price = np.where(np.isnan(values), price, values)
    least = max(LEAST_SPREAD * float(np.abs(usual).mean()), 0.01)
    buy, sell = _spread(view, view.imbalance_buy, 1), _spread(view, view.imbalance_sell, -1)
    if clock.portfolio.prices.imbalance:
        # Under one price, unequal spreads would tilt the bid toward a bet on the other market.
        buy = sell = (buy + sell) / 2
    return PriceForecast(price, max(buy, least), max(sell, least))


def _spread(view: AsOf, imbalance: TimeSeries | None, side: int) -> float:
    """How much worse than the day-ahead price imbalance was, on average. A gain counts as 0."""
    clock = view.clock
    edges = clock.edges_before(view.now, IMBALANCE_AGE_DAYS)
    worse = side * (imbalance.on(edges) - view.day_ahead.on(edges)) if imbalance else np.empty(0)
    worse = worse[np.isfinite(worse)][-HISTORY_DAYS * clock.slots_a_day :]
    if len(worse) >= clock.slots_a_day:
        return float(worse.clip(0).mean())
    assumed = clock.portfolio.prices.imbalance_spread_per_mwh
    assert assumed, "`as_of` refuses a day with neither"
    return assumed
