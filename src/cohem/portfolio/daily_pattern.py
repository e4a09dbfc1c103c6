"""Each home's usual day: its indoor temperature, and the share of its heating, by local hour.

A home that is steered shows the prices' pattern, and not its own. Learnt from such days, its band
would follow its own moves and drift away. So its usual day is kept from the weeks before.
"""

from typing import NamedTuple

import numpy as np

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.series import HOUR
from cohem.portfolio.thermal import mean_known

HALF_LIFE_DAYS = 10
# For a home whose temperature nobody knows. It is not moved, so this decides nothing.
ASSUMED_INDOOR_C = 20.0


class UsualDay(NamedTuple):
    """Both are (home, hour of the day). A home's `power_share` is 1 on average."""

    indoor_c: Floats
    power_share: Floats


def usual_day(indoor: Floats, electric: Floats, hour_of_day: Ints) -> UsualDay:
    """From (home, hour) histories that end together."""
    weight = recency(len(hour_of_day))

    def by_hour(values: Floats, unknown: float) -> Floats:
        hours = (hour_of_day == hour for hour in range(24))
        found = np.transpose([mean_known(values[:, h], weight[h]) for h in hours])
        mean = np.nan_to_num(mean_known(found), nan=unknown)
        return np.where(np.isnan(found), mean[:, None], found)

    power_kw = by_hour(electric, 0.0) + 1e-9
    return UsualDay(by_hour(indoor, ASSUMED_INDOOR_C), power_kw / power_kw.mean(1, keepdims=True))


def recency(hours: int) -> Floats:
    return np.asarray(0.5 ** (np.arange(hours, 0, -1) / 24 / HALF_LIFE_DAYS))


def local_hours(clock: MarketClock, seconds: Ints) -> Floats:
    """The time of day on the local clock, in hours."""
    return clock.week_slots(seconds) % clock.slots_a_day * clock.slot_seconds / HOUR


def at_times(by_hour: Floats, hours: Floats) -> Floats:
    """(home, time), between the means of the hours, each of which holds in its middle."""
    before, share = np.divmod(hours - 0.5, 1)
    before = before.astype(int)
    return np.asarray((1 - share) * by_hour[:, before % 24] + share * by_hour[:, (before + 1) % 24])
