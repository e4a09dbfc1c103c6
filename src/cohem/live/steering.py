"""Steer again from the observed state.

Running jobs are certain, waiting ones may still move, and requests to come keep their
distribution. Each slot starts from the stored policy, so a decision depends on nothing but the
plan and the jobs, and a restart cannot change it.
"""

from cohem.kernels.blocks import scratch_for
from cohem.kernels.costs import load_price, multipliers, spread_kw
from cohem.kernels.passes import Moments
from cohem.kernels.steering import begin, steer_round
from cohem.kernels.waiting import Choice, costs_to_go, entry_after, steer_lines, waiting_load
from cohem.live.situation import Situation

# The waiting jobs move in passes, each with the load blurred by this many times their mean power.
# Moved one by one against a sharp cost, they jam where only two moves together would gain.
BLURS = (1.6, 0.8, 0.4, 0.0)


def steer_live(situation: Situation) -> Choice:
    plan, now, lines, costs = situation.plan, situation.now, situation.lines, situation.costs
    blocks, turns, supply_kw = plan.policies.blocks, plan.turns, costs.given_kw
    choice, policy, room = situation.choice.copy(), plan.policies.policy.copy(), scratch_for(blocks)
    entry = entry_after(blocks, situation.quiet, situation.free, lines, choice)
    future = begin(blocks, turns, entry, policy, now)

    def load() -> Moments:
        mean, variance = future.load()
        known_kw = situation.certain_kw + waiting_load(lines, choice, blocks.slots)
        return Moments(known_kw + mean, variance)

    def move_waiting(blurs: tuple[float, ...]) -> None:
        mean, variance = load()
        sd = spread_kw(costs, variance)
        price = load_price(costs, multipliers(costs, mean, sd, supply_kw))
        after = costs_to_go(blocks, lines, situation.quiet, price, now, room, policy)
        for blur in blurs:
            blurred = spread_kw(costs, variance, blur * lines.power_kw.mean())
            steer_lines(lines, after, costs, mean, blurred, choice)

    move_waiting(BLURS[:1])
    entry = entry_after(blocks, situation.quiet, situation.free, lines, choice)
    steer_round(blocks, turns, entry, future, costs, load(), supply_kw, now=now)
    move_waiting(BLURS)
    return choice
