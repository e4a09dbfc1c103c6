"""What the chosen policies do, beside no scheduling and selfish scheduling.

Loads, delays and bills are exact. Costs come from rollouts, because the normal law that guides
steering is poor for a handful of houses. All three policies meet the same random days. The exact
mean load is a control variate: it removes most of the noise from a large fleet's few days.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome
from cohem.coordination.shards import ByKind, Placed, Selfish, Shard
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments, load_price, multipliers, normal_cost, realised_cost
from cohem.model.devices import Figure
from cohem.model.draws import stream

PLAN, UNSCHEDULED, SELFISH = "plan", "unscheduled", "selfish"
FEWEST_ROLLOUTS = 8
# Stores may bring the cost near 0. For its standard error it counts as at least this of their gain.
LEAST_COST_OF_GAIN = 0.2


class JobTotals(NamedTuple):
    """Expected jobs a day and their summed delay, by house or by the appliance's name."""

    jobs: Floats
    delay_slots: Floats


class _Exact(NamedTuple):
    load: Moments
    by_house: JobTotals
    by_name: dict[str, tuple[float, float]]
    bill: Floats
    own_cost: float
    figures: dict[str, Figure]


@dataclass(frozen=True)
class Performance:
    """How the fleet behaves under one policy. `bill` is each house's, at the tariff.

    Costs include `own_cost`: what the devices cost besides their power.
    """

    load: Moments
    supply_kw: Floats
    by_house: JobTotals
    by_name: dict[str, tuple[float, float]]
    bill: Floats
    own_cost: float
    figures: dict[str, Figure]
    daily_load_kw: Floats
    daily_cost: Floats
    expected_cost: float
    standard_error: float


@dataclass(frozen=True)
class Evaluation:
    """`policies` are handles: each shard's mapping from `PLAN` and the baselines to policies."""

    policies: list[Any]
    house_id: np.ndarray
    performance: dict[str, Performance]


def evaluate(placed: Placed, outcome: Outcome, executor: Executor) -> Evaluation:
    tariff = placed.market.household_prices_per_kwh() or np.zeros((2, placed.market.slots))
    policies, replies = executor.apply(
        Step("measure"),
        _measure,
        placed.shards,
        placed.selfish,
        outcome.policies,
        prices=np.multiply(tariff, placed.problem.grid.slot_hours),
    )
    exact = {name: _join(placed, [reply[name] for _, reply in replies]) for name in replies[0][1]}
    supply = {name: placed.supply_for(found.load) for name, found in exact.items()}
    supply[PLAN] = outcome.supply_kw
    days, error_kw = _roll_out(placed, executor, policies, outcome.supply_kw)
    performance = {
        name: _performance(placed.costs, found, supply[name], load, error_kw)
        for (name, found), load in zip(exact.items(), days, strict=True)
    }
    return Evaluation(policies, np.concatenate([ids for ids, _ in replies]), performance)


def _performance(
    costs: Costs, exact: _Exact, supply_kw: Floats, daily_load_kw: Floats, error_kw: Floats
) -> Performance:
    mean, variance = exact.load
    # Each day as it would be with its forecast error alone, whose expected cost is known exactly.
    usual_kw, sd = mean + (error_kw if error_kw.any() else error_kw[:1]), np.sqrt(variance.clip(0))
    slope = load_price(costs, np.array([multipliers(costs, kw, sd, supply_kw) for kw in usual_kw]))
    expected = normal_cost(costs, mean, np.sqrt(costs.error_variance), supply_kw)
    luck = realised_cost(costs, usual_kw, supply_kw) - expected
    daily_cost = realised_cost(costs, daily_load_kw, supply_kw) + exact.own_cost
    corrected = daily_cost - luck - ((daily_load_kw - usual_kw) * slope).sum(axis=1)
    return Performance(
        **exact._asdict(),
        supply_kw=supply_kw,
        daily_load_kw=daily_load_kw,
        daily_cost=daily_cost,
        expected_cost=float(corrected.mean()),
        standard_error=standard_error(corrected),
    )


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _roll_out(
    placed: Placed, executor: Executor, policies: list[Any], supply_kw: Floats
) -> tuple[Floats, Floats]:
    """Total loads (policy, day, slot), and the forecast error in them (day, slot).

    There are as many days as the stated standard error needs.
    """
    settings, batches, done, wanted = placed.settings, [], 0, FEWEST_ROLLOUTS
    noise, errors = np.random.default_rng([settings.seed, 3]), []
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
        errors.append(error)
        batches.append(placed.base_load_kw + error + np.sum(parts, axis=0))
        cost = realised_cost(placed.costs, np.concatenate([b[0] for b in batches]), supply_kw)
        size = float(np.abs(cost).mean())
        if placed.swing_kw:
            idle = realised_cost(placed.costs, batches[0][1], placed.supply_for(placed.unscheduled))
            size = max(size, LEAST_COST_OF_GAIN * float(idle.mean() - cost.mean()))
        done, allowed = wanted, settings.standard_error * size
        if standard_error(cost) > allowed:
            wanted = min(
                int(1.2 * done * (standard_error(cost) / allowed) ** 2), settings.max_rollouts
            )
    return np.concatenate(batches, axis=1), np.concatenate(errors)


