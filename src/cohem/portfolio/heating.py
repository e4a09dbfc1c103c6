"""What heat pumps drew and how warm their homes were, as arrays of (home, time)."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.daily_pattern import UsualDay, at_times, local_hours, usual_day
from cohem.portfolio.series import DAY, HOUR, TimeSeries
from cohem.portfolio.tables import HeatPumps
from cohem.portfolio.thermal import LEAST_DAYS

ROLES = ("electric", "heat", "indoor", "outdoor")
HISTORY_DAYS = 56
# An interval counts as measured if readings cover this share of it.
LEAST_COVER = 0.5


class Home(NamedTuple):
    """One heat pump as read: by role, intervals of `start`, `end` and `value`."""

    source: str
    table: HeatPumps
    house: str
    readings: Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Heating:
    """`homes` has each one's `source`, `house`, `device` and the keys of its table.

    `hourly` holds the means of each of `ROLES` in the hours from `origin`, NaN where unknown.
    `own_kw` is by slot from `origin`: what a home drew, left to itself. A gap in it is filled from
    the day before, and flagged in `filled`. It is NaN while a home is not, or no longer, there.

    From a home's `steered_from` on, its readings are what it did with its setpoints. `before` is
    its usual day up to then.
    """

    homes: pd.DataFrame
    origin: int
    slot_seconds: int
    hourly: Mapping[str, Floats]
    own_kw: Floats
    filled: np.ndarray
    before: UsualDay

    @classmethod
    def of(cls, homes: Sequence[Home], clock: MarketClock, prices: TimeSeries) -> Self:
        """Only the time that a day with `prices` can need is kept."""
        first = min(home.readings["electric"].start.iloc[0] for home in homes)
        last = max(home.readings["electric"].end.iloc[-1] for home in homes)
        if len(prices.start):
            first = np.clip(first, prices.start[0] - (HISTORY_DAYS + 30) * DAY, prices.last_second)
            last = np.clip(last, first, prices.last_second + 2 * DAY)
        origin = clock.midnight(clock.day_of(first))
        end = origin + DAY * (int(last - origin) // DAY + 1)
        hours, slots = np.arange(origin, end + 1, HOUR), clock.edges(origin, end)

        def means(role: str, edges: Ints) -> Floats:
            return np.array([_means(home.readings.get(role), edges) for home in homes], np.float32)

        about = pd.DataFrame(
            {
                "source": home.source,
                "house": home.house,
                "device": home.table.name,
                "band_k": home.table.comfort_band_k,
                "max_kw": home.table.max_kw or np.nan,
                "max_age_hours": home.table.max_age_hours,
                "steered_from": clock.midnight(day) if (day := home.table.steered_from) else np.inf,
                **{f"{key}_factor": value for key, value in home.table.model_error},
            }
            for home in homes
        )
        drawn_kw = means("electric", slots)
        own_kw = _filled(drawn_kw, about.max_age_hours.to_numpy() * HOUR, clock)
        hourly = {role: means(role, hours) for role in ROLES}
        filled = np.isnan(drawn_kw) & ~np.isnan(own_kw)
        before = UsualDay(*np.full((2, len(homes), 24), np.nan))
        found = cls(about, origin, clock.slot_seconds, hourly, own_kw, filled, before)
        # A home that joins later is left to itself while its model is learnt.
        learnt = found.recorded()[0] + LEAST_DAYS * DAY
        about["steered_from"] = np.maximum(about.steered_from, learnt)
        for since, some in about[np.isfinite(about.steered_from)].groupby("steered_from"):
            rows, hours = some.index, int(since) - HOUR * np.arange(24 * HISTORY_DAYS, 0, -1)
            column = (hours[0] - origin) // HOUR
            indoor, electric = (
                _columns(hourly[role][rows], column, len(hours), np.nan)
                for role in ("indoor", "electric")
            )
            usual = usual_day(indoor, electric, local_hours(clock, hours).astype(int))
            before.indoor_c[rows], before.power_share[rows] = usual
        return found

    def until(self, second: int) -> Self:
        """The hours that have ended by then."""
        hours = max((second - self.origin) // HOUR, 0)
        slots = hours * HOUR // self.slot_seconds
        hourly = {role: values[:, :hours] for role, values in self.hourly.items()}
        return replace(
            self, hourly=hourly, own_kw=self.own_kw[:, :slots], filled=self.filled[:, :slots]
        )

    def a_day_older(self, sources: Collection[str]) -> Self:
        """The same, with the homes of these tables allowed to be silent for a day more."""
        hours = self.homes.max_age_hours + 24 * self.homes.source.isin(sources)
        return replace(self, homes=self.homes.assign(max_age_hours=hours))

    def hour_at(self, second: int) -> int:
        """The start of the hour that holds a moment."""
        return second - (second - self.origin) % HOUR

    def hours(self, role: str, first: int, count: int) -> Floats:
        """(home, hour) for so many hours from the one that holds `first`."""
        return _columns(self.hourly[role], (first - self.origin) // HOUR, count, np.nan)

    def own_kw_on(self, edges: Ints) -> Floats:
        first = (edges[0] - self.origin) // self.slot_seconds
        return _columns(self.own_kw, first, len(edges) - 1, np.nan)

    def is_steered(self, second: float) -> np.ndarray:
        return np.asarray(self.homes.steered_from.to_numpy() <= second)

    def unscheduled_kw_on(self, edges: Ints, clock: MarketClock) -> Floats:
        """For a home that was steered, its energy of that time in the pattern of its usual day."""
        drawn_kw = np.nan_to_num(self.own_kw_on(edges))
        if (steered := self.is_steered(edges[0])).any():
            share = self.before.power_share[steered][:, local_hours(clock, edges[:-1]).astype(int)]
            drawn_kw[steered] = share * (drawn_kw[steered].sum(axis=1) / share.sum(axis=1))[:, None]
        return drawn_kw

    def measured_warmer_k(self, second: int, clock: MarketClock) -> Floats:
        """How far above its usual temperature each steered home was in the last whole hour."""
        hour = self.hour_at(second) - HOUR
        usual_c = at_times(self.before.indoor_c, local_hours(clock, np.array([hour])) + 0.5)
        return np.asarray((self.hours("indoor", hour, 1) - usual_c)[:, 0])

    def filled_on(self, edges: Ints) -> np.ndarray:
        first = (edges[0] - self.origin) // self.slot_seconds
        return _columns(self.filled, first, len(edges) - 1, 0) > 0

    def recorded(self) -> tuple[Floats, Floats]:
        """When each home's readings of power begin and end. Infinite where it has none."""
        known = np.pad(~np.isnan(self.hourly["electric"]), [(0, 0), (0, 1)])
        first, last = known.argmax(axis=1), known.shape[1] - known[:, ::-1].argmax(axis=1)
        times = self.origin + HOUR * np.array([first, last], float)
        begins, ends = np.where(known.any(axis=1), times, [[np.inf], [-np.inf]])
        return begins, ends


