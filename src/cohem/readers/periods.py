"""Times given as a date and the number of an hour or period, in a column or across the header."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.local_time import utc_candidates
from cohem.readers.options import option
from cohem.readers.stamps import DAY, HOUR, is_stamp
from cohem.readers.text_table import TextTable
from cohem.readers.time_columns import TITLE_DATE, has_times_of_day
from cohem.readers.units import words_of

# A letter or star marks one pass of the repeated hour: 3A, 3B, 02X, 02*.
_NUMBERED = r"(?:(?:hour ending|hour|he|hr|h|period|sp|q) ?)?([0-9]{1,3})(?:\.0)? ?[abx*]?"
_HOUR_WORDS = r"hour|\b(hr|he|h|hora|ora|heure|stunde|uhrzeit|uur|time|tunti|timme)\b"
_CLOCK_WORDS = r"((start|end|local|utc) )?(time|hour|hhmm|uhrzeit|zeit|tijd|tid|klo|heure|hora|ora)"
_PERIOD_WORDS = r"period|interval|quarter|slot|\b(sp|ptu|isp|mtu|position)\b"
_PERIOD_MINUTES = (60, 30, 15, 5)


def find_counters(table: TextTable, date: str) -> list[str]:
    """The column that numbers a day's periods, and the one that divides each hour, if any."""

    def first(words: str, but: str = "") -> str:
        for name in table.names:
            if name != but and re.search(words, words_of(name)):
                cells = table.sample(name).str.lower()
                if len(cells) and cells.str.fullmatch(_NUMBERED).mean() > 0.9:
                    return name
        return ""

    hours = first(_HOUR_WORDS)
    if not hours:
        counting = (name for name in table.names if _counts_each_day(table, name, date))
        return list(filter(None, [first(_PERIOD_WORDS) or next(counting, "")]))
    return list(filter(None, [hours, first(r"^min(ute)?s?$|interval|quarter", but=hours)]))


def is_clock(table: TextTable, name: str) -> bool:
    """Whether a column's numbers are times of day, such as 1830 or 18.30, and count no periods."""
    cells = table.sample(name)
    spelled = cells.str.fullmatch(r"[0-9]{1,6}|[0-9]{1,2}[.,][0-9]+").all()
    return bool(spelled and cells.str.fullmatch(r"[0-9]{4,6}|.*[.,][0-9]{2,}").any())


def find_clock(table: TextTable) -> str | None:
    named = (name for name in table.names if re.fullmatch(_CLOCK_WORDS, words_of(name)))
    return next((name for name in named if is_clock(table, name)), None)


def _counts_each_day(table: TextTable, name: str, date: str) -> bool:
    """Whatever its name and language, a column that counts up from 0 or 1 anew each day."""
    if name == date or not table.cells[name].str.lower().str.fullmatch(_NUMBERED).all():
        return False
    days = pd.Series(_numbers(table, name)).groupby(table.cells[date].to_numpy())
    first, last, count = days.min(), days.max(), days.nunique()
    # Clocks may skip an hour's worth of the numbers.
    return bool(((first <= 1) & (count >= 23) & (last <= count * 1.05)).mean() > 0.5)


def _numbers(table: TextTable, name: str) -> np.ndarray:
    cells = table.cells[name].str.lower()
    bad = ~cells.str.fullmatch(_NUMBERED).to_numpy()
    table.refuse(name, bad, "is not the number of an hour or period; correct it")
    return cells.str.replace(f"^{_NUMBERED}$", r"\1", regex=True).astype(float).to_numpy()


