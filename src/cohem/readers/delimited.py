"""Text with any usual separator, split into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cohem.errors import InputError
from cohem.readers.layout import CellKind, kind_of
from cohem.readers.raw_rows import RawRows, check_size

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_LINES = 200
_BYTES_AT_ONCE = 1 << 22


def split_text(text: str, source: object, exact: bool) -> RawRows:
    """Split text into cells. Unless `exact`, a quoted cell may have spaces before it."""
    text = text.removesuffix("\x1a")  # the end-of-file mark of old Windows programs
    if text.startswith("```"):  # a table that was pasted with its code fence
        text = re.sub(r"\A```\w*|```\s*\Z", "", text)
    if declared := re.match(r'"?sep=([\t;,|])"?[\t;,|]*(?=[\r\n])', text, re.I):
        separator, text = declared[1], text[declared.end() :]
    else:
        lines = text[:_SAMPLE_CHARACTERS].splitlines()[:_SAMPLE_LINES]
        separator = max(_SEPARATORS, key=lambda candidate: _fitness(lines, candidate))
    data = text.encode(errors="replace")
    _check_extent(data, separator, source)
    raw = None if b'"' in data else _split_unquoted(data, separator)
    if raw is None or pc.max(pc.binary_length(raw.values)).as_py() > csv.field_size_limit():
        raw = _split_quoted(data, separator, source, exact)
    raw.form = f"text separated by {_SEPARATORS[separator]}"
    raw.decimal_point = separator == ","
    return raw


def _check_extent(data: bytes, separator: str, source: object) -> None:
    """Count rows and columns before any cell is made, so that a refusal is quick."""
    line_end = ord("\n" if b"\n" in data else "\r")
    rows, widest, unfinished, quoted = 0, 1, 0, False
    for first in range(0, len(data), _BYTES_AT_ONCE):
        chunk = np.frombuffer(data[first : first + _BYTES_AT_ONCE], np.uint8)
        quotes = chunk == ord('"')
        inside = (np.logical_xor.accumulate(quotes) if quotes.any() else quotes) ^ quoted
        marks = chunk[((chunk == line_end) | (chunk == ord(separator))) & ~inside]
        ends = np.flatnonzero(marks == line_end)
        widths = np.diff(ends, prepend=-1 - unfinished, append=len(marks))
        rows, widest = rows + len(ends), max(widest, int(widths.max()))
        unfinished, quoted = int(widths[-1]) - 1, bool(inside[-1])
        check_size(rows, widest, source)


def _split_unquoted(data: bytes, separator: str) -> RawRows:
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = pc.split_pattern(pa.array([data], pa.large_string()), "\n").values
    rows = pc.split_pattern(lines, separator)
    return RawRows(rows.values, rows.offsets.to_numpy().astype(int), np.arange(len(rows)) + 1)


def _split_quoted(data: bytes, separator: str, source: object, exact: bool) -> RawRows:
    broken: list[int] = []
    line = 1

    def lines() -> Iterator[str]:  # a StringIO would hold four bytes for each character
        return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")

    def rows() -> Iterator[tuple[int, list[str]]]:
        nonlocal line
        reader = csv.reader(lines(), delimiter=separator, strict=True, skipinitialspace=not exact)
        for row in reader:
            yield line, row
            line = reader.line_num + 1

    def single_lines() -> Iterator[tuple[int, list[str]]]:
        """Text after a closing quote does no harm, and an open quote spoils only its own line."""
        nonlocal line
        for line, text in enumerate(lines(), 1):
            ended = text.rstrip("\r\n") + "\n"
            row = next(csv.reader([ended], delimiter=separator, skipinitialspace=True))
            if row and row[-1].endswith("\n"):
                broken.append(line)
            yield line, row

    for attempt in (rows,) if exact else (rows, single_lines):
        with suppress(csv.Error):
            return replace(RawRows.of_rows(attempt(), source), broken=broken)
    fault = f"line {line}: a quote is not closed, or a cell is too long; correct it"
    raise InputError(source, fault)


def _fitness(lines: list[str], separator: str) -> tuple[int, int, int]:
    """The right separator lays bare the most times and numbers, in rows of equal length."""
    rows = [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines
    ]
    rows = [row for row in rows if len(row) > 1]
    kinds = Counter(kind_of(cell.strip()) for row in rows for cell in row[:30])
    width, alike = max(Counter(map(len, rows)).items(), key=lambda pair: pair[1], default=(0, 0))
    return 2 * kinds[CellKind.TIME] + kinds[CellKind.NUMBER], alike, width
