"""An appliance's power over time, and the cycles in it."""

import re
from functools import partial

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.local_time import as_times, utc_text
from cohem.readers.meters import NOT_POWER, in_kw, no_unit, stated_unit
from cohem.readers.numbers import read_logged
from cohem.readers.options import TraceOptions, option
from cohem.readers.result import ReadResult
from cohem.readers.samples import held_samples
from cohem.readers.series import (
    Paths,
    SeriesFile,
    as_list,
    each_file,
    notes_and_warnings,
    open_series,
    without_overlaps,
)
from cohem.readers.stamps import DAY, HOUR
from cohem.readers.units import MeterUnit, words_of

MAX_TRACE_YEARS = 20

_MINUTE = 60
_NOT_APPLIANCES = rf"aggregate|mains|total|whole|{NOT_POWER}"
_LEAST_PEAK_W = 100  # no household appliance draws 100 kW, so such a value is in W


def read_trace(
    paths: Paths, options: TraceOptions | None = None, *, default_timezone: str | None = None
) -> ReadResult:
    """Read one appliance's trace as `start,end,power_kw`, with a row for every minute.

    The power is the minute's mean, and NaN in a gap.
    """
    given = options or TraceOptions()
    parts = each_file(
        paths,
        lambda path: _samples(
            open_series(path, given, default_timezone, may_lose_rows=True), given
        ),
    )
    return _by_minute(parts)


def read_cycles(
    paths: Paths, options: TraceOptions | None = None, *, default_timezone: str | None = None
) -> ReadResult:
    """Find the cycles of the chosen column, or else of every appliance's column.

    The table is `appliance,start,end,energy_kwh,peak_kw`.
    """
    given = options or TraceOptions()
    files = [
        open_series(path, given, default_timezone, may_lose_rows=True) for path in as_list(paths)
    ]
    names = [name for name in files[0].numeric if not re.search(_NOT_APPLIANCES, words_of(name))]
    if given.column is not None or not names:
        names = [files[0].choose_column(_NOT_APPLIANCES)]
    tables, notes, warnings, counts = [], [], [], []
    for name in names:
        chosen = given.model_copy(update={"column": name})
        trace = _by_minute([_samples(file, chosen) for file in files])
        cycles = find_cycles(trace.table, given)
        peak_kw = [power.max() for power in cycles.pop("power_kw")]
        cycles.insert(0, "appliance", pd.Series(name, cycles.index, dtype="str"))
        tables.append(cycles.assign(peak_kw=np.array(peak_kw, float)))
        notes += trace.notes
        warnings += trace.warnings
        counts.append(f"{name} {len(cycles):,}")
    notes.append(
        f"Cycles above {given.threshold_kw:g} kW, of {given.min_cycle_minutes} minutes or more, "
        f"with pauses of up to {given.max_pause_minutes}: {', '.join(counts)}."
    )
    table = pd.concat(tables).sort_values("start", kind="stable", ignore_index=True)
    return ReadResult(table, list(dict.fromkeys(notes)), list(dict.fromkeys(warnings)))


def find_cycles(trace: pd.DataFrame, options: TraceOptions | None = None) -> pd.DataFrame:
    """Find the runs in a table from `read_trace`, as `start,end,energy_kwh,power_kw`.

    `power_kw` holds an array with the cycle's power in each minute. A gap counts as a pause.
    """
    options = options or TraceOptions()
    power_kw = np.nan_to_num(trace.power_kw.to_numpy()).clip(min=0)
    running = np.flatnonzero(power_kw > options.threshold_kw)
    longest_step = options.max_pause_minutes + 1
    first = running[np.diff(running, prepend=-np.inf) > longest_step]
    last = running[np.diff(running, append=np.inf) > longest_step]
    long_enough = last - first + 1 >= options.min_cycle_minutes
    first, last = first[long_enough], last[long_enough]
    profiles = [power_kw[begin : end + 1] for begin, end in zip(first, last, strict=True)]
    return pd.DataFrame(
        {
            "start": trace.start.array[first],
            "end": trace.end.array[last],
            "energy_kwh": np.array([power.sum() * _MINUTE / HOUR for power in profiles]).round(6),
            "power_kw": pd.Series(profiles, dtype=object),
        }
    )


def _samples(file: SeriesFile, options: TraceOptions) -> tuple[SeriesFile, pd.DataFrame]:
    """Intervals of constant power. A sample of power holds until the next one, but not for ever."""
    if options.column is None:
        name = file.choose_column(_NOT_APPLIANCES)
    else:
        name = file.table.find(options.column, "column")
    unit = stated_unit(file, name, options.unit) or _watts(file, name, options)
    if unit.is_energy:
        return file, in_kw(file, name, file.intervals(name, strict_clock=False), unit, options)
    rows = held_samples(file, file.rows(name, strict_clock=False), unit.to_kilo, options)
    return file, in_kw(file, name, rows, unit, options)


def _watts(file: SeriesFile, name: str, options: TraceOptions) -> MeterUnit:
    """An idle appliance shows no unit, so the other columns are asked too."""
    others = (other for other in file.numeric if not re.search(NOT_POWER, words_of(other)))
    for column in (name, *others):
        read = partial(read_logged, name=column, decimal=options.decimal)
        if (file.table.read_good_rows(read)[0] >= _LEAST_PEAK_W).any():
            file.table.notes.append("Values are in W, as they are too large for kW.")
            return MeterUnit(0.001, is_energy=False)
    raise no_unit(file, name)


def _by_minute(parts: list[tuple[SeriesFile, pd.DataFrame]]) -> ReadResult:
    rows = without_overlaps(parts).dropna(subset="value")
    notes, warnings = notes_and_warnings([file for file, _ in parts])
    start, end = rows.start.to_numpy(), rows.end.to_numpy()
    if end[-1] - start[0] > MAX_TRACE_YEARS * 366 * DAY:
        raise InputError(
            parts[0][0].table.source,
            f"runs from {utc_text(start[0])} to {utc_text(end[-1])}, past the limit of "
            f"{MAX_TRACE_YEARS} years; remove the stray rows, or check {option('time_column')}",
        )
    edges = np.arange(start[0] // _MINUTE, np.ceil(end[-1] / _MINUTE) + 1) * _MINUTE

    def by_minute(amounts: np.ndarray) -> np.ndarray:
        total = np.cumsum(amounts)
        knots = np.column_stack([start, end]).ravel()
        totals = np.column_stack([np.append(0, total[:-1]), total]).ravel()
        return np.diff(np.interp(edges, knots, totals))

    seconds = by_minute(end - start)
    seconds[seconds < 1e-3] = np.nan
    power_kw = (by_minute(rows.value.to_numpy() * (end - start)) / seconds).round(6)
    notes.append(f"{len(power_kw):,} minutes, {utc_text(edges[0])} to {utc_text(edges[-1])}.")
    if len(gaps := edges[:-1][np.isnan(power_kw)]):
        warnings.append(
            f"Minutes without a value: {len(gaps):,}, the first at {utc_text(gaps[0])}; kept empty."
        )
    table = {"start": as_times(edges[:-1]), "end": as_times(edges[1:]), "power_kw": power_kw}
    return ReadResult(pd.DataFrame(table), notes, warnings)
