from datetime import date, timedelta

import numpy as np
import pandas as pd
import portfolios
import pytest
from portfolios import TABLES, ZONE
from scipy.optimize import minimize
from scipy.signal import lfilter

from cohem.portfolio.as_of import as_of
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.day import Outlook
from cohem.portfolio.forecasts import usual_prices
from cohem.portfolio.lear import lasso
from cohem.portfolio.price_model import PriceModel, price_band
from cohem.portfolio.reading import read_inputs
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import TimeSeries

FIRST, DAYS = date(2024, 7, 25), 100
JUDGED = [FIRST + timedelta(n) for n in range(70, DAYS - 1)]  # the clocks go back on one of them
FILES = {"prices": {"day_ahead": {"file": "-"}, "imbalance_spread_per_mwh": 1}}
CLOCK = MarketClock(Portfolio(timezone=ZONE, **FILES))


def market(minutes=60):
    """Wind that lasts for days lowers prices, and Sundays and 3 October, a holiday, are cheap."""
    table = portfolios.prices_table(first=str(FIRST), days=DAYS, minutes=minutes)
    local, step = table.start.dt.tz_convert(ZONE).dt, minutes / 60
    gusts = np.random.default_rng(1).normal(0, step**0.5, len(table))
    wind = lfilter([1], [1, -(0.99**step)], gusts)
    is_free = (local.day_of_week == 6) | (local.date == date(2024, 10, 3))
    spot = table.spot - 4 * wind - 40 * is_free + local.minute - local.minute.mean()
    return table.assign(spot=spot, buy=spot + 20, sell=spot - 10, wind=wind)


def series(table, column):
    end = table.start + (table.start[1] - table.start[0])
    return TimeSeries.of(column, table.assign(end=end), column)


def mean_error(prices, days=JUDGED[::3], **inputs):
    return np.mean(
        [
            np.abs(
                PriceModel(CLOCK, day, prices, **inputs).expected(edges) - prices.on(edges)
            ).mean()
            for day in days
            for edges in [CLOCK.day_edges(day)]
        ]
    )


def test_the_lasso_finds_the_least_cost():
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 8)) + random.normal(size=(200, 1))
    gram, moment = x.T @ x / 400, x.T @ (x[:, 0] - x[:, 1] + random.normal(size=200)) / 400

    def cost(b):
        return b @ gram @ b / 2 - moment @ b + 0.1 * np.abs(b).sum()

    # With b split into its positive and negative parts, the cost is smooth.
    best = minimize(
        lambda z: cost(z[:8] - z[8:]) + 0.1 * (z.sum() - np.abs(z[:8] - z[8:]).sum()),
        np.zeros(16),
        bounds=[(0, None)] * 16,
    )
    found = lasso(gram, moment, 0.1)
    assert cost(found) == pytest.approx(best.fun, abs=1e-6) and (found == 0).sum() >= 4


@pytest.mark.parametrize("minutes", [60, 15])
def test_it_beats_the_usual_prices_and_its_band_holds(minutes):
    prices, rows = series(market(minutes), "spot"), []
    for day in JUDGED:
        edges, model = CLOCK.day_edges(day), PriceModel(CLOCK, day, prices)
        rule = usual_prices(CLOCK, prices.until(edges[0]), edges[0], edges)
        expected, errors = model.expected(edges), model.errors(edges)
        rows.append([prices.on(edges), rule, expected, *price_band(expected + errors)])
    actual, rule, expected, low, high = np.hstack(rows)
    assert np.abs(expected - actual).mean() < 0.85 * np.abs(rule - actual).mean()
    assert 0.68 < ((low < actual) & (actual < high)).mean() < 0.92
    assert np.corrcoef(errors[:, 60], errors[:, 72])[0, 1] > 0.6  # a day's errors hang together
    steps = (expected - actual).reshape(-1, 4)
    assert np.abs((steps[:, 3] - steps[:, 0]).mean()) < 3  # 45, were quarter-hours not learnt


def test_a_national_holiday_is_forecast_as_a_sunday():
    prices, day = series(market(), "spot"), date(2024, 10, 3)
    same_clock = MarketClock(Portfolio(timezone="Europe/Paris", **FILES))
    german, french = (
        PriceModel(clock, day, prices).expected(CLOCK.day_edges(day)).mean()
        for clock in (CLOCK, same_clock)
    )
    assert german < french - 20


def test_predictors_and_the_users_forecast_help():
    table = market()
    prices = series(table, "spot")
    plain = mean_error(prices)
    assert mean_error(prices, predictors=[series(table, "wind")]) < 0.6 * plain
    biased = series(table.assign(own=table.spot + 15), "own")
    assert mean_error(prices, own=biased) < 5
    useless = table.assign(wind=np.random.default_rng(0).normal(size=len(table)))
    assert mean_error(prices, predictors=[series(useless, "wind")]) < 1.1 * plain


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: t.assign(spot=0.0),
        lambda t: t.assign(spot=50.0),
        lambda t: t.assign(spot=-t.spot),
        lambda t: t.assign(spot=t.spot.mask(t.index // 24 % 9 == 3)),
        lambda t: t.assign(spot=t.spot.mask((t.index > 30) & (t.index < 1000))),
        lambda t: t.assign(spot=t.spot.mask(t.index == 70 * 24 - 2, 4000)),
        lambda t: t.assign(spot=t.spot.mask(t.index < 68.5 * 24)),
    ],
)
def test_odd_histories_give_prices_of_their_own_size(spoil):
    table, day = spoil(market()), JUDGED[0]
    model = PriceModel(CLOCK, day, series(table, "spot"))
    edges = CLOCK.edges(CLOCK.midnight(day), CLOCK.horizon_end(day))
    assert np.abs(model.expected(edges)).max() <= 1.5 * table.spot.abs().max() + 1e-6
    assert np.isfinite(model.errors(edges)).all()


def test_nothing_after_the_gate_is_read_and_a_late_predictor_is_left_out(tmp_path):
    table, day = market(), date(2024, 10, 22)
    tables = TABLES + '[[prices.predictors]]\nfile = "weather.csv"\ncolumn = "wind"'

    def outlook(prices, weather):
        path = portfolios.write(tmp_path, tables=tables, prices=prices, weather=weather)
        return Outlook.of(as_of(read_inputs(path), day))

    def after(moment):
        return table.start >= pd.Timestamp(moment, tz=ZONE)

    known = outlook(table, table)
    changed = outlook(
        table.assign(spot=table.spot + 500 * after("2024-10-22")),
        table.assign(wind=table.wind + 500 * after("2024-10-23")),
    )
    assert np.array_equal(known.prices.day_ahead, changed.prices.day_ahead)
    assert np.array_equal(known.prices.errors, changed.prices.errors)
    late = outlook(table, table[~after("2024-10-22")])
    assert "forecast without it" in late.view.warnings[-1]
    assert late.prices.errors.std() > known.prices.errors.std()
