import oracles
import pytest

from benchmarks import relaxed
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.settings import Settings
from cohem.coordination.shards import place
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
