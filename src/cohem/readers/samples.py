"""A logger's samples of power, and how long each one holds."""

import re

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.options import MeterOptions, option
from cohem.readers.series import SeriesFile
from cohem.readers.stamps import HOUR

_HELD_SECONDS = 120  # loggers drop a few samples; a longer silence is a gap
_REPEAT_SHARE = 0.02
_STEADY_SECONDS = 3 * HOUR  # hardly a running appliance keeps exactly one power for longer
_IDLE_KW = 0.02


def are_samples(file: SeriesFile, rows: pd.DataFrame, options: MeterOptions) -> bool:
    """Whether a meter's rows come when a logger saw fit, and not one for each interval."""
    if _stated_on_change(file, options):
        return True
    steps = np.diff(np.unique(rows.start))
    if rows.length.notna().any() or not len(steps):
        return False
    return bool(np.median(steps) < 60 or np.mean(steps % 300 == 0) < 0.9 > np.mean(steps == 60))


def held_samples(
    file: SeriesFile, rows: pd.DataFrame, to_kw: float, options: MeterOptions
) -> pd.DataFrame:
    """Give each sample an `end`: the next sample, unless the logger was silent for too long."""
    if rows.start.nunique() < 2:
        raise InputError(file.table.source, "a trace needs more than one time; add more rows")
    rows = rows.iloc[:: 1 if rows.start.iloc[0] <= rows.start.iloc[-1] else -1]
    usual = float(np.median(np.diff(np.unique(rows.start))))
    shared = rows.start.duplicated().mean()
    rows = rows.assign(stamp=rows.start)
    on_change = _stated_on_change(file, options)
    # Two series would share half of their stamps. More, and the stamps have lost their seconds.
    coarse = usual == 60 and shared > 0.6
    if shared and (usual <= 2 or (usual < 60 and shared < 0.2) or coarse or on_change):
        # Samples with one stamp follow each other within it.
        together = rows.groupby("start").value
        within = together.cumcount() / together.transform("size") * min(usual, 60 if coarse else 1)
        rows = rows.assign(start=rows.start + within)
    rows = rows.sort_values("start", kind="stable")
    times, first, position = np.unique(rows.start, return_index=True, return_inverse=True)
    values, steps = rows.value.to_numpy()[first], np.diff(times)
    silent = steps > max(_HELD_SECONDS, 1.5 * usual)
    running = np.abs(values[:-1]) * to_kw > _IDLE_KW
    if on_change:
        silent[:] = False
    elif on_change is None and silent.any() and _never_repeats(values, silent):
        too_long = (steps > _STEADY_SECONDS) & running
        file.warn(
            rows.iloc[first[:-1][silent & ~too_long]],
            "before a silence",
            "held, as the logger seems to write only on change; if not, give "
            + option("on_change").replace("--", "--no-"),
        )
        silent &= too_long
    elif on_change is None:
        file.warn(
            rows.iloc[first[:-1][silent & running]],
            "with power before a silence",
            f"a gap follows; if the logger writes only on change, give {option('on_change')}",
        )
    ends = np.where(
        np.append(silent, True), rows.stamp.iloc[first] + usual, np.append(times[1:], 0)
    )
    stated = np.minimum(rows.start + rows.length, np.append(times[1:], np.inf)[position])
    return rows.assign(end=stated.fillna(pd.Series(ends[position], rows.index)))


def _stated_on_change(file: SeriesFile, options: MeterOptions) -> bool | None:
    if options.on_change is None and re.search("changed", file.times.date, re.I):
        file.table.notes.append(f"Each value holds until the next, as {file.times.date!r} says.")
        return True
    return options.on_change


def _never_repeats(values: np.ndarray, silent: np.ndarray) -> bool:
    """A logger that keeps time repeats itself, at least while the appliance is idle."""
    return bool(np.mean((np.diff(values) == 0)[~silent]) < _REPEAT_SHARE)