def _columns(values: np.ndarray, first: int, count: int, outside: float) -> Floats:
    found = np.full((len(values), count), outside, float)
    begin, end = max(first, 0), min(first + count, values.shape[1])
    if begin < end:
        found[:, begin - first : end - first] = values[:, begin:end]
    return found


def _means(rows: pd.DataFrame | None, edges: Ints) -> Floats:
    if rows is None:
        return np.full(len(edges) - 1, np.nan)
    series = TimeSeries("", *(rows[name].to_numpy(float) for name in ("start", "end", "value")))
    return series.on(edges, LEAST_COVER)


def _filled(drawn_kw: Floats, max_age_seconds: Floats, clock: MarketClock) -> Floats:
    """Only earlier readings fill a gap, so no decision learns of later ones by it."""
    homes, slots = drawn_kw.shape
    by_day = drawn_kw.reshape(homes, -1, clock.slots_a_day).copy()
    for day in range(1, by_day.shape[1]):
        np.copyto(by_day[:, day], by_day[:, day - 1], where=np.isnan(by_day[:, day]))
    slot = np.arange(slots, dtype=np.int32)
    last_read = np.maximum.accumulate(np.where(np.isnan(drawn_kw), -(1 << 24), slot), axis=1)
    is_there = slot - last_read <= max_age_seconds[:, None] / clock.slot_seconds
    return np.where(is_there, by_day.reshape(homes, slots), np.nan)
