import portfolios

from cohem import plan
from cohem.operation.readiness import describe
from cohem.portfolio.example import write_portfolio
from cohem.portfolio.reading import read_inputs


def test_the_example_is_written_checked_and_never_replaced(cohem, tmp_path):
    cohem("init", "first", "--example", cwd=tmp_path)
    done = cohem("check", "first/portfolio.toml", cwd=tmp_path)
    assert "Days that can be bid: 2025-02-21 to 2025-04-03" in done.stdout
    assert "warning" not in done.stderr
    (log := tmp_path / "first/sessions.csv").write_text("mine")
    refused = cohem("init", "first", "--example", "--overwrite", cwd=tmp_path, status=2)
    assert "sessions.csv exists" in refused.stderr and log.read_text() == "mine"


def test_the_example_has_every_kind_of_device(tmp_path):
    write_portfolio(tmp_path, example=True)
    found = plan(tmp_path / "homes.toml", date="2025-03-20", max_rollouts=8, bound_steps=0)
    assert found.attrs["warnings"] == [] and found.expected_cost < found.unscheduled_cost
    assert "dishwasher" in found.appliance and found.base_load_kw.min() < -5
    assert found.charging_load_kw.max() > 5
    assert found.batteries_load_kw.min() < -5 and found.heaters_load_kw.max() > 5


def test_a_new_portfolio_names_every_file_that_it_lacks(cohem, tmp_path):
    cohem("init", cwd=tmp_path)
    refused = cohem("check", "portfolio.toml", cwd=tmp_path, status=2)
    assert "sessions.csv" in refused.stderr and "prices.csv" in refused.stderr


def test_check_says_why_a_day_cannot_be_bid(cohem, tmp_path):
    prices = portfolios.prices_table()
    prices.loc[prices.start == portfolios.moment("2024-10-15 20:00"), "spot"] = None
    path = portfolios.write(tmp_path, prices=prices)
    refused = cohem("check", path, "--date", "2024-10-16", status=2)
    assert "no value from 2024-10-15T18:00:00Z" in refused.stderr
    allowed = "Days that can be bid: 2024-10-05 to 2024-10-15, 2024-10-17 to 2024-11-02"
    assert refused.stderr.endswith(f"\n{allowed}\n") and allowed in describe(read_inputs(path))
