"""Several tables in one text, and the joining of a table's parts."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cohem.errors import InputError
from cohem.readers.layout import CellKind, TableLayout, kind_of
from cohem.readers.options import listed, option
from cohem.readers.raw_rows import RawRows, check_size
from cohem.readers.table_choice import TableChoice, timeless
from cohem.readers.text_table import PART_LINES, TextTable, matching_columns, squeezed
from cohem.readers.units import currency_in, meter_unit, price_unit, words_of

Block = tuple[TextTable, np.ndarray]  # with each row's damage

_MAX_HEADERS = 20_000
_MAX_TITLES = 50


def split_blocks(raw: RawRows, rows: np.ndarray, layout: TableLayout) -> list[np.ndarray]:
    """Part the rows wherever titles or other names begin a table below the first."""
    if layout.anchor_kind == CellKind.TEXT or not layout.header:
        return [rows]

    def cells(index: int) -> list[str]:
        return [cell for cell in raw.row(rows[index]) if cell]

    def is_data(index: int) -> bool:
        kinds = [kind_of(cell) for cell in cells(index)]
        return len(kinds) > 1 and bool({CellKind.NUMBER, layout.anchor_kind} & set(kinds))

    anchors = raw.column(layout.anchor, rows)
    worded = pc.match_substring_regex(anchors, r"^\pL\D*(\d\D*){0,2}$").to_numpy(False)
    worded[: layout.first_data] = worded[-1] = False
    header = np.array(layout.header)
    blocks, names, after = [(0, np.zeros(0, int), 0)], cells(header[0]), layout.first_data
    for index in np.flatnonzero(worded)[:_MAX_HEADERS].tolist():
        found = cells(index)
        is_text = {kind_of(cell) for cell in found} == {CellKind.TEXT}
        if index <= after or not (found == names or is_text) or not is_data(index + 1):
            continue
        first = index
        while first > max(after + 1, index - _MAX_TITLES) and (
            kind_of(anchors[first - 1].as_py()) != layout.anchor_kind or not is_data(first - 1)
        ):
            first -= 1
        titled = any(not cells(i)[0].startswith("#") for i in range(first, index) if cells(i))
        set_apart = raw.lines[rows[index]] > raw.lines[rows[index - 1]] + 1
        if len(found) == 1:
            if set_apart and layout.header[0]:  # a title, over a table that borrows the last names
                blocks.append((first, header, index + 1))
                after = index + 1
        elif titled or (found != names and (set_apart or set(found) & set(names))):
            blocks.append((first, header[:0], first))
            header, names, after = np.array([index]), found, index + 1
    if len(blocks) == 1:
        return [rows]
    ends = [first for first, _, _ in blocks[1:]] + [len(rows)]
    return [
        np.concatenate([rows[first:body], rows[borrowed], rows[body:end]])
        for (first, borrowed, body), end in zip(blocks, ends, strict=True)
    ]


def chosen_blocks(
    blocks: list[Block], choice: TableChoice, column: str | None, passed_over: str
) -> list[Block]:
    """The blocks of one table: those with the same names, and the same title but for its date."""
    if len(blocks) == 1:
        return blocks
    first = blocks[0][0]
    headers = {tuple(table.names) for table, _ in blocks}
    shared = set.intersection(*map(set, headers))
    titles = [table.titles[-1] if table.titles and first.titles else "" for table, _ in blocks]
    by_title = len({timeless(title) for title in titles if title}) > 1
    tables: dict[str, list[Block]] = {}
    for (table, damage), title in zip(blocks, titles, strict=True):
        own = next((name for name in table.names if name not in shared), "")
        name = " ".join(filter(None, [timeless(title) * by_title, own]))[:80] or "table"
        above = first.titles[:-1] * (table is not first)  # what heads the file holds for all
        tables.setdefault(name, []).append((replace(table, titles=table.titles + above), damage))
    names = {name: some[0][0].names for name, some in tables.items()}
    dated = [n for n in tables if CellKind.TIME in map(tables[n][0][0].kind, names[n])]
    likely = dated or list(tables)
    if column:
        likely = [n for n in tables if any(matching_columns(column, names[n]))] or likely
    elif passed_over:
        said = {name: words_of(" ".join([name, *names[name]])) for name in tables}
        likely = [name for name in likely if not re.search(passed_over, said[name])] or likely
    # No block is a cover sheet, however small it is.
    chosen = choice.among({name: int(name in likely) for name in tables})
    if others := [name for name in tables if name not in chosen]:
        tables[chosen[0]][0][0].notes.append(
            f"Read the table {listed(chosen)}; for {listed(others)} give {option('sheet')}."
        )
    return [block for name in chosen for block in tables[name]]


def joined(tables: list[TextTable]) -> TextTable:
    """One table from its parts, which must agree in their names and in their titles' units."""
    first = tables[0]
    if len(tables) == 1:
        return first

    def units(table: TextTable) -> set[object]:
        return {read(t) for t in table.titles for read in (price_unit, meter_unit, currency_in)}

    stated = next((table for table in tables if units(table) - {None}), first)
    spelled = {squeezed(name): name for name in first.names}
    frames, notes, warnings = [], [], []
    for number, table in enumerate(tables):
        fault = ""
        if unlike := {squeezed(name) for name in table.names} ^ set(spelled):
            fault = (
                f"columns ({listed(n for n in first.names + table.names if squeezed(n) in unlike)})"
            )
        elif units(table) - {None} not in (set(), units(stated) - {None}):
            fault = "units"
        if fault:
            names = listed(dict.fromkeys(filter(None, (each.parts[0].name for each in tables))))
            remedy = f"choose one of {names or 'them'} with {option('sheet')}"
            raise InputError(first.source, f"its tables differ in their {fault}; {remedy}")
        frame = table.cells.rename(columns=lambda name: spelled[squeezed(name)])
        frames.append(frame.set_axis(frame.index + number * PART_LINES))
        prefix = f"{table.parts[0].name}: " * bool(table.parts[0].name)
        notes += [prefix + note for note in table.notes] * (number == 0)
        warnings += [prefix + warning for warning in table.warnings]
    rows = sum(map(len, frames))
    check_size(rows, len(spelled), first.source)
    parts = [table.parts[0] for table in tables]
    names = listed(dict.fromkeys(part.name for part in parts if part.name), 12)
    notes.append(f"Joined {len(parts):,} tables, {rows:,} rows in all{f': {names}' * bool(names)}.")
    titles = list(dict.fromkeys(title for table in tables for title in table.titles))
    return replace(
        first, cells=pd.concat(frames), titles=titles, notes=notes, warnings=warnings, parts=parts
    )
