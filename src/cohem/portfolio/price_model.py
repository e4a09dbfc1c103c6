"""The day-ahead prices that are not yet published: a forecast, and whole days that may come."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property

import numpy as np

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.portfolio.lear import (
    HOURS,
    PriceHistory,
    Regression,
    forecast_with,
    recent_mean,
    regress,
)
from cohem.portfolio.public_holidays import weekdays
from cohem.portfolio.series import TimeSeries

HISTORY_DAYS = 364
# Errors older than this belong to another season.
SCENARIO_DAYS = 120
# A day with more of its prices missing than this share counts as missing.
MOST_MISSING = 0.25
# The share of an error in a day's last hours that is still expected on the morning after.
CARRY_OVER, CARRY_HOURS = 0.7, 4


class PriceModel:
    """The prices from the start of `day` to the end of the day after, given those before it.

    `own`, a forecast, and `predictors` are used if they cover `day`, and are not read beyond it.
    The regression works by the hour. Within an hour, prices follow their usual steps.
    """

    def __init__(
        self,
        clock: MarketClock,
        day: date,
        published: TimeSeries,
        own: TimeSeries | None = None,
        predictors: Sequence[TimeSeries] = (),
    ) -> None:
        self._clock, self._begins = clock, clock.midnight(day)
        self._ends = clock.midnight(day + ONE_DAY)
        first = max(clock.day_of(published.start[0]), day - HISTORY_DAYS * ONE_DAY)
        count = (day - first).days + 1
        edges = clock.edges(clock.midnight(first), self._ends)
        week_slot = clock.week_slots(edges[:-1])
        days = (first + n * ONE_DAY for n in range(count + 1))
        self._weekday = weekdays(days, clock.portfolio.timezone)
        row = np.cumsum(np.diff(week_slot // clock.slots_a_day, prepend=first.weekday()) % 7)

        def by_day(series: TimeSeries) -> Floats:
            return _by_day(series.on(edges), row, week_slot % clock.slots_a_day, clock.slots_a_day)

        prices = by_day(published.until(self._begins))
        self._history = PriceHistory(_hourly(prices), self._weekday[:-1])
        self._steps = prices - _in_slots(self._history.prices, clock.slots_a_day)
        own_prices = by_day(own) if own else None
        self._own = own_prices if _covers(own_prices) else None
        self._predictors = [_hourly(table) for table in map(by_day, predictors) if _covers(table)]

    @property
    def is_fitted(self) -> bool:
        """Whether the history was long enough to learn more from than the usual prices."""
        return bool(self._plain.coefficients.any() or self._best.coefficients.any())

    def expected(self, edges: Ints) -> Floats:
        """Per MWh and slot; NaN before the day."""
        return self._on(edges, self._delivery, self._after)

    def errors(self, edges: Ints) -> Floats:
        """(scenario, slot): earlier days' errors at today's scale, the latest day's first.

        An error moves only the level of the day after. That day's shape is not known by then
        either, and a plan that knew it would count on gains that never come.
        """
        best, slots = self._best, self._clock.slots_a_day
        days = best.days[:SCENARIO_DAYS]
        if not len(days):
            return np.zeros((1, len(edges) - 1))
        errors = best.scenarios[: len(days)] - best.expected
        unusual_steps = np.nan_to_num(self._steps[days] - self._usual_steps[days])
        carried = CARRY_OVER * errors[:, -CARRY_HOURS:].mean(axis=1, keepdims=True)
        delivery = _in_slots(errors, slots) + unusual_steps
        return np.nan_to_num(self._on(edges, delivery, carried * np.ones(slots)))

    @cached_property
    def _plain(self) -> Regression:
        return regress(self._history)

    @cached_property
    def _best(self) -> Regression:
        own = None if self._own is None else _hourly(self._own)
        if self._predictors:
            informed = regress(self._history, own, self._predictors)
            if informed.coefficients.any():
                return informed
        return self._plain if own is None else regress(self._history, own)

    @cached_property
    def _delivery(self) -> Floats:
        slots = self._clock.slots_a_day
        steps = self._usual_steps[-1]
        if self._own is not None:
            own_steps = self._own[-1] - _in_slots(_hourly(self._own)[-1], slots)
            steps = own_steps if own_steps.round(6).any() else steps
        return _in_slots(self._best.expected, slots) + steps

    @cached_property
    def _after(self) -> Floats:
        later = self._history.followed_by(self._best.expected, self._weekday[-1])
        hourly = forecast_with(later, self._plain)
        return _in_slots(hourly, self._clock.slots_a_day) + self._usual_steps[-1]

    @cached_property
    def _usual_steps(self) -> Floats:
        # A market that has gone over to quarter-hours has no steps in its older days.
        has_steps = np.asarray(np.nan_to_num(self._steps).round(6).any(axis=1, keepdims=True))
        if not has_steps[-8:].any():
            return np.zeros(self._steps.shape)
        return np.nan_to_num(recent_mean(np.where(has_steps, self._steps, np.nan), 7))

    def _on(self, edges: Ints, delivery: Floats, after: Floats) -> Floats:
        starts = edges[:-1]
        slot = self._clock.week_slots(starts) % self._clock.slots_a_day
        prices = np.where(starts < self._ends, delivery[..., slot], after[..., slot])
        return np.where(starts < self._begins, np.nan, prices)


def price_band(scenarios: Floats) -> Floats:
    """(2, slot): the prices that are undercut, and exceeded, one time in ten."""
    return np.asarray(np.quantile(scenarios, [0.1, 0.9], axis=0, method="weibull"))


def _by_day(values: Floats, row: Ints, slot: Ints, slots: int) -> Floats:
    """(day, slot of the local clock). An hour that comes twice gets its mean; short gaps close."""
    known, size = np.isfinite(values), (row[-1] + 1) * slots
    cell = (row * slots + slot)[known]
    count = np.bincount(cell, minlength=size).reshape(-1, slots)
    total = np.bincount(cell, values[known], size).reshape(-1, slots)
    table = total / np.where(count, count, np.nan)
    for day in np.flatnonzero((count == 0).any(axis=1)):
        has = np.flatnonzero(count[day])
        is_usable = len(has) >= (1 - MOST_MISSING) * slots
        table[day] = np.interp(np.arange(slots), has, table[day, has]) if is_usable else np.nan
    return np.asarray(table)


def _covers(table: Floats | None) -> bool:
    return table is not None and bool(np.isfinite(table[-1]).all())


def _hourly(table: Floats) -> Floats:
    return np.asarray(table.reshape(len(table), HOURS, -1).mean(axis=2))


def _in_slots(hourly: Floats, slots: int) -> Floats:
    return np.repeat(hourly, slots // HOURS, axis=-1)
