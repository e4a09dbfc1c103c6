"""Random pausable requests, against enumeration of the days and against linear programs."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import cohem
from cohem.coordination.executor import DirectExecutor
from cohem.devices.charging.group import ChargerGroup, FillPolicy
from cohem.devices.charging.table import ChargingMode, PausableAppliance, chargers_of
from cohem.live.replay import COLUMNS, replay_requests
from cohem.model.devices import ShardContext
from cohem.model.fleet import Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Market
from cohem.model.problem import Problem
from cohem.planning.steps import make_plan

SLOTS, HOURS = 7, 0.5


def random_group(seed, houses=3):
    rng = np.random.default_rng(seed)

    def mode(name):
        figures = rng.uniform(0, 6), rng.uniform(1, 4), int(rng.integers(1, 6))
        return ChargingMode(name, rng.uniform(0, 0.3, SLOTS), *figures)

    owned = [[PausableAppliance("car", [mode("a"), mode("b")])] for _ in range(houses)]
    return ChargerGroup(chargers_of(owned, SLOTS), ShardContext(SLOTS, HOURS, False)), rng


def days_of(charger, slot=0):
    """Every day that can happen from a slot: its chance, and its (mode, slot) requests."""
    if slot >= SLOTS:
        return [(1.0, [])]
    none = 1 - sum(mode.request_probability[slot] for mode in charger.modes)
    days = [(none * chance, rest) for chance, rest in days_of(charger, slot + 1)]
    for m, mode in enumerate(charger.modes):
        later = days_of(charger, slot + mode.stay_slots)
        days += [(mode.request_probability[slot] * p, [(m, slot), *rest]) for p, rest in later]
    return days


def due_kw(mode, slot):
    return min(mode.energy_kwh / HOURS, mode.max_kw * min(mode.stay_slots, SLOTS - slot))


@pytest.mark.parametrize("pieces", [1, 4])
def test_moments_are_those_of_all_days_replayed(pieces):
    group, rng = random_group(pieces)
    orders = [rng.permutation(np.arange(SLOTS).repeat(pieces)) for _ in range(3)]
    policy = FillPolicy(np.arange(3, dtype=np.int32), np.array(orders, np.int32))
    mean, variance = np.zeros((3, SLOTS)), np.zeros(SLOTS)
    for device in range(3):
        chance, days = zip(*days_of(charger := group.table.charger(device)), strict=True)
        rows = np.array([(day, device, *one) for day, asked in enumerate(days) for one in asked])
        replayed, power = group.replay(policy, rows, len(days)), np.zeros((len(days), SLOTS))
        power[replayed.places[:, 0], replayed.places[:, 2]] = replayed.power_kw
        for day, _, m, slot in rows:
            during = power[day, slot : slot + charger.modes[m].stay_slots]
            assert during.sum() == pytest.approx(due_kw(charger.modes[m], slot))
            assert during.max() <= charger.modes[m].max_kw + 1e-9
        mean[device] = chance @ power
        variance += chance @ power**2 - mean[device] ** 2
    assert group.house_load(policy) == pytest.approx(mean)
    assert group.measure(policy).load.variance == pytest.approx(variance)
    assert group.begin(policy, np.zeros(3, bool)).load().mean == pytest.approx(mean.sum(axis=0))
    sampled = group.sample([policy], np.uint64(1), range(20_000))[0]
    assert sampled.mean(axis=0) == pytest.approx(mean.sum(axis=0), abs=0.05)


def test_the_answer_to_a_price_is_that_of_a_linear_program():
    group, rng = random_group(5, houses=2)
    price, least = rng.normal(size=SLOTS), 0.0
    for charger in map(group.table.charger, range(2)):
        arrive = np.zeros((2, SLOTS))
        for chance, asked in days_of(charger):
            for request in asked:
                arrive[request] += chance
        for (m, slot), chance in np.ndenumerate(arrive):
            mode = charger.modes[m]
            cost = price[slot : slot + mode.stay_slots]
            fills = {"A_eq": [np.ones(len(cost))], "b_eq": [due_kw(mode, slot)]}
            least += chance * linprog(cost, **fills, bounds=(0, mode.max_kw)).fun
    assert group.answer(price).cost == pytest.approx(least)
    at_once, held = group.unscheduled(None), np.array([True, False])
    bills = [group.measure(one, price).bill for one in (at_once, group.selfish(price))]
    assert group.answer(price, (held, at_once)).cost == pytest.approx(bills[0][0] + bills[1][1])
    assert group.measure(at_once).delay_slots == pytest.approx(0, abs=1e-9)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Twelve cars that come for certain, their plan, and the least cost by a linear program."""
    rng, slots = np.random.default_rng(3), 24
    arrival, stay = rng.integers(0, 14, 12), rng.integers(6, 16, 12)
    modes = [
        ChargingMode("night", np.arange(slots) == at, rng.uniform(8, 20), 4.0, length)
        for at, length in zip(arrival, stay, strict=True)
    ]
    table = chargers_of([[PausableAppliance("car", [mode])] for mode in modes], slots)
    ids = np.array([f"h{n}" for n in range(12)], object)
    market = Market(rng.uniform(0.2, 0.4, slots), np.full(slots, 0.02), rng.uniform(0, 14, slots))
    problem = Problem(
        "cars", TimeGrid(slots, 60), Fleet(ids, np.zeros((12, slots)), [table]), market
    )
    run = tmp_path_factory.mktemp("cars") / "run"
    plan = make_plan(problem, cohem.Settings(), DirectExecutor(), run)
    there = (np.arange(slots) >= arrival[:, None]) & (np.arange(slots) < (arrival + stay)[:, None])
    balance = np.hstack([np.tile(np.eye(slots), 12), -np.eye(slots), np.eye(slots)])
    energy = np.hstack([np.kron(np.eye(12), np.ones(slots)), np.zeros((12, 2 * slots))])
    best = linprog(
        [*np.zeros(there.size), *market.shortfall_price_per_kwh, *market.surplus_price_per_kwh],
        A_eq=np.vstack([balance, energy]),
        b_eq=[*market.supply_kw, *table.energy_kwh],
        bounds=[(0, 4.0 * one) for one in there.flat] + [(0, None)] * (2 * slots),
    )
    rows = [(0, house, "car", "night", at) for house, at in zip(ids, arrival, strict=True)]
    return run, plan, problem, pd.DataFrame(rows, columns=COLUMNS), best.fun


