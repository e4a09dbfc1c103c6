"""Named columns of text, each row with its place in the file."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.layout import MISSING_MARKS, CellKind, kind_of
from cohem.readers.options import listed, option, where_option

MAX_BAD_SHARE = 0.01
PART_LINES = 10**10  # where tables are joined, a row's index is its part times this, plus its line

_SAMPLE_ROWS = 200
_FAULTS_PER_COLUMN = 5
_ROWS_NAMED = 20
_Read = TypeVar("_Read")


class BadRowsError(InputError):
    """Faults of single rows, which a log can do without. `rows` marks them in their table."""

    rows: np.ndarray

    @classmethod
    def of(cls, source: object, faults: list[str], rows: np.ndarray) -> "BadRowsError":
        error = cls(source, faults)
        error.rows = rows
        return error


class TablePart(NamedTuple):
    """A sheet, a packed file or a block of rows."""

    name: str
    titles: list[str]


@dataclass(frozen=True)
class TextTable:
    """Text cells, indexed by their line in the file, and the account of how they were read.

    A log `may_lose_rows`: a few that cannot be read are left out and named, not refused.
    """

    source: str
    cells: pd.DataFrame
    titles: list[str]
    place: str
    decimal_point: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    parts: list[TablePart] = field(default_factory=list)
    asked: tuple[str, ...] = ()  # the columns whose values the user has chosen
    may_lose_rows: bool = False
    rows_lost: int = 0

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def line(self, row: int) -> str:
        """Name the place of the row at this position."""
        part, line = divmod(int(self.cells.index[row]), PART_LINES)
        name = self.parts[part].name if len(self.parts) > 1 else ""
        return f"{self.place} {line}" + f" of {name!r}" * bool(name)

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
        for found in matching_columns(wanted, self.names):
            if len(found) == 1:
                return found[0]
            if found:
                fault = f"{wanted!r} fits the columns {listed(found)}"
                raise InputError(self.source, f"{fault}; give one in full with {option(key)}")
        for name in self.names:
            if key == "column" and (self.cells[name].str.lower() == wanted.lower()).any():
                remedy = f"choose its rows with {where_option(name, wanted)}"
                raise InputError(self.source, f"{wanted!r} is a value, not a column; {remedy}")
        raise InputError(
            self.source,
            f"has no column {wanted!r}; give one of {listed(self.names)} with {option(key)}",
        )

    def rows(self, kept: np.ndarray) -> "TextTable":
        """The same table, and the same account, with only these rows."""
        return self if kept.all() else replace(self, cells=self.cells[kept])

    def with_joined(self, names: list[str], mark: str) -> "TextTable":
        """Join columns in the first. The others are emptied, so that all keep their numbers."""
        first, *others = names
        joined = self.cells[first].str.cat([self.cells[name] for name in others], sep=mark)
        joined = joined.mask(self.missing(first), "")
        return replace(self, cells=self.cells.assign(**dict.fromkeys(others, "") | {first: joined}))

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

    def refuse(self, name: str, bad: np.ndarray, fault: str) -> None:
        """Refuse the `bad` cells of a column, if any."""
        if bad.any():
            raise BadRowsError.of(self.source, self.cell_faults(name, bad, fault), bad)

    def without(self, error: BadRowsError) -> "TextTable":
        """The table less its bad rows, if it may lose that many. Else they are refused."""
        count, rows = int(error.rows.sum()), len(self.cells) + self.rows_lost
        if not self.may_lose_rows or error.rows.all():
            raise error
        if self.rows_lost + count > max(1, MAX_BAD_SHARE * rows):
            lost = f"{self.rows_lost + count:,} of {rows:,} rows cannot be read"
            hint = f"{lost}; only one, or up to {MAX_BAD_SHARE:.0%}, would be left out."
            raise InputError(self.source, error.faults, hint)
        why = error.faults[0].rpartition("; ")[0]
        self.warn(error.rows, "that cannot be read", f"left out ({why})", name_each=True)
        return replace(self.rows(~error.rows), rows_lost=self.rows_lost + count)

    def read_good_rows(self, read: Callable[["TextTable"], _Read]) -> tuple[_Read, np.ndarray]:
        """What `read` gives once the rows that it refuses are left out, and the others' places."""
        table, kept = self, np.arange(len(self.cells))
        while True:
            notes, warnings = len(self.notes), len(self.warnings)
            try:
                return read(table), kept
            except BadRowsError as error:
                del self.notes[notes:], self.warnings[warnings:]
                table, kept = table.without(error), kept[~error.rows]

    def warn(self, odd: np.ndarray, what: str, done: str, name_each: bool = False) -> None:
        """Count the `odd` rows, if any, and say what was done to them."""
        if count := int(odd.sum()):
            rows = np.flatnonzero(odd)
            rows = rows[np.argsort(self.cells.index[rows])[: _ROWS_NAMED if name_each else 1]]
            places = "first: " * (count > len(rows)) + ", ".join(map(self.line, rows.tolist()))
            self.warnings.append(f"{count:,} row{'s' * (count > 1)} {what} ({places}): {done}.")


def squeezed(name: str) -> str:
    """A name without what people spell freely: letter case, spaces and underscores."""
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name)).casefold()


def matching_columns(wanted: str, names: list[str]) -> list[list[str]]:
    """Columns that fit, from the closest reading to the loosest.

    The middle of a name never fits: `DE/LU` is also part of `Neighbours of DE/LU`.
    """
    short = squeezed(wanted)
    begins = re.compile(re.escape(" ".join(wanted.split())) + r"(?![^\W_])", re.I)
    return [
        [name for name in names if name == wanted],
        [name for name in names if squeezed(name) == short],
        [name for name in names if short and squeezed(re.split(r"[\[(（]", name)[0]) == short],
        [name for number, name in enumerate(names, 1) if str(number) == short],
        [name for name in names if short and begins.match(name)],
    ]
