"""Algorithm 1 of Chang, Alizadeh and Scaglione (2013), with the extensions of its Section III-C.

Where the text leaves a point open: the step multiplies the mismatch per house and is scaled to
the prices; the running average covers every state, reachable or not; and the bid that is
kept is the best one for the rounded policies.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cohem.coordination.bound import dual_value
from cohem.coordination.consensus import Consensus
from cohem.coordination.duals import admissible, block_sums, project_all, supply_worth
from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome, Stop
from cohem.coordination.settings import Settings
from cohem.coordination.shards import ByKind, Placed, Selfish, Shard
from cohem.devices.appliances.batches import FIRST_WORD
from cohem.devices.appliances.group import ApplianceGroup
from cohem.devices.appliances.rollouts import mean_house_loads
from cohem.devices.appliances.table import Appliances
from cohem.devices.appliances.votes import add_votes, majority
from cohem.devices.lanes import LANES
from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.costs import Costs, Moments, load_price, realised_cost, spread_kw
from cohem.model.devices import ShardContext
from cohem.model.draws import stream

BISECTIONS = 30


class _Average(NamedTuple):
    votes: Ints
    policy: Masks


class _Report(NamedTuple):
    house_load_kw: Floats
    least_cost: float
    rounded_load: Moments
    daily_load_kw: Floats


def first_multipliers(costs: Costs, houses: int) -> Floats:
    """(house, hinge, slot), with λ in the middle of its box."""
    u = np.zeros((houses, *costs.slope.shape))
    u[:, 0] = costs.slope[0] / 2
    return u


def step_scale(costs: Costs, mismatch_kw: float) -> Floats:
    """The published step suits a box of width 2. This is half the actual width, (hinge, 1).

    A steeper hinge, such as a feeder's limit, has a wider box to cross, and so a longer step.
    """
    width = costs.slope[0] + 2 * costs.quadratic.max(axis=0) * mismatch_kw
    least = width.mean() or np.abs(costs.linear).mean()
    return np.maximum(costs.slope.mean(axis=1, keepdims=True), least) / 2


def step_weight(iteration: int) -> float:
    """The paper's c_n, with iterations counted from 0."""
    return 5 / (iteration + 5)


def update(
    costs: Costs, consensus: Consensus, u: Floats, load_kw: Floats, supply_kw: Floats, step: Floats
) -> Floats:
    """Each house steps along its own mismatch, averages with its neighbours, and projects."""
    moved = consensus.average(u + step * _mismatch(costs, load_kw, supply_kw, len(u)))
    return _projected(costs, moved, step, len(u))


def _mismatch(costs: Costs, load_kw: Floats, supply_kw: Floats, houses: int) -> Floats:
    """How far loads (house, slot) lie past their share of each hinge, (house, hinge, slot)."""
    sign, tied = costs.sign[:, None], costs.tied[:, None]
    return sign * load_kw[:, None] - (sign * tied * supply_kw + costs.threshold) / houses


def _projected(costs: Costs, u: Floats, step: Floats, houses: int) -> Floats:
    # Only a curved hinge's projection depends on the step, and those all have the first one's.
    projected: Floats = project_all(costs, u, step[0, 0] / houses)
    return projected


def paper(placed: Placed, executor: Executor) -> Outcome:
    costs, settings, shards = placed.costs, placed.settings, placed.shards
    averages, ids = executor.apply(Step("prepare"), _begin, shards)
    consensus = Consensus(np.concatenate(ids).tolist(), settings)
    u = first_multipliers(costs, placed.problem.fleet.houses)

    unscheduled, spread = placed.unscheduled.mean, spread_kw(costs, placed.unscheduled.variance)
    mismatch_kw = np.abs(unscheduled - placed.supply_for(placed.unscheduled)) + spread
    scale = settings.step_size * step_scale(costs, float(mismatch_kw.mean()))
    largest_bid_kw = 2 * float((np.abs(unscheduled) + spread).max())
    history = defaultdict(list)
    for n in range(settings.iterations):
        agreed = admissible(costs, u.mean(axis=0))
        prices = load_price(costs, u)
        averages, replies = executor.apply(
            Step("iteration", n + 1, settings.iterations),
            _iterate,
            shards,
            placed.selfish,
            averages,
            [prices[first:last] for first, last in placed.cuts],
            agreed_price=load_price(costs, agreed),
            counted=n + 1,
            settings=settings,
        )
        supply_kw = placed.supply_for(placed.total(reply.rounded_load for reply in replies))
        days = placed.base_load_kw + np.sum([reply.daily_load_kw for reply in replies], axis=0)
        history["dual_price"].append(u[:, 0].mean(axis=0))
        history["disagreement"].append(np.abs(u[:, 0] - u[:, 0].mean(axis=0)).max())
        history["dual_value"].append(dual_value(placed, agreed, sum(r.least_cost for r in replies)))
        history["iteration_cost"].append(realised_cost(costs, days, supply_kw).mean())

        load_kw, sent = np.concatenate([r.house_load_kw for r in replies]), consensus.messages
        step = scale * step_weight(n)
        bid_kw = _aggregator_bid(costs, u, load_kw, step, largest_bid_kw)
        u = update(costs, consensus, u, load_kw, bid_kw, step)
        history["messages"].append(consensus.messages - sent)

    policies, _ = executor.apply(Step("round the running average"), _policy, averages)
    series = {name: np.array(values) for name, values in history.items()}
    for per_slot in ("dual_price", "disagreement"):
        series[per_slot] /= placed.problem.grid.slot_hours
    dual = np.where(series["dual_value"] > 0, series["dual_value"], np.nan)
    series["duality_gap"] = (series["iteration_cost"] - dual) / dual
    return Outcome(
        policies, supply_kw, Stop.ITERATIONS_DONE, float(series["dual_value"].max()), series
    )


