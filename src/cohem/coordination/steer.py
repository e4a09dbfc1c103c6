"""The default method: devices answer, in turn, the slope of the expected cost.

The total load is taken as normal with its exact mean and variance, which makes the expected cost
smooth. Early rounds blur it further, so that the fleet moves as a whole before it fits the
details; the blur then shrinks from round to round. The best round is kept. Devices with continuous
power can meet the supply exactly, so for them the blur is also corrected: see `model.blur`.
"""

import numpy as np

from cohem.coordination.bound import raise_bound
from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome, Stop
from cohem.coordination.shards import ByKind, Placed, Selfish, Shard
from cohem.model.arrays import Floats
from cohem.model.blur import Blur
from cohem.model.costs import (
    Costs,
    Moments,
    best_supply,
    multipliers,
    normal_cost,
    spread_kw,
    supply_cost,
)
from cohem.model.devices import Round, Steered

# The first and last blur as shares of the load that can move, and its decay in a round. A blur that
# shrinks faster jams a large fleet early. It also limits what kinds of device exchange in a round.
WHOLE_JOB_BLUR, CONTINUOUS_BLUR = (0.4, 0.005, 0.6), (0.5, 0.02, 0.8)
# A few continuous devices pass the load between them several times a round, at next to no cost.
ANSWERS_A_ROUND, MOST_PASSES = 1000, 10

_States = dict[str, Steered]
# A shard's load, and what its devices cost besides their power.
_Reply = tuple[Moments, float]


def steer(placed: Placed, executor: Executor) -> Outcome:
    costs, settings, shards = placed.costs, placed.settings, placed.shards
    states, replies = executor.apply(
        Step("prepare"), _begin, shards, placed.selfish, known=settings.selfish_known
    )
    load, own_cost = _total(placed, replies)
    best_cost, best_states = _expected_cost(placed, load) + own_cost, states
    best_load, best_own = load, own_cost
    movable_kw = placed.swing_kw or float(np.mean(load.mean - placed.base_load_kw))
    first_blur, last_blur, decay = CONTINUOUS_BLUR if placed.swing_kw else WHOLE_JOB_BLUR
    blur, first_cost = Blur(first_blur * movable_kw), best_cost
    best_slopes = _slopes(costs, load, blur.kw)
    round_costs, slopes, stop, stalled = [], [], Stop.ROUND_LIMIT, 0
    for number in range(1, settings.max_rounds + 1):
        shifted = blur.costs(costs, load)
        states, replies = executor.apply(
            Step("steer", number, settings.max_rounds),
            _round,
            shards,
            states,
            news=Round(shifted, load, _supply(shifted, load, blur.kw), len(shards), blur.kw),
        )
        load, own_cost = _total(placed, replies)
        cost = _expected_cost(placed, load) + own_cost
        round_costs.append(cost)
        slopes.append(_slopes(shifted, load, blur.kw))
        least_gain = settings.tolerance * _scale(placed, load, first_cost - cost)
        stalled = 0 if best_cost - cost > least_gain else stalled + 1
        if cost < best_cost:
            best_cost, best_states, best_slopes = cost, states, slopes[-1]
            best_load, best_own = load, own_cost
        spread = spread_kw(costs, load.variance).mean()
        sharp = blur.kw <= max(0.1 * spread, last_blur * movable_kw)
        # A corrected blur leads to the optimum at any width, and the cost moves until it is there.
        at_rest = placed.swing_kw and number > 2 and np.ptp(round_costs[-3:]) <= least_gain
        if (stalled >= 2 and sharp) or at_rest:
            stop = Stop.CONVERGED
            break
        if placed.swing_kw:
            blur = blur.corrected(costs, load, _supply(shifted, load, blur.kw))
            blur = blur._replace(kw=max(blur.kw * decay, 0.2 * last_blur * movable_kw))
        else:
            blur = Blur(blur.kw * decay)

    policies, _ = executor.apply(Step("keep the best round"), _policy, best_states)
    del states, best_states
    scale = _scale(placed, best_load, first_cost - best_cost)
    bounds = raise_bound(placed, executor, best_slopes, best_load.mean, best_own, best_cost, scale)
    history = {
        "dual_price": np.array(slopes)[:, 0] / placed.problem.grid.slot_hours,
        "iteration_cost": np.array(round_costs),
        "bound_by_step": np.array(bounds),
    }
    return Outcome(policies, placed.supply_for(best_load), stop, bounds[-1], history)


def _total(placed: Placed, replies: list[_Reply]) -> _Reply:
    return placed.total(load for load, _ in replies), sum(cost for _, cost in replies)


def _expected_cost(placed: Placed, load: Moments) -> float:
    sd = spread_kw(placed.costs, load.variance)
    return float(normal_cost(placed.costs, load.mean, sd, placed.supply_for(load)))


def _scale(placed: Placed, load: Moments, gain: float) -> float:
    """What tolerances are shares of: the size of the cost, even where purchases and sales cancel.

    Continuous devices may bring that near 0, and then it is what they have gained.
    """
    bought = supply_cost(placed.costs, placed.supply_for(load))
    size = float(abs(bought) + abs(_expected_cost(placed, load) - bought))
    return max(size, gain) if placed.swing_kw else size


def _supply(costs: Costs, load: Moments, blur_kw: float) -> Floats:
    supply_kw: Floats = best_supply(costs, load.mean, spread_kw(costs, load.variance, blur_kw))
    return supply_kw


def _slopes(costs: Costs, load: Moments, blur_kw: float) -> Floats:
    sd = spread_kw(costs, load.variance, blur_kw)
    slopes: Floats = multipliers(costs, load.mean, sd, _supply(costs, load, blur_kw))
    return slopes


def _begin(shard: Shard, selfish: Selfish, known: bool) -> tuple[_States, _Reply]:
    policies = selfish.overrule(shard, shard.unscheduled()) if known else shard.unscheduled()
    states = {
        kind: group.begin(policies[kind], selfish.houses[group.house] & known)
        for kind, group in shard.groups.items()
    }
    return states, _reply(shard, states)


def _round(shard: Shard, before: _States, news: Round) -> tuple[_States, _Reply]:
    states, continuous = dict(before), [k for k, group in shard.groups.items() if group.continuous]
    devices = sum(shard.groups[kind].table.devices for kind in continuous)
    again = min(ANSWERS_A_ROUND // max(devices, 1), MOST_PASSES) - 1
    turns = [*shard.groups, *continuous * again]
    for number, kind in enumerate(turns, 1):
        last, states[kind] = states[kind], shard.groups[kind].improve(states[kind], news)
        if number < len(turns):
            load = Moments(
                *(news.load + news.weight * np.subtract(states[kind].load(), last.load()))
            )
            news = news._replace(load=load, supply_kw=_supply(news.costs, load, news.blur_kw))
    return states, _reply(shard, states)


def _reply(shard: Shard, states: _States) -> _Reply:
    steered = states.values()
    return shard.total(one.load() for one in steered), sum(one.own_cost for one in steered)


def _policy(states: _States) -> tuple[ByKind, None]:
    return {kind: state.policy for kind, state in states.items()}, None
