"""The default method: appliances answer, in turn, the slope of the expected cost.

The total load is taken as normal with its exact mean and variance, which makes the expected cost
smooth. Early rounds blur it further, so that the fleet moves as a whole before it fits the
details; the blur then shrinks from round to round. The best round is kept.
"""

from typing import NamedTuple

import numpy as np

from cohem.coordination.bound import raise_bound
from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome, Stop
from cohem.coordination.shards import Placed, Shard, Stance
from cohem.kernels.blocks import idle, start_at_once
from cohem.kernels.costs import Costs, best_supply, multipliers, normal_cost, spread_kw, supply_cost
from cohem.kernels.passes import Moments
from cohem.kernels.steering import Steering, Turns, begin, deal_turns, steer_round
from cohem.model.arrays import Floats, Masks

# Shares of the appliances' mean load. A blur that shrinks faster jams a large fleet early.
FIRST_BLUR, LAST_BLUR, BLUR_DECAY = 0.4, 0.005, 0.6


class _State(NamedTuple):
    turns: Turns
    steering: Steering


def steer(placed: Placed, executor: Executor) -> Outcome:
    costs, settings, shards = placed.costs, placed.settings, placed.shards
    states, parts = executor.apply(
        Step("prepare"), _begin, shards, placed.stances, known=settings.selfish_known
    )
    load = placed.total(parts)
    best_cost, best_states, best_load = _expected_cost(placed, load), states, load
    movable_kw = float(np.mean(load.mean - placed.base_load_kw))
    blur_kw = FIRST_BLUR * movable_kw
    best_slopes = _slopes(costs, load, blur_kw)
    round_costs, slopes, stop, stalled = [], [], Stop.ROUND_LIMIT, 0
    for number in range(1, settings.max_rounds + 1):
        states, parts = executor.apply(
            Step("steer", number, settings.max_rounds),
            _round,
            shards,
            states,
            costs=costs,
            load=load,
            supply_kw=best_supply(costs, load.mean, spread_kw(costs, load.variance, blur_kw)),
            weight=len(shards),
            blur_kw=blur_kw,
        )
        load = placed.total(parts)
        cost = _expected_cost(placed, load)
        round_costs.append(cost)
        slopes.append(_slopes(costs, load, blur_kw))
        gained = best_cost - cost > settings.tolerance * _cost_scale(placed, load)
        stalled = 0 if gained else stalled + 1
        if cost < best_cost:
            best_cost, best_states, best_load, best_slopes = cost, states, load, slopes[-1]
        sharp = blur_kw <= max(0.1 * spread_kw(costs, load.variance).mean(), LAST_BLUR * movable_kw)
        if stalled >= 2 and sharp:
            stop = Stop.CONVERGED
            break
        blur_kw *= BLUR_DECAY

    policies, _ = executor.apply(Step("keep the best round"), _policy, best_states)
    del states, best_states
    scale = _cost_scale(placed, best_load)
    bounds = raise_bound(placed, executor, best_slopes, best_load.mean, best_cost, scale)
    history = {
        "dual_price": np.array(slopes)[:, 0] / placed.problem.grid.slot_hours,
        "iteration_cost": np.array(round_costs),
        "bound_by_step": np.array(bounds),
    }
    return Outcome(policies, placed.supply_for(best_load), stop, bounds[-1], history)


def _expected_cost(placed: Placed, load: Moments) -> float:
    sd = spread_kw(placed.costs, load.variance)
    return float(normal_cost(placed.costs, load.mean, sd, placed.supply_for(load)))


def _cost_scale(placed: Placed, load: Moments) -> float:
    """The size of the cost, even where purchases and sales cancel."""
    bought = supply_cost(placed.costs, placed.supply_for(load))
    return float(abs(bought) + abs(_expected_cost(placed, load) - bought))


def _slopes(costs: Costs, load: Moments, blur_kw: float) -> Floats:
    sd = spread_kw(costs, load.variance, blur_kw)
    slopes: Floats = multipliers(costs, load.mean, sd, best_supply(costs, load.mean, sd))
    return slopes


def _begin(shard: Shard, stance: Stance, known: bool) -> tuple[_State, Moments]:
    blocks = shard.blocks
    policy = stance.overrule(blocks, start_at_once(blocks)) if known else start_at_once(blocks)
    turns = deal_turns(shard.fleet, blocks, stance.stays_selfish & known)
    steering = begin(blocks, turns, idle(blocks), policy)
    return _State(turns, steering), steering.load()


def _round(
    shard: Shard,
    state: _State,
    costs: Costs,
    load: Moments,
    supply_kw: Floats,
    weight: int,
    blur_kw: float,
) -> tuple[_State, Moments]:
    blocks, steering = shard.blocks, state.steering.copy()
    steer_round(
        blocks, state.turns, idle(blocks), steering, costs, load, supply_kw, weight, blur_kw
    )
    return _State(state.turns, steering), steering.load()


def _policy(state: _State) -> tuple[Masks, None]:
    return state.steering.policy, None
