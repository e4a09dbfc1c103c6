"""The general table reader: named columns of text, each row with its line in the file."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cohem.errors import InputError
from cohem.readers.blocks import chosen_blocks, joined, split_blocks
from cohem.readers.containers import Unpacker
from cohem.readers.layout import MISSING_MARKS, CellKind, TableLayout, find_layout, kind_of
from cohem.readers.options import TableOptions, each_of, listed, where_option
from cohem.readers.raw_rows import RawRows
from cohem.readers.table_choice import TableChoice
from cohem.readers.text import NoDataError, Source, read_bytes
from cohem.readers.text_table import BadRowsError, TablePart, TextTable, squeezed

_HEAD_ROWS = 300
_SAMPLE_ROWS = 200
_MAX_FOOTER_ROWS = 50
_OPEN_QUOTE, _SPILLED, _NO_JSON = 1, 2, 3
_DAMAGE = {
    _OPEN_QUOTE: ": a quote is not closed; correct it",
    _NO_JSON: " is not valid JSON; correct it",
    _SPILLED: " has more cells than the header's {}; put quotes around cells that hold the "
    "separator, or name every column",
}
_SUM = re.compile(r"(grand )?total|sum|gesamt|average|mean|count|rows|records", re.I)


def read_table(
    path: Source,
    options: TableOptions | None = None,
    *,
    columns: Sequence[str] = (),
    exact: bool = False,
    may_lose_rows: bool = False,
    nested: str = "",
    passed_over: str = "",
) -> TextTable:
    """Read any table as text, leaving out titles, footers and empty rows.

    If `columns` are given, the header is the row that has those names in any letter case, they
    come back spelled as given, and the table may have no rows. If `exact`, cells keep their outer
    spaces. No cell is ever turned into a number or a missing value here. The keys that match
    `nested` are taken from lists within JSON records. Of several tables in one text, one whose
    names match `passed_over` is read only when asked for.
    """
    options = options or TableOptions()
    choice = TableChoice(path, each_of(options.sheet))
    parts = []
    for raw in Unpacker(path, choice, options.encoding, exact, nested).tables(read_bytes(path)):
        trimmed = pc.utf8_trim_whitespace(raw.values)
        filled = np.append(0, np.cumsum(pc.binary_length(trimmed).to_numpy() > 0, dtype="i4"))
        if not exact:
            raw.values = _plain_text(trimmed)
        used = filled[raw.offsets[1:]] > filled[raw.offsets[:-1]]
        used[:1] |= raw.has_header
        rows = np.flatnonzero(used)
        if not len(rows):
            raise InputError(path, "the file is empty; expected a table")
        layout = _layout(raw, rows, columns, path)
        blocks = [
            _block(raw, some, filled, layout if some is rows else None, columns, path)
            for some in split_blocks(raw, rows, layout)
        ]
        parts += chosen_blocks(blocks, choice, getattr(options, "column", None), passed_over)
    choice.check_all_found()
    table = replace(joined([table for table, _ in parts]), may_lose_rows=may_lose_rows)
    damage = np.concatenate([damage for _, damage in parts])
    if damage.any():
        faults = [
            f"{table.line(int(np.argmax(damage == kind)))}{fault.format(len(table.names))}"
            for kind, fault in _DAMAGE.items()
            if kind in damage
        ]
        table = table.without(BadRowsError.of(path, faults, damage > 0))
    if table.cells.empty and not columns:
        raise NoDataError(path, "has no rows of data below its header; download it again")
    return _where(table, options.where)


def _head(raw: RawRows, rows: np.ndarray) -> list[list[str]]:
    return [[cell.strip() for cell in raw.row(row)] for row in rows[:_HEAD_ROWS]]


def _layout(raw: RawRows, rows: np.ndarray, columns: Sequence[str], source: object) -> TableLayout:
    if columns:
        return _layout_by_names(_head(raw, rows), columns, source)
    return (
        TableLayout((0,), 1, 0, CellKind.TEXT) if raw.has_header else find_layout(_head(raw, rows))
    )


def _block(
    raw: RawRows,
    rows: np.ndarray,
    filled: np.ndarray,
    layout: TableLayout | None,
    columns: Sequence[str],
    path: object,
) -> tuple[TextTable, np.ndarray]:
    """The table in these rows, and each row's damage. `filled` counts cells with text."""
    layout = layout or _layout(raw, rows, columns, path)
    head = _head(raw, rows[: layout.first_data])
    above = [row for i, row in enumerate(head) if i not in layout.header]
    header = [head[i] for i in layout.header if any(head[i])]
    body, footers = _without_footers(raw, rows[layout.first_data :], layout)

    lengths = np.diff(raw.offsets)[body]
    width = max(map(len, header), default=int(lengths.max(initial=0)))
    ends = raw.offsets[body + 1]
    spilled = filled[ends] > filled[np.minimum(raw.offsets[body] + width, ends)]
    names = _names(header, width, columns)
    cells = {name: pd.array(raw.column(i, body), dtype="str") for i, name in enumerate(names)}
    titles = raw.titles + [" ".join(filter(None, row)) for row in above]
    frame = pd.DataFrame(cells, index=raw.lines[body])
    table = TextTable(
        str(path), frame, titles, raw.place, raw.decimal_point, parts=[TablePart(raw.name, titles)]
    )
    broken = _NO_JSON if raw.has_header else _OPEN_QUOTE
    damage = np.where(np.isin(raw.lines[body], raw.broken), broken, spilled * _SPILLED)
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
        short = (lengths < min(width, np.median(lengths))) & (damage == 0)
        table.warn(short, "cut short", "the rest read as empty")
    remarks = _remarks(table, header, layout)
    table.warn(remarks, "with a comment or the header again", "left out")
    return table.rows(~remarks), damage[~remarks]


