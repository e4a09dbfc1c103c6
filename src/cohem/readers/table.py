"""The general table reader: named columns of text, each row with its line in the file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cohem.errors import InputError
from cohem.readers.containers import read_raw_rows
from cohem.readers.layout import MISSING_MARKS, CellKind, TableLayout, find_layout, kind_of
from cohem.readers.options import TableOptions, option
from cohem.readers.raw_rows import RawRows

_HEAD_ROWS = 300
_SAMPLE_ROWS = 200
_MAX_FOOTER_ROWS = 50
_FAULTS_PER_COLUMN = 5
_SUM = re.compile(r"(grand )?total|sum|gesamt|average|mean|count|rows|records", re.I)


@dataclass(frozen=True)
class TextTable:
    """Text cells, indexed by their line in the file, and the account of how they were read."""

    source: str
    cells: pd.DataFrame
    titles: list[str]
    place: str
    decimal_point: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def line(self, row: int) -> str:
        """Name the place of the row at this position."""
        return f"{self.place} {self.cells.index[row]}"

    def missing(self, name: str) -> np.ndarray:
        """Which cells of a column are empty or hold a mark for a missing value."""
        return self.cells[name].str.lower().isin(MISSING_MARKS).to_numpy()

    def sample(self, name: str) -> pd.Series:
        """Some cells with a value, spread over a column."""
        cells = self.cells[name]
        for step in (max(1, len(cells) // _SAMPLE_ROWS), 1):
            found = cells.iloc[::step]
            found = found[~found.str.lower().isin(MISSING_MARKS)]
            if len(found):
                break
        return found.iloc[:: max(1, len(found) // _SAMPLE_ROWS)]

    def kind(self, name: str) -> CellKind:
        """What most cells of a column look like."""
        kinds = Counter(map(kind_of, self.sample(name).tolist()))
        return kinds.most_common(1)[0][0] if kinds else CellKind.MISSING

    def find(self, wanted: str, key: str) -> str:
        """The column that the option `key` means, by name in any case, start of name or number."""
        for found in _matches(wanted, self.names):
            if len(found) == 1:
                return found[0]
            if found:
                fault = f"{wanted!r} fits the columns {listed(found)}"
                raise InputError(self.source, f"{fault}; give one in full with {option(key)}")
        for name in self.names:
            if key == "column" and (self.cells[name].str.lower() == wanted.lower()).any():
                remedy = f"choose its rows with {option('where', f'{name}={wanted}')}"
                raise InputError(self.source, f"{wanted!r} is a value, not a column; {remedy}")
        raise InputError(
            self.source,
            f"has no column {wanted!r}; give one of {listed(self.names)} with {option(key)}",
        )

    def rows(self, kept: np.ndarray) -> "TextTable":
        """The same table, and the same account, with only these rows."""
        return self if kept.all() else replace(self, cells=self.cells[kept])

    def cell_faults(self, name: str, bad: np.ndarray, fault: str) -> list[str]:
        """Word a fault for the first few `bad` cells of a column."""
        rows = np.flatnonzero(bad)
        faults = [
            f"{self.line(row)}, column {name!r}: {self.cells[name].iloc[row]!r:.80} {fault}"
            for row in rows[:_FAULTS_PER_COLUMN]
        ]
        if len(rows) > _FAULTS_PER_COLUMN:
            faults.append(f"column {name!r}: {len(rows) - _FAULTS_PER_COLUMN:,} more such cells")
        return faults

    def warn(self, odd: np.ndarray, what: str, done: str) -> None:
        """Count the `odd` rows, if any, and say what was done to them."""
        if count := int(odd.sum()):
            first = f"{self.place} {self.cells.index[odd].min()}"
            rows = (
                f"1 row {what} ({first})"
                if count == 1
                else f"{count:,} rows {what} (first: {first})"
            )
            self.warnings.append(f"{rows}: {done}.")


def listed(names: Iterable[str], limit: int = 30) -> str:
    """Quote names for a message."""
    names = list(names)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(f"{name!r:.100}" for name in names[:limit]) + more


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


def _matches(wanted: str, names: list[str]) -> list[list[str]]:
    """Columns that fit, from the closest reading to the loosest.

    The middle of a name never fits: `DE/LU` is also part of `Neighbours of DE/LU`.
    """
    short = _squeezed(wanted)
    begins = re.compile(re.escape(" ".join(wanted.split())) + r"(?![^\W_])", re.I)
    return [
        [name for name in names if name == wanted],
        [name for name in names if _squeezed(name) == short],
        [name for name in names if short and _squeezed(re.split(r"[\[(（]", name)[0]) == short],
        [name for number, name in enumerate(names, 1) if str(number) == short],
        [name for name in names if short and begins.match(name)],
    ]


def read_table(
    path: Path | str,
    options: TableOptions | None = None,
    *,
    columns: Sequence[str] = (),
    exact: bool = False,
) -> TextTable:
    """Read any table as text, leaving out titles, footers and empty rows.

    If `columns` are given, the header is the row that has those names in any letter case, they
    come back spelled as given, and the table may have no rows. If `exact`, cells keep their outer
    spaces. No cell is ever turned into a number or a missing value here.
    """
    options = options or TableOptions()
    raw = read_raw_rows(path, options, exact)
    trimmed = pc.utf8_trim_whitespace(raw.values)
    filled = np.concatenate([[0], np.cumsum(pc.binary_length(trimmed).to_numpy() > 0, dtype="i4")])
    if not exact:
        raw.values = _plain_text(trimmed)
    used = filled[raw.offsets[1:]] > filled[raw.offsets[:-1]]
    used[:1] |= raw.has_header
    rows = np.flatnonzero(used)
    if not len(rows):
        raise InputError(path, "the file is empty; expected a table")

    head = [[cell.strip() for cell in raw.row(row)] for row in rows[:_HEAD_ROWS]]
    if columns:
        layout = _layout_by_names(head, columns, path)
    else:
        layout = TableLayout((0,), 1, 0, CellKind.TEXT) if raw.has_header else find_layout(head)
    above = [row for i, row in enumerate(head[: layout.first_data]) if i not in layout.header]
    header = [head[i] for i in layout.header if any(head[i])]
    body, footers = _without_footers(raw, rows[layout.first_data :], layout)

    lengths = np.diff(raw.offsets)[body]
    width = max(map(len, header), default=int(lengths.max(initial=0)))
    ends = raw.offsets[body + 1]
    spilled = filled[ends] > filled[np.minimum(raw.offsets[body] + width, ends)]
    names = _names(header, width, columns)
    cells = {name: pd.array(raw.column(i, body), dtype="str") for i, name in enumerate(names)}
    table = TextTable(
        str(path),
        pd.DataFrame(cells, index=raw.lines[body]),
        raw.titles + [" ".join(filter(None, row)) for row in above],
        raw.place,
        raw.decimal_point,
    )
    if spilled.any():
        raise InputError(
            path,
            f"{table.line(int(spilled.argmax()))} has more cells than the header's {width} "
            f"({spilled.sum():,} such rows); put quotes around cells that hold the separator, "
            "or name every column",
        )
    names_at = f"names in {raw.place} {raw.lines[rows[layout.header[0]]]}" if header else "no names"
    table.notes.append(
        f"Read {len(body):,} rows as {raw.form}" + ("." if raw.has_header else f", {names_at}.")
    )
    if len(footers):
        text = " ".join(filter(None, raw.row(footers[0])))
        table.warnings.append(
            f"Left out the footer from {raw.place} {raw.lines[footers[0]]} on: {text!r:.80}."
        )
    if len(body):
        table.warn(lengths < min(width, np.median(lengths)), "cut short", "the rest read as empty")
    table = _without_remarks(table, header, layout)
    if table.cells.empty and not columns:
        raise InputError(path, "has no rows of data below its header; download it again")
    return _where(table, options.where)


def _plain_text(values: pa.Array) -> pa.Array:
    """Make alike what looks alike: accents, kinds of space and invisible marks."""
    if pc.all(pc.string_is_ascii(values)).as_py():
        return values
    values = pc.utf8_normalize(values, "NFC")
    values = pc.replace_substring_regex(values, "[\u200b\u200e\u200f\ufeff]", "")
    return pc.replace_substring_regex(values, "[\u00a0\u2009\u202f]", " ")


def _layout_by_names(head: list[list[str]], columns: Sequence[str], source: object) -> TableLayout:
    absent = [
        [name for name in columns if _squeezed(name) not in map(_squeezed, row)] for row in head
    ]
    index = absent.index(min(absent, key=len))
    if absent[index]:
        fault = f"has no column {listed(absent[index])}; the header needs {','.join(columns)}"
        raise InputError(source, fault)
    counts = Counter(map(_squeezed, head[index]))
    if twice := [name for name in columns if counts[_squeezed(name)] > 1]:
        raise InputError(source, f"has the column {listed(twice)} twice; keep one")
    return TableLayout((index,), index + 1, 0, CellKind.TEXT)


def _names(header: list[list[str]], width: int, spellings: Sequence[str]) -> list[str]:
    spelled = {_squeezed(name): name for name in spellings}
    names = []
    for position in range(width):
        parts = [row[position] for row in header if position < len(row)]
        name = " ".join(" ".join(parts[:1] + [p for p in parts[1:] if p.strip("-=")]).split())
        names.append(spelled.get(_squeezed(name), name) or f"column {position + 1}")
    counts = Counter(names)
    return [f"{name} (column {i})" if counts[name] > 1 else name for i, name in enumerate(names, 1)]


def _without_footers(
    raw: RawRows, body: np.ndarray, layout: TableLayout
) -> tuple[np.ndarray, np.ndarray]:
    """Split off the last rows, if they have words or nothing where data has its time."""
    end = len(body)
    while layout.anchor_kind != CellKind.TEXT and end > max(0, len(body) - _MAX_FOOTER_ROWS):
        row = [cell.strip() for cell in raw.row(body[end - 1])]
        cell = row[layout.anchor] if layout.anchor < len(row) else ""
        is_sum = _SUM.match(row[0])
        damaged_data = cell[:1].isdigit() and sum(map(bool, row)) > 1 and not is_sum
        like_data = kind_of(cell) == layout.anchor_kind or damaged_data
        if like_data and not _is_trailer(raw, body[:end], row):
            break
        end -= 1
    return body[:end], body[end:]


def _is_trailer(raw: RawRows, body: np.ndarray, row: list[str]) -> bool:
    """Where each row of data begins with the same tag, a short row with another is no data."""
    data = [raw.row(index) for index in body[:-1][:_SAMPLE_ROWS]]
    tags = {cells[0].strip() for cells in data}
    tagged = len(tags) == 1 and kind_of(min(tags)) == kind_of(row[0]) == CellKind.TEXT
    return tagged and row[0] not in tags and sum(map(bool, row)) <= len(data[0]) / 2


def _without_remarks(table: TextTable, header: list[list[str]], layout: TableLayout) -> TextTable:
    """Leave out comments, and the headers that remain where files were joined."""
    first = table.cells.iloc[:, 0] if table.names else pd.Series([], dtype="str")
    remarks = np.zeros(len(first), bool)
    for names in header:
        same = [table.cells.iloc[:, i].str.strip() == name for i, name in enumerate(names[:4])]
        remarks |= np.all(same, axis=0)
    if layout.anchor_kind == CellKind.TIME:
        hashed = first.str.startswith("#").to_numpy() & ~first.str.lower().isin(MISSING_MARKS)
        anchors = table.cells.iloc[:, min(layout.anchor, len(table.names) - 1)]
        for row in np.flatnonzero(hashed):
            remarks[row] |= kind_of(anchors.iloc[row]) != CellKind.TIME
    table.warn(remarks, "with a comment or the header again", "left out")
    return table.rows(~remarks)


def _where(table: TextTable, where: Mapping[str, str]) -> TextTable:
    for wanted, value in where.items():
        name = table.find(wanted, "where")
        cells = table.cells[name]
        kept = cells == value.strip()
        if not kept.any():
            kept = cells.str.lower() == value.strip().lower()
        if not kept.any():
            raise InputError(
                table.source,
                f"no row has {value!r} in column {name!r}; give one of {listed(cells.unique())} "
                f"with {option('where')}",
            )
        table = table.rows(kept.to_numpy())
        table.notes.append(f"Kept the {len(table.cells):,} rows where {name!r} is {value!r}.")
    return table