def test_the_plan_and_its_bound_enclose_the_optimum(street):
    _, plan, _, _, best = street
    gain = float(plan["unscheduled_cost"]) - best
    assert best - 0.02 * gain < plan["lower_bound"] <= best + 1e-9
    assert best - 1e-9 <= plan["expected_cost"] < best + 0.05 * gain


@pytest.mark.parametrize("live", [False, True])
def test_a_replay_gives_every_car_its_energy_cheaply(street, live):
    run, plan, problem, requests, best = street
    starts, power = replay_requests(run, requests, live)
    table, market = problem.fleet.tables[0], problem.market
    drawn = power.groupby("house").power_kw.sum()[problem.fleet.house_id]
    assert drawn.to_numpy() == pytest.approx(table.energy_kwh, abs=1e-4)
    assert list(starts.start_slot) == list(power.groupby("house").slot.min()[starts.house])
    gap = np.bincount(power.slot, power.power_kw, 24) - market.supply_kw
    cost = gap.clip(0) @ market.shortfall_price_per_kwh - 0.02 * gap.clip(None, 0).sum()
    assert cost < best + 0.05 * (float(plan["unscheduled_cost"]) - best)


@pytest.mark.parametrize("live", [False, True])
def test_a_request_during_a_stay_is_dropped(street, live):
    requests = pd.DataFrame([(0, "h0", "car", "night", at) for at in (2, 3)], columns=COLUMNS)
    assert list(replay_requests(street[0], requests, live).starts.start_slot.isna()) == [0, 1]
