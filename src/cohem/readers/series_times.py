"""When each row of a series begins, and how long it lasts if the file says so."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.intervals import inferred_lengths, second_passes
from cohem.readers.local_time import LocalTime, offsets_at, utc_candidates, utc_text
from cohem.readers.options import SeriesOptions, listed, option
from cohem.readers.periods import find_clock, find_counters, is_clock, numbered_times
from cohem.readers.stamps import DAY, HOUR, Stamps
from cohem.readers.text_table import TextTable
from cohem.readers.time_columns import (
    END_WORDS,
    NOT_A_TIME_OF_DAY,
    NOT_DELIVERY,
    START_WORDS,
    TimeColumns,
    days_skipped,
    find_time_columns,
    has_times_of_day,
    joined_names,
    parse_column,
    read_stamps,
    settle_date_order,
    wall_seconds,
)
from cohem.readers.units import words_of
from cohem.readers.zones import ABBREVIATIONS, parse_zone, stated_zone


@dataclass(frozen=True)
class TimeSource:
    """The columns that give a series its times."""

    date: str
    clock: str | None = None
    counters: tuple[str, ...] = ()
    end: str | None = None
    unused: tuple[str, ...] = ()  # other columns of times, which are no values either

    @property
    def names(self) -> list[str]:
        return list(filter(None, [self.date, self.clock, *self.counters]))


@dataclass(frozen=True)
class RowTimes:
    """Each row's start in UTC and its length in seconds, NaN where the file does not state it.

    Rows in the hour that the clocks skip have no start.
    """

    start: np.ndarray
    length: np.ndarray
    stamped_at_end: bool = False


def _is_end(name: str) -> bool:
    words = words_of(name)
    return bool(re.search(END_WORDS, words)) and not re.search(START_WORDS, words)


def find_time_source(table: TextTable, options: SeriesOptions) -> TimeSource:
    """Choose among the columns of times: delivery before publication, UTC before local."""
    found = find_time_columns(table)
    unused = (*found.dated, *found.clocks)
    if options.time_column:
        date, *second = joined_names(table, options.time_column, "time_column")
        if second and second[0] not in found.clocks and not is_clock(table, second[0]):
            return TimeSource(date, counters=(second[0],), unused=unused)
        if second:
            return TimeSource(date, second[0], unused=unused)
    elif found.dated:
        date = _best_dated(table, found)
    else:
        raise InputError(
            table.source,
            f"no column of dates among {listed(table.names)}; write them like 2025-03-31 14:30, or "
            f"name the column with {option('time_column')}, or a table's one date with "
            f"{option('day', 'YYYY-MM-DD')}",
        )
    if has_times_of_day(table, date):
        return TimeSource(date, end=_end_of(table, date, found.dated), unused=unused)
    if found.clocks:
        clock = min(found.clocks, key=_is_end)
        return TimeSource(date, clock, end=_end_of(table, clock, found.clocks), unused=unused)
    if numbers := find_clock(table):
        return TimeSource(date, numbers, unused=unused)
    counters = tuple(find_counters(table, date))
    end = None if counters else _end_of(table, date, found.dated)
    return TimeSource(date, counters=counters, end=end, unused=unused)


def _best_dated(table: TextTable, found: TimeColumns) -> str:
    alone = len(table.cells) == 1  # a lone interval may well start at midnight

    def rank(name: str) -> tuple[bool, ...]:
        zone, is_start = stated_zone(name), re.search(START_WORDS, words_of(name))
        return (
            bool(re.search(NOT_DELIVERY, words_of(name))),
            table.cells[name].nunique() == 1,
            not (has_times_of_day(table, name) or (is_start and (name in found.zoned or alone))),
            name not in found.zoned and not (zone and zone.utcoffset(None) is not None),
            _is_end(name),
            not is_start,
        )

    ranks = {name: rank(name) for name in found.dated} if len(found.dated) > 1 else {}
    best = [name for name in ranks if ranks[name] == min(ranks.values())] or found.dated
    same = all(table.cells[name].equals(table.cells[best[0]]) for name in best[1:])
    zoned = all(name in found.zoned for name in best)
    paired = len(best) == 2 and best[1] == _end_of(table, best[0], best)
    if same or paired or (len(best) == 2 and zoned and _agree(table, best)):
        return best[0]
    fault = f"the columns {listed(best)} all hold times"
    raise InputError(table.source, f"{fault}; choose one with {option('time_column')}")


def _agree(table: TextTable, names: list[str]) -> bool:
    stamps = [read_stamps(table, name, None)[0] for name in names]
    return np.array_equal(*(wall_seconds(s, "dmy") - s.offset_seconds for s in stamps))


def _end_of(table: TextTable, start: str, others: list[str]) -> str | None:
    """The column that is named as the end, in the same zone, or whose times are the next starts."""
    for name in others:
        if name != start and not _is_end(start) and stated_zone(name) == stated_zone(start):
            ends, starts = (table.cells[column].iloc[:50].to_numpy() for column in (name, start))
            unnamed = name.startswith("column ") and len(ends) > 1
            if _is_end(name) or (unnamed and np.mean(ends[:-1] == starts[1:]) > 0.5):
                return name
    return None


def read_row_times(
    table: TextTable,
    source: TimeSource,
    values: np.ndarray,
    options: SeriesOptions,
    default_timezone: str | None,
) -> RowTimes:
    """Place each row in UTC. `values` tell the two passes of a repeated hour from repeated rows."""
    stamps, ends = read_stamps(table, source.date, source.clock)
    if source.end:
        ends = parse_column(table, source.end)[0]
    clock = LocalTime(table, source.names, options.timezone, default_timezone)
    columns = " and ".join(map(repr, source.names))

    def breaks(order: str) -> float:
        # A day of 23 or 25 hours is whole on only one date.
        wall = wall_seconds(stamps, order)
        if source.counters:
            return days_skipped(wall, least_days=2)
        before, after = clock.to_utc(wall, stamps)
        instants = np.unique(np.concatenate([before, after]))
        repeats = len(np.unique(np.stack([wall, np.nan_to_num(values)]), axis=1).T) > len(instants)
        steps = np.diff(instants)
        return repeats + (int(np.sum(steps > max(HOUR, np.median(steps)))) if len(steps) else 0)

    order = settle_date_order(table, {source.date: stamps}, options.date_order, breaks)
    wall = wall_seconds(stamps, order)
    length = np.full(len(wall), 60.0 * (options.interval_minutes or np.nan))
    if source.counters:
        before, after, length, from_one = numbered_times(
            table, list(source.counters), wall, clock.zone, options.interval_minutes
        )
        table.notes.append(f"Times are from {columns}, counted from {from_one:d} at midnight.")
        return RowTimes(_chosen_pass(table, before, after, values), length)
    clock.fit(wall[np.nan_to_num(values) != 0])
    if source.clock:
        _count_on(table, source.clock, clock, stamps, stamps.midnight(order))
    if ends is None and _stamped_at_end(table, source, stamps, wall, options.stamp):
        table.notes.append(f"Times are from {columns}, and mark the end of each interval.")
        return _back_from_ends(table, clock, stamps, wall, values, length)
    start = _chosen_pass(table, *clock.to_utc(wall, stamps), values)
    if ends is None:
        table.notes.append(f"Times are from {columns}, and mark the start of each interval.")
        return RowTimes(start, length)
    table.notes.append(
        f"Intervals are from {columns}{f' to {source.end!r}' if source.end else ''}."
    )
    return RowTimes(start, _stated_lengths(table, clock, stamps, ends, order, start))


def _count_on(
    table: TextTable, name: str, clock: LocalTime, stamps: Stamps, midnight: np.ndarray
) -> None:
    """Times that fill a day of 23 or 25 hours evenly are hours since its midnight."""
    counted = np.zeros(len(midnight), bool)
    if np.isnan(stamps.offset_seconds).all() and not stamps.zone_marks:
        begins, ends = (utc_candidates(midnight + shift, clock.zone)[0] for shift in (0, DAY))
        for day in np.unique(midnight[np.abs(ends - begins - DAY) > 0]):
            rows = midnight == day
            times, length = np.unique(stamps.seconds[rows]), (ends - begins)[rows][0]
            step = length / len(times)
            if len(times) > 1 and times[0] in (0, step) and (np.diff(times) == step).all():
                counted |= rows
        stamps.offset_seconds = np.where(counted, midnight - begins, np.nan)
    if counted.any():
        table.notes.append("On the day of a clock change, times count on from its midnight.")
    table.refuse(name, (stamps.seconds > DAY) & ~counted, NOT_A_TIME_OF_DAY)


def _stamped_at_end(
    table: TextTable, source: TimeSource, stamps: Stamps, wall: np.ndarray, given: str | None
) -> bool:
    if given:
        return given == "end"
    if any(map(_is_end, source.names)):
        return True
    if any(re.search(START_WORDS, words_of(name)) for name in source.names):
        return False
    if (stamps.seconds >= DAY).any() and not (stamps.seconds == 0).any():
        return True
    times = np.unique(wall)
    if len(times) < 3:
        return False
    step = times[1] - times[0]
    if times[0] % DAY != step or times[-1] % DAY != 0:
        return False
    zoned = not np.isnan(stamps.offset_seconds).all()
    doubt = (
        f"run from {utc_text(step)[11:16]} to 00:00, as if they marked the end of each interval; "
        f"say which they mark with {option('stamp', 'start or end')}"
    )
    if zoned and step >= HOUR:  # most likely whole days of UTC, shown in local time
        table.warnings.append(f"Times were read as starts, but {doubt}.")
        return False
    if zoned or step >= HOUR:  # so look a query without its first instant, and the next zone's days
        raise InputError(table.source, f"the times {doubt}")
    table.notes.append("The times run from one interval after midnight to midnight.")
    return True


def _back_from_ends(
    table: TextTable,
    clock: LocalTime,
    stamps: Stamps,
    wall: np.ndarray,
    values: np.ndarray,
    length: np.ndarray,
) -> RowTimes:
    """An interval that ends as the clocks change is named by the old time or by the new one."""
    attempts = []
    for shift in (0, 1):  # a second before its end, an interval is still in the old time
        before, after = (each + shift for each in clock.to_utc(wall - shift, stamps))
        doubled = pd.Series(wall).duplicated(keep=False).to_numpy()
        misfits = np.sum(before > after) + np.sum((before < after) != doubled)
        attempts.append((misfits, shift, before, after))
    end = _chosen_pass(table, *min(attempts)[2:], values)
    known = ~np.isnan(end)
    if np.isnan(length).any():
        length[known] = inferred_lengths(-end[known], table.source)
    return RowTimes(end - length, length, stamped_at_end=True)


def _chosen_pass(
    table: TextTable, before: np.ndarray, after: np.ndarray, values: np.ndarray
) -> np.ndarray:
    start = np.where(second_passes(table, before, after, values), after, before)
    return np.where(before > after, np.nan, start)


def _stated_lengths(
    table: TextTable, clock: LocalTime, stamps: Stamps, ends: Stamps, order: str, start: np.ndarray
) -> np.ndarray:
    """End minus start. Publishers disagree on the end across a clock change, so it is not used."""
    ends.seconds[np.isinf(ends.seconds)] = np.nan
    by_time_of_day = (ends.seconds - np.nan_to_num(stamps.seconds) - 1) % DAY + 1
    length = np.where(
        ends.has_date, wall_seconds(ends, order) - wall_seconds(stamps, order), by_time_of_day
    )
    shift = ends.offset_seconds - stamps.offset_seconds
    length = length - np.nan_to_num(shift)
    inclusive = (ends.seconds % 300 >= 240) & (np.nan_to_num(stamps.seconds) % 300 == 0)
    length = np.where(inclusive, np.ceil(length / 300) * 300, length)  # 00:00 to 00:59
    unusable = ~(length > 0)
    changes = np.zeros(len(start), bool)
    if np.isnan(stamps.offset_seconds).any():
        marks = [parse_zone(ABBREVIATIONS[mark]) for mark in stamps.zone_marks]
        zone = marks[0] if marks else clock.zone
        changes = offsets_at(start, zone) != offsets_at(start + HOUR, zone)
        changes &= np.isnan(shift) & (unusable | (length <= 2 * HOUR) | ~ends.has_date)
    table.warn(
        unusable & ~np.isnan(start) & ~(changes & (length > -2 * HOUR)),
        "with no end after its start",
        "given the length of the row before",
    )
    length = pd.Series(np.where(unusable | changes, np.nan, length))
    by_time = length.iloc[np.argsort(start, kind="stable")]
    return by_time.ffill().bfill().sort_index().to_numpy()
