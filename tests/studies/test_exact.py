from functools import cache
from itertools import product

import numpy as np
import oracles
import pytest

from cohem.coordination.settings import Settings
from cohem.devices.appliances.batches import pack, start_at_once
from cohem.errors import InputError
from cohem.model.costs import costs_of
from cohem.scenarios.json_file import parse_scenario
from cohem.studies.exact import exact_cost, exact_optimum
from cohem.studies.two_houses import against_optimum, two_houses


def arguments(scenario):
    problem = parse_scenario(scenario, "test")
    costs = costs_of(problem.market, problem.grid.slot_hours)
    return problem.fleet, scenario["busy_requests"] == "drop", costs, costs.given_kw


def slot_cost(scenario, t, load_kw):
    gap = load_kw + oracles.base_load(scenario)[t] - scenario["supply_kw"][t]
    price = scenario["shortfall_price_per_kwh" if gap > 0 else "surplus_price_per_kwh"][t]
    return abs(gap) * price * scenario["slot_minutes"] / 60


def game_tree(scenario):
    """Chance and the controller move in turn. A machine's state is its whole history of jobs."""
    slots, drop = scenario["slots"], scenario["busy_requests"] == "drop"
    machines = [appliance for _, appliance in oracles.machines(scenario)]

    def end(machine, job):
        _, mode, start, _ = job
        return np.inf if start is None else start + oracles.run_length(machine["modes"][mode])

    def requests(machine, jobs, t):
        if jobs and t < end(machine, jobs[-1] if drop else (0, jobs[-1][1], jobs[-1][0], 0)):
            return [(1.0, jobs)]
        modes = range(len(machine["modes"]))
        asked = [(oracles.chance(machine, m, t), (*jobs, (t, m, None, None))) for m in modes]
        return [(1 - machine["request_probability"][t], jobs), *asked]

    def actions(machine, jobs, t):
        started = [job for job in jobs if job[2] is not None]
        if len(started) == len(jobs) or (started and end(machine, started[-1]) > t):
            return [jobs]
        (asked, m, _, _), *rest = jobs[len(started) :]
        mode = machine["modes"][m]
        starts = [(*started, (asked, m, t, n), *rest) for n in range(len(mode["profiles_kw"]))]
        return starts + [jobs] * (t + 1 in oracles.window(mode, asked, t, slots))

    def power(machine, jobs, t):
        running = (job for job in jobs if job[2] is not None and t < end(machine, job))
        return sum(machine["modes"][m]["profiles_kw"][n][t - start] for _, m, start, n in running)

    @cache
    def value(t, state):
        if t == slots:
            return 0.0
        now, total = [t] * len(machines), 0.0
        for outcome in product(*map(requests, machines, state, now)):
            chances, asked = zip(*outcome, strict=True)
            if chance := np.prod(chances):
                total += chance * min(
                    slot_cost(scenario, t, sum(map(power, machines, after, now)))
                    + value(t + 1, after)
                    for after in product(*map(actions, machines, asked, now))
                )
        return total

    return value(0, ((),) * len(machines))


@pytest.mark.parametrize("busy", ["queue", "drop"])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_equals_a_search_of_the_game_tree(seed, busy):
    scenario = oracles.random_scenario(seed, houses=2, slots=5, busy=busy, appliances=1)
    assert exact_optimum(*arguments(scenario)) == pytest.approx(game_tree(scenario))


@pytest.mark.parametrize("busy", ["queue", "drop"])
def test_a_policys_cost_equals_a_sum_over_every_possible_day(busy):
    scenario = oracles.random_scenario(5, houses=2, slots=5, busy=busy, appliances=1)
    fleet, drop, *market = arguments(scenario)
    days = [
        [
            (chance, oracles.day_load(machine, asked, 5, drop, lambda t, m, free: (free, 0)))
            for chance, asked in oracles.histories(machine, 5, drop)
        ]
        for _, machine in oracles.machines(scenario)
    ]
    wanted = sum(
        p * q * slot_cost(scenario, t, one[t] + other[t])
        for (p, one), (q, other) in product(*days)
        for t in range(5)
    )
    batches = pack(fleet.tables[0], drop)
    assert exact_cost(fleet, batches, start_at_once(batches), *market) == pytest.approx(wanted)


@pytest.mark.parametrize("seed", range(20))
def test_the_optimum_lies_between_each_bound_and_each_cost(seed):
    busy = ("drop", "queue")[seed // 10]
    varied = oracles.random_scenario(seed, houses=2, slots=10, busy=busy, appliances=1)
    problem = parse_scenario(varied, "test") if seed % 5 else two_houses(seed, busy)
    found = against_optimum(problem, Settings(iterations=40, load_rollouts=20))
    bound = max(bound for bound in found["lower_bound"] if bound is not None)
    assert bound - 1e-9 <= found["optimum"] <= min(found["cost"]) + 1e-9


def test_a_street_is_refused_before_memory_is_spent():
    with pytest.raises(InputError, match="too large"):
        exact_optimum(*arguments(oracles.random_scenario(0, houses=12)))
