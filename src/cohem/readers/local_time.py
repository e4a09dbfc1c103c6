"""From the time on a wall clock to UTC. Times are seconds since 1970 as floats, NaN if missing."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.options import option
from cohem.readers.stamps import DAY, HOUR, Stamps, is_stamp
from cohem.readers.text_table import TextTable
from cohem.readers.zones import ABBREVIATIONS, parse_zone, season_offset, stated_zone

_EPOCH = datetime(1970, 1, 1)
_QUARTER = HOUR // 4  # clocks change only on a quarter-hour


def as_times(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Seconds since 1970 as times in UTC."""
    known = ~np.isnan(seconds)
    times = np.round(np.where(known, seconds, 0) * 1e6).astype("int64").view("datetime64[us]")
    return pd.DatetimeIndex(np.where(known, times, np.datetime64("NaT", "us")), tz="UTC")


def utc_text(seconds: float) -> str:
    """A time in UTC for a message."""
    return f"{_EPOCH + timedelta(seconds=round(seconds)):%Y-%m-%dT%H:%M:%SZ}"


def _offsets(seconds: np.ndarray, offset: Callable[[datetime], timedelta | None]) -> np.ndarray:
    """Asked once for each day, and for each quarter-hour only on a day when the clocks change."""

    def at(times: np.ndarray) -> np.ndarray:
        found = (offset(_EPOCH + timedelta(seconds=time)) for time in times.tolist())
        return np.array([*((each or timedelta()).total_seconds() for each in found), np.nan])

    codes, days = pd.factorize(np.floor(seconds / 86_400))
    first, last = at(days * 86_400), at((days + 1) * 86_400)
    offsets, changing = first[codes], np.flatnonzero((np.abs(first - last) > 0)[codes])
    codes, quarters = pd.factorize(np.floor(seconds[changing] / _QUARTER))
    offsets[changing] = at(quarters * _QUARTER)[codes]
    return np.asarray(offsets)


def offsets_at(utc: np.ndarray, zone: tzinfo) -> np.ndarray:
    """How far the zone's clocks are ahead of UTC at these instants."""
    return _offsets(utc, lambda moment: moment.replace(tzinfo=UTC).astimezone(zone).utcoffset())


def utc_candidates(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """Each time in UTC, by the offset before a clock change and by the offset after it.

    The first is earlier in the repeated hour, later in the skipped hour, and else the same.
    """
    before = _offsets(wall, zone.utcoffset)
    after = _offsets(wall, lambda moment: zone.utcoffset(moment.replace(fold=1)))
    return wall - before, wall - after


def _zone_of_title(title: str, given: tzinfo | None) -> tzinfo | None:
    """A zone beside a time is that of the export, and `est` in lower case is a word."""
    if any(map(is_stamp, title.split())):
        return None
    return stated_zone(re.sub(r"\b[A-Za-z][a-z]{2}\b(?![/_])", "", title), given)


@dataclass
class LocalTime:
    """The clock that some columns of a table keep. Its zone is asked for only when needed."""

    table: TextTable
    names: Sequence[str]
    timezone: str | None
    default_timezone: str | None

    @cached_property
    def _given(self) -> tzinfo | None:
        return parse_zone(self.timezone) if self.timezone else None

    @cached_property
    def zone(self) -> tzinfo:
        zone, origin = self._find_zone()
        note = f"Times are in {zone}, {origin}."
        if note not in self.table.notes:
            self.table.notes.append(note)
        return zone

    def fit(self, wall: np.ndarray) -> None:
        """A fixed offset that is given overrules a header's zone whose clock the rows do not keep.

        `wall` are the times of rows with a value.
        """
        stated = stated_zone(" ".join(self.names), self._given)
        if not self._given or self._given.utcoffset(None) is None or not stated:
            return
        misfits = []
        for shift in (0, 1):  # the end of an interval may be named by either time
            before, after = utc_candidates(wall - shift, stated)
            repeated = wall[before < after]
            misfits.append((before > after).any() or 0 < len(repeated) == len(set(repeated)))
        if all(misfits):
            self.zone = self._given
            self.table.warnings.append(
                f"The header names {stated}, whose clock changes the rows do not follow; "
                f"{self._given} was used, as given."
            )

    def _find_zone(self) -> tuple[tzinfo, str]:
        given = self._given
        if zone := stated_zone(" ".join(self.names), given):
            unused = f"; {self.timezone} was not used" if given and zone != given else ""
            return zone, f"as the header says{unused}"
        titled = next(filter(None, (_zone_of_title(t, given) for t in self.table.titles)), None)
        if given:
            seasons = [datetime(2020, month, 15) for month in (1, 7)]
            if titled and any(titled.utcoffset(day) != given.utcoffset(day) for day in seasons):
                self.table.warnings.append(f"A title names {titled}; {given} was used, as given.")
            return given, "as given"
        for name in self.table.names:
            if "timezone" in name.lower().replace("_", "").replace(" ", ""):
                values = self.table.cells[name].unique()
                if len(values) == 1 and "/" in values[0] and (zone := stated_zone(values[0])):
                    return zone, f"as column {name!r} says"
        if titled:
            return titled, "as the title says"
        if self.default_timezone:
            return parse_zone(self.default_timezone), "the portfolio's zone, as the file has none"
        raise InputError(
            self.table.source,
            f"the times in column {self.names[0]!r} have no zone; name it with "
            f"{option('timezone', 'Europe/Oslo, UTC or the like')}",
        )

    def to_utc(self, wall: np.ndarray, stamps: Stamps) -> tuple[np.ndarray, np.ndarray]:
        """As `utc_candidates`, but a stamp that has its own offset has only one."""
        stated = wall - self._stated_offsets(wall, stamps)
        local = np.isnan(stated) & ~np.isnan(wall)
        if not local.any():
            note = "Times carry their own zone."
            if not (note in self.table.notes or "zone" in vars(self) or np.isnan(wall).all()):
                self.table.notes.append(note)
            return stated, stated
        before, after = utc_candidates(wall, self.zone)
        return np.where(local, before, stated), np.where(local, after, stated)

    def _stated_offsets(self, wall: np.ndarray, stamps: Stamps) -> np.ndarray:
        offsets = stamps.offset_seconds.copy()
        for mark, rows in stamps.zone_marks.items():
            own = self._given and season_offset(mark, self._given) is not None
            zone = self._given if self._given and own else parse_zone(ABBREVIATIONS[mark])
            offset = season_offset(mark, zone)
            if offset is None:  # a mark such as EPT names the zone but not the season
                offsets[rows] = wall[rows] - utc_candidates(wall[rows], zone)[0]
                continue
            seconds = offset.total_seconds()
            # An interval that ends as the clocks change may carry the old season's mark.
            utc = wall[rows] - seconds
            wrong = (offsets_at(utc, zone) != seconds) & (offsets_at(utc - DAY, zone) != seconds)
            if not (wrong & ~np.isnan(utc)).any():
                offsets[rows] = seconds
            elif self._given:
                self.table.warn(rows, f"marked {mark}, some out of season", f"read in {self.zone}")
            else:
                raise InputError(
                    self.table.source,
                    f"{self.table.line(np.flatnonzero(rows)[wrong.argmax()])} is marked {mark} "
                    f"outside that season; give {option('timezone')}: {zone} if the times follow "
                    f"the clock changes, {seconds / HOUR:+03.0f}:00 if they do not",
                )
        return offsets
