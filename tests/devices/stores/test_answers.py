"""One store's answer, against a linear programme and against its own optimality conditions."""

import numpy as np
import pytest
import random_homes as homes

from cohem.devices.stores.kernels import respond, room_for
from cohem.model.devices import ShardContext, groups_of
from cohem.scenarios.json_file import parse_scenario

KINDS = {"batteries": homes.battery, "heaters": homes.heater, "solar": homes.solar}


def alone(kind, rng):
    house = {"id": "h", "base_load_kw": [0.0] * homes.SLOTS, kind: [KINDS[kind](rng)]}
    scenario = homes.random_homes(0) | {"houses": [house], "supply_kw": 0}
    fleet = parse_scenario(scenario, "test").fleet
    return scenario, groups_of(fleet, ShardContext(homes.SLOTS, homes.HOURS, False))[kind]


def at_price(scenario, price):
    return scenario | {"shortfall_price_per_kwh": price, "surplus_price_per_kwh": -price}


def cost_at(scenario, price, power_kw):
    (house,) = scenario["houses"]
    (device,) = (house[kind][0] for kind in KINDS if kind in house)
    return homes.checked_cost(at_price(scenario, price), {("h", device["name"]): power_kw}, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_to_a_price_is_the_programmes(kind):
    rng = np.random.default_rng(0)
    for trial in range(20):
        scenario, group = alone(kind, rng)
        price = rng.uniform(-0.3 if trial % 2 else 0, 0.4, homes.SLOTS).round(1 if trial % 3 else 9)
        least = homes.optimum(at_price(scenario, price))
        assert least - 1e-4 <= group.answer(price).cost <= least + 1e-9
        cost = cost_at(scenario, price, group.selfish(price)[0])
        assert cost >= least - 1e-6
        assert cost <= least + 1e-5 or (kind == "batteries" and price.min() < 0)


@pytest.mark.parametrize("kind", KINDS)
def test_no_direction_improves_the_answer_to_a_parabola(kind):
    rng = np.random.default_rng(1)
    for _ in range(10):
        scenario, group = alone(kind, rng)
        price, curvature = rng.uniform(0.1, 0.4, homes.SLOTS), rng.uniform(1e-4, 0.02, homes.SLOTS)
        before = group.selfish(rng.random(homes.SLOTS))[0]
        after = before.copy()
        respond(group.stores, 0, 0, price, curvature, False, after, room_for(homes.SLOTS))
        slope = price + curvature * (after - before)
        least = homes.optimum(at_price(scenario, slope))
        assert cost_at(scenario, slope, after) == pytest.approx(least, abs=1e-6)
