import numpy as np
import oracles
import pytest

import cohem
from cohem.coordination.settings import Settings
from cohem.coordination.shards import cut


def certain(house):
    mode = {"name": "m", "max_delay_slots": 3, "profiles_kw": [[2]]}
    machine = {"name": "a", "request_probability": [1, 0, 0, 0], "modes": [mode]}
    return {"id": house, "appliances": [machine]}


def test_four_certain_jobs_fill_four_slots(scenario_file):
    prices = {"shortfall_price_per_kwh": 1, "surplus_price_per_kwh": 1}
    scenario = {"slots": 4, "slot_minutes": 60, "supply_kw": 2, **prices}
    plan = cohem.plan(scenario_file(scenario | {"houses": [certain(name) for name in "abcd"]}))
    np.testing.assert_array_equal(plan["expected_load_kw"], [2, 2, 2, 2])
    assert (plan["expected_cost"], plan["unscheduled_cost"]) == (0, 12)


@pytest.mark.parametrize("seed", range(4))
def test_steering_lies_between_the_bound_and_the_baselines(seed, scenario_file):
    scenario = oracles.random_scenario(seed, houses=10, slots=24, busy=("queue", "drop")[seed % 2])
    plan = cohem.plan(scenario_file(scenario))
    assert (
        plan["lower_bound"]
        < plan["expected_cost"]
        < min(plan["unscheduled_cost"], plan["selfish_cost"])
    )
    assert plan.attrs["stop_reason"] == "converged"
    width = np.add(scenario["shortfall_price_per_kwh"], scenario["surplus_price_per_kwh"])
    assert ((plan["dual_price"] >= 0) & (plan["dual_price"] <= width + 1e-12)).all()


def test_it_says_when_it_ran_out_of_rounds():
    plan = cohem.plan(houses=20, max_rounds=2)
    assert (plan.attrs["stop_reason"], plan.sizes["iteration"]) == ("round limit", 2)


def test_a_large_fleet_in_shards_comes_within_one_percent_of_the_bound():
    plan = cohem.plan(houses=12_000, shard_houses=3000)
    assert plan.attrs["shards"] == 4
    assert 0 < plan["expected_cost"] / plan["lower_bound"] - 1 < 0.01
    assert plan.sizes["rollout"] < 100


@pytest.mark.parametrize("houses", [1, 3, 5, 1000, 1_000_003])
def test_shards_hold_every_house_once(houses):
    cuts = cut(houses, Settings(shard_houses=max(houses // 7, 1)))
    assert [first for first, _ in cuts] == [0, *(last for _, last in cuts[:-1])]
    assert cuts[-1][1] == houses and all(first < last for first, last in cuts)
