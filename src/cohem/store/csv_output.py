"""Tables as CSV, safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from cohem.locations import is_address
from cohem.store.whole_file import whole_file

_ROWS_AT_ONCE = 100_000
_FORMULA, _NEGATIVE = re.compile(r"\s*[=+\-@]|[\t\r]"), re.compile(r"-[0-9]+(\.[0-9]+)?")
# A spreadsheet in a comma-decimal country splits at semicolons.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^ | $')


def write_csv(frame: pd.DataFrame, target: Path | str | TextIO, *, exact: bool = False) -> None:
    """Write times as `2024-10-27T00:00:00Z` and missing values as empty cells.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, unless `exact`.
    A file appears whole or not at all.
    """
    if isinstance(target, Path | str) or is_address(target):
        with whole_file(Path(str(target))) as stream:
            _write(frame, stream, exact)
    else:
        _write(frame, target, exact)


def _write(frame: pd.DataFrame, stream: TextIO, exact: bool) -> None:
    stream.write(",".join(_cells(pd.Series(frame.columns, dtype="str"), exact)) + "\n")
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        block = frame.iloc[first : first + _ROWS_AT_ONCE]
        columns = [_cells(column, exact) for _, column in block.items()]
        stream.write("".join(",".join(row) + "\n" for row in zip(*columns, strict=True)))


def _cells(column: pd.Series, exact: bool) -> list[str]:
    if pd.api.types.is_datetime64_any_dtype(column):
        times = pd.DatetimeIndex(column.array)
        seconds = (times.tz_convert(None) if times.tz else times).to_numpy("datetime64[s]")
        text = np.datetime_as_string(seconds, timezone="UTC").tolist()
    elif column.dtype in (np.float64, np.int64):
        text = list(map(repr, column.tolist()))
    else:
        text = column.astype("str").tolist()
    for row in np.flatnonzero(pd.isna(column.array)):
        text[row] = ""
    if column.dtype.kind in "Mfiubc":
        return text
    return list(map({cell: _text_cell(cell, exact) for cell in set(text)}.__getitem__, text))


def _text_cell(text: str, exact: bool) -> str:
    if not exact and _FORMULA.match(text) and not _NEGATIVE.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
