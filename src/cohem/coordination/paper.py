"""Algorithm 1 of Chang, Alizadeh and Scaglione (2013), with the extensions of its Section III-C.

Where the text leaves a point open: the step multiplies the mismatch per house and is scaled to
the prices; the running average covers every state, reachable or not; and the bid, like the
policies, is a running average, of the aggregator's answers to the mean λ.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cohem.coordination.bound import dual_value
from cohem.coordination.consensus import Consensus
from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome, Stop
from cohem.coordination.settings import Settings
from cohem.coordination.shards import Placed, Shard, Stance
from cohem.kernels.blocks import FIRST_WORD
from cohem.kernels.costs import Costs, load_price, realised_cost, spread_kw
from cohem.kernels.draws import stream
from cohem.kernels.duals import admissible, block_sums, project_all, supply_worth
from cohem.kernels.lanes import LANES
from cohem.kernels.passes import answer
from cohem.kernels.rollouts import daily_loads, mean_house_loads
from cohem.kernels.votes import add_votes, majority
from cohem.model.arrays import Floats, Ints, Masks


class _Average(NamedTuple):
    votes: Ints
    policy: Masks


class _Reply(NamedTuple):
    house_load_kw: Floats
    least_cost: float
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
    houses = len(u)
    sign, tied = costs.sign[:, None], costs.tied[:, None]
    mismatch = sign * load_kw[:, None] - (sign * tied * supply_kw + costs.threshold) / houses
    moved = consensus.average(u + step * mismatch)
    # Only a curved hinge's projection depends on the step, and those all have the first one's.
    projected: Floats = project_all(costs, moved, step[0, 0] / houses)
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
    supply_kw, history = costs.given_kw, defaultdict(list)
    for n in range(settings.iterations):
        agreed = admissible(costs, u.mean(axis=0))
        prices = load_price(costs, u)
        averages, replies = executor.apply(
            Step("iteration", n + 1, settings.iterations),
            _iterate,
            shards,
            placed.stances,
            averages,
            [prices[first:last] for first, last in placed.cuts],
            agreed_price=load_price(costs, agreed),
            counted=n + 1,
            settings=settings,
        )
        bid_kw = _aggregator_bid(costs, u.mean(axis=0), largest_bid_kw)
        # Weighted by n, so that the wild first bids fade.
        supply_kw = supply_kw + (bid_kw - supply_kw) * 2 / (n + 2)
        days = placed.base_load_kw + np.sum([reply.daily_load_kw for reply in replies], axis=0)
        history["dual_price"].append(u[:, 0].mean(axis=0))
        history["disagreement"].append(np.abs(u[:, 0] - u[:, 0].mean(axis=0)).max())
        history["dual_value"].append(dual_value(placed, agreed, sum(r.least_cost for r in replies)))
        history["iteration_cost"].append(realised_cost(costs, days, supply_kw).mean())

        load_kw, sent = np.concatenate([r.house_load_kw for r in replies]), consensus.messages
        u = update(costs, consensus, u, load_kw, bid_kw, scale * step_weight(n))
        history["messages"].append(consensus.messages - sent)

    policies, _ = executor.apply(Step("round the running average"), _policy, averages)
    kept = {name: np.array(values) for name, values in history.items()}
    for per_slot in ("dual_price", "disagreement"):
        kept[per_slot] /= placed.problem.grid.slot_hours
    dual = np.where(kept["dual_value"] > 0, kept["dual_value"], np.nan)
    kept["duality_gap"] = (kept["iteration_cost"] - dual) / dual
    return Outcome(policies, supply_kw, Stop.ITERATIONS_DONE, float(kept["dual_value"].max()), kept)


def _aggregator_bid(costs: Costs, u: Floats, largest_kw: float) -> Floats:
    """The minimiser of the paper's Ψ(λ). With a linear price it is all or nothing."""
    gain = block_sums(costs, supply_worth(costs, u)) - costs.block_price
    bought = gain / np.maximum(2 * costs.block_quadratic, 1e-300)
    supply_kw = costs.given_kw.copy()
    limited = np.clip(bought, max(costs.least_bid_kw, -largest_kw), largest_kw)
    for first, last, amount in zip(costs.block_first, costs.block_last, limited, strict=True):
        supply_kw[first:last] = amount
    return supply_kw


def _begin(shard: Shard) -> tuple[_Average, np.ndarray]:
    words = shard.blocks.shape[-1, FIRST_WORD]
    empty = _Average(np.zeros((words, LANES), np.uint16), np.zeros(words, np.uint16))
    return empty, shard.fleet.house_id


def _iterate(
    shard: Shard,
    stance: Stance,
    average: _Average,
    house_price: Floats,
    agreed_price: Floats,
    counted: int,
    settings: Settings,
) -> tuple[_Average, _Reply]:
    blocks, owners, days = shard.blocks, shard.owners, settings.load_rollouts
    held = stance.held(blocks, settings.selfish_known)
    policy, _, load_kw = answer(blocks, house_price, owners.house, held)
    if not settings.exact_loads:
        key = stream(settings.seed, "load estimate", counted)
        load_kw = mean_house_loads(blocks, owners, shard.fleet.houses, policy, key, days)
    votes = add_votes(average.votes, policy)
    rounded = majority(blocks.shape, votes, counted)
    # The same days in every iteration, so that the primal cost shows progress and not noise.
    tried = daily_loads(blocks, owners, [rounded], stream(settings.seed, "primal"), range(days))
    least_cost = answer(blocks, agreed_price, keep=held).cost
    return _Average(votes, rounded), _Reply(
        load_kw + shard.fleet.base_load_kw, least_cost, tried[0]
    )


def _policy(average: _Average) -> tuple[Masks, None]:
    return average.policy, None
