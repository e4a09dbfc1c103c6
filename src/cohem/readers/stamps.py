"""Dates and times of day in any usual spelling, parsed a column at a time.

A column has few shapes once each digit is replaced by 9. Each shape is matched once, and the
digits of all its cells are then gathered from the same positions, so a million cells take no
loop in Python.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from cohem.readers.zones import ABBREVIATIONS

HOUR = 3600
DAY = 24 * HOUR

_MONTHS = [
    "jan|ene|gen|jän",
    "feb|fév|fev",
    "mar|mär|mrt|mrz|maa",
    "apr|avr|abr",
    "may|mai|mei|maj|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|des|dic",
]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d_]{{0,7}}"
_DATE = (
    r"(?:[^\W\d_]{2,10}\.?,? )??(?:"  # a weekday
    r"(?P<y1>9999)[-/. ] ?(?P<m1>99?)[-/. ] ?(?P<d1>99?)\.?"
    r"|(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)[-/.] ?(?P<y2>9999|99)\.?"
    rf"|(?P<d3>99?)(?:st|nd|rd|th)?[-/. ]*(?P<m3>{_MONTH})[-/., ]*(?P<y3>9999|99)"
    rf"|(?P<m4>{_MONTH})[-/. ]+(?P<d4>99?)(?:st|nd|rd|th)?[-/, ]+(?P<y4>9999)"
    r"|(?P<y5>9999)(?P<m5>99)(?P<d5>99)(?=t9| 9))"
)
_TIME = (
    r"(?P<hour>99?)(?:[ab](?=:)|[x*]$)?"  # 2A:00 and 02* mark a pass of the repeated hour
    r"(?:[:.h]?(?P<minute>99)(?:[:.]?(?P<sec>99)(?:[.,](?P<part>9{1,9}))?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
)
_ZONE = (
    r"(?: ?\(?(?:(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zh>99?)(?::?(?P<zm>99))?)?)\)?)??"
    rf"(?: ?\(?(?P<name>{'|'.join(ABBREVIATIONS)})\)?)?(?:\[[\w/]+\])?"
)
_STAMP = re.compile(
    rf"(?:{_DATE}(?:(?:t|[,_:]| ?- ?|,? +(?:at |kl\.? )?)(?=9)|(?!9)))?(?:{_TIME})?{_ZONE}", re.I
)
_RANGE_MARK = re.compile(r" ?[-–—/] ?| (?:to|bis|til|à) ", re.I)
DATE_IN_TEXT = re.compile(
    r"(?<![\d.])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-. ]+{_MONTH}[-., ]+\d{{4}}|\b{_MONTH}\.? \d\d?,? \d{{4}})(?!\d)",
    re.I,
)
_MAX_LENGTH = 100
_DIGITS_AS_NINE = np.arange(256, dtype=np.uint8)
_DIGITS_AS_NINE[ord("0") : ord("9")] = ord("9")

Part = tuple[re.Match[str], int]  # a stamp, and where it begins in its cell


@dataclass
class Stamps:
    """The parts of a column's stamps, NaN where a cell does not have them.

    Where `unordered`, `day`, `month` and `year` are the first, second and third number as written.
    """

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    seconds: np.ndarray
    offset_seconds: np.ndarray
    unordered: np.ndarray
    zone_marks: dict[str, np.ndarray]  # the rows marked with each abbreviation, such as CEST
    dotted: bool = False
    days_on: np.ndarray | float = 0  # how many days after its written date a stamp is

    @classmethod
    def blank(cls, rows: int) -> "Stamps":
        year, month, day, seconds, offset = np.full((5, rows), np.nan)
        return cls(year, month, day, seconds, offset, np.zeros(rows, bool), {})

    @property
    def has_date(self) -> np.ndarray:
        return ~np.isnan(self.year)

    @property
    def has_time(self) -> np.ndarray:
        return ~np.isnan(self.seconds)

    def midnight(self, order: str) -> np.ndarray:
        """Each date in seconds since 1970, NaN where the calendar has no such day."""
        written = dict(zip(order, (self.day, self.month, self.year), strict=True))
        year = np.where(self.unordered, written["y"], self.year)
        month = np.where(self.unordered, written["m"], self.month)
        day = np.where(self.unordered, written["d"], self.day)
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        real = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
        months = np.where(real, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
        first, following = ((months + k).astype("datetime64[D]").astype(float) for k in (0, 1))
        return np.where(real & (day <= following - first), (first + day - 1) * DAY, np.nan)


def _is_stamp(found: re.Match[str] | None, in_range: bool) -> bool:
    if not found:
        return False
    if any(found[year] for year in ("y1", "y2", "y3", "y4", "y5")):
        return True
    # Without a date, 12 or 12.30 is a number, unless it is one end of a range.
    clock = found["half"] or re.match("99?[abAB]?[:h]99", found[0])
    return bool(found["hour"] and (in_range or clock))


@lru_cache(maxsize=4096)
def _match(shape: str, dash_is_range: bool) -> tuple[Part, ...]:
    """The one stamp or the two ends of a range that a shape holds; nothing if it is neither."""
    if len(shape) > _MAX_LENGTH or "9" not in shape:
        return ()
    whole = _STAMP.fullmatch(shape)
    if whole and _is_stamp(whole, False):
        dashed = whole["sign"] == "-" and not whole["utc"] and whole["hour"]
        if not (dashed and (dash_is_range or whole.start("hour") == 0)):
            return ((whole, 0),)
    for mark in _RANGE_MARK.finditer(shape):
        start, end = _STAMP.fullmatch(shape[: mark.start()]), _STAMP.fullmatch(shape[mark.end() :])
        if start and end and _is_stamp(start, True) and _is_stamp(end, True):
            # 12-3456, 1/2 and 1.5-2.5 are ids, fractions and numbers.
            plain = re.fullmatch(r"99?[-–]99?|.*[ :].*", shape)
            if plain and start["hour"] and end["hour"]:
                return ((start, 0), (end, mark.end()))
    return ()


def is_stamp(cell: str) -> bool:
    """Whether a cell is spelled as a date, a time of day, or a range of them."""
    return bool(_match(re.sub("[0-8]", "9", cell[: _MAX_LENGTH + 1]), False))


def parse_stamps(cells: pd.Series) -> tuple[Stamps, Stamps | None]:
    """Parse text cells. The second result holds the ends, if any cell is a range."""
    start, end = _parse(cells, dash_is_range=False)
    # In `00:00-01:00` the tail could be an offset, but offsets do not follow the clock.
    zoned = ~np.isnan(start.offset_seconds) & np.isfinite(start.seconds)
    offsets = start.offset_seconds[zoned]
    ahead = (-offsets - start.seconds[zoned]) % DAY
    if len(offsets) and np.ptp(offsets) > 0 and np.mean((ahead > 0) & (ahead <= HOUR)) > 0.9:
        return _parse(cells, dash_is_range=True)
    return start, end


def _parse(cells: pd.Series, dash_is_range: bool) -> tuple[Stamps, Stamps | None]:
    text = pa.chunked_array(cells).cast(pa.large_string()).combine_chunks()
    text = pa.concat_arrays([text])  # a slice shares the buffers of a longer array
    offsets = np.frombuffer(text.buffers()[1], np.int64)[: len(text) + 1]
    data = np.frombuffer(text.buffers()[2] or b"", np.uint8)
    shapes = pa.LargeStringArray.from_buffers(
        len(text), pa.py_buffer(offsets), pa.py_buffer(_DIGITS_AS_NINE[data])
    ).dictionary_encode()
    codes = shapes.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    sides = [Stamps.blank(len(text))]
    for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=False):
        for side, (found, begins) in enumerate(_match(shape, dash_is_range)):
            if side == len(sides):
                sides.append(Stamps.blank(len(text)))
            _fill(sides[side], rows, found, data, offsets[rows] + len(shape[:begins].encode()))
    return sides[0], sides[1] if len(sides) > 1 else None


def _fill(
    stamps: Stamps, rows: np.ndarray, found: re.Match[str], data: np.ndarray, begins: np.ndarray
) -> None:
    def number(*groups: str) -> np.ndarray:
        group = next((group for group in groups if found[group]), None)
        value = np.zeros(len(rows))
        if group is None:
            return value
        if not found[group].isdigit():
            named = [bool(re.match(month, found[group], re.I)) for month in _MONTHS]
            return value + named.index(True) + 1
        first = begins + len(found.string[: found.start(group)].encode())
        for position in range(len(found[group])):
            value = value * 10 + (data[first + position] - ord("0"))
        return value

    years = ("y1", "y2", "y3", "y4", "y5")
    if any(found[year] for year in years):
        stamps.year[rows] = number(*years)
        stamps.month[rows] = number("m1", "second", "m3", "m4", "m5")
        stamps.day[rows] = number("d1", "first", "d3", "d4", "d5")
        stamps.unordered[rows] = bool(found["first"])
        stamps.dotted |= found["mark"] == "."
    if found["hour"]:
        hour, minute, second = number("hour"), number("minute"), number("sec")
        if found["half"]:
            hour = np.where(hour > 12, 99, hour % 12 + 12 * (found["half"].lower() == "p"))
        seconds = hour * HOUR + minute * 60 + second
        # A time of day that stands apart from its date may count on through a day of 25 hours.
        latest = DAY if any(found[year] for year in years) else DAY + HOUR
        real = (seconds <= latest) & (minute < 60) & (second <= 60)
        fraction = number("part") / 10 ** len(found["part"] or "")
        stamps.seconds[rows] = np.where(real, seconds + fraction, np.inf)
    if found["utc"] or found["sign"]:
        offset = number("zh") * HOUR + number("zm") * 60
        stamps.offset_seconds[rows] = -offset if found["sign"] == "-" else offset
    elif found["name"]:
        marked = stamps.zone_marks.setdefault(
            found["name"].upper(), np.zeros_like(stamps.unordered)
        )
        marked[rows] = True


def numbers_as_stamps(numbers: np.ndarray) -> Stamps | None:
    """Read seconds since 1970 (or their thousandths), 20240131[23[59]] or a spreadsheet's days."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    typical = np.median(known)
    stamps = Stamps.blank(len(numbers))
    for clock_digits in (0, 2, 4, 6):
        if 19_900_101 <= typical / 10**clock_digits <= 21_001_231:
            date, clock = np.divmod(numbers * 10 ** (6 - clock_digits), 10**6)
            stamps.year, stamps.month, stamps.day = date // 10**4, date // 100 % 100, date % 100
            if clock_digits:
                stamps.seconds = clock // 10**4 * HOUR + clock // 100 % 100 * 60 + clock % 100
            return stamps
    if 32_874 <= typical < 73_051:  # the years 1990 to 2099
        seconds = np.round((numbers - 25_569) * DAY)
    elif per_second := next((k for k in (1, 1e3, 1e6, 1e9) if 9e8 <= typical / k < 1.99e9), None):
        seconds = numbers / per_second
        stamps.offset_seconds[:] = 0
    else:
        return None
    seconds = np.where((seconds > 0) & (seconds < 7e9), seconds, np.nan)
    dates = pd.to_datetime(seconds // DAY, unit="D")
    stamps.year, stamps.month, stamps.day = (
        np.array(part, float) for part in (dates.year, dates.month, dates.day)
    )
    stamps.seconds = seconds % DAY
    return stamps
