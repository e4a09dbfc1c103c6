"""Steer again from the observed state.

Running jobs are certain, waiting ones may still move, and requests to come keep their
distribution. Each slot starts from the stored policy, so a decision depends on nothing but the
plan and the jobs, and a restart cannot change it.
"""

from cohem.devices.appliances.batches import scratch_for
from cohem.devices.appliances.situation import Situation
from cohem.devices.appliances.steering import Steering, begin, steer_round
from cohem.devices.appliances.waiting import (
    Choice,
    costs_to_go,
    entry_after,
    steer_lines,
    waiting_load,
)
from cohem.model.arrays import Masks
from cohem.model.costs import Costs, Moments, load_price, multipliers, spread_kw

# The waiting jobs move in passes, each with the load blurred by this many times their mean power.
# Moved one by one against a sharp cost, they jam where only two moves together would gain.
BLURS = (1.6, 0.8, 0.4, 0.0)


def _to_come(situation: Situation, choice: Choice, policy: Masks) -> Steering:
    plan = situation.plan
    entry = entry_after(plan.batches, situation.quiet, situation.free, situation.lines, choice)
    return begin(plan.batches, plan.turns, entry, policy, situation.now)


def expected_load(situation: Situation, choice: Choice) -> Moments:
    """Running and waiting jobs, and requests to come under the stored policy."""
    mean, variance = _to_come(situation, choice, situation.plan.policy).load()
    waiting_kw = waiting_load(situation.lines, choice, len(mean))
    return Moments(situation.running_kw + waiting_kw + mean, variance)


def steer_jobs(situation: Situation, costs: Costs, others: Moments) -> Choice:
    plan, now, lines = situation.plan, situation.now, situation.lines
    batches, turns, supply_kw = plan.batches, plan.turns, costs.given_kw
    choice, policy, room = situation.choice.copy(), plan.policy.copy(), scratch_for(batches)
    future, certain_kw = _to_come(situation, choice, policy), others.mean + situation.running_kw

    def load() -> Moments:
        mean, variance = future.load()
        known_kw = certain_kw + waiting_load(lines, choice, batches.slots)
        return Moments(known_kw + mean, others.variance + variance)

    def move_waiting(blurs: tuple[float, ...]) -> None:
        mean, variance = load()
        sd = spread_kw(costs, variance)
        price = load_price(costs, multipliers(costs, mean, sd, supply_kw))
        after = costs_to_go(batches, lines, situation.quiet, price, now, room, policy)
        for blur in blurs:
            blurred = spread_kw(costs, variance, blur * lines.power_kw.mean())
            steer_lines(lines, after, costs, mean, blurred, choice)

    move_waiting(BLURS[:1])
    entry = entry_after(batches, situation.quiet, situation.free, lines, choice)
    steer_round(batches, turns, entry, future, costs, load(), supply_kw, now=now)
    move_waiting(BLURS)
    return choice
