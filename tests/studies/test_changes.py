"""A change must give what the same edit of the scenario file gives."""

import copy

import numpy as np
import oracles
import pytest

import cohem
from cohem.studies.sweep import sweep

SCENARIO = oracles.random_scenario(0, houses=4)
SHORTFALL, SURPLUS = (np.array(SCENARIO[f"{s}_price_per_kwh"]) for s in ("shortfall", "surplus"))


def with_delays(change):
    houses = copy.deepcopy(SCENARIO["houses"])
    for _, appliance in oracles.machines({"houses": houses}):
        for mode in appliance["modes"]:
            mode["max_delay_slots"] = change(mode["max_delay_slots"])
    return {"houses": houses}


@pytest.mark.parametrize(
    ("change", "edit"),
    [
        ({"max_delay_slots": 3}, with_delays(lambda _: 3)),
        ({"delay_factor": 1.5}, with_delays(lambda slots: slots * 3 // 2)),
        ({"busy_requests": "drop"}, None),
        ({"feeder_limit_kw": 5}, None),
        ({"shortfall_quadratic_price_per_kw2": 0.5}, None),
        (
            {"base_load_factor": 0},
            {"houses": [h | {"base_load_kw": 0} for h in SCENARIO["houses"]]},
        ),
        ({"supply_factor": 2}, {"supply_kw": [2 * kw for kw in SCENARIO["supply_kw"]]}),
        ({"tariff_per_kwh": [[3, 1, 2]]}, {"tariff_per_kwh": [3] * 4 + [1] * 4 + [2] * 4}),
        (
            {"imbalance_price_factor": 2},
            {
                "shortfall_price_per_kwh": list(2 * SHORTFALL),
                "surplus_price_per_kwh": list(2 * SURPLUS),
            },
        ),
        (
            {"bid_block_slots": 4, "bid_price_per_kwh": [[0.5, 1]]},
            {"supply_kw": None, "bid": {"block_slots": 4, "price_per_kwh": [0.5, 0.75, 1]}},
        ),
    ],
    ids=lambda keys: next(iter(keys or [""])),
)
def test_a_change_equals_an_edit(change, edit, scenario_file):
    plain = cohem.plan(scenario_file(SCENARIO), max_rollouts=50)
    point = sweep({"input": scenario_file(SCENARIO), "max_rollouts": 50} | change)
    edited = cohem.plan(scenario_file(SCENARIO | (edit or change)), max_rollouts=50)
    costs = [
        [float(one[n]) for n in ("expected_cost", "selfish_cost")] for one in (point, edited, plain)
    ]
    assert costs[0] == pytest.approx(costs[1]) and costs[0] != costs[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tariff_per_kwh": [[1, 2, 3, 4, 5]]}, "divides 12 slots"),
        ({"bid_block_slots": 5}, "divides 12 slots"),
        ({"bid_price_per_kwh": 1}, "add bid_block_slots"),
        ({"surplus_price_per_kwh": -9}, "below 0"),
    ],
)
def test_a_change_that_does_not_fit_fails_its_point(change, message, scenario_file):
    assert message in sweep({"input": scenario_file(SCENARIO)} | change)["error"].item()


def test_a_pausable_sessions_delay_is_the_time_that_its_stay_has_to_spare(scenario_file):
    def street(stay_slots):
        mode = {"name": "evening", "energy_kwh": 6, "max_kw": 4, "stay_slots": stay_slots}
        car = {"name": "ev", "request_probability": [1] + [0] * 7, "modes": [mode]}
        scenario = {"slots": 8, "slot_minutes": 60, "supply_kw": 0, "surplus_price_per_kwh": 0}
        scenario["shortfall_price_per_kwh"] = [8, 7, 6, 5, 4, 3, 2, 1]
        return scenario | {"houses": [{"id": "h", "base_load_kw": 0, "appliances": [car]}]}

    # Two slots of charging, and half of the four that are spare: 4 kWh at 5, and 2 at 6.
    point = sweep({"input": scenario_file(street(6)), "delay_factor": 0.5, "max_rollouts": 8})
    assert float(point["expected_cost"]) == pytest.approx(32, rel=1e-3)
