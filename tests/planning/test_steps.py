import numpy as np
import oracles
import pandas as pd
import pytest

import cohem
from cohem.live.replay import COLUMNS

METHODS = ["steer", "paper", "selfish", "unscheduled"]


@pytest.mark.parametrize("method", METHODS)
def test_the_stored_cost_of_a_bid_is_that_of_replayed_days(method, scenario_file, tmp_path):
    bid = {"block_slots": 3, "price_per_kwh": [0.5, 0.9, 0.4, 0.7], "quadratic_price_per_kw2": 0.02}
    scenario = oracles.random_scenario(8, bid=bid)
    plan = cohem.plan(scenario_file(scenario), method=method, iterations=20, out=tmp_path / "run")
    requests = pd.DataFrame(oracles.sample_requests(scenario, 200, 0), columns=COLUMNS)
    supply_kw = plan["supply_kw"].values
    costs = oracles.daily_costs(scenario, cohem.replay(tmp_path / "run", requests), supply_kw, 200)
    assert costs.mean() == pytest.approx(
        float(plan["expected_cost"]), abs=3 * costs.std() / 200**0.5
    )
    assert (supply_kw >= 0).all() and (np.ptp(supply_kw.reshape(4, 3), axis=1) == 0).all()


def without_appliances(scenario, count):
    for house in scenario["houses"][:count]:
        house["appliances"] = []


def without_requests(scenario):
    for _, appliance in oracles.machines(scenario):
        appliance["request_probability"] = [0] * scenario["slots"]


def longer_than_the_horizon(scenario):
    for _, appliance in oracles.machines(scenario):
        appliance["modes"][0] |= {"profiles_kw": [[1] * 40], "max_delay_slots": 10**6}


ODD = {
    "a house without appliances": lambda s: without_appliances(s, 1),
    "no appliances": lambda s: without_appliances(s, 3),
    "no requests": without_requests,
    "long jobs": longer_than_the_horizon,
    "one house": lambda s: s.update(houses=s["houses"][:1]),
    "no prices": lambda s: s.update(
        shortfall_price_per_kwh=0, surplus_price_per_kwh=0, tariff_per_kwh=0
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("odd", ODD)
def test_odd_scenarios_are_planned_stored_and_replayed(odd, method, scenario_file, tmp_path):
    scenario = oracles.random_scenario(9)
    ODD[odd](scenario)
    settings = {"method": method, "iterations": 3, "shard_houses": 1, "max_rollouts": 200}
    plan = cohem.plan(scenario_file(scenario), out=tmp_path / "run", **settings)
    assert (
        plan["lower_bound"]
        <= plan["expected_cost"] + 3 * plan["expected_cost_standard_error"] + 1e-9
    )
    requests = pd.DataFrame(oracles.sample_requests(scenario, 2, 0), columns=COLUMNS)
    for live in (False, True):
        assert cohem.replay(tmp_path / "run", requests, live=live)["start_slot"].notna().all()


@pytest.mark.parametrize("minutes", [1, 7.5, 60])
def test_costs_scale_with_the_length_of_a_slot(minutes, scenario_file):
    half_hours, other = (
        cohem.plan(scenario_file(oracles.random_scenario(3, slot_minutes=length)), max_rollouts=50)
        for length in (30, minutes)
    )
    for name in ("expected_cost", "total_bill", "mean_delay_minutes"):
        assert other[name] == pytest.approx(float(half_hours[name]) * minutes / 30, rel=1e-6)


def test_eight_days_of_a_large_fleet_give_the_cost_of_many():
    few, many = (
        cohem.plan(houses=3000, method="selfish", standard_error=1e-9, max_rollouts=days)
        for days in (8, 1500)
    )
    error = float(many["daily_cost"].std()) / 1500**0.5
    assert few["expected_cost"] == pytest.approx(float(many["daily_cost"].mean()), abs=4 * error)
    assert few["expected_cost_standard_error"] < few["daily_cost"].std() / 8**0.5 / 3
