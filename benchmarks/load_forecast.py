"""`python -m benchmarks.load_forecast PORTFOLIO` scores the load forecast of every day of a log.

The first four weeks are left out. The portfolio's prices are repeated in whole weeks to cover the
log's dates: they move a bid, and no forecast of the load.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cohem import Settings
from cohem.coordination.executor import DirectExecutor
from cohem.operation.forecast import unscheduled_forecast
from cohem.portfolio.as_of import as_of
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.day import Outlook
from cohem.portfolio.inputs import Inputs, NotReadyError
from cohem.portfolio.reading import read_inputs
from cohem.portfolio.requests import load_kw, unscheduled
from cohem.portfolio.series import DAY, HOUR, TimeSeries

LEARNING_DAYS, WEEK = 28, 7 * DAY


def with_repeated_prices(inputs: Inputs, first: float, last: float) -> Inputs:
    """The whole weeks that all its prices have, over and over from `first` to `last`."""
    names = ("day_ahead", "imbalance_buy", "imbalance_sell")
    prices = {name: series for name in names if (series := getattr(inputs, name))}
    begins = max(series.start[0] for series in prices.values())
    period = (min(series.last_second for series in prices.values()) - begins) // WEEK * WEEK
    start = np.arange(first // HOUR * HOUR, last, HOUR)
    hour = ((start - begins) % period // HOUR).astype(int)
    for name, series in prices.items():
        value = pd.Series(series.on(begins + np.arange(0, period + 1, HOUR))).ffill().bfill()
        prices[name] = TimeSeries(series.source, start, start + HOUR, value.to_numpy()[hour])
    return replace(inputs, **prices)


def days(inputs: Inputs) -> pd.DataFrame:
    """By day: the kWh forecast, bid and drawn with nothing scheduled, and the slots' mean error."""
    clock, requests = inputs.clock, inputs.requests
    first, last = requests.requested.iloc[[0, -1]]
    inputs, hours = with_repeated_prices(inputs, first, last + WEEK), clock.slot_seconds / HOUR
    begins, rows = clock.day_of(first) + LEARNING_DAYS * ONE_DAY, {}
    for day in pd.date_range(begins, clock.day_of(last) - ONE_DAY).date:
        edges = clock.day_edges(day)
        true_kw = load_kw(unscheduled(requests, edges[0], edges[-1]), edges)
        rows[day] = {"true_kwh": hours * true_kw.sum()}
        try:
            outlook = Outlook.of(as_of(inputs, day))
        except NotReadyError:
            continue
        found = unscheduled_forecast(outlook, Settings(), DirectExecutor())
        rows[day] |= {
            "forecast_kwh": hours * found.forecast_kw.sum(),
            "bid_kwh": hours * found.unscheduled_bid_kw.sum(),
            "error_kw": (found.forecast_kw - true_kw).abs().mean(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def scores(by_day: pd.DataFrame) -> dict[str, str]:
    """A day that is refused counts as a forecast of nothing."""
    total = by_day.sum()
    return {
        "Days": f"{len(by_day)}, from {by_day.index[0]} to {by_day.index[-1]}",
        "Days refused, as the log seemed out of date": str(by_day.forecast_kwh.isna().sum()),
        "Energy drawn": f"{total.true_kwh:,.0f} kWh",
        "Forecast against that": f"{total.forecast_kwh / total.true_kwh - 1:+.1%}",
        "Bid against that": f"{total.bid_kwh / total.true_kwh - 1:+.1%}",
        "Mean absolute error of a slot": f"{by_day.error_kw.mean():.1f} kW",
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for name, value in scores(days(read_inputs(Path(sys.argv[1])))).items():
        print(f"{name}: {value}")
