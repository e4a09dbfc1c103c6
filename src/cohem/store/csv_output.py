"""Tables as CSV, safe to open in a spreadsheet."""

from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from cohem.locations import is_address
from cohem.store.whole_file import whole_file

_ROWS_AT_ONCE = 100_000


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
        seconds = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy("datetime64[s]")
        text = pd.Series(np.datetime_as_string(seconds, timezone="UTC"), index=column.index)
    else:
        text = column.astype("str")
    text = text.where(column.notna(), "")
    if not pd.api.types.is_numeric_dtype(column):
        if not exact:
            formula = text.str.contains(r"^\s*[=+\-@]|^[\t\r]")
            text = text.mask(formula & ~text.str.fullmatch(r"-\d+(\.\d+)?"), "'" + text)
        # A spreadsheet in a comma-decimal country splits at semicolons.
        quoted = '"' + text.str.replace('"', '""') + '"'
        text = text.mask(text.str.contains(r'[",;\t\r\n]|^ | $'), quoted)
    return text.tolist()
