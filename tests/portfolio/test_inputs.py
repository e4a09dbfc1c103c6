import hashlib

import pandas as pd
import portfolios
import pytest

from cohem.errors import InputError
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.reading import read_inputs


def test_the_faults_of_all_files_come_together(tmp_path):
    path = portfolios.write(tmp_path, tables=portfolios.TABLES.replace('"sell"', '"absent"'))
    (tmp_path / "sessions.csv").unlink()
    with pytest.raises(NotReadyError) as caught:
        read_inputs(path)
    log, price = caught.value.faults
    assert log.startswith("usage[0]") and "sessions.csv" in log
    assert price.startswith("prices.imbalance_sell") and "absent" in price


def test_overlapping_exports_make_one_series_and_one_log(tmp_path):
    whole = read_inputs(portfolios.write(tmp_path / "whole"))
    prices, sessions = portfolios.prices_table(), portfolios.sessions_table()
    early = sessions[:100].copy()
    early.loc[99, "plug_out"] = pd.NaT
    tables = portfolios.TABLES.replace('"prices.csv"', '"prices_*.csv"')
    tables = tables.replace('"sessions.csv"', '["early.csv", "late.csv"]')
    files = {"prices_1": prices[:400], "prices_2": prices[380:], "late": sessions[90:]}
    parts = read_inputs(portfolios.write(tmp_path, tables=tables, early=early, **files))
    pd.testing.assert_frame_equal(parts.requests, whole.requests)
    assert list(parts.day_ahead.value) == list(prices.spot)
    assert (
        parts.hashes["late.csv"] == hashlib.sha256((tmp_path / "late.csv").read_bytes()).hexdigest()
    )


def test_a_log_that_is_listed_twice_is_refused(tmp_path):
    again = '[[usage]]\nfile = "sessions.csv"\npower_kw = 4'
    with pytest.raises(InputError, match=r"is in usage\[0\]"):
        read_inputs(portfolios.write(tmp_path, tables=portfolios.TABLES + again))


def test_prices_in_another_currency_are_refused(tmp_path):
    prices = portfolios.prices_table().assign(unit="DKK/MWh")
    with pytest.raises(InputError, match="in DKK, not EUR"):
        read_inputs(portfolios.write(tmp_path, prices=prices))


def test_a_pattern_may_use_any_wildcard_but_a_files_own_name_comes_first(tmp_path):
    tables = portfolios.TABLES.replace("prices.csv", "price?.csv").replace("sessions", "log[1]")
    files = {"log[1]": portfolios.sessions_table(), "log1": portfolios.sessions_table()[:5]}
    inputs = read_inputs(portfolios.write(tmp_path, tables=tables, **files))
    assert set(inputs.hashes) == {"portfolio.toml", "prices.csv", "log[1].csv"}


def test_imbalance_prices_are_held_to_the_scale_of_the_day_ahead_prices(tmp_path):
    prices = portfolios.prices_table().drop(columns="unit")
    cheap = prices.assign(**{name: prices[name] / 4 for name in ("spot", "buy", "sell")})
    inputs = read_inputs(portfolios.write(tmp_path, prices=cheap))
    assert inputs.imbalance_sell.value == pytest.approx(cheap.sell)
    assert not any("both tables" in warning for warning in inputs.warnings)
    inputs = read_inputs(portfolios.write(tmp_path, prices=prices.assign(buy=prices.buy / 10)))
    (warning,) = (warning for warning in inputs.warnings if "both tables" in warning)
    assert warning.startswith("prices.imbalance_buy")


def test_swapped_imbalance_prices_are_warned_of(tmp_path):
    assert not read_inputs(portfolios.write(tmp_path)).warnings
    swapped = portfolios.prices_table().rename(columns={"buy": "sell", "sell": "buy"})
    (warning,) = read_inputs(portfolios.write(tmp_path, prices=swapped)).warnings
    assert "swapped" in warning


def test_power_or_energy_in_another_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="looks like watts"):
        read_inputs(portfolios.write(tmp_path, tables=portfolios.TABLES.replace("= 4", "= 3600")))
    sessions = portfolios.sessions_table()
    sessions["energy_kwh"] *= 1000
    with pytest.raises(InputError, match='unit = "Wh"'):
        read_inputs(portfolios.write(tmp_path, sessions=sessions))
