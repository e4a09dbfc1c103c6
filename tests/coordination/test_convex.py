"""Bids and convex costs, the extensions of the paper's Section III-C, under both methods."""

import numpy as np
import pytest
import single_jobs

import cohem
from cohem.studies.sweep import sweep

QUADRATIC = {"shortfall_quadratic_price_per_kw2": 0.8, "surplus_quadratic_price_per_kw2": 0.3}
TIERS = {
    "shortfall_tiers": [
        {"above_kw": 0.2, "price_per_kwh": 3},
        {"above_kw": 0.6, "price_per_kwh": 7},
    ],
    "surplus_tiers": [{"above_kw": 0.5, "price_per_kwh": 2}],
}
FEEDER = {"feeder_limit_kw": 2.2, "feeder_price_per_kwh": 10}
LINEAR_BID = {"bid": {"block_slots": 2, "price_per_kwh": [0.9, 0.3, 0.6, 0.2]}}
QUADRATIC_BID = {"bid": {"block_slots": 2, "price_per_kwh": 0.1, "quadratic_price_per_kw2": 0.3}}
COSTS = {
    "linear": {},
    "quadratic": QUADRATIC,
    "tiers": TIERS,
    "feeder": FEEDER,
    "linear bid": LINEAR_BID,
    "quadratic bid": QUADRATIC_BID,
    "all at once": QUADRATIC | TIERS | FEEDER | QUADRATIC_BID,
}
STREET = {
    "houses": 30,
    "method": ["steer", "paper"],
    "iterations": 80,
    "load_rollouts": 20,
    "max_rollouts": 400,
}
# Settings, and how near the bound must come as a share of the unscheduled cost. The published steps
# sum to a logarithm, so the last of the way would take `paper` thousands of iterations.
THOROUGH = {
    "steer": ({"bound_steps": 300, "bound_tolerance": 1e-4}, 2e-4),
    "paper": ({"iterations": 300, "step_size": 3, "exact_loads": True, "load_rollouts": 2}, 0.03),
}


@pytest.mark.parametrize("method", THOROUGH)
@pytest.mark.parametrize("costs", COSTS)
def test_the_bound_agrees_with_a_quadratic_programme(costs, method, scenario_file):
    scenario, (settings, slack) = single_jobs.scenario(len(costs), **COSTS[costs]), THOROUGH[method]
    plan = cohem.plan(scenario_file(scenario), method=method, max_rollouts=500, **settings)
    best = single_jobs.relaxed_optimum(scenario)
    assert best - slack * plan["unscheduled_cost"] <= plan["lower_bound"] <= best + 1e-6
    assert best <= plan["expected_cost"]


@pytest.mark.parametrize(
    "price", [{"bid_price_per_kwh": [[1, 3, 2]]}, {"bid_quadratic_price_per_kw2": [[0.01, 0.03]]}]
)
def test_a_joint_bid_costs_less_than_bidding_first(price):
    orders = {"bid_order": ["joint", "two-step"], "bid_block_slots": 4}
    cost = (found := sweep(STREET | orders | price))["expected_cost"]
    assert (cost.sel(bid_order="joint") < 0.99 * cost.sel(bid_order="two-step")).all()
    assert (cost < found["unscheduled_cost"]).all()


def test_a_feeders_limit_is_exceeded_less_often():
    found = sweep(STREET | {"feeder_limit_kw": [1000, 68]})
    excess_kw = (found["expected_load_kw"] - 68).clip(0).sum("time")
    assert (excess_kw.sel(feeder_limit_kw=68) < excess_kw.sel(feeder_limit_kw=1000) / 2).all()


def test_the_chance_of_exceeding_the_limit_is_that_of_both_jobs_at_once(scenario_file):
    mode = {"name": "m", "max_delay_slots": 0, "profiles_kw": [[2]]}
    machine = {"name": "a", "request_probability": [0.5, 0.2] + [0] * 6, "modes": [mode]}
    houses = [{"id": name, "appliances": [machine]} for name in "ab"]
    scenario = single_jobs.scenario(0, feeder_limit_kw=3) | {"houses": houses}
    chance = cohem.plan(scenario_file(scenario))["feeder_exceedance_probability"]
    np.testing.assert_allclose(chance, [0.25, 0.04] + [0] * 6, atol=0.02)
