"""One value over time, from a wide or a long table: what prices, meters and traces share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.intervals import FIXED_OFFSET_REMEDY, inferred_lengths
from cohem.readers.layout import CellKind
from cohem.readers.local_time import as_times, utc_text
from cohem.readers.numbers import read_logged, read_numbers, unit_cells, with_units_in_names
from cohem.readers.options import SeriesOptions, listed, option, where_option
from cohem.readers.periods import with_days_unrolled
from cohem.readers.result import ReadResult
from cohem.readers.series_labels import check_one_series, warn_of_unlike_headings
from cohem.readers.series_times import TimeSource, find_time_source, read_row_times
from cohem.readers.table import read_table
from cohem.readers.text import NamedBytes, NoDataError, Source
from cohem.readers.text_table import PART_LINES, BadRowsError, TextTable
from cohem.readers.time_columns import find_time_columns, refuse_strays, with_dates
from cohem.readers.units import meter_unit, price_unit, words_of

Paths = Source | Sequence[Source]

_LABEL_WORDS = (
    r"\b(id|ptid|index|nr|no|code|meter|customer|account|node|year|month|day|hour|period|version"
    r"|channel|register|seq|ean|mpan|unix|flag|hr|interval|group|sequence|number|position|isp|ptu)$"
)


@dataclass(frozen=True)
class SeriesFile:
    """A table whose times are found, and the columns that could hold its values."""

    table: TextTable
    times: TimeSource
    numeric: list[str]
    options: SeriesOptions
    default_timezone: str | None
    read: list[str] = field(default_factory=list)  # the columns that values were taken from

    @property
    def labels(self) -> list[str]:
        """The columns of neither times nor values."""
        taken = {*self.numeric, *self.times.names, *self.times.unused}
        return [name for name in self.table.names if name not in taken]

    @property
    def keys(self) -> list[str]:
        """The columns that could tell series apart: the labels, and others of one digit."""
        others = (name for name in self.numeric if name not in self.read)
        return self.labels + [n for n in others if self.table.sample(n).str.fullmatch(r"\d").all()]

    def choose_column(self, other_words: str) -> str:
        """The column asked for, or the only one of numbers whose name has none of `other_words`."""
        table = self.table
        if self.options.column is not None:
            name = table.find(self.options.column, "column")
            if name in self.times.names:
                fault = f"column {name!r} holds the times; choose one of {listed(self.numeric)}"
                raise InputError(table.source, f"{fault} with {option('column')}")
        else:
            likely = [n for n in self.numeric if not re.search(other_words, words_of(n))]
            likely = [
                n for n in likely if not (_is_label(table, n) and _is_one_whole_number(table, n))
            ]
            if len(self.numeric) == 1 and not likely:
                fault = f"the only column of numbers, {self.numeric[0]!r}, seems to be another "
                fault += f"quantity; if it is the right one, name it with {option('column')}"
                raise InputError(table.source, fault)
            if len(likely) == 1 and _is_one_whole_number(table, likely[0]):
                likely = []  # more likely a code than what the other columns were passed over for
            if len(self.numeric) > 1 and len(likely) != 1:
                fault = f"several columns hold numbers: {listed(likely or self.numeric)}"
                raise InputError(table.source, f"{fault}; choose one with {option('column')}")
            if not self.numeric:
                fault = f"no column holds numbers among {listed(table.names)}"
                raise InputError(table.source, f"{fault}; name it with {option('column')}")
            name = (likely or self.numeric)[0]
        table.notes.append(f"Values are from column {name!r}.")
        return name

    def statements(
        self, name: str, pattern: tuple[str, str], meaning: Callable[[str], object]
    ) -> list[tuple[str, str]]:
        """Texts that may state the unit of a column, best first, each with its origin."""
        labels = replace(self.table, cells=self.table.cells[self.labels])
        titles = [(title, "as the title says") for title in self.table.titles]
        return [(name, "as the header says"), *unit_cells(labels, pattern, meaning), *titles]

    def rows(self, name: str, *, strict_clock: bool) -> pd.DataFrame:
        """The `start`, stated `length` and `value` of each row, and its `row` in the table.

        A value in the hour that clocks skip is refused if `strict_clock`, and else left out.
        """
        self.read.append(name)
        rows, kept = self.table.read_good_rows(lambda good: self._rows(good, name, strict_clock))
        return rows.assign(row=kept[rows.row])

    def _rows(self, table: TextTable, name: str, strict_clock: bool) -> pd.DataFrame:
        values = (read_numbers if strict_clock else read_logged)(table, name, self.options.decimal)
        times = read_row_times(table, self.times, values, self.options, self.default_timezone)
        refuse_strays(table, self.times.date, times.start)
        skipped = np.isnan(times.start)
        remedy = FIXED_OFFSET_REMEDY
        if strict_clock and (bad := skipped & (np.nan_to_num(values) != 0)).any():
            fault = f"has a value in the hour that the clocks skip; check the zone, or {remedy}"
            raise InputError(table.source, f"{table.line(int(bad.argmax()))} {fault}")
        table.warn(
            skipped & ~np.isnan(values), "in the hour that the clocks skip", f"left out; {remedy}"
        )
        rows = pd.DataFrame({"start": times.start, "length": times.length, "value": values})
        rows = rows.assign(row=rows.index, stamped_at_end=times.stamped_at_end)[~skipped]
        if rows.value.isna().all():
            fault = f"column {name!r} has no values; choose another with {option('column')}"
            raise NoDataError(table.source, fault)
        return rows

    def warn(self, rows: pd.DataFrame, what: str, done: str) -> None:
        """As the table's `warn`, for some of what `rows` gave."""
        self.table.warn(np.isin(np.arange(len(self.table.cells)), rows.row), what, done)

    def intervals(self, name: str, *, strict_clock: bool) -> pd.DataFrame:
        """As `rows`, with an `end` for each."""
        return self.with_ends(self.rows(name, strict_clock=strict_clock))

    def with_ends(self, rows: pd.DataFrame) -> pd.DataFrame:
        if rows.length.isna().any():
            rows["length"] = inferred_lengths(rows.start.to_numpy(), self.table.source)
        return rows.assign(end=rows.start + rows.length)


