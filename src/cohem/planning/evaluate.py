"""What the chosen policies do, beside no scheduling and selfish scheduling.

Loads, delays and bills are exact. Costs come from rollouts, because the normal law that guides
steering is poor for a handful of houses. All three policies meet the same random days. The exact
mean load is a control variate: it removes most of the noise from a large fleet's few days.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome
from cohem.coordination.shards import Placed, Shard, Stance
from cohem.kernels.blocks import start_at_once
from cohem.kernels.costs import Costs, load_price, multipliers, realised_cost, spread_kw
from cohem.kernels.draws import stream
from cohem.kernels.passes import Moments, measure
from cohem.kernels.rollouts import daily_loads
from cohem.model.arrays import Floats, Masks

PLAN, UNSCHEDULED, SELFISH = "plan", "unscheduled", "selfish"
FEWEST_ROLLOUTS = 8


class Tally(NamedTuple):
    """Expected jobs a day and their summed delay, by house or by the appliance's name."""

    jobs: Floats
    delay_slots: Floats


class _Exact(NamedTuple):
    load: Moments
    by_house: Tally
    by_name: dict[str, tuple[float, float]]
    bill: Floats


@dataclass(frozen=True)
class Conduct:
    """How the fleet behaves under one policy. `bill` is each house's, at the tariff."""

    load: Moments
    supply_kw: Floats
    by_house: Tally
    by_name: dict[str, tuple[float, float]]
    bill: Floats
    daily_load_kw: Floats
    daily_cost: Floats
    expected_cost: float
    standard_error: float


@dataclass(frozen=True)
class Evaluation:
    """`policies` are handles: each shard's mapping from `PLAN` and the baselines to a policy."""

    policies: list[Any]
    house_id: np.ndarray
    conduct: dict[str, Conduct]


def evaluate(placed: Placed, outcome: Outcome, executor: Executor) -> Evaluation:
    tariff = placed.market.selfish_price_per_kwh()
    policies, replies = executor.apply(
        Step("measure"),
        _measure,
        placed.shards,
        placed.stances,
        outcome.policies,
        price=placed.market.or_zero(tariff) * placed.problem.grid.slot_hours,
    )
    exact = {name: _join(placed, [reply[name] for _, reply in replies]) for name in replies[0][1]}
    supply = {name: placed.supply_for(found.load) for name, found in exact.items()}
    supply[PLAN] = outcome.supply_kw
    days = _roll_out(placed, executor, policies, outcome.supply_kw)
    conduct = {
        name: _conduct(placed.costs, found, supply[name], load)
        for (name, found), load in zip(exact.items(), days, strict=True)
    }
    return Evaluation(policies, np.concatenate([ids for ids, _ in replies]), conduct)


def _conduct(costs: Costs, exact: _Exact, supply_kw: Floats, daily_load_kw: Floats) -> Conduct:
    mean, variance = exact.load
    slope = load_price(costs, multipliers(costs, mean, spread_kw(costs, variance), supply_kw))
    daily_cost = realised_cost(costs, daily_load_kw, supply_kw)
    corrected = daily_cost - np.einsum("dt,t->d", daily_load_kw - mean, slope)
    return Conduct(
        **exact._asdict(),
        supply_kw=supply_kw,
        daily_load_kw=daily_load_kw,
        daily_cost=daily_cost,
        expected_cost=float(corrected.mean()),
        standard_error=standard_error(corrected),
    )


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _roll_out(placed: Placed, executor: Executor, policies: list[Any], supply_kw: Floats) -> Floats:
    """Total loads (policy, day, slot), for as many days as the stated standard error needs."""
    settings, batches, done, wanted = placed.settings, [], 0, FEWEST_ROLLOUTS
    noise = np.random.default_rng([settings.seed, 3])
    while wanted > done:
        _, parts = executor.apply(
            Step("roll out", wanted),
            _days,
            placed.shards,
            policies,
            key=stream(settings.seed, "evaluation"),
            days=range(done, wanted),
        )
        error = noise.standard_normal(parts[0].shape[1:]) * np.sqrt(placed.costs.error_variance)
        batches.append(placed.base_load_kw + error + np.sum(parts, axis=0))
        cost = realised_cost(placed.costs, np.concatenate([b[0] for b in batches]), supply_kw)
        done, allowed = wanted, settings.standard_error * float(np.abs(cost).mean())
        if standard_error(cost) > allowed:
            wanted = min(
                int(1.2 * done * (standard_error(cost) / allowed) ** 2), settings.max_rollouts
            )
    return np.concatenate(batches, axis=1)


def _join(placed: Placed, parts: list[_Exact]) -> _Exact:
    by_name: dict[str, tuple[float, float]] = {}
    for part in parts:
        for name, (jobs, delay) in part.by_name.items():
            before = by_name.get(name, (0.0, 0.0))
            by_name[name] = (before[0] + jobs, before[1] + delay)
    return _Exact(
        placed.total(part.load for part in parts),
        Tally(*np.concatenate([part.by_house for part in parts], axis=1)),
        by_name,
        np.concatenate([part.bill for part in parts]),
    )


def _measure(
    shard: Shard, stance: Stance, policy: Masks, price: Floats
) -> tuple[dict[str, Masks], tuple[np.ndarray, dict[str, _Exact]]]:
    fleet, blocks = shard.fleet, shard.blocks
    policies = {PLAN: stance.overrule(blocks, policy), UNSCHEDULED: start_at_once(blocks)}
    if stance.selfish_policy is not None:
        policies[SELFISH] = stance.selfish_policy
    base_bill = np.einsum("ht,t->h", fleet.base_load_kw, price)
    labels = np.unique(fleet.appliance_label)

    def by_house(values: Floats) -> Floats:
        return np.bincount(shard.owners.house, values, fleet.houses).astype(float)

    def by_label(values: Floats) -> list[float]:
        return list(np.bincount(fleet.appliance_label, values)[labels])

    def exact(policy: Masks) -> _Exact:
        load, jobs, delay, bill = measure(blocks, policy, price)
        sums = zip(by_label(jobs), by_label(delay), strict=True)
        by_name = dict(zip(fleet.label[labels], sums, strict=True))
        return _Exact(
            load, Tally(by_house(jobs), by_house(delay)), by_name, base_bill + by_house(bill)
        )

    return policies, (fleet.house_id, {name: exact(policy) for name, policy in policies.items()})


def _days(
    shard: Shard, policies: dict[str, Masks], key: np.uint64, days: range
) -> tuple[None, Floats]:
    return None, daily_loads(shard.blocks, shard.owners, list(policies.values()), key, days)
