"""Houses that do not cooperate, and the bill that every house is guaranteed."""

import numpy as np
import pytest
import single_jobs

import cohem
from cohem.errors import InputError
from cohem.studies.sweep import sweep

SCENARIO = single_jobs.scenario(4, houses=12)
OPTIONS = single_jobs.options(SCENARIO)
BILLS = OPTIONS @ SCENARIO["tariff_per_kwh"]
WAITS = BILLS.argmin(axis=1)
SELFISH = [f"h{number}" for number in range(5)]


@pytest.fixture
def street(scenario_file):
    return scenario_file(SCENARIO)


@pytest.mark.parametrize("method", ["steer", "paper"])
def test_each_house_pays_its_selfish_bill(method, street, tmp_path):
    plan = cohem.plan(street, method=method, out=tmp_path / "run")
    houses = cohem.open_plan(tmp_path / "run", by_house=True)
    np.testing.assert_allclose(houses["bill"], BILLS.min(axis=1))
    np.testing.assert_allclose(houses["selfish_delay_minutes"], 60 * WAITS)
    waits = np.rint(houses["expected_delay_minutes"].to_numpy() / 60).astype(int)
    np.testing.assert_allclose(plan["expected_load_kw"], OPTIONS[range(12), waits].sum(axis=0))
    assert (waits != WAITS).any()


def test_the_profit_is_the_bills_less_both_markets(scenario_file):
    scenario = single_jobs.scenario(4, chance=1, supply_price_per_kwh=0.25)
    plan = cohem.plan(scenario_file(scenario))
    bills = (single_jobs.options(scenario) @ scenario["tariff_per_kwh"]).min(axis=1).sum()
    gap = plan["expected_load_kw"].to_numpy() - scenario["supply_kw"]
    real_time = np.maximum(gap, 0) @ scenario["shortfall_price_per_kwh"]
    real_time += np.maximum(-gap, 0) @ scenario["surplus_price_per_kwh"]
    day_ahead = 0.25 * sum(scenario["supply_kw"])
    assert plan["retailer_profit"] == pytest.approx(bills - real_time - day_ahead)


@pytest.mark.parametrize("method", ["steer", "paper"])
def test_selfish_houses_keep_their_policy(method, street, tmp_path):
    def planned(name, **settings):
        cohem.plan(street, method=method, iterations=20, out=tmp_path / name, **settings)
        delay = cohem.open_plan(tmp_path / name, by_house=True)["expected_delay_minutes"]
        return delay.to_numpy() / 60

    cooperating = planned("all")
    unknown = planned("unknown", selfish_houses=SELFISH)
    known = planned("known", selfish_houses=SELFISH, selfish_known=True)
    np.testing.assert_allclose([unknown[:5], known[:5]], [WAITS[:5]] * 2)
    np.testing.assert_allclose(unknown[5:], cooperating[5:])


def test_others_who_know_of_them_make_up_for_them():
    street = {"houses": 40, "selfish_share": 0.5, "iterations": 80, "load_rollouts": 20}
    grid = {"method": ["steer", "paper"], "selfish_known": [False, True], "max_rollouts": 400}
    cost = sweep(street | grid)["expected_cost"]
    assert (cost.sel(selfish_known=True) < 0.98 * cost.sel(selfish_known=False)).all()


def test_the_bound_of_known_selfish_houses_takes_their_load_as_given(street):
    plan = cohem.plan(street, selfish_houses=SELFISH, selfish_known=True, bound_tolerance=1e-4)
    left_kw = SCENARIO["supply_kw"] - OPTIONS[range(5), WAITS[:5]].sum(axis=0)
    others = SCENARIO | {"houses": SCENARIO["houses"][5:], "supply_kw": left_kw}
    assert plan["lower_bound"] == pytest.approx(single_jobs.relaxed_optimum(others), rel=0.005)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("method", ["steer", "paper"])
def test_if_all_are_selfish_the_plan_is_the_selfish_one(method, known, street):
    plan = cohem.plan(street, method=method, selfish_share=1, selfish_known=known, iterations=5)
    np.testing.assert_allclose(plan["expected_load_kw"], OPTIONS[range(12), WAITS].sum(axis=0))


def test_a_share_draws_that_many_houses(scenario_file, tmp_path):
    falling = single_jobs.scenario(0, houses=12, tariff_per_kwh=list(range(8, 0, -1)))
    cohem.plan(scenario_file(falling), method="unscheduled", selfish_share=0.25, out=tmp_path / "r")
    assert (cohem.open_plan(tmp_path / "r", by_house=True)["expected_delay_minutes"] > 0).sum() == 3


def test_an_unknown_id_is_refused(street):
    with pytest.raises(InputError, match="no house has the id 'h99'"):
        cohem.plan(street, selfish_houses=["h1", "h99"])
