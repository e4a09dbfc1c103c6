"""When the sessions of a log begin and end."""

import re
from dataclasses import dataclass

import numpy as np

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.local_time import LocalTime, as_times, offsets_at
from cohem.readers.numbers import read_numbers
from cohem.readers.options import SessionOptions, option
from cohem.readers.stamps import DAY, HOUR, Stamps
from cohem.readers.text_table import TextTable
from cohem.readers.time_columns import (
    NOT_A_TIME_OF_DAY,
    days_skipped,
    parse_column,
    read_stamps,
    settle_date_order,
    wall_seconds,
)
from cohem.readers.units import words_of
from cohem.readers.zones import parse_zone, stated_zone

LONG_STAY_DAYS = 14

_MOVES = {"plug_in": "arrives", "plug_out": "leaves"}
_DURATION = (
    r"^(?:([0-9]{1,3}) ?d(?:ays?)?,? ?)?(?:([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9]))?"
    r"|(?:([0-9]{1,4}) ?h ?)?(?:([0-9]{1,4}) ?m(?:in)? ?)?(?:([0-9]{1,6}) ?s)?)$"
)
_DURATION_SECONDS = [DAY, HOUR, 60, 1, HOUR, 60, 1]  # what each group above counts
_SECONDS_IN = {r"\b(h|hrs?|hours?)\b": HOUR, r"\bmin": 60, r"\b(s|secs?|seconds?)\b": 1}


@dataclass(frozen=True)
class SessionColumns:
    """A time is one column, or a date's and a time of day's. An empty list or name is absent."""

    house: str
    plug_in: list[str]
    plug_out: list[str]
    stay: str  # the time plugged in, where the plug-out or its date is not given
    energy_kwh: list[str]  # one column, or the meter's readings at the end and at the start


@dataclass(frozen=True)
class SessionTimes:
    """Plug-ins and plug-outs in UTC, and how the log writes its times."""

    plug_in: np.ndarray
    plug_out: np.ndarray
    names: list[str]
    date_order: str | None
    timezone: str | None
    default_timezone: str | None

    def read_other(self, table: TextTable, name: str, since: np.ndarray) -> np.ndarray:
        """Another column of times in UTC. A time of day alone is its next coming after `since`."""
        names = [name] if stated_zone(name) else [name, *self.names]
        clock = LocalTime(table, names, self.timezone, self.default_timezone)
        stamps = parse_column(table, name)[0]
        if stamps.has_date.any():
            stamps = read_stamps(table, name, None)[0]
            order = self.date_order or settle_date_order(table, {name: stamps}, None, lambda _: 0)
            wall = np.where(stamps.has_time, wall_seconds(stamps, order), np.nan)
        else:
            table.refuse(name, ~np.isfinite(stamps.seconds), NOT_A_TIME_OF_DAY)
            local = since + offsets_at(since, clock.zone)
            wall = local + (stamps.seconds - local) % DAY
        return clock.to_utc(wall, stamps)[0]


