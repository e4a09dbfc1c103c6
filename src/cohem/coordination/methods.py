"""Choose the policies by the method that the settings name."""

from collections.abc import Callable
from dataclasses import replace

from cohem.coordination.executor import Executor, Step
from cohem.coordination.outcome import Outcome
from cohem.coordination.settings import Method
from cohem.coordination.shards import ByKind, Placed, Selfish, Shard
from cohem.coordination.steer import steer
from cohem.model.costs import Moments, with_supply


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
    own_bill = placed.settings.method == "selfish"
    policies, parts = executor.apply(
        Step("leave houses to themselves"), _alone, placed.shards, placed.selfish, own_bill=own_bill
    )
    return Outcome(policies, placed.supply_for(placed.total(parts)))


def _alone(shard: Shard, selfish: Selfish, own_bill: bool) -> tuple[ByKind, Moments]:
    policies = selfish.solved(shard) if own_bill else shard.unscheduled()
    assert policies is not None
    return policies, shard.load(policies)


METHODS: dict[Method, Callable[[Placed, Executor], Outcome]] = {
    "steer": steer,
    "paper": _paper,
    "selfish": _uncoordinated,
    "unscheduled": _uncoordinated,
}
