"""`python -m benchmarks.price_forecast PORTFOLIO FROM TO` scores each day's price forecast."""

import sys
from datetime import date
from pathlib import Path

import numpy as np

from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.forecasts import usual_prices
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.price_model import PriceModel, price_band
from cohem.portfolio.reading import read_inputs


def scores(inputs: Inputs, first: date, last: date) -> dict[str, float]:
    clock, rows = inputs.clock, []
    for day in (first + n * ONE_DAY for n in range((last - first).days + 1)):
        edges = clock.day_edges(day)
        published = inputs.day_ahead.until(edges[0])
        model = PriceModel(clock, day, published, inputs.price_forecast, inputs.price_predictors)
        rule = usual_prices(clock, published, edges[0], edges)
        forecast = model.expected(edges)
        band = price_band(forecast + model.errors(edges))
        rows.append([inputs.day_ahead.on(edges), rule, forecast, *band])
    table = np.hstack(rows)
    actual, rule, forecast, low, high = table[:, np.isfinite(table[0])]
    error, rule_error = (float(np.abs(one - actual).mean()) for one in (forecast, rule))
    return {
        "Mean absolute error of the usual prices, per MWh": rule_error,
        "Mean absolute error of the forecast, per MWh": error,
        "Error saved, %": 100 * (1 - error / rule_error),
        "Prices within the 10 to 90% band, %": 100 * ((low <= actual) & (actual <= high)).mean(),
    }


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    days = map(date.fromisoformat, sys.argv[2:])
    for name, value in scores(read_inputs(Path(sys.argv[1])), *days).items():
        print(f"{name}: {value:.2f}")
