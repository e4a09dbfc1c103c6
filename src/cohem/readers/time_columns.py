"""Which columns hold times, and their stamps."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.local_time import utc_text
from cohem.readers.options import listed, option
from cohem.readers.stamps import DATE_IN_TEXT, DAY, HOUR, Stamps, numbers_as_stamps, parse_stamps
from cohem.readers.text_table import MAX_BAD_SHARE, PART_LINES, BadRowsError, TextTable
from cohem.readers.units import words_of
from cohem.readers.zones import ABBREVIATIONS

START_WORDS = r"start|begin|\b(from|von|fra|från|van|début|debut|inicio|alku\w*)\b"
END_WORDS = (
    r"\b(end\w*|he|stop\w*|to|until|till?|bis|tot|fin|slut\w*|eind\w*)\b|ending|end$|end(time|date)"
)
TITLE_DATE = "date of the table"
NOT_DELIVERY = (
    r"publi|creat|updat|modif|changed|issue|receiv|export|download|trad(e|ing)|auction|\brun\b"
)

_MADE = rf"{NOT_DELIVERY}|generated|\bmade|print|emisi|erstellt|\bstand\b|as of"
_TIME_WORDS = (
    r"time|date|dato|datum|fecha|\bdata\b|stamp|unix|epoch|utc|zeit|tid\b|\b(ts|t|dt|day)\b|plug|"
    rf"connect|request|deadline|^column 1$|{START_WORDS}|{END_WORDS}"
)
_CALENDAR_WORDS = ("year|jahr|año|år|yyyy", "month|monat|mes|måned|mm", "day|tag|d[ií]a|dag|dd")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_TWELVE_HOURS = r"(.* )?(0?[1-9]|1[012])(:[0-9]{2}){1,2}"
_LEAST_FOR_STRAYS, _STRAY_SECONDS = 20, 5 * 365 * DAY
_FIRST_ROWS = 100_000  # more than a long table has for its first instant
NOT_A_TIME_OF_DAY = "is not a time of day such as 14:30; correct it"
_NOT_A_TIME = "is not a date or time such as 2025-03-31 14:30; correct it"


@dataclass(frozen=True)
class TimeColumns:
    """A table's columns that hold dates (with or without a time), and times of day alone."""

    dated: list[str]
    clocks: list[str]
    zoned: list[str]  # the dated ones whose cells carry an offset


def find_time_columns(table: TextTable) -> TimeColumns:
    """Sort the columns by a sample of their cells."""
    found = TimeColumns([], [], [])
    kinds = {name: table.kind(name) for name in table.names}
    for name, kind in kinds.items():
        if kind == CellKind.TIME:
            stamps: Stamps | None = parse_stamps(table.sample(name))[0]
        elif kind == CellKind.NUMBER and _may_be_numbered_time(name):
            numbers = _as_floats(table.sample(name))
            # Beside other dates, 45,000 is a duration or a time of day, and no spreadsheet's day.
            has_dates = CellKind.TIME in kinds.values() or "date" in " ".join(kinds).lower()
            is_duration = has_dates and bool((numbers < 1e5).any())
            is_duration &= not re.search(r"dat[eou]|day", name, re.I)
            stamps = None if is_duration else numbers_as_stamps(numbers)
        else:
            continue
        if stamps:
            (found.dated if stamps.has_date.mean() > 0.5 else found.clocks).append(name)
            if np.isnan(stamps.offset_seconds).mean() < 0.5:
                found.zoned.append(name)
    return found


def _may_be_numbered_time(name: str) -> bool:
    words = words_of(name)
    return bool(re.search(_TIME_WORDS, words)) and not re.search(r"\b(id|[km]?wh?)\b|meter", words)


def _as_floats(cells: pd.Series) -> np.ndarray:
    numbers = cells.where(cells.str.fullmatch(r"[0-9]{1,20}([.,][0-9]*)?"), "nan")
    return np.array(numbers.str.replace(",", ".").astype("float64[pyarrow]"), float)


