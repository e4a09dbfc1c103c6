import copy
import random

import numpy as np
import oracles
import pytest

import cohem
from cohem.scenarios.json_file import parse_scenario, read_scenario
from cohem.scenarios.json_output import scenario_text


def test_one_message_lists_every_fault_with_its_place():
    scenario = oracles.random_scenario(0, colour="red", tariff_per_kwh=[1, 2])
    scenario["surplus_price_per_kwh"][5] = -9
    first, second, third = scenario["houses"]
    first["appliances"][0]["request_probability"][2] = 1.5
    second["appliances"][1]["modes"][0]["probability"] = 0
    second["base_load_kw"][7] = float("nan")
    third["id"] = "h0"
    with pytest.raises(cohem.InputError) as refusal:
        parse_scenario(scenario, "street.json")
    message = str(refusal.value)
    assert message.startswith("street.json: 7 faults")
    for part in (
        "colour: unknown key",
        "tariff_per_kwh: has 2 values",
        "below 0 in slot 5",
        "houses[0].appliances[0].request_probability ('h0', 'a0'): is above 1 in slot 2",
        "houses[1].appliances[1].modes ('h1', 'a1'): the shares",
        "houses[1].base_load_kw ('h1'): is NaN or infinite in slot 7",
        "duplicate id 'h0'",
    ):
        assert part in message


def test_a_bid_that_would_be_endless_is_refused():
    scenario = oracles.random_scenario(0, bid={"block_slots": 4, "price_per_kwh": [1, -5, 1]})
    with pytest.raises(cohem.InputError, match=r"block 1 .* endless"):
        parse_scenario(scenario, "test")


def places(node):
    for key in node if isinstance(node, dict) else range(min(len(node), 2)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@pytest.mark.parametrize("keys", [{}, {"bid": {"block_slots": 2, "price_per_kwh": 1}}])
def test_a_mangled_scenario_is_refused_or_planned_to_a_finite_cost(keys, scenario_file):
    sound, rng = oracles.random_scenario(1, houses=2, slots=4, **keys), random.Random(0)
    odd = [None, True, -1, 0, 0.5, 3, 1e300, 10**400, "", "7", [], [[]], [[1], 2], {}, {"id": []}]
    for _ in range(400):
        scenario = copy.deepcopy(sound)
        node, key = rng.choice(list(places(scenario)))
        node[key] = rng.choice(odd)
        try:
            plan = cohem.plan(scenario_file(scenario), max_rollouts=8, bound_steps=1, max_rounds=2)
        except cohem.InputError:
            continue
        assert np.isfinite(plan["expected_cost"]), scenario


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_survives_being_written_and_saved_on_windows(encoding, tmp_path):
    problem, path = parse_scenario(oracles.random_scenario(4), "test"), tmp_path / "again.json"
    path.write_text(scenario_text(problem, problem.market, problem.fleet), encoding, newline="\r\n")
    again = read_scenario(path)
    np.testing.assert_allclose(
        again.fleet.tables[0].request_probability, problem.fleet.tables[0].request_probability
    )
    np.testing.assert_array_equal(again.fleet.tables[0].power_kw, problem.fleet.tables[0].power_kw)
    np.testing.assert_array_equal(again.market.supply_kw, problem.market.supply_kw)


@pytest.mark.parametrize(
    ("house", "said"),
    [
        ({"id": ""}, "id .*: is empty; fill"),
        ({"id": "\ud800"}, "id .*valid string"),
        (
            {"appliances": [{"name": "a", "request_probability": 0, "modes": []}]},
            "modes .*is empty",
        ),
    ],
)
def test_an_empty_or_broken_entry_is_named_in_plain_words(house, said):
    scenario = oracles.random_scenario(0)
    scenario["houses"][0] |= house
    with pytest.raises(cohem.InputError, match=said):
        parse_scenario(scenario, "test")
