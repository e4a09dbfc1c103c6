"""Forecasts of prices and of meters, from the same time of day on earlier days."""

from typing import NamedTuple

import numpy as np

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.as_of import IMBALANCE_AGE_DAYS, AsOf
from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.idle_hours import with_idle_hours
from cohem.portfolio.lear import HALF_LIFE_DAYS, OTHER_DAY_WEIGHT, PRICE_MEMORY_HOURS
from cohem.portfolio.price_model import PriceModel, price_band
from cohem.portfolio.series import DAY, HOUR, TimeSeries

HISTORY_DAYS = 42
# With no spread at all, every bid would cost the same. This is a share of the usual price.
LEAST_SPREAD = 0.01


class Forecast(NamedTuple):
    mean: Floats
    sd: Floats


class PriceForecast(NamedTuple):
    """Per MWh and slot. Imbalance is bought above the day-ahead price and sold below it.

    `errors`, (scenario, slot), are ways in which the forecast may be wrong, the latest day's first.
    """

    day_ahead: Floats
    buy_spread: float
    sell_spread: float
    errors: Floats

    @property
    def band(self) -> Floats:
        return price_band(self.day_ahead + self.errors)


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
        power_kw = with_idle_hours(meter.power_kw, view.clock, meter.power_kw.last_second)
        if meter.generates:
            week = usual_week(power_kw, view.clock, other_day_weight=1)
            # One sky is over all the panels, so their errors add up in full.
            mean, weather_sd = mean - week.mean[slots], weather_sd + week.sd[slots]
        else:
            # A register's hours on a weekday say nothing of those at the weekend.
            weight = OTHER_DAY_WEIGHT if power_kw is meter.power_kw else 1e-9
            week = usual_week(power_kw, view.clock, weight)
            mean, variance = mean + week.mean[slots], variance + week.sd[slots] ** 2
    return Forecast(mean, np.sqrt(variance + weather_sd**2))


def usual_prices(clock: MarketClock, published: TimeSeries, until: int, edges: Ints) -> Floats:
    """The usual prices, shifted by how far the last hours before `until` lay from those."""
    usual = usual_week(published, clock).mean
    last = clock.edges_before(until, 1 / 8)
    surprise = np.nan_to_num(published.on(last) - usual[clock.week_slots(last[:-1])]).mean()
    fading = 0.5 ** (np.maximum(edges[:-1] - until, 0) / HOUR / PRICE_MEMORY_HOURS)
    return np.asarray(usual[clock.week_slots(edges[:-1])] + surprise * fading)


def price_forecast(view: AsOf, edges: Ints) -> PriceForecast:
    """The published prices, then the model's. On a short history, the user's or the usual ones."""
    clock, published, until = view.clock, view.day_ahead, view.published_until
    model = PriceModel(
        clock, clock.day_of(until), published, view.price_forecast, view.price_predictors
    )
    if model.is_fitted:
        price = model.expected(edges)
    else:
        price = _first_of(view.price_forecast, edges, usual_prices(clock, published, until, edges))
    price = _first_of(published, edges, price)
    usual = usual_week(published, clock).mean
    least = max(LEAST_SPREAD * float(np.abs(usual).mean()), 0.01)
    buy, sell = _spread(view, view.imbalance_buy, 1), _spread(view, view.imbalance_sell, -1)
    if clock.portfolio.prices.imbalance:
        # Under one price, unequal spreads would tilt the bid toward a bet on the other market.
        buy = sell = (buy + sell) / 2
    return PriceForecast(price, max(buy, least), max(sell, least), model.errors(edges))


def _first_of(series: TimeSeries | None, edges: Ints, otherwise: Floats) -> Floats:
    values = series.on(edges) if series else otherwise
    return np.where(np.isnan(values), otherwise, values)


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
