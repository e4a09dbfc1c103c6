"""The time grid. Slots are counted in UTC, so a day of 23 or 25 hours is just fewer or more."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from cohem.model.arrays import Floats


@dataclass(frozen=True)
class TimeGrid:
    """`slots` intervals of `slot_minutes`, from `start`. A scenario has no date and no start."""

    slots: int
    slot_minutes: float
    start: datetime | None = None
    timezone: str | None = None

    @classmethod
    def between(cls, start: datetime, end: datetime, slot_minutes: float, timezone: str) -> Self:
        """The grid that covers [start, end)."""
        minutes = (end.timestamp() - start.timestamp()) / 60
        slots = int(np.ceil(minutes / slot_minutes))
        return cls(slots, slot_minutes, start.astimezone(UTC), timezone)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def slot_seconds(self) -> int:
        return round(self.slot_minutes * 60)

    @property
    def start_second(self) -> int:
        """The start in seconds since 1970, or 0 without a date."""
        return round(self.start.timestamp()) if self.start else 0

    def edges(self) -> NDArray[np.datetime64]:
        """The start of every slot and the end of the last, in UTC."""
        seconds = self.start_second + self.slot_seconds * np.arange(self.slots + 1)
        return seconds.astype("datetime64[s]")

    def slot_of(self, moment: datetime) -> int:
        """The slot that holds a moment. It may lie outside the grid."""
        return int((moment.timestamp() - self.start_second) // self.slot_seconds)


def local_moment(day: date, clock: time, timezone: str) -> datetime:
    """A local clock time in UTC. A repeated time is its first occurrence."""
    return datetime.combine(day, clock, ZoneInfo(timezone)).astimezone(UTC)


def day_bounds(day: date, timezone: str) -> tuple[datetime, datetime]:
    """The start and end of a local day, in UTC."""
    following = day + timedelta(days=1)
    return local_moment(day, time(), timezone), local_moment(following, time(), timezone)


def utc_text(second: float) -> str:
    """Seconds since 1970 as `2024-10-27T00:00:00Z`."""
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def resample(power_kw: Floats, step: float, slot: float, offset: float = 0.0) -> Floats:
    """Mean power in each slot of a profile that starts `offset` into the first, keeping its energy.

    `step` is the length of one value of the profile, in the same unit as `slot` and `offset`.
    """
    edges = offset + step * np.arange(len(power_kw) + 1)
    energy = np.concatenate([[0.0], np.cumsum(power_kw, dtype=float) * step])
    slots = max(1, int(np.ceil(edges[-1] / slot - 1e-9)))
    return np.diff(np.interp(slot * np.arange(slots + 1), edges, energy)) / slot
