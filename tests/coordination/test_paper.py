import json
import os
import shlex
import subprocess
import sys

import numpy as np
import oracles
import pytest
import single_jobs

import cohem
from cohem.devices.appliances.batches import FIRST_WORD, PROFILES, pack
from cohem.devices.appliances.table import Appliance, Appliances, House, Mode, fleet_of
from cohem.devices.appliances.votes import majority
from cohem.devices.lanes import LANES

EXACT = {"method": "paper", "exact_loads": True, "max_rollouts": 8}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("steps", [0, 1, 3])
def test_it_equals_the_algorithm_written_out(seed, steps, scenario_file):
    scenario, eye = single_jobs.scenario(seed), np.eye(6)
    ring = (eye + np.roll(eye, 1, axis=0) + np.roll(eye, -1, axis=0)) / 3
    prices, load = single_jobs.algorithm_1(scenario, np.linalg.matrix_power(ring, steps), 41)
    plan = cohem.plan(
        scenario_file(scenario), graph="ring", consensus_steps=steps, iterations=41, **EXACT
    )
    mean = prices.mean(axis=1)
    np.testing.assert_allclose(plan["dual_price"], mean, atol=1e-10)
    farthest = np.abs(prices - mean[:, None]).max(axis=(1, 2))
    np.testing.assert_allclose(plan["disagreement"], farthest, atol=1e-10)
    np.testing.assert_allclose(plan["expected_load_kw"], load, atol=1e-10)
    assert (plan["messages"] == 2 * 6 * steps).all()

    price = mean - scenario["surplus_price_per_kwh"]
    least = np.einsum("hwt,nt->nhw", single_jobs.options(scenario), price).min(axis=2).sum(axis=1)
    np.testing.assert_allclose(plan["dual_value"], least - price @ scenario["supply_kw"], atol=1e-9)
    assert plan["lower_bound"] == plan["dual_value"].max()


@pytest.mark.parametrize("graph", ["ring", "small-world", "geometric"])
@pytest.mark.parametrize("link_failure", [0, 0.3])
def test_with_enough_averaging_it_follows_the_central_update(graph, link_failure, scenario_file):
    path = scenario_file(oracles.random_scenario(1, houses=8))
    central = cohem.plan(path, update="central", iterations=60, **EXACT)
    agreed = cohem.plan(
        path, graph=graph, link_failure=link_failure, consensus_steps=500, iterations=60, **EXACT
    )
    for name in ("dual_price", "dual_value", "expected_load_kw"):
        np.testing.assert_allclose(agreed[name], central[name], atol=1e-11)
    assert agreed["disagreement"].max() < 1e-12


def test_sampled_loads_near_the_exact_ones(scenario_file):
    path = scenario_file(single_jobs.scenario(0))
    exact = cohem.plan(path, iterations=2, **EXACT)["dual_price"][1]

    def error(rollouts):
        plan = cohem.plan(path, method="paper", iterations=2, load_rollouts=rollouts)
        return float(np.abs(plan["dual_price"][1] - exact).max())

    assert 0 < error(20_000) < error(20) / 5


def test_the_defaults_are_the_published_ones(scenario_file):
    scenario = single_jobs.scenario(0)
    plan = cohem.plan(scenario_file(scenario), method="paper")
    settings = json.loads(plan.attrs["settings"])
    assert (plan.sizes["iteration"], settings["consensus_steps"], settings["load_rollouts"]) == (
        200,
        15,
        100,
    )
    box = np.add(scenario["shortfall_price_per_kwh"], scenario["surplus_price_per_kwh"])
    np.testing.assert_allclose(plan["dual_price"][0], box / 2)
    last = plan.isel(iteration=-1)
    assert last["duality_gap"] == (last["iteration_cost"] - last["dual_value"]) / last["dual_value"]
    assert last["iteration_cost"] == pytest.approx(float(plan["expected_cost"]), rel=0.1)


@pytest.mark.parametrize("factor", [0.01, 50])
def test_the_unit_of_money_changes_no_policy(factor, scenario_file):
    scenario = oracles.random_scenario(2, houses=6)
    plain = cohem.plan(scenario_file(scenario), iterations=30, **EXACT)
    for side in ("shortfall", "surplus"):
        scenario[f"{side}_price_per_kwh"] = [factor * p for p in scenario[f"{side}_price_per_kwh"]]
    scaled = cohem.plan(scenario_file(scenario), iterations=30, **EXACT)
    np.testing.assert_allclose(scaled["expected_load_kw"], plain["expected_load_kw"])
    np.testing.assert_allclose(scaled["dual_price"] / factor, plain["dual_price"], atol=1e-9)


def test_shards_change_nothing_but_rounding():
    whole, split = (
        cohem.plan(houses=12, method="paper", iterations=10, max_rollouts=8, shard_houses=size)
        for size in (12, 3)
    )
    assert (whole.attrs["shards"], split.attrs["shards"]) == (1, 4)
    np.testing.assert_allclose(split["dual_price"], whole["dual_price"], atol=1e-10)


@pytest.mark.parametrize(
    ("starts", "taken"), [((2, 4), [0, 1]), ((3, 3), [0, 0]), ((4, 4), [1, 0]), ((5, 0), [1, 0])]
)
def test_of_alternate_profiles_the_most_frequent_action_is_taken(starts, taken):
    mode = Mode("m", 0.5, 2, [[1.0], [2.0]])
    shape = pack(
        fleet_of([House("h", [Appliance("a", [mode])])], 4).table(Appliances), drop=False
    ).shape
    assert shape[0, PROFILES] == 2
    votes = np.zeros((shape[-1, FIRST_WORD], LANES), np.uint16)
    votes[:2, 0] = starts  # the rest of 10 policies wait
    assert (majority(shape, votes, 10)[:2] & 1).tolist() == taken


def test_the_reference_street_passes_the_audit(shared, tmp_path):
    path = shared / "cases" / "street-drop.json"
    cohem.plan(path, method="paper", max_rollouts=8, out=tmp_path / "run")
    audit = subprocess.run(
        [sys.executable, shared / "tools" / "audit.py", path, tmp_path / "run"],
        capture_output=True,
        check=True,
        env=os.environ | {"COHEM": shlex.join([sys.executable, "-m", "cohem"])},
    )
    expected = json.loads((shared / "cases" / "expected.json").read_text())["street-drop"]
    assert json.loads(audit.stdout)["cost"] <= 1.05 * expected["audit_paper"]