def with_dates(table: TextTable, day: date | None) -> TextTable:
    """Give a table without dates a column of them: from year, month and day, or from its title."""
    for before, name in pairwise(table.names):
        halves = set(table.sample(name).str.lower()) in ({"am"}, {"pm"}, {"am", "pm"})
        if halves and table.sample(before).str.fullmatch(_TWELVE_HOURS).all():
            table = table.with_joined([before, name], " ")
    if not find_time_columns(table).dated:
        table = _with_joined_dates(table)
    if find_time_columns(table).dated or not table.parts:
        if day:
            table.warnings.append(f"The table has dates of its own; {day} was not used.")
        return table
    days = [{str(day)} if day else _dates_named(*part) for part in table.parts]
    if not all(days):
        return table
    if several := next((some for some in days if len(some) > 1), None):
        fault = f"has its date only in a title, which names {listed(sorted(several))}"
        raise InputError(table.source, f"{fault}; give {option('day', 'YYYY-MM-DD')}")
    dates = np.array([min(some) for some in days])[table.cells.index // PART_LINES]
    table.notes.append(f"The date is {dates[0]}, {'as given' if day else 'as the title says'}.")
    return replace(table, cells=table.cells.assign(**{TITLE_DATE: pd.array(dates, dtype="str")}))


def _dates_named(name: str, titles: list[str]) -> set[str]:
    """The dates in a sheet's name or its titles, but not those on which the file was made."""
    dates = set()
    for title in titles:
        before = DATE_IN_TEXT.split(title)
        for words, found in zip(before, DATE_IN_TEXT.findall(title), strict=False):
            last_words = " ".join(re.findall(r"[^\W\d]+", words_of(words))[-2:])
            if not re.search(_MADE, last_words):
                dates.add(found)
    return dates or set(DATE_IN_TEXT.findall(name))


def _with_joined_dates(table: TextTable) -> TextTable:
    """Join year, month and day, as in `StartYear` and its like. The first column keeps the date."""
    stems: dict[str, dict[int, str]] = {}
    for name in table.names:
        for position, words in enumerate(_CALENDAR_WORDS):
            stem, found = re.subn(rf"\b({words})\b", "", words_of(name))
            if found:
                stems.setdefault(stem, {}).setdefault(position, name)
    dates = [[names[i] for i in range(3)] for names in stems.values() if len(names) == 3]
    if table.names[:3] == ["column 1", "column 2", "column 3"]:
        dates = [table.names[:3]]
    for year, month, day in dates:
        if table.sample(year).str.fullmatch(r"(19|20)\d\d").all():
            table = table.with_joined([year, month, day], "-")
            table.notes.append(f"Dates are joined from the columns {listed([year, month, day])}.")
    return table


def joined_names(
    table: TextTable, wanted: str, key: str, mark: str = "+", most: int = 2
) -> list[str]:
    """The one column, or the two of DATE+TIME or END-START, that an option names."""
    if mark in wanted.strip(f"{mark} ") and not any(
        wanted.lower() in n.lower() for n in table.names
    ):
        return [table.find(part.strip(), key) for part in wanted.split(mark, most - 1)]
    return [table.find(wanted, key)]


def read_stamps(
    table: TextTable, date: str, clock: str | None, *, may_lack_clock: bool = False
) -> tuple[Stamps, Stamps | None]:
    """Parse a dated column, with its times of day from `clock` if given, and ends of ranges.

    A date without its time of day is a fault, or no stamp at all if `may_lack_clock`.
    """
    start, end = parse_column(table, date)
    bad = (~start.has_date | np.isinf(start.seconds)) & ~table.missing(date)
    faults = table.cell_faults(date, bad, _NOT_A_TIME)
    if clock:
        times, end = _times_of_day(table.cells[clock])
        if may_lack_clock:
            start.year = np.where(table.missing(clock), np.nan, start.year)
        no_time = ~np.isfinite(times.seconds) & start.has_date
        faults += table.cell_faults(clock, no_time, NOT_A_TIME_OF_DAY)
        bad = bad | no_time
        start.seconds, start.offset_seconds = times.seconds, times.offset_seconds
        start.zone_marks = times.zone_marks
    if faults:
        raise BadRowsError.of(table.source, faults, bad)
    if date == TITLE_DATE and clock:
        _past_midnight(start)
    _mark_zones(table, date, start)
    return start, end


def _times_of_day(cells: pd.Series) -> tuple[Stamps, Stamps | None]:
    """Beside a date, numbers are times too: 18, 1830, 183000, 18.30, 18.75 or a day's 0.75."""
    times, end = parse_stamps(cells)
    if times.has_time.any():
        return times, end
    numbers = _as_floats(cells)
    largest = np.quantile(np.nan_to_num(numbers), 0.9, method="higher")
    hundredths = np.round(numbers % 1 * 100, 6)
    as_hours = (hundredths >= 60).sum() > (hundredths > 0).sum() / 10
    if 0 < largest < 1 or (as_hours and largest <= 24):
        seconds = np.round(numbers * (DAY if largest < 1 else HOUR))
    else:
        # 18.5 and 18.25 could be hours or times, but 18.30 among its like is a time.
        dotted = ~cells.str.contains(r"[.,][1-9]$").any() and (hundredths % 25 > 0).any()
        digits = np.round(numbers * (1 if largest > 2400 else 100 if largest > 24 else 10_000))
        hours, minutes, rest = digits // 10_000, digits // 100 % 100, digits % 100
        real = (minutes < 60) & (rest < 60) & (dotted | (hundredths == 0))
        seconds = np.where(real, hours * HOUR + minutes * 60 + rest, np.nan)
    times.seconds = np.where(seconds <= DAY, seconds, np.nan)
    return times, end


def refuse_strays(table: TextTable, name: str, times: np.ndarray) -> None:
    """In a log, a few rows that lie years from all others come from a clock that was not set."""
    if table.may_lose_rows and len(known := times[~np.isnan(times)]) >= _LEAST_FOR_STRAYS:
        few = max(1, int(MAX_BAD_SHARE * len(known)))
        low, high = np.partition(known, [few, -few - 1])[[few, -few - 1]]
        stray = (times < low - _STRAY_SECONDS) | (times > high + _STRAY_SECONDS)
        table.refuse(name, stray, "is years from the other rows; correct it")


def _past_midnight(stamps: Stamps) -> None:
    """Under one date, rows that run on through midnight are on the next day from there."""
    back = np.flatnonzero(np.diff(stamps.seconds) < -DAY / 2) + 1
    one_date = np.ptp(stamps.day) == np.ptp(stamps.month) == 0
    if one_date and len(back) == 1 and stamps.seconds[back[0] :].max() < stamps.seconds[0]:
        stamps.days_on = (np.arange(len(stamps.seconds)) >= back[0]).astype(float)


def has_times_of_day(table: TextTable, name: str) -> bool:
    """Whether a dated column holds more than dates, which may be written as midnights."""
    return any((parse_column(table, name, n)[0].seconds > 0).any() for n in (1000, _FIRST_ROWS))


def parse_column(
    table: TextTable, name: str, rows: int | None = None
) -> tuple[Stamps, Stamps | None]:
    """As `parse_stamps`, for a column's first `rows`, which may hold numbers that are times."""
    cells = table.cells[name].iloc[:rows]
    if table.kind(name) == CellKind.NUMBER and (stamps := numbers_as_stamps(_as_floats(cells))):
        return stamps, None
    return parse_stamps(cells)


def _mark_zones(table: TextTable, date: str, stamps: Stamps) -> None:
    """Take CET, CEST or UTC from the nearest column to the right that holds nothing else."""
    marks = {*ABBREVIATIONS, "UTC", "GMT"}
    for name in table.names[table.names.index(date) + 1 :][:3]:
        if not re.search(r"zone|\btz\b", words_of(name)):
            continue
        cells = table.cells[name].str.upper()
        found = set(cells.unique()) - {""}
        if found and found <= marks:
            for mark in found:
                rows = (cells == mark).to_numpy() & np.isnan(stamps.offset_seconds)
                if mark in ABBREVIATIONS:
                    stamps.zone_marks.setdefault(mark, rows)
                else:
                    stamps.offset_seconds = np.where(rows, 0, stamps.offset_seconds)
            return


def settle_date_order(
    table: TextTable,
    columns: dict[str, Stamps],
    given: str | None,
    breaks: Callable[[str], float],
) -> str:
    """The order of day and month in these columns.

    Where the calendar allows several, the header, the file's name or the order that leaves the
    fewest `breaks` in the data decides.
    """
    possible = _possible_orders(table, columns, given)
    name, stamps = next(iter(columns.items()))
    if not any(each.unordered.any() for each in columns.values()):
        return possible[0]
    reason = "as given" if given else "as the calendar shows"
    tests: list[tuple[str, Callable[[str], float]]] = [
        ("as the header says", lambda order: not _header_says(name, order)),
        ("as is usual with dots", lambda order: not (stamps.dotted and order == "dmy")),
        ("as only then do the rows follow on", breaks),
        ("as in the file's name", lambda order: not _file_is_named(table, stamps, order)),
    ]
    for why, misfit in tests:
        if len(possible) > 1:
            misfits = [misfit(order) for order in possible]
            possible = [o for o, m in zip(possible, misfits, strict=True) if m == min(misfits)]
            reason = why
    if len(possible) > 1:
        remedy = (
            f"could be read in several ways; give {option('date_order', ' or '.join(possible))}"
        )
        raise InputError(table.source, table.cell_faults(name, stamps.unordered, remedy)[:1])
    table.notes.append(f"Dates are {_ORDER_NAMES[possible[0]]}, {reason}.")
    return possible[0]


def _possible_orders(table: TextTable, columns: dict[str, Stamps], given: str | None) -> list[str]:
    """The orders under which every date exists, leaving out those that give the same dates."""
    orders = [given] if given else ["dmy", "mdy", "ymd"]
    if not any(stamps.unordered.any() for stamps in columns.values()):
        orders = orders[:1]
    possible: dict[bytes, str] = {}
    attempts: list[tuple[int, list[str], np.ndarray]] = []
    for order in orders:
        dates = {name: stamps.midnight(order) for name, stamps in columns.items()}
        bad = {name: np.isnan(dates[name]) & columns[name].has_date for name in columns}
        if count := sum(int(rows.sum()) for rows in bad.values()):
            fault = "is not in the calendar"
            if any(stamps.unordered.any() for stamps in columns.values()):
                fault += f" when read {_ORDER_NAMES[order]}"
            faults = [table.cell_faults(name, bad[name], f"{fault}; correct it") for name in bad]
            rows = np.any(list(bad.values()), axis=0)
            attempts.append((count, [fault for some in faults for fault in some], rows))
        else:
            possible.setdefault(np.concatenate(list(dates.values())).tobytes(), order)
    if not possible:
        raise BadRowsError.of(table.source, *min(attempts, key=lambda each: each[:2])[1:])
    return list(possible.values())


def _header_says(name: str, order: str) -> bool:
    return bool(re.search(r"\W?".join(f"{letter}{{2,4}}" for letter in order), name.lower()))


def _file_is_named(table: TextTable, stamps: Stamps, order: str) -> bool:
    first = utc_text(np.nanmin(stamps.midnight(order)))[:10]
    return bool(re.search(first.replace("-", "[-_]?"), Path(table.source).name))


def wall_seconds(stamps: Stamps, order: str) -> np.ndarray:
    """The time on the wall clock. A date alone is its midnight, as spreadsheets write it."""
    return (
        stamps.midnight(order) + stamps.days_on * DAY + np.where(stamps.has_time, stamps.seconds, 0)
    )


def days_skipped(wall: np.ndarray, least_days: int) -> int:
    """How many days between the first and the last have no stamp; too few days show nothing."""
    days = np.unique(wall // DAY)
    days = days[~np.isnan(days)]
    return int(np.ptp(days)) + 1 - len(days) if len(days) >= least_days else 0
