"""The file that a feed keeps: `start,end,price CUR/MWh`, with no row where there is no price."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.portfolio.series import TimeSeries, seconds_of
from cohem.readers.prices import read_prices
from cohem.readers.table import read_table
from cohem.store.csv_output import write_csv

NO_PRICES = TimeSeries("", np.empty(0), np.empty(0), np.empty(0))


def prices_of(start: Any, end: Any, value: Any) -> TimeSeries:
    """From columns of a reply, in any order. Raises `ValueError` if they contradict each other."""
    start, end = (seconds_of(pd.Series(pd.to_datetime(t, utc=True))) for t in (start, end))
    rows = np.column_stack([start, end, np.asarray(pd.to_numeric(value), float)])
    rows = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)
    if (rows[1:, 0] < rows[:-1, 1]).any():
        raise ValueError("two prices for one time")
    return TimeSeries("", *rows.T)


def only(prices: TimeSeries, rows: np.ndarray) -> TimeSeries:
    return TimeSeries("", prices.start[rows], prices.end[rows], prices.value[rows])


def merged(old: TimeSeries, new: TimeSeries) -> TimeSeries:
    """`new`, and those intervals of `old` that it does not touch."""
    following = np.searchsorted(new.end, old.start, "right")
    old = only(old, np.append(new.start, np.inf)[following] >= old.end)
    start, end, value = (
        np.append(getattr(old, n), getattr(new, n)) for n in ("start", "end", "value")
    )
    both = TimeSeries("", start, end, value)
    return only(both, np.argsort(both.start))


def read_price_file(path: Path) -> tuple[TimeSeries, str | None]:
    """The prices so far, and their currency. A file that rewriting would impoverish is refused."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return NO_PRICES, None
    names = read_table(path).names
    if len(names) != 3 or names[:2] != ["start", "end"]:
        raise InputError(
            path,
            "`cohem fetch` would rewrite this file, which is in another layout; name a new file, "
            "and to keep these prices fill that with the output of `cohem inspect prices`",
        )
    found = read_prices(path, is_market=True)
    return TimeSeries.of("", found.table, "price_per_mwh"), found.currency


def write_price_file(path: Path, prices: TimeSeries, currency: str) -> None:
    start, end = (pd.to_datetime(t, unit="s", utc=True) for t in (prices.start, prices.end))
    table = {"start": start, "end": end, f"price {currency}/MWh": prices.value}
    write_csv(pd.DataFrame(table), path)
