import shutil
from datetime import date

import pandas as pd
import portfolios
import pytest
from portfolios import TABLES

import cohem
from cohem.coordination.executor import DirectExecutor
from cohem.errors import InputError
from cohem.operation.daily import DailySteps
from cohem.operation.records import Stage
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.reading import read_inputs

DAY = date(2024, 10, 26)


@pytest.fixture
def days(weekend, tmp_path):
    return shutil.copytree(weekend[1] / "days", tmp_path / "days")


def daily_of(days, tables=TABLES, **files):
    return DailySteps(read_inputs(portfolios.write(days.parent, tables=tables, **files)), days)


def test_the_schedule_takes_the_bid_or_the_accepted_volumes_as_its_supply(days):
    def supply_kw(daily):
        problem = daily.plan_input(DAY, Stage.SCHEDULE, DirectExecutor()).problem
        first, last = problem.delivery_slots
        assert not any(first <= slot < last for slot in problem.market.bid.first_slot)
        return problem.market.supply_kw[first:last]

    bid_kw = pd.read_csv(days / f"{DAY}/bid/bid.csv").bid_kw.to_numpy()
    assert supply_kw(daily_of(days)) == pytest.approx(bid_kw)
    taken = portfolios.meter_table(lambda t: 1.0 * t.hour)
    daily = daily_of(days, TABLES + '[accepted]\nfile = "taken.csv"', taken=taken)
    assert list(supply_kw(daily)) == list(range(24))


def test_metered_load_is_settled_against_the_accepted_volumes(days):
    tables = TABLES + '[accepted]\nfile = "taken.csv"\n[metered]\nfile = "total.csv"'
    daily = daily_of(
        days,
        tables,
        prices=portfolios.prices_table().assign(spot=100, buy=150, sell=-20),
        taken=portfolios.meter_table(lambda t: 10.0 + 0 * t.hour),
        total=portfolios.meter_table(lambda t: 10.0 + 8 * (t.hour == 1) - 5 * (t.hour == 2)),
    )
    daily.settle(DAY)
    record = daily.records.record(DAY, Stage.SETTLEMENT)
    assert record["day_ahead_cost"] == pytest.approx(240 * 0.1)
    assert record["imbalance_cost"] == pytest.approx(8 * 0.15 + 5 * 0.02)
    assert (days / f"{DAY}/settlement.1/settled.csv").is_file()


def test_no_step_comes_before_its_bid(days):
    for stage in (Stage.SCHEDULE, Stage.SETTLEMENT):
        with pytest.raises(NotReadyError, match="there is no bid"):
            daily_of(days).check(date(2024, 10, 20), stage)


def test_a_day_is_not_settled_from_a_log_that_was_cut_off(days):
    with pytest.raises(NotReadyError, match=r"sessions.csv\): ends at 2024-10-25"):
        daily_of(days, sessions=portfolios.sessions_table(days=25)).settle(DAY)


def test_a_damaged_bid_is_named(days):
    (days / f"{DAY}/bid/bid.csv").write_text("start;end;bid_kw\n")
    with pytest.raises(InputError, match=r"bid.csv: it is missing or was altered"):
        daily_of(days).settle(DAY)


@pytest.mark.parametrize("usage", ["", "pausable = true"])
def test_requests_that_reach_the_log_after_a_schedule_are_settled_as_if_on_time(tmp_path, usage):
    tables = TABLES.replace("power_kw = 4", f"power_kw = 4\nmax_age_hours = 99\n{usage}")
    sessions, after = portfolios.sessions_table(), date(2024, 10, 27)
    brief = {"bound_steps": 0, "max_rollouts": 100}

    def load_kw(folder, exported):
        folder.mkdir()
        for day, log in ((DAY, sessions), (after, exported)):
            path = portfolios.write(folder, tables=tables, sessions=log)
            cohem.bid(path, day, **brief), cohem.schedule(path, day, **brief)
        path = portfolios.write(folder, tables=tables, sessions=sessions)
        return cohem.settle(path, DAY).load_kw.to_numpy()[:13]

    on_time = load_kw(tmp_path / "on-time", sessions)
    # The evening's cars, which charge in the night, are not yet in the next day's export.
    late = load_kw(tmp_path / "late", sessions[sessions.plug_in < portfolios.moment("2024-10-25")])
    assert on_time.sum() > 20 and late == pytest.approx(on_time)
