"""Where the header and the data lie among a file's first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from cohem.readers.stamps import is_stamp

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "?", "na", "n/a", "n.a.", "n.a", "n/e", "nan"}
    | {"nat", "null", "none", "nil", "missing", "#n/a", "#na", "#nv", "\\n", "<na>", "k.a."}
    | {"unavailable", "unknown", "undefined", "offline", "no data", "nodata", "no value", "n/d"}
    | {"not available", "invalid", "error", "err", "-nan", "#value!", "#div/0!", "#num!"}
)
_NUMBER = re.compile(r"[-+−–(]?[€$£]? ?-?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)? ?[€$£]?[-)]?", re.I)
_UNIT = re.compile(
    r"[\[(].*[\])]|(\S{1,6} ?/ ?)?[km]?wh?r?|utc|ces?t|[%€$£]|eur|h|min"
    r"|string|number|integer|float",  # some publishers give each column's type instead
    re.I,
)
_NUMBERED_TIME = re.compile(r"([34][0-9]{4}|1[0-9]{9}|1[0-9]{12})([.,][0-9]+)?")
_HOURS = [[str(hour or "") for hour in range(first, first + 23)] for first in (0, 1)]


class CellKind(Enum):
    MISSING = auto()
    TEXT = auto()
    NUMBER = auto()
    TIME = auto()


@lru_cache(maxsize=1 << 14)  # a column's sample is looked at many times
def kind_of(cell: str) -> CellKind:
    """What a trimmed cell looks like."""
    if cell.lower() in MISSING_MARKS:
        return CellKind.MISSING
    if is_stamp(" ".join(cell.split())):
        return CellKind.TIME
    return CellKind.NUMBER if _NUMBER.fullmatch(cell) else CellKind.TEXT


@dataclass(frozen=True)
class TableLayout:
    """Rows before `first_data` are titles, except the `header` rows, which hold the names.

    The `anchor` column holds a value of `anchor_kind` in every row of data.
    """

    header: tuple[int, ...]
    first_data: int
    anchor: int
    anchor_kind: CellKind


def find_layout(rows: list[list[str]]) -> TableLayout:
    """Find the header in a file's first rows, which are trimmed and not empty."""
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    for index, row in enumerate(rows[:-1]):  # the hours of a day, as names
        numbers = [cell.lstrip("0") for cell in row if cell.isdigit()][:23]
        if numbers in _HOURS and CellKind.TIME not in kinds[index]:
            dated = CellKind.TIME in kinds[index + 1]
            anchor = kinds[index + 1].index(CellKind.TIME) if dated else 1
            return TableLayout(
                (index,), index + 1, anchor, CellKind.TIME if dated else CellKind.NUMBER
            )
    filled = [sum(map(bool, row)) for row in rows]
    counts = sorted(count for count in filled if count >= min(2, max(filled)))
    width = counts[len(counts) * 3 // 4]  # in a short file, titles can outnumber the data
    body = [row for row, count in zip(kinds, filled, strict=True) if count > width / 2]
    body = body[len(body) // 2 :]
    seen = Counter(pair for row in body for pair in enumerate(row))
    typed = [
        (position, kind)
        for kind in (CellKind.TIME, CellKind.NUMBER)
        for position in range(max(map(len, body)))
        if seen[position, kind] >= len(body) / 2
    ]
    if not typed:
        header = filled.index(max(filled))
        return TableLayout((header,), header + 1, 0, CellKind.TEXT)
    anchor, anchor_kind = typed[0]
    if anchor_kind == CellKind.NUMBER:  # some ids are numbers and some not, but all times are
        anchor = max(typed, key=lambda pair: (seen[pair], _may_be_time(rows, pair[0])))[0]

    is_data = [
        row[anchor : anchor + 1] == [anchor_kind] and (count > width / 2 or anchor == 0)
        for row, count in zip(kinds, filled, strict=True)
    ]
    # A title can hold a date, but data fits every column or comes in several full rows.
    full = [data and count > width / 2 for data, count in zip(is_data, filled, strict=True)]
    whole = [
        len(typed) > 1 and all(row[position : position + 1] == [kind] for position, kind in typed)
        for row in kinds
    ]
    runs = [i for i in range(len(rows)) if all(full[i : i + 2]) or (full[i] and whole[i])]
    start = runs[0] if runs else full.index(True)
    columns = max(max(i for i, cell in enumerate(row) if cell) for row in rows[start:]) + 1

    def likeness(index: int) -> tuple[int, bool, int]:
        # The first column counts in any case, as an index often has no name.
        names = 1 + sum(kind != CellKind.MISSING for kind in kinds[index][1:columns])
        return names, not {CellKind.NUMBER, CellKind.TIME} & set(kinds[index]), index

    header = max((i for i in range(start) if not is_data[i]), key=likeness, default=-1)
    if header < 0 or likeness(header)[0] <= min(width, columns) / 2:
        first = start
        while first and is_data[first - 1]:
            first -= 1
        return TableLayout((), first, anchor, anchor_kind)
    if header and _is_units(rows[header]) and likeness(header - 1)[:2] >= likeness(header)[:2]:
        header -= 1
    if header + 1 < start and _is_units(rows[header + 1]):
        return TableLayout((header, header + 1), header + 2, anchor, anchor_kind)
    return TableLayout((header,), header + 1, anchor, anchor_kind)


def _may_be_time(rows: list[list[str]], position: int) -> bool:
    """Whether a column's numbers are as long as a spreadsheet's days, or seconds since 1970."""
    cells = [row[position] for row in rows if len(row) > position]
    return 2 * sum(bool(_NUMBERED_TIME.fullmatch(cell)) for cell in cells) >= len(cells)


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip("-=").lower() not in MISSING_MARKS]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