def open_series(
    path: Source,
    options: SeriesOptions,
    default_zone: str | None,
    *,
    may_lose_rows: bool = False,
    passed_over: str = "",
) -> SeriesFile:
    """Read a table, as `read_table` does, and find its times."""
    table = read_table(path, options, may_lose_rows=may_lose_rows, passed_over=passed_over)
    table = with_dates(with_units_in_names(table), options.day)
    table = with_days_unrolled(table, find_time_columns(table).dated)
    if table.cells.empty:
        raise InputError(path, "has no values; download it again")
    times = find_time_source(table, options)
    undated = table.missing(times.date)
    taken = {*times.names, *times.unused}
    numeric = [n for n in table.names if n not in taken and table.kind(n) == CellKind.NUMBER]
    numeric = [n for n in numeric if not _is_label(table, n)] or numeric
    valued = np.any([undated & ~table.missing(name) for name in numeric], axis=0)
    if valued.any():
        fault = "is no time, but the row has a value; add the time or remove the row"
        faults = table.cell_faults(times.date, valued, fault)
        table, undated = table.without(BadRowsError.of(path, faults, valued)), undated[~valued]
    table.warn(undated, "with neither time nor value", "left out")
    if undated.all():
        raise InputError(
            path, f"column {times.date!r} is empty; name another with {option('time_column')}"
        )
    return SeriesFile(table.rows(~undated), times, numeric, options, default_zone)


def _is_one_whole_number(table: TextTable, name: str) -> bool:
    cells = table.sample(name)
    stated = price_unit(name) or meter_unit(name) or "price" in name.lower()
    return not stated and cells.nunique() == 1 and cells.iloc[0].isdigit()


def _is_label(table: TextTable, name: str) -> bool:
    words = words_of(name)
    if re.search(_LABEL_WORDS, words) and not re.search(r"[km]wh?\b|price|per |/", words):
        return words.endswith("id") or bool(table.sample(name).str.fullmatch(r"\d+(\.0)?").all())
    cells = table.cells[name].iloc[:3].tolist()
    return words in ("column 1", "unnamed 0") and cells in (["0", "1", "2"], ["1", "2", "3"])


def as_list(paths: Paths) -> list[Source]:
    """One path or several, as a list."""
    found = [paths] if isinstance(paths, Path | str | NamedBytes) else list(paths)
    if not found:
        raise InputError("file", "the list of files is empty; name at least one")
    return found


def each_file(
    paths: Paths, read: Callable[[Source], tuple[SeriesFile, pd.DataFrame]]
) -> list[tuple[SeriesFile, pd.DataFrame]]:
    """Read every file, and report the faults of all of them at once."""
    parts, errors = [], []
    for path in as_list(paths):
        try:
            parts.append(read(path))
        except InputError as error:
            errors.append(error)
    if len(errors) > 1:
        faults = [f"{error.source}: {fault}" for error in errors for fault in error.faults]
        raise InputError(f"{len(errors)} files", faults)
    if errors:
        raise errors[0]
    return parts


