"""Steer again from the observed state.

Running jobs are certain, waiting ones may still move, and requests to come keep their
distribution. Waiting jobs and the delays of shared modes start from where the slot before left
them, and both are in the state. Other appliances' policies are too large to store in every slot,
so they start from the plan's. Either way a restart cannot change a decision.
"""

import numpy as np

from cohem.devices.appliances.batches import scratch_for
from cohem.devices.appliances.shared_live import RequestsToCome
from cohem.devices.appliances.situation import Situation
from cohem.devices.appliances.steering import Steering, begin, steer_round
from cohem.devices.appliances.waiting import (
    Choice,
    costs_to_go,
    entry_after,
    steer_lines,
    waiting_load,
)
from cohem.model.arrays import Floats, Masks
from cohem.model.costs import Costs, Moments, load_price, multipliers, spread_kw

# The waiting jobs move in passes, each with the load blurred by this many times their mean power.
# Moved one by one against a sharp cost, they jam where only two moves together would gain.
BLURS = (1.6, 0.8, 0.4, 0.0)


def _to_come(situation: Situation, choice: Choice, policy: Masks) -> Steering | None:
    plan = situation.plan
    if not plan.expects_requests:
        return None
    entry = entry_after(plan.batches, situation.quiet, situation.free, situation.lines, choice)
    return begin(plan.batches, plan.turns, entry, policy, situation.now)


def _load(
    situation: Situation,
    choice: Choice,
    certain_kw: Floats,
    future: Steering | None,
    shared: RequestsToCome | None,
) -> Moments:
    mean = certain_kw + waiting_load(situation.lines, choice, len(certain_kw))
    variance: Floats = np.zeros(len(mean))
    for part in filter(None, [future.load() if future else None, shared.load if shared else None]):
        mean, variance = mean + part.mean, variance + part.variance
    return Moments(mean, variance)


def expected_load(situation: Situation, choice: Choice) -> Moments:
    """Running and waiting jobs, and the requests to come."""
    future = _to_come(situation, choice, situation.plan.policy)
    return _load(situation, choice, situation.running_kw, future, situation.shared)


def steer_jobs(situation: Situation, costs: Costs, others: Moments) -> Choice:
    return steer_slot(situation, costs, others)[0]


def steer_slot(
    situation: Situation, costs: Costs, others: Moments
) -> tuple[Choice, RequestsToCome | None]:
    """The starts of the waiting jobs, and how the requests of shared modes would then wait."""
    plan, now, lines, shared = situation.plan, situation.now, situation.lines, situation.shared
    batches, supply_kw = plan.batches, costs.given_kw
    choice, policy = situation.choice.copy(), plan.policy.copy()
    future, certain_kw = _to_come(situation, choice, policy), others.mean + situation.running_kw
    room = future and scratch_for(batches)

    def load() -> Moments:
        mean, variance = _load(situation, choice, certain_kw, future, shared)
        return Moments(mean, others.variance + variance)

    def move_waiting(blurs: tuple[float, ...]) -> None:
        mean, variance = load()
        after = np.zeros(lines.first_choice[-1])
        if room:
            sd = spread_kw(costs, variance)
            price = load_price(costs, multipliers(costs, mean, sd, supply_kw))
            after = costs_to_go(batches, lines, situation.quiet, price, now, room, policy)
        for blur in blurs:
            blurred = spread_kw(costs, variance, blur * lines.power_kw.mean())
            steer_lines(lines, after, costs, mean, blurred, choice)

    move_waiting(BLURS[:1])
    if future:
        entry = entry_after(batches, situation.quiet, situation.free, lines, choice)
        steer_round(batches, plan.turns, entry, future, costs, load(), supply_kw, now=now)
    if shared:
        shared = shared.steered(costs, load(), 0.0)
    move_waiting(BLURS)
    return choice, shared
