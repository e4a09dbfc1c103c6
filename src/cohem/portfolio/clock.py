"""The moments of a delivery day, and where a moment lies in the local week."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints
from cohem.model.grid import TimeGrid, local_moment
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import DAY

ONE_DAY = timedelta(days=1)
IS_WEEKEND = np.array([0, 0, 0, 0, 0, 1, 1])
YEARS = range(1971, 2200)


def check_date(day: date) -> None:
    if day.year not in YEARS:
        raise InputError(day, f"give a date from {YEARS[0]} to {YEARS[-1]}")


@dataclass(frozen=True)
class MarketClock:
    """All moments are seconds since 1970, and lie on the edge of a slot."""

    portfolio: Portfolio

    @property
    def slot_seconds(self) -> int:
        return 60 * self.portfolio.slot_minutes

    @property
    def block_seconds(self) -> int:
        return 60 * self.portfolio.bid_block_minutes

    @property
    def slots_a_day(self) -> int:
        return DAY // self.slot_seconds

    def midnight(self, day: date) -> int:
        """The start of a local day."""
        return self._at(day, time())

    def gate_closure(self, day: date) -> int:
        """When the bid for this delivery day closes."""
        return self._at(day - ONE_DAY, self.portfolio.gate_closure)

    def auction_results(self, day: date) -> int:
        """When the prices of this delivery day become known."""
        return self._at(day - ONE_DAY, self.portfolio.auction_results, later=True)

    def horizon_end(self, day: date) -> int:
        """Noon of the day after, or its auction if later: a plan can stand in for the next."""
        return max(self._at(day + ONE_DAY, time(12)), self.auction_results(day + 2 * ONE_DAY))

    def day_of(self, second: float) -> date:
        moment: datetime = pd.Timestamp(second, unit="s", tz=self.portfolio.timezone)
        return moment.date()

    def edges(self, first: int, last: int) -> Ints:
        return np.arange(first, last + 1, self.slot_seconds)

    def day_edges(self, day: date) -> Ints:
        return self.edges(self.midnight(day), self.midnight(day + ONE_DAY))

    def edges_before(self, until: float, days: float) -> Ints:
        """The edges of the whole slots in the days that end at `until`."""
        last = int(until - (until - self.midnight(self.day_of(until))) % self.slot_seconds)
        return self.edges(last - round(days * self.slots_a_day) * self.slot_seconds, last)

    def grid(self, first: int, last: int) -> TimeGrid:
        start, end = (datetime.fromtimestamp(second, UTC) for second in (first, last))
        return TimeGrid.between(start, end, self.portfolio.slot_minutes, self.portfolio.timezone)

    def week_slots(self, seconds: Ints | Floats) -> Ints:
        """Slots since Monday 00:00 on the local clock: habits follow it through its changes."""
        times = pd.to_datetime(np.asarray(seconds, np.int64), unit="s", utc=True)
        wall = times.tz_convert(self.portfolio.timezone).tz_localize(None).as_unit("s").asi8
        # 1 January 1970 was a Thursday.
        return np.asarray((wall + 3 * DAY) % (7 * DAY) // self.slot_seconds)

    def time_of_use(self, values: Mapping[time, float], edges: Ints) -> Floats:
        """The mean in each slot of values that each hold from a local time until the next."""
        begins = sorted(values)
        latest = np.searchsorted([60 * at.hour + at.minute for at in begins], range(1440), "right")
        by_minute = np.array([values[at] for at in begins])[latest - 1]
        by_slot = by_minute.reshape(self.slots_a_day, -1).mean(axis=1)
        return np.asarray(by_slot[self.week_slots(edges[:-1]) % self.slots_a_day])

    def _at(self, day: date, clock: time, later: bool = False) -> int:
        second = round(local_moment(day, clock, self.portfolio.timezone).timestamp())
        into_slot = 60 * clock.minute % self.slot_seconds
        return second - into_slot + self.slot_seconds * bool(later and into_slot)
