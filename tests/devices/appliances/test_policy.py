import numpy as np
import oracles
import pytest

from benchmarks.scalar import scalar_pass
from cohem.devices.appliances.batches import pack, seats, start_at_once
from cohem.devices.appliances.passes import answer, measure
from cohem.devices.appliances.policy import serve
from cohem.devices.appliances.table import Appliance, Appliances, House, Mode, fleet_of
from cohem.scenarios.json_file import parse_scenario
from cohem.scenarios.synthetic import neighbourhood


def batches_of(scenario, dtype=float):
    fleet = parse_scenario(scenario, "test").fleet.in_precision(dtype)
    return pack(fleet.table(Appliances), scenario["busy_requests"] == "drop")


def one_machine(slots, *modes):
    return pack(
        fleet_of([House("h", [Appliance("a", modes)])], slots).table(Appliances), drop=False
    )


@pytest.mark.parametrize("seed", range(6))
def test_dropping_equals_the_papers_state_machine(seed):
    scenario = oracles.random_scenario(seed, houses=20, slots=16, busy="drop", modes=3)
    price = np.array(scenario["tariff_per_kwh"])
    batches = batches_of(scenario)
    best = answer(batches, price)
    wanted = [oracles.state_machine_cost(a, price) for _, a in oracles.machines(scenario)]
    np.testing.assert_allclose(measure(batches, best.policy, price).bill, wanted, atol=1e-11)
    assert best.cost == pytest.approx(sum(wanted), abs=1e-10)


@pytest.mark.parametrize("seed", range(20))
def test_no_policy_of_a_queue_is_cheaper(seed):
    scenario = oracles.random_scenario(seed, houses=1, slots=5, appliances=1, modes=1 + seed % 2)
    ((_, appliance),) = oracles.machines(scenario)
    appliance["request_probability"] = [0.6, 0, 0.7, 0.4 * (seed % 2 == 0), 0]
    for mode in appliance["modes"]:
        mode["max_delay_slots"] = min(mode["max_delay_slots"], 2)
        del mode["profiles_kw"][2 if seed % 4 == 0 else 1 :]
    price = np.array(scenario["tariff_per_kwh"])
    wanted = oracles.cheapest_of_all_policies(appliance, price)
    assert answer(batches_of(scenario), price).cost == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("busy", ["queue", "drop"])
@pytest.mark.parametrize("scheduled", [True, False])
def test_moments_equal_a_sum_over_every_possible_day(busy, scheduled):
    scenario = oracles.random_scenario(3, houses=9, slots=7, busy=busy)
    batches = batches_of(scenario)
    price = np.array(scenario["tariff_per_kwh"])
    policy = answer(batches, price).policy if scheduled else start_at_once(batches)
    wanted = 0
    for seat, (_, appliance) in zip(seats(batches), oracles.machines(scenario), strict=True):

        def decide(slot, mode, free, seat=seat):
            return serve(batches, policy, seat, mode, slot, free)[:2]

        wanted += np.array(oracles.exact_moments(appliance, 7, busy == "drop", decide))
    np.testing.assert_allclose(measure(batches, policy).load, wanted, atol=1e-11)


def test_among_equal_costs_the_earliest_start_and_first_profile_win():
    batches = one_machine(8, Mode("m", [0.3] + [0] * 7, 4, [[0.1, 0.2], [0.2, 0.1]]))
    policy = answer(batches, np.full(8, 0.7)).policy
    assert [serve(batches, policy, 0, 0, t, 0)[:2] for t in range(8)] == [(t, 0) for t in range(8)]


def test_no_job_is_pushed_past_the_horizon_to_escape_its_cost():
    batches = one_machine(6, Mode("m", 0.3, 5, [[1, 1, 1]]))
    policy = answer(batches, np.arange(6.0, 0, -1)).policy
    assert [serve(batches, policy, 0, 0, t, 0)[0] for t in (2, 3, 4, 5)] == [3, 3, 4, 5]


def test_no_request_comes_during_a_cars_stay():
    batches = one_machine(8, Mode("m", 1.0, 2, [[2]], quiet_slots=3))
    best = answer(batches, np.array([3.0, 1, 2, 3, 2, 1, 1, 2]))
    np.testing.assert_array_equal(best.mean[0], [0, 2, 0, 0, 0, 2, 2, 0])


def test_single_precision_agrees_with_double():
    scenario = oracles.random_scenario(1, houses=40, slots=48)
    price = np.array(scenario["tariff_per_kwh"])
    single, double = (answer(batches_of(scenario, dtype), price) for dtype in ("float32", float))
    assert single.cost == pytest.approx(double.cost, rel=1e-5)
    np.testing.assert_allclose(single.mean, double.mean, rtol=1e-4)


def test_the_benchmarks_scalar_loop_does_the_same_work():
    fleet, price = neighbourhood(50).fleet.part(0, 50)(), np.random.default_rng(0).random(96)
    best, (cost, load) = (
        answer(pack(fleet.table(Appliances), drop=False), price),
        scalar_pass(fleet, price),
    )
    assert best.cost == pytest.approx(cost, rel=1e-12)
    np.testing.assert_allclose(best.mean[0], load, atol=1e-10)