def read_times(
    table: TextTable, columns: SessionColumns, options: SessionOptions, default_timezone: str | None
) -> SessionTimes:
    """Plug-in and plug-out in UTC. A repeated hour is its first pass, unless that cannot be."""
    sides = [names for names in (columns.plug_in, columns.plug_out) if names]
    shares_date = len(sides) == 2 and sides[0][0] == sides[1][0]
    stamps = [
        read_stamps(table, names[0], names[1] if names[1:] else None, may_lack_clock=i > 0)[0]
        for i, names in enumerate(sides)
    ]
    if not stamps[0].has_time.any():
        fault = f"column {sides[0][0]!r} has dates but no times of day"
        raise InputError(table.source, f"{fault}; give {option('columns', 'plug_in=DATE+TIME')}")

    def breaks(order: str) -> float:
        walls = [wall_seconds(each, order) for each in stamps]
        stays = walls[-1] - walls[0]
        return np.sum((stays < -DAY) | (stays > 20 * DAY)) + (
            days_skipped(walls[0], least_days=5) > 20
        )

    dated = {names[0]: each for names, each in zip(sides, stamps, strict=True)}
    order = settle_date_order(table, dated, options.date_order, breaks)
    walls = [wall_seconds(each, order) for each in stamps]
    if shares_date:
        walls[1] += DAY * (walls[1] < walls[0])
        table.notes.append("A plug-out earlier in the day than its plug-in is on the next day.")
        if columns.stay and _states_unit(table, columns.stay):
            beyond = stay_seconds(table, columns.stay, options.decimal) - (walls[1] - walls[0])
            walls[1] += DAY * np.nan_to_num(np.round(beyond / DAY)).clip(min=0)
            table.notes.append(f"Stays of more than a day are told from {columns.stay!r}.")
    # A zone in the name of one time holds for both, unless each names its own.
    both = [name for names in sides for name in names]
    readings = [
        LocalTime(
            table,
            names if stated_zone(own := " ".join(names)) or "local" in own.lower() else both,
            options.timezone,
            default_timezone,
        ).to_utc(wall, each)
        for names, wall, each in zip(sides, walls, stamps, strict=True)
    ]
    table.warn(
        np.any([before > after for before, after in readings], axis=0),
        "with a time in the hour that the clocks skip",
        "read as winter time",
    )
    table.warn(
        np.any([before < after for before, after in readings], axis=0),
        "with a time in the hour that the clocks repeat",
        "read as its first pass, unless the session would then end before it begins",
    )
    plug_in = readings[0][0]
    if columns.plug_out:
        before, after = readings[1]
        plug_out = np.where((before < plug_in) & (before < after), after, before)
    elif columns.stay:
        plug_out = plug_in + np.round(stay_seconds(table, columns.stay, options.decimal))
    else:
        plug_out = np.full(len(plug_in), np.nan)
    zone = parse_zone(options.timezone or default_timezone or "UTC")
    for role, names, wall, utc in zip(_MOVES, sides, walls, (plug_in, plug_out), strict=False):
        _warn_of_midnights(table, role, names[0], [wall, utc + offsets_at(utc, zone)])
    _warn_of_long_stays(table, plug_out - plug_in > LONG_STAY_DAYS * DAY, walls)
    settled = order if any(each.unordered.any() for each in stamps) else options.date_order
    return SessionTimes(plug_in, plug_out, both, settled, options.timezone, default_timezone)


def _warn_of_midnights(table: TextTable, role: str, name: str, walls: list[np.ndarray]) -> None:
    """A date without its time becomes 00:00 or 23:59, as written or in the local zone."""
    at_midnight = max(((wall + 60) % DAY <= 60 for wall in walls), key=np.sum)
    if at_midnight.sum() > max(1, np.isfinite(walls[0]).sum() / 2):
        remedy = option("columns", f"{role}=DATE+TIME")
        done = f"kept; if {name!r} has its times of day in another column, give {remedy}"
        table.warn(at_midnight, f"whose car {_MOVES[role]} at midnight", done)


def _warn_of_long_stays(table: TextTable, long: np.ndarray, walls: list[np.ndarray]) -> None:
    """A spreadsheet swaps day and month wherever both are 12 or less."""
    swapped = np.zeros(len(long), bool)
    if long.any() and len(walls) == 2:
        starts, ends = ([wall[long], _day_for_month(wall[long])] for wall in walls)
        stays = np.array([end - start for start in starts for end in ends])
        swapped[long] = ((stays >= 0) & (stays < 3 * DAY)).any(axis=0)
    what = f"with a stay of over {LONG_STAY_DAYS} days"
    done = (
        "kept, but day and month seem swapped, which would make it a usual stay; correct the dates"
    )
    table.warn(swapped, what, done, name_each=True)
    table.warn(long & ~swapped, what, "kept; the plug-out may have gone unnoticed", name_each=True)


def _day_for_month(wall: np.ndarray) -> np.ndarray:
    times, stamps = as_times(wall), Stamps.blank(len(wall))
    stamps.year, stamps.day, stamps.month = (
        np.array(part, float) for part in (times.year, times.month, times.day)
    )
    return stamps.midnight("dmy") + wall % DAY


def _seconds_in(name: str) -> int:
    return next((s for words, s in _SECONDS_IN.items() if re.search(words, words_of(name))), 0)


def _states_unit(table: TextTable, name: str) -> bool:
    return table.kind(name) != CellKind.NUMBER or bool(_seconds_in(name))


def stay_seconds(table: TextTable, name: str, decimal: str | None) -> np.ndarray:
    if not _states_unit(table, name):
        raise InputError(
            table.source,
            f"column {name!r} states no unit; add hours, minutes or seconds to its name, or "
            f"do without it with {option('columns', 'plug_out=')}",
        )
    if table.kind(name) == CellKind.NUMBER:
        seconds = read_numbers(table, name, decimal) * _seconds_in(name)
    else:
        parts = table.cells[name].str.lower().str.extract(_DURATION).astype(float)
        seconds = (parts * _DURATION_SECONDS).sum(axis=1, min_count=1).to_numpy()
    bad = ~(np.abs(seconds) < 10_000 * HOUR) & ~table.missing(name)
    table.refuse(name, bad, "is not a time plugged in, such as 12:30:00; correct it")
    return seconds
