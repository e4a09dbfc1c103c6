import portfolios
import pytest

from cohem import backtest


@pytest.fixture(scope="session")
def weekend(tmp_path_factory):
    """A backtest over the night in which the clocks go back: (portfolio, folder, results)."""
    folder = tmp_path_factory.mktemp("weekend")
    sessions = portfolios.sessions_table()
    odd = sessions.index[sessions.plug_in > portfolios.moment("2024-10-26")]
    sessions.loc[odd[0], "plug_out"] = None
    sessions.loc[odd[1], "energy_kwh"] = 0
    sessions.loc[odd[2], "energy_kwh"] = 90
    sessions.loc[odd[3:5], "house"] = "stranger"
    path = portfolios.write(folder, "max_delay_hours = 10", sessions=sessions)
    return path, folder / "out", backtest(path, "2024-10-26", "2024-10-27", folder / "out")
