"""Choose the policies by the method that the settings name."""

from collections.abc import Callable
from dataclasses import replace

from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome
from cohem.coordination.settings import Method
from cohem.coordination.shards import Placed, Shard, Stance
from cohem.coordination.steer import steer
from cohem.kernels.blocks import start_at_once
from cohem.kernels.costs import with_supply
from cohem.kernels.passes import Moments, measure
from cohem.model.arrays import Masks


def coordinate(placed: Placed, executor: Executor) -> Outcome:
    if placed.settings.bid_order == "two-step":
        bid_kw = placed.supply_for(placed.unscheduled)
        placed = replace(placed, costs=with_supply(placed.costs, bid_kw))
    return METHODS[placed.settings.method](placed, executor)


def _paper(placed: Placed, executor: Executor) -> Outcome:
    # Graphs and sparse matrices take half a second to import, and only this method has them.
    from cohem.coordination.paper import paper

    return paper(placed, executor)


def _uncoordinated(placed: Placed, executor: Executor) -> Outcome:
    selfish = placed.settings.method == "selfish"
    policies, parts = executor.apply(
        Step("leave houses to themselves"), _alone, placed.shards, placed.stances, selfish=selfish
    )
    return Outcome(policies, placed.supply_for(placed.total(parts)))


def _alone(shard: Shard, stance: Stance, selfish: bool) -> tuple[Masks, Moments]:
    policy = stance.selfish_policy if selfish else start_at_once(shard.blocks)
    assert policy is not None
    return policy, measure(shard.blocks, policy).load


METHODS: dict[Method, Callable[[Placed, Executor], Outcome]] = {
    "steer": steer,
    "paper": _paper,
    "selfish": _uncoordinated,
    "unscheduled": _uncoordinated,
}