def _aggregator_bid(
    costs: Costs, u: Floats, load_kw: Floats, step: Floats, largest_kw: float
) -> Floats:
    """The supply that minimises the paper's Ψ at the mean λ that this very supply leads to.

    An answer to the λ before the step would be all or nothing, and would throw λ across its box
    in every iteration. More supply lowers λ, so bisection finds each block's amount.
    """
    houses, blocks, supply_kw = len(u), len(costs.block_first), costs.given_kw.copy()
    if not blocks:
        return supply_kw
    spans = list(map(np.arange, costs.block_first, costs.block_last))
    slots, lengths = np.concatenate(spans), list(map(len, spans))
    mean_u, mean_kw = u.mean(axis=0, keepdims=True), load_kw.mean(axis=0, keepdims=True)
    low, high = np.full(blocks, max(costs.least_bid_kw, -largest_kw)), np.full(blocks, largest_kw)
    for _ in range(BISECTIONS):
        amount = (low + high) / 2
        supply_kw[slots] = amount.repeat(lengths)
        moved = mean_u + step * _mismatch(costs, mean_kw, supply_kw, houses)
        worth = block_sums(costs, supply_worth(costs, _projected(costs, moved, step, houses)[0]))
        wanted = worth > costs.block_price + 2 * costs.block_quadratic * amount
        low, high = np.where(wanted, amount, low), np.where(wanted, high, amount)
    return supply_kw


def _appliances(shard: Shard) -> ApplianceGroup:
    group = shard.groups.get(Appliances.kind) or ApplianceGroup(
        shard.fleet.table(Appliances), ShardContext(shard.fleet.slots, 1.0, False)
    )
    assert isinstance(group, ApplianceGroup)
    return group


def _begin(shard: Shard) -> tuple[_Average, np.ndarray]:
    if others := [kind for kind in shard.groups if kind != Appliances.kind]:
        fault = f"`paper` plans only appliances with fixed profiles, and this fleet has {others[0]}"
        raise InputError("method", f"{fault}; choose `steer`")
    words = _appliances(shard).batches.shape[-1, FIRST_WORD]
    empty = _Average(np.zeros((words, LANES), np.uint16), np.zeros(words, np.uint16))
    return empty, shard.fleet.house_id


def _iterate(
    shard: Shard,
    selfish: Selfish,
    average: _Average,
    house_price: Floats,
    agreed_price: Floats,
    counted: int,
    settings: Settings,
) -> tuple[_Average, _Report]:
    group, days = _appliances(shard), settings.load_rollouts
    batches, owners = group.batches, group.owners
    held = selfish.held(group, settings.selfish_known and bool(shard.groups))
    policy, _, load_kw, _ = group.answer(house_price, held, by_house=True)
    if not settings.exact_loads:
        key = stream(settings.seed, "load estimate", counted)
        load_kw = mean_house_loads(batches, owners, shard.fleet.houses, policy, key, days)
    votes = add_votes(average.votes, policy)
    rounded = majority(batches.shape, votes, counted)
    # The same days in every iteration, so that the primal cost shows progress and not noise.
    tried = group.sample([rounded], stream(settings.seed, "primal"), range(days))
    least_cost = group.answer(agreed_price, held).cost
    return _Average(votes, rounded), _Report(
        load_kw + shard.fleet.base_load_kw, least_cost, group.measure(rounded).load, tried[0]
    )


def _policy(average: _Average) -> tuple[ByKind, None]:
    return {Appliances.kind: average.policy}, None