def _plain_text(values: pa.Array) -> pa.Array:
    """Make alike what looks alike: accents, wide digits, kinds of space and invisible marks."""
    if pc.all(pc.string_is_ascii(values)).as_py():
        return values
    values = pc.utf8_normalize(values, "NFC")
    if pc.any(wide := pc.match_substring_regex(values, "[０-９]")).as_py():
        values = pc.if_else(wide, pc.utf8_normalize(values, "NFKC"), values)
    values = pc.replace_substring_regex(values, "[\u200b\u200e\u200f\ufeff]", "")
    return pc.replace_substring_regex(values, "[\u00a0\u2009\u202f]", " ")


def _layout_by_names(head: list[list[str]], columns: Sequence[str], source: object) -> TableLayout:
    absent = [
        [name for name in columns if squeezed(name) not in map(squeezed, row)] for row in head
    ]
    index = absent.index(min(absent, key=len))
    if absent[index]:
        fault = f"has no column {listed(absent[index])}; the header needs {','.join(columns)}"
        raise InputError(source, fault)
    counts = Counter(map(squeezed, head[index]))
    if twice := [name for name in columns if counts[squeezed(name)] > 1]:
        raise InputError(source, f"has the column {listed(twice)} twice; keep one")
    return TableLayout((index,), index + 1, 0, CellKind.TEXT)


def _names(header: list[list[str]], width: int, spellings: Sequence[str]) -> list[str]:
    spelled = {squeezed(name): name for name in spellings}
    names = []
    for position in range(width):
        parts = [row[position] for row in header if position < len(row)]
        name = " ".join(" ".join(parts[:1] + [p for p in parts[1:] if p.strip("-=")]).split())
        names.append(spelled.get(squeezed(name), name) or f"column {position + 1}")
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


def _remarks(table: TextTable, header: list[list[str]], layout: TableLayout) -> np.ndarray:
    """Comments, and the headers that remain where files were joined."""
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
    return remarks


def _where(table: TextTable, where: Mapping[str, str | list[str]]) -> TextTable:
    for wanted, values in where.items():
        name = table.find(wanted, "where")
        cells, kept = table.cells[name], np.zeros(len(table.cells), bool)
        for value in each_of(values):
            found = cells == value.strip()
            if not found.any():
                found = cells.str.lower() == value.strip().lower()
            if not found.any():
                raise InputError(
                    table.source,
                    f"no row has {value!r} in column {name!r}; give one of "
                    f"{listed(cells.unique())} with {where_option(name, 'VALUE')}",
                )
            kept |= found.to_numpy()
        table = replace(table.rows(kept), asked=(*table.asked, name))
        either = " or ".join(map(repr, each_of(values)))
        table.notes.append(f"Kept the {len(table.cells):,} rows where {name!r} is {either}.")
    return table