def numbered_times(
    table: TextTable,
    names: list[str],
    midnight: np.ndarray,
    zone: tzinfo,
    given_minutes: int | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Both readings of each period's start, its length, and whether the count begins at 1.

    On the day of a clock change the numbers may follow the clock (1, 2, 4 or 1, 2, 2) or count on
    (1 to 23 or 1 to 25). The numbers of that day show which.
    """
    number = _numbers(table, names[0])
    ending = re.search(r"ending|\bhe\b", words_of(names[0]))
    from_one = bool(number.min() > 0 and (ending or not _counts_from_zero(table, names[0], number)))
    index = number - from_one
    index = _with_repeat_renumbered(index, midnight, zone)
    days = pd.Series(index).groupby(midnight)
    if len(names) == 1 and not given_minutes:
        length = _period_seconds(table, names[0], days.transform("max").to_numpy() + 1, midnight)
    else:
        length = np.full(len(index), HOUR if len(names) > 1 else 60.0 * (given_minutes or 0))

    begins, ends = (utc_candidates(midnight + shift, zone)[0] for shift in (0, DAY))
    before, after = utc_candidates(midnight + index * length, zone)
    reach = (days.transform("max").to_numpy() + 1) * length
    in_skipped_hour = pd.Series(before > after).groupby(midnight).transform("any").to_numpy()
    counts_on = np.where(ends - begins < DAY, in_skipped_hour & (reach < DAY), reach > DAY)
    beyond = (index + 1) * length > np.maximum(ends - begins, DAY)
    if beyond.any():
        fault = f"is past the end of its day in {zone}; check {option('timezone')}"
        raise InputError(table.source, table.cell_faults(names[0], beyond, fault))
    if ending:  # some operators give the number 25 to the repeated hour itself
        table.warn(counts_on & (index * length >= DAY), "with hour ending 25", "read as the last")
    before, after = (np.where(counts_on, begins + index * length, each) for each in (before, after))
    if len(names) > 1:
        part = _numbers(table, names[1])
        if part.min() > 0 and part.max() in (2, 4, 12):
            length = np.full(len(part), HOUR / part.max())
            within = (part - 1) * length
        elif part.min() == 0 and part.max() < 60 and words_of(names[1]).startswith("min"):
            length, within = np.full(len(part), np.nan), part * 60
        else:
            fault = f"column {names[1]!r} does not divide the hour as 1 to 4 or 0 to 59 would"
            raise InputError(table.source, f"{fault}; name the times with {option('time_column')}")
        before, after = before + within, after + within
    return before, after, length, from_one


def _with_repeat_renumbered(index: np.ndarray, midnight: np.ndarray, zone: tzinfo) -> np.ndarray:
    """In 1, 2, 25, 3 the 25th hour of a day is the repeat of the one that it follows."""
    extra = (index == 24) & (pd.Series(index).groupby(midnight).transform("max") == 24).to_numpy()
    follows = pd.DataFrame({"hour": index, "day": midnight})
    follows.loc[extra] = np.nan
    hour, day = follows.ffill().to_numpy().T
    before, after = utc_candidates(midnight + hour * HOUR, zone)
    # A day that lists its hours as text has 24, 25, 3: there, 25 follows no repeated hour.
    return np.where(extra & (day == midnight) & (before < after), hour, index)


def _counts_from_zero(table: TextTable, name: str, number: np.ndarray) -> bool:
    """For numbers without a 0: hours that stop short of 23 could be counted either way."""
    words = words_of(name)
    if re.search(r"begin|start", words) and number.max() < 24:
        return True
    if number.min() > 1 and number.max() < 24 and re.search(_HOUR_WORDS, words):
        raise InputError(
            table.source,
            f"column {name!r} does not show whether hours count from 0 or 1; give whole days, or "
            "name the column 'hour beginning' or 'hour ending'",
        )
    return False


def _period_seconds(
    table: TextTable, name: str, count: np.ndarray, midnight: np.ndarray
) -> np.ndarray:
    """The length that makes a day's periods fill the day. A market may change it within a file."""
    minutes = np.full(len(count), np.nan)
    for candidate in _PERIOD_MINUTES:
        minutes[np.isin(count * candidate / 60, (23, 24, 25))] = candidate
    words = words_of(name)
    if re.search(_HOUR_WORDS, words) and count.max() <= 25:
        return np.full(len(count), float(HOUR))
    # One short day may be a part of a day; it must not pass for a whole one of longer periods.
    for candidate in _PERIOD_MINUTES:
        lone = len(np.unique(midnight[minutes == candidate])) == 1
        half_hours = "settlement" in words and candidate == 60
        if lone and (count.max() * candidate > 25 * 60 or half_hours):
            minutes[minutes == candidate] = np.nan
    if np.isnan(minutes).all():
        fault = f"no whole day shows how long the periods of column {name!r} are"
        raise InputError(table.source, f"{fault}; give {option('interval_minutes')}")
    return np.where(np.isnan(minutes), np.nanmin(minutes), minutes) * 60


def with_days_unrolled(table: TextTable, dated: list[str]) -> TextTable:
    """Turn a table with a day in each row and its hours as columns into one row an interval."""
    labels = {name: re.sub(r" \(column \d+\)$", "", name) for name in table.names}
    for name, label in labels.items():
        if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", label):
            labels[name] = str(4 * int(quarter[1]) - 4 + int(quarter[2]))
    clocks = [name for name, label in labels.items() if is_stamp(label)]
    numbered = [name for name, label in labels.items() if re.fullmatch(_NUMBERED, label.lower())]
    across = max(clocks, numbered, key=len)
    # With a row for each time of day, numbers as names are meters or nodes, not hours.
    if len(across) < 23 or any(has_times_of_day(table, name) for name in dated):
        return table
    times = [labels[name] for name in across]
    if across is clocks and re.fullmatch("0?0:00(:00)?", times[-1]) and times[0] != times[-1]:
        times[-1] = "24:00"
    rows = np.repeat(np.arange(len(table.cells)), len(across))
    # The other numbers of a row are about the whole day, such as its mean.
    daily = [
        name
        for name in table.names
        if name not in dated and (name in across or table.kind(name) == CellKind.NUMBER)
    ]
    cells = table.cells.drop(columns=daily).iloc[rows]
    label = "time of day" if across is clocks else "hour" if len(across) <= 26 else "period"
    cells[label] = pd.array(np.tile(times, len(table.cells)), dtype="str")
    values = table.cells[across].to_numpy()
    names = table.cells.iloc[:, 0]
    # Under a date in the title, each row is a series of that day, and its first cell names it.
    if dated == [TITLE_DATE] and table.names[0] in cells and names.is_unique and all(names != ""):
        cells = cells.iloc[: len(across)].drop(columns=table.names[0])[[TITLE_DATE, label]]
        series = {name: pd.array(row, dtype="str") for name, row in zip(names, values, strict=True)}
        table.notes.append(f"Each row is a series, with values in {across[0]!r} to {across[-1]!r}.")
        return replace(table, cells=cells.assign(**series)).rows((values != "").any(axis=0))
    cells["value"] = pd.array(values.ravel(), dtype="str")
    table.notes.append(f"Each row is a day, with its values in {across[0]!r} to {across[-1]!r}.")
    unrolled = replace(table, cells=cells)
    # The columns for a 25th hour are empty on all other days.
    return unrolled.rows(~unrolled.missing("value"))
