"""The order and the lengths of a series' intervals."""

import re

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.options import option
from cohem.readers.stamps import DAY, HOUR
from cohem.readers.text_table import TextTable
from cohem.readers.units import words_of

FIXED_OFFSET_REMEDY = (
    f"if the file keeps one offset all year, give it with {option('timezone', 'OFFSET')}"
)


def inferred_lengths(start: np.ndarray, source: object) -> np.ndarray:
    """Each interval's length from the spacing of the starts, never stretched over a gap.

    A spacing counts as a length where it repeats, unless it is a short spell between two runs of
    a finer one: there, rows are missing.
    """
    times, position = np.unique(start, return_inverse=True)
    steps = np.diff(times)
    if not len(steps) or steps.min() > HOUR:
        fault = "the times do not show intervals of an hour or less"
        raise InputError(
            source,
            f"{fault}; give their length with {option('interval_minutes')}, or a second column of "
            f"times with {option('time_column', 'DATE+TIME')}",
        )
    first = np.flatnonzero(np.diff(steps, prepend=np.nan) != 0)
    runs = pd.DataFrame({"step": steps[first], "count": np.diff(first, append=len(steps))})
    step = runs.step.where((runs["count"] > 1) & (runs.step <= HOUR))
    before, after = step.ffill().shift(1), step.bfill().shift(-1)
    step = step.mask((before < step) & (after < step) & (runs["count"] * step < DAY - 2 * HOUR))
    usual = np.repeat(step.ffill().bfill().fillna(steps.min()).to_numpy(), runs["count"])
    # After a change to shorter intervals, the first of them may be followed by a gap.
    coming = np.repeat(step.bfill().fillna(HOUR).to_numpy(), runs["count"])
    usual = np.where((coming < usual) & (steps % usual != 0), coming, usual)
    lengths = np.minimum(steps, usual)
    last = lengths[-1] if steps[-1] < usual[-1] else usual[-1]
    return np.append(lengths, last)[position]


def second_passes(
    table: TextTable, before: np.ndarray, after: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Which rows of a repeated hour belong to its second pass, by a flag or the order of rows."""
    second = np.zeros(len(before), bool)
    lone = np.zeros(len(before), bool)
    repeated = np.flatnonzero(before < after)
    for day in np.unique(before[repeated] // DAY):
        rows = repeated[before[repeated] // DAY == day]
        earlier = np.flatnonzero(before < before[rows].min())
        flagged = _by_flag(table, rows, earlier[before[earlier].argmax()] if len(earlier) else None)
        if flagged is not None:
            second[rows] = flagged
            continue
        near = np.flatnonzero(np.abs(before - before[rows[0]]) < DAY / 2)
        steps = np.diff(before[near])
        if (steps < 0).sum() > (steps > 0).sum():
            rows, steps = rows[::-1], -steps
        back = np.flatnonzero(np.diff(before[rows]) <= 0)
        if not len(back):
            lone[rows] = True
        elif len(back) == 1 and _in_order(steps):
            second[rows[back[0] + 1 :]] = True
        else:
            second[rows] = _by_count(table, rows, before[rows], values[rows], _in_order(steps))
    table.warn(
        lone & ~np.isnan(values),
        "in an hour that the clocks repeat but the file has once",
        f"taken as its first pass; {FIXED_OFFSET_REMEDY}",
    )
    if second.any():
        table.notes.append("The hour that the clocks repeat is there twice, summer time first.")
    return second


def _in_order(steps: np.ndarray) -> bool:
    """Time may step back for the repeated hour, and once more where two downloads overlap."""
    return bool((steps < 0).sum() <= max(1, len(steps) / 10))


def _by_flag(table: TextTable, rows: np.ndarray, row_before: int | None) -> np.ndarray | None:
    """Whether a flag marks summer time or the repeat, the first pass is like the hour before."""
    for name in table.names:
        if re.search(r"\bdst|repeat|summer|daylight", words_of(name)) and row_before is not None:
            flags = table.cells[name].iloc[rows].to_numpy()
            if len(set(flags)) == 2:
                return flags != table.cells[name].iloc[row_before]
    return None


def _by_count(
    table: TextTable, rows: np.ndarray, start: np.ndarray, values: np.ndarray, in_order: bool
) -> np.ndarray:
    """A time's first value is the first pass. If its rows all agree, they fill both passes."""
    frame = pd.DataFrame({"start": start, "value": np.nan_to_num(values, nan=np.inf)})
    by_start = frame.groupby("start").value
    differs = (frame.value != by_start.transform("first")).to_numpy()
    if differs.any() and not in_order:
        raise InputError(
            table.source,
            f"{table.line(rows[differs.argmax()])} is in the hour that the clocks repeat, and the "
            "order of the rows does not show in which pass; sort them by time or add UTC offsets",
        )
    agree = (by_start.transform("nunique") == 1).to_numpy()
    return differs | (agree & (by_start.cumcount() > 0).to_numpy())
