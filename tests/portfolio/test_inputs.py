import hashlib

import pandas as pd
import portfolios
import pytest

from cohem.errors import InputError
from cohem.portfolio.inputs import NotReadyError, read_inputs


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