def _join(placed: Placed, parts: list[_Exact]) -> _Exact:
    by_name: dict[str, tuple[float, float]] = {}
    figures: dict[str, Figure] = {}
    for part in parts:
        _add_by_name(by_name, part.by_name.items())
        for name, figure in part.figures.items():
            if before := figures.get(name):
                weight = figure.weight and figure.weight + (before.weight or 0)
                figure = figure._replace(total=before.total + figure.total, weight=weight)
            figures[name] = figure
    return _Exact(
        placed.total(part.load for part in parts),
        JobTotals(*np.concatenate([part.by_house for part in parts], axis=1)),
        by_name,
        np.concatenate([part.bill for part in parts]),
        sum(part.own_cost for part in parts),
        figures,
    )


def _add_by_name(sums: dict[str, tuple[float, float]], more: Iterable[tuple[str, Any]]) -> None:
    for name, (jobs, delay) in more:
        before = sums.get(name, (0.0, 0.0))
        sums[name] = (before[0] + jobs, before[1] + delay)


def _measure(
    shard: Shard, selfish: Selfish, planned: ByKind, prices: Floats
) -> tuple[dict[str, ByKind], tuple[np.ndarray, dict[str, _Exact]]]:
    policies = {PLAN: selfish.overrule(shard, planned), UNSCHEDULED: shard.unscheduled()}
    if (own := selfish.solved(shard)) is not None:
        policies[SELFISH] = own
    exact = {name: _exact(shard, by_kind, *prices) for name, by_kind in policies.items()}
    return policies, (shard.fleet.house_id, exact)


def _exact(shard: Shard, policies: ByKind, price: Floats, feed_in: Floats) -> _Exact:
    by_house = np.zeros((3, shard.fleet.houses))
    by_house[2] = np.einsum("ht,t->h", shard.fleet.base_load_kw, price)
    by_name: dict[str, tuple[float, float]] = {}
    measured = [group.measure(policies[kind], price) for kind, group in shard.groups.items()]
    for group, found in zip(shard.groups.values(), measured, strict=True):
        for row, values in zip(by_house, (found.jobs, found.delay_slots, found.bill), strict=True):
            row += np.bincount(group.house, values, len(row))
        if group.table.mode_names(0):
            codes, names = group.table.labels()
            used = np.unique(codes)
            jobs, delay = (np.bincount(codes, v)[used] for v in (found.jobs, found.delay_slots))
            _add_by_name(by_name, zip(names[used], zip(jobs, delay, strict=True), strict=True))
    if (price != feed_in).any():
        by_house[2] += np.einsum(
            "ht,t->h", shard.house_load(policies).clip(None, 0), feed_in - price
        )
    return _Exact(
        shard.total(found.load for found in measured),
        JobTotals(*by_house[:2]),
        by_name,
        by_house[2],
        sum(found.own_cost for found in measured),
        {name: figure for found in measured for name, figure in found.figures.items()},
    )


def _days(
    shard: Shard, policies: dict[str, ByKind], key: np.uint64, days: range
) -> tuple[None, Floats]:
    load = np.zeros((len(policies), len(days), shard.fleet.slots))
    for kind, group in shard.groups.items():
        load += group.sample([by_kind[kind] for by_kind in policies.values()], key, days)
    return None, load
