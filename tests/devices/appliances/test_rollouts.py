import numpy as np
import oracles
import pytest

from cohem.devices.appliances.batches import pack, seats
from cohem.devices.appliances.passes import answer, measure
from cohem.devices.appliances.policy import serve
from cohem.devices.appliances.rollouts import daily_loads, draw_requests, owners_of
from cohem.model.draws import stream
from cohem.scenarios.json_file import parse_scenario

KEY = stream(0, "evaluation")


def solved(scenario, first=0, last=None):
    fleet = parse_scenario(scenario, "test").fleet
    (table,) = fleet.part(first, last or fleet.houses)().tables
    batches = pack(table, scenario["busy_requests"] == "drop")
    policy = answer(batches, np.array(scenario["tariff_per_kwh"])).policy
    return batches, owners_of(table, batches, first), policy


@pytest.mark.parametrize("busy", ["queue", "drop"])
def test_rollouts_have_the_exact_moments(busy):
    batches, owners, policy = solved(oracles.random_scenario(5, houses=6, slots=20, busy=busy))
    (loads,) = daily_loads(batches, owners, [policy], KEY, range(40_000))
    mean, variance = measure(batches, policy).load
    assert (np.abs(loads.mean(axis=0) - mean) <= 4 * np.sqrt(variance / len(loads))).all()
    np.testing.assert_allclose(loads.var(axis=0), variance, rtol=0.04)


def test_days_do_not_depend_on_how_houses_or_days_are_split():
    scenario = oracles.random_scenario(6, houses=7)

    def roll(first, last, days):
        batches, owners, policy = solved(scenario, first, last)
        return daily_loads(batches, owners, [policy], KEY, days)[0]

    np.testing.assert_allclose(
        roll(0, 7, range(9))[4:], roll(0, 3, range(4, 9)) + roll(3, 7, range(4, 9))
    )


@pytest.mark.parametrize("busy", ["queue", "drop"])
def test_a_days_load_follows_from_its_requests(busy):
    scenario = oracles.random_scenario(7, busy=busy)
    batches, owners, policy = solved(scenario)
    requests, wanted = draw_requests(batches, owners, KEY, 2), 0
    for index, (_, appliance) in enumerate(oracles.machines(scenario)):

        def decide(slot, mode, free, index=index):
            return serve(batches, policy, seats(batches)[index], mode, slot, free)[:2]

        own = [(slot, mode) for owner, mode, slot in requests if owner == index]
        wanted += oracles.day_load(appliance, own, 12, busy == "drop", decide)
    np.testing.assert_allclose(
        daily_loads(batches, owners, [policy], KEY, range(2, 3))[0, 0], wanted
    )
