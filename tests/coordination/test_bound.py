from dataclasses import replace

import numpy as np
import oracles
import pytest

from benchmarks import relaxed
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.settings import Settings
from cohem.coordination.shards import place
from cohem.model.costs import realised_cost
from cohem.planning.evaluate import PLAN, evaluate
from cohem.scenarios.json_file import parse_scenario

BID = {"bid": {"block_slots": 4, "price_per_kwh": [0.5, 0.9, 0.4]}}


@pytest.mark.parametrize("keys", [{}, BID])
@pytest.mark.parametrize("busy", ["queue", "drop"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_nears_the_linear_programme_from_below(seed, busy, keys):
    problem = parse_scenario(oracles.random_scenario(seed, houses=8, busy=busy, **keys), "test")
    executor = DirectExecutor()
    bound = coordinate(place(problem, Settings(), executor), executor).lower_bound
    best = relaxed.solve(
        relaxed.relaxed_programme(problem.fleet, problem.market, 0.5, busy == "drop")
    )
    assert best - 0.02 * abs(best) <= bound <= best + 1e-7


@pytest.mark.parametrize("keys", [{}, BID])
def test_the_bound_and_the_cost_count_a_forecast_error_that_dwarfs_the_devices(keys):
    problem = parse_scenario(oracles.random_scenario(0, houses=8, **keys), "test")
    slots, executor = problem.grid.slots, DirectExecutor()
    market = replace(problem.market, load_error_kw=np.full(slots, 50.0))
    placed = place(replace(problem, market=market), Settings(), executor)
    outcome = coordinate(placed, executor)
    mean_kw = placed.total([placed.shards[0].load(outcome.policies[0])]).mean
    days_kw = mean_kw + np.random.default_rng(0).normal(0, 50, (200_000, slots))
    cost = realised_cost(placed.costs, days_kw, outcome.supply_kw).mean()
    assert 0.98 * cost < outcome.lower_bound < 1.002 * cost
    found = evaluate(placed, outcome, executor).performance[PLAN]
    assert outcome.lower_bound < found.expected_cost == pytest.approx(cost, rel=0.003)
