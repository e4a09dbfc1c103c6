import numpy as np
import portfolios
import pytest
from portfolios import DAY, TABLES, meter_table, moment

from cohem.portfolio.as_of import as_of
from cohem.portfolio.day import Outlook
from cohem.portfolio.reading import read_inputs

# The horizon starts at noon of the day before.
TODAY, DELIVERY = slice(0, 12), slice(12, 36)
PRICES = portfolios.prices_table()
ACTUAL = PRICES.spot[PRICES.start >= moment("2024-10-21 12:00")].to_numpy()
DAY_AHEAD_ONLY = TABLES.split("[prices.imbalance_buy]")[0]


def outlook_of(folder, tables=TABLES, cleared=False, **files):
    path = portfolios.write(folder, tables=tables, **files)
    return Outlook.of(as_of(read_inputs(path), DAY, cleared))


def test_published_prices_stand_and_the_rest_are_the_usual_ones(tmp_path):
    prices = outlook_of(tmp_path).prices
    assert prices.day_ahead[TODAY] == pytest.approx(ACTUAL[TODAY])
    usual = 100 - 50 * np.cos((np.arange(24) - 3) * np.pi / 12)
    assert prices.day_ahead[DELIVERY] == pytest.approx(usual, abs=4)
    assert (prices.buy_spread, prices.sell_spread) == pytest.approx((20, 10))


def test_the_users_forecast_holds_until_the_auction_clears(tmp_path):
    tables = TABLES + '[prices.forecast]\nfile = "own.csv"\ncolumn = "spot"'
    own = PRICES.assign(spot=77.0)
    assert set(outlook_of(tmp_path, tables, own=own).prices.day_ahead[DELIVERY]) == {77}
    cleared = outlook_of(tmp_path, tables, cleared=True, own=own)
    assert cleared.prices.day_ahead[:35] == pytest.approx(ACTUAL[1:36])


def test_one_imbalance_price_never_pays_for_a_bet(tmp_path):
    tables = DAY_AHEAD_ONLY + '[prices.imbalance]\nfile = "prices.csv"\ncolumn = "sell"'
    prices = outlook_of(tmp_path, tables).prices
    assert prices.buy_spread == prices.sell_spread > 0


def test_a_stated_spread_stands_in_for_imbalance_prices(tmp_path):
    prices = outlook_of(tmp_path, DAY_AHEAD_ONLY + "[prices]\nimbalance_spread_per_mwh = 7").prices
    assert (prices.buy_spread, prices.sell_spread) == (7, 7)


def test_generation_is_taken_from_the_base_load(tmp_path):
    tables = TABLES + '[[base_load]]\nfile = "base.csv"\nscale = 2\n[[generation]]\nfile = "pv.csv"'
    base, pv = meter_table(lambda t: 1.0 + t.hour), meter_table(lambda t: 9.0 * (t.hour == 13))
    forecast, hour = outlook_of(tmp_path, tables, base=base, pv=pv).base_load, np.arange(24)
    assert forecast.mean[DELIVERY] == pytest.approx(2 + 2 * hour - 9 * (hour == 13))
    assert forecast.sd == pytest.approx(0, abs=1e-6)
