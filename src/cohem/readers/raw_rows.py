"""Rows of text cells as a file holds them, before the header is known."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa

from cohem.errors import InputError

MAX_CELLS = 100_000_000
MAX_COLUMNS = 20_000

_ROWS_AT_ONCE = 500  # longer-lived batches of lists keep the garbage collector busy


def check_size(rows: int, columns: int, source: object) -> None:
    """Refuse a table past the limits."""
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        size = f"{rows:,} rows of {columns:,} columns" if columns > 1 else f"{rows:,} cells"
        raise InputError(
            source,
            f"{size} pass the limit of {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells; split the file, or clear stray cells far from the table",
        )


@dataclass
class RawRows:
    """Rows of any length: row i is `values[offsets[i]:offsets[i + 1]]`, from line `lines[i]`."""

    values: pa.Array
    offsets: np.ndarray
    lines: np.ndarray
    form: str = ""
    place: str = "line"  # what the file's own rows are called
    decimal_point: bool = False  # whether the form of the file shows that 1.234 is not 1234
    has_header: bool = False  # whether the first row is known to hold the names
    titles: list[str] = field(default_factory=list)
    name: str = ""  # of its sheet or packed file
    broken: list[int] = field(default_factory=list)  # the lines with an open quote, or bad JSON

    @classmethod
    def of_rows(cls, numbered: Iterable[tuple[int, list[str]]], source: object) -> "RawRows":
        """Gather (line, cells) pairs, never holding many as Python objects."""
        numbered = iter(numbered)
        values = [pa.array([], pa.large_string())]
        lengths, lines = [np.zeros(1, int)], [np.zeros(0, int)]
        count = 0
        while batch := list(islice(numbered, _ROWS_AT_ONCE)):
            rows = pa.array([row for _, row in batch], pa.list_(pa.large_string()))
            values.append(rows.values)
            lengths.append(np.diff(rows.offsets.to_numpy()))
            lines.append(np.array([line for line, _ in batch]))
            count += len(batch)
            check_size(count, max(1, int(lengths[-1].max())), source)
        offsets = np.cumsum(np.concatenate(lengths))
        check_size(count, int(np.diff(offsets).max(initial=0)), source)
        return cls(pa.concat_arrays(values), offsets, np.concatenate(lines))

    def row(self, index: int) -> list[str]:
        return self.values[self.offsets[index] : self.offsets[index + 1]].to_pylist()

    def column(self, position: int, rows: np.ndarray) -> pa.Array:
        """The cells at one position of these rows, empty where a row is too short."""
        wanted = self.offsets[rows] + position
        return self.values.take(pa.array(wanted, mask=wanted >= self.offsets[rows + 1])).fill_null(
            ""
        )
