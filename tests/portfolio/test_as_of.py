from datetime import date

import pandas as pd
import portfolios
import pytest
from portfolios import DAY, TABLES, moment

from cohem import backtest
from cohem.operation.settlement import settlement_faults
from cohem.portfolio.as_of import as_of
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.reading import read_inputs

EVERYTHING = """
[[traces]]
file = "washer.csv"
house = "000"
appliance = "washer"
max_delay_hours = 8

[[base_load]]
file = "base.csv"
"""


def test_nothing_that_is_unknown_at_gate_closure_moves_the_bid(tmp_path):
    gate, midnight = moment("2024-10-21 12:00"), moment("2024-10-22")

    def bid(name, since):
        """The bid of a backtest's second day, with all that is learnt from `since` on altered."""
        sessions, prices = portfolios.sessions_table(), portfolios.prices_table()
        base, washer = portfolios.meter_table(lambda t: 3.0 + t.hour), portfolios.washer_table()
        if since:
            other = portfolios.sessions_table(houses=15, seed=5).assign(energy_kwh=30)
            other.loc[other.plug_in.searchsorted(since), "plug_in"] = since
            sessions = pd.concat(
                [sessions[sessions.plug_in < since], other[other.plug_in >= since]]
            )
            prices.loc[prices.start >= midnight, "spot"] *= -2
            prices.loc[prices.start >= since, ["buy", "sell"]] = 900, -900
            base.loc[base.start >= since, "kW"] *= 9
            washer.loc[washer.start >= since, "kW"] *= 2
        files = {"sessions": sessions, "prices": prices, "base": base, "washer": washer}
        path = portfolios.write(tmp_path / name, tables=TABLES + EVERYTHING, **files)
        backtest(path, "2024-10-21", DAY, path.parent / "out")
        return (path.parent / "out/days/2024-10-22/bid/bid.csv").read_text()

    true = bid("true", None)
    assert bid("future", gate.tz_convert("UTC")) == true
    assert bid("past", gate.tz_convert("UTC") - pd.Timedelta(hours=1)) != true


@pytest.mark.parametrize(
    ("day", "message"),
    [(date(2024, 10, 2), "no history for 2024-10-02"), (date(2025, 1, 5), "no recent history")],
)
def test_a_date_outside_the_files_is_refused(tmp_path, day, message):
    with pytest.raises(NotReadyError, match=message):
        as_of(read_inputs(portfolios.write(tmp_path)), day)


def test_a_log_that_is_silent_every_weekend_is_not_behind(tmp_path):
    sessions = portfolios.sessions_table(days=18, houses=40)  # up to a Friday
    weekdays = sessions[sessions.plug_in.dt.day_of_week < 5]
    office = read_inputs(portfolios.write(tmp_path, sessions=weekdays))
    assert as_of(office, date(2024, 10, 21)).logs
    assert not settlement_faults(office, date(2024, 10, 20))
    assert settlement_faults(office, date(2024, 10, 21))
    with pytest.raises(NotReadyError, match="no recent history"):
        as_of(office, date(2024, 10, 23))
    with pytest.raises(NotReadyError, match="no recent history"):
        as_of(read_inputs(portfolios.write(tmp_path, sessions=sessions)), date(2024, 10, 21))


def test_a_stale_log_passes_only_if_the_portfolio_allows_it(tmp_path):
    sessions = portfolios.sessions_table(days=14)
    with pytest.raises(NotReadyError, match=r"sessions.csv\): no recent history"):
        as_of(read_inputs(portfolios.write(tmp_path, sessions=sessions)), DAY)
    tables = TABLES.replace("power_kw", "typical = true\npower_kw")
    view = as_of(read_inputs(portfolios.write(tmp_path, tables=tables, sessions=sessions)), DAY)
    assert "Taken as typical" in view.warnings[0]


def test_a_missing_price_stops_only_the_step_that_needs_it(tmp_path):
    prices = portfolios.prices_table()
    prices.loc[prices.start == moment("2024-10-22 05:00"), "spot"] = None
    inputs = read_inputs(portfolios.write(tmp_path, prices=prices))
    assert as_of(inputs, DAY).day_ahead.last_second == moment("2024-10-22").timestamp()
    with pytest.raises(NotReadyError, match="from 2024-10-22T03:00:00Z to 2024-10-22T04:00:00Z"):
        as_of(inputs, DAY, cleared=True)
