"""Text with any usual separator, split into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from cohem.errors import InputError
from cohem.readers.layout import CellKind, kind_of
from cohem.readers.raw_rows import RawRows

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}
_SAMPLE_CHARACTERS = 100_000
_SAMPLE_LINES = 200


def split_text(text: str, source: object, exact: bool) -> RawRows:
    """Split text into cells. Unless `exact`, a quoted cell may have spaces before it."""
    text = text.removesuffix("\x1a")  # the end-of-file mark of old Windows programs
    if declared := re.match(r'"?sep=([\t;,|])"?[\t;,|]*(?=[\r\n])', text, re.I):
        separator, text = declared[1], text[declared.end() :]
    else:
        lines = text[:_SAMPLE_CHARACTERS].splitlines()[:_SAMPLE_LINES]
        separator = max(_SEPARATORS, key=lambda candidate: _fitness(lines, candidate))

    def rows(strict: bool) -> Iterator[tuple[int, list[str]]]:
        # A StringIO would hold four bytes for each character.
        stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
        reader = csv.reader(stream, delimiter=separator, strict=strict, skipinitialspace=not exact)
        line = 1
        try:
            for row in reader:
                if not strict and any("\n" in cell or "\r" in cell for cell in row):
                    raise csv.Error
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            fault = f"line {line}: a quote is not closed, or a cell is too long; correct it"
            raise InputError(source, fault) from None

    try:
        raw = RawRows.of_rows(rows(strict=True), source)
    except InputError:
        if exact:
            raise
        # Text after a closing quote does no harm, as long as no quote swallows a line end.
        raw = RawRows.of_rows(rows(strict=False), source)
    raw.form = f"text separated by {_SEPARATORS[separator]}"
    raw.decimal_point = separator == ","
    return raw


def _fitness(lines: list[str], separator: str) -> tuple[int, int, int]:
    """The right separator lays bare the most times and numbers, in rows of equal length."""
    rows = [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines
    ]
    rows = [row for row in rows if len(row) > 1]
    kinds = Counter(kind_of(cell.strip()) for row in rows for cell in row[:30])
    width, alike = max(Counter(map(len, rows)).items(), key=lambda pair: pair[1], default=(0, 0))
    return 2 * kinds[CellKind.TIME] + kinds[CellKind.NUMBER], alike, width