def without_overlaps(parts: Sequence[tuple[SeriesFile, pd.DataFrame]]) -> pd.DataFrame:
    """Join intervals in time order. Where they overlap, their values must agree."""
    # A logger's samples share their stamps, so there a number that changes tells nothing.
    check_one_series([(f.table, f.labels if "stamp" in r else f.keys, r) for f, r in parts])
    warn_of_unlike_headings([(file.table, file.read[-1]) for file, _ in parts])
    rows = pd.concat(
        [frame.assign(file=i) for i, (_, frame) in enumerate(parts)], ignore_index=True
    )
    rows = rows.iloc[np.lexsort([-rows.end, rows.start])]
    valued, empty = rows[rows.value.notna()], rows[rows.value.isna()]

    start, end, value = (valued[name].to_numpy() for name in ("start", "end", "value"))
    reach = np.maximum.accumulate(end)
    extends = np.append(True, end[1:] > reach[:-1])
    holder = np.maximum.accumulate(np.where(extends, np.arange(len(end)), 0))
    overlaps = np.flatnonzero(start[1:] < reach[:-1]) + 1
    clashes = overlaps[~np.isclose(value[overlaps], value[holder[overlaps - 1]], 1e-9, 1e-9)]
    if len(clashes):
        pair = valued.iloc[[holder[clashes[0] - 1], clashes[0]]]
        raise _clash([file for file, _ in parts], pair, len(clashes))
    valued = valued.assign(start=np.maximum(start, np.append(start[0], reach[:-1])))[extends]

    following = np.searchsorted(valued.end, empty.start, side="right")
    covered = np.append(valued.start, np.inf)[following] < empty.end
    empty = empty[~covered]
    empty = empty[~(empty.start < empty.end.cummax().shift())]
    if repeats := len(rows) - len(valued) - len(empty):
        warning = f"Rows that repeat an interval and add nothing: {repeats:,}, left out."
        parts[-1][0].table.warnings.append(warning)
    return pd.concat([valued, empty]).sort_values("start", ignore_index=True)


def _clash(files: list[SeriesFile], pair: pd.DataFrame, count: int) -> InputError:
    (one, other), (row, other_row) = (files[i] for i in pair.file), pair.row
    place = other.table.line(other_row) + ("" if one is other else f" of {other.table.source}")
    fault = (
        f"{one.table.line(row)} and {place} give different values for "
        f"{utc_text(pair.start.iloc[1])} ({pair.value.iloc[0]:g} and {pair.value.iloc[1]:g}; "
        f"{count:,} such rows)"
    )
    cells = one.table.cells
    for name in one.keys if one is other else ():
        is_key = cells[name].nunique() < len(cells) or len(cells) == 2
        if is_key and cells[name].iloc[row] != cells[name].iloc[other_row]:
            example = where_option(name, cells[name].iloc[row])
            remedy = (
                f"column {name!r} holds {listed(cells[name].unique())}: keep one, as in {example}"
            )
            return InputError(one.table.source, f"{fault}; {remedy}")
    remedy = f"remove one, or check {option('timezone')} if the clocks changed then"
    if one is other:
        names = [one.table.parts[i].name for i in cells.index[[row, other_row]] // PART_LINES]
        if names[0] != names[1]:
            remedy = f"choose one of {listed(names)} with {option('sheet')}"
    return InputError(one.table.source, f"{fault}; {remedy}")


def notes_and_warnings(files: Sequence[SeriesFile]) -> tuple[list[str], list[str]]:
    """The notes and warnings of these files, naming the file if there are several."""
    notes, warnings = [], []
    for file in files:
        prefix = f"{Path(file.table.source).name}: " if len(files) > 1 else ""
        notes += [prefix + note for note in dict.fromkeys(file.table.notes)]
        warnings += [prefix + warning for warning in dict.fromkeys(file.table.warnings)]
    return notes, warnings


def interval_result(parts: Sequence[tuple[SeriesFile, pd.DataFrame]], name: str) -> ReadResult:
    """Join the files' intervals as `start`, `end` and the value under `name`."""
    rows = without_overlaps(parts)
    notes, warnings = notes_and_warnings([file for file, _ in parts])
    start, end = rows.start.to_numpy(), rows.end.to_numpy()
    minutes = ((rows.end - rows.start) / 60).value_counts().index
    lengths = " and ".join(f"{each:g}" for each in minutes[:4])
    span = f"{utc_text(start[0])} to {utc_text(end[-1])}"
    notes.append(f"{len(rows):,} intervals of {lengths} minutes, {span}.")
    if len(empty := start[rows.value.isna()]):
        warnings.append(
            f"Intervals without a value: {len(empty):,}, the first at {utc_text(empty[0])}; kept "
            "empty."
        )
    if len(gaps := np.flatnonzero(start[1:] > end[:-1])):
        warnings.append(
            f"Gaps without a row: {len(gaps):,}, the first from {utc_text(end[gaps[0]])} to "
            f"{utc_text(start[gaps[0] + 1])}; not filled."
        )
    table = pd.DataFrame({"start": as_times(start), "end": as_times(end), name: rows.value})
    return ReadResult(table, notes, warnings)


def rescaled(values: pd.Series, factor: float | pd.Series) -> pd.Series:
    """Change unit without the noise of binary fractions: 9.24 p/kWh is 92.4, not 92.39999."""
    return values if np.all(factor == 1) else (values * factor).round(9)
