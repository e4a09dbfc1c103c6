import json
import shutil
from pathlib import Path

import pytest
from portfolios import DAY

from cohem.errors import InputError
from cohem.operation.daily import DailySteps
from cohem.operation.records import Records, Stage
from cohem.portfolio.reading import read_inputs
from cohem.report import write_report


@pytest.fixture
def stored(tmp_path):
    """A portfolio, and its backtest of one day, as the first release stored them."""
    archive = Path(__file__).parents[1] / "stored" / "backtest-1.tar.gz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    return tmp_path


def test_a_backtest_of_the_first_format_opens(stored):
    assert "coordination saved 1.73 EUR" in write_report(stored / "backtest").read_text("utf-8")


def test_a_day_of_the_first_format_is_settled_again(stored):
    daily = DailySteps(read_inputs(stored / "portfolio.toml"), stored / "backtest/days")
    before = daily.records.record(DAY, Stage.SETTLEMENT)
    daily.settle(DAY)
    after = daily.records.record(DAY, Stage.SETTLEMENT)
    for name in ("day_ahead_cost", "unscheduled_cost", "input_sha256", "bid_sha256"):
        assert after[name] == before[name]
    assert after["cost"] < 0.6 * after["unscheduled_cost"]


def test_a_later_format_is_refused(stored):
    path = stored / f"backtest/days/{DAY}/bid/record.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match="upgrade cohem"):
        Records(stored / "backtest/days").record(DAY, Stage.BID)
