"""The paper's smallest experiment: two houses of one appliance each, against the exact optimum."""

from dataclasses import replace

from cohem.coordination.executor import DirectExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.settings import Method, Settings
from cohem.coordination.shards import place
from cohem.devices.appliances.table import Appliances, fleet_of, houses_of
from cohem.model.problem import BusyRequests, Problem
from cohem.scenarios.synthetic import neighbourhood
from cohem.studies.exact import exact_cost, exact_optimum
from cohem.studies.jobs import Record

METHODS: tuple[Method, ...] = ("paper", "steer", "selfish", "unscheduled")


def two_houses(seed: int, busy_requests: BusyRequests = "drop") -> Problem:
    """Two synthetic houses. The first keeps its car, and the second each appliance in turn."""
    whole = neighbourhood(2, seed)
    first, second = houses_of(whole.fleet.part(0, 2)())
    kept = second.appliances[-1 - seed % len(second.appliances)]
    houses = [replace(first, appliances=first.appliances[-1:]), replace(second, appliances=[kept])]
    return replace(whole, fleet=fleet_of(houses, whole.grid.slots), busy_requests=busy_requests)


def against_optimum(problem: Problem, settings: Settings) -> Record:
    """The optimum of a tiny problem with a given supply, and for each of `METHODS` its exact cost
    and its bound. The series are those of `paper`.
    """
    executor, fleet = DirectExecutor(threads=1), problem.fleet.part(0, problem.fleet.houses)()
    record: Record = {"cost": [], "lower_bound": []}
    for method in METHODS:
        placed = place(problem, settings.model_copy(update={"method": method}), executor)
        outcome, (shard,), costs = coordinate(placed, executor), placed.shards, placed.costs
        policy, supply_kw = outcome.policies[0][Appliances.kind], outcome.supply_kw
        batches = shard.groups[Appliances.kind].batches
        record["cost"].append(exact_cost(fleet, batches, policy, costs, supply_kw))
        record["lower_bound"].append(outcome.lower_bound)
        if method == "paper":
            record |= {n: outcome.history[n].tolist() for n in ("iteration_cost", "dual_value")}
    return record | {"optimum": exact_optimum(fleet, batches.drop, costs, supply_kw)}
