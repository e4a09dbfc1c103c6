"""Plan a placed problem again in other markets, on the shards that are already loaded."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cohem.coordination.executor import DirectExecutor, Executor, Step
from cohem.coordination.methods import coordinate
from cohem.coordination.outcome import Outcome
from cohem.coordination.settings import Settings
from cohem.coordination.shards import ByKind, Placed, Selfish, Shard
from cohem.model.arrays import Floats
from cohem.model.costs import Moments, costs_of, normal_cost, spread_kw
from cohem.model.market import Bid, Market


class FleetPlan(NamedTuple):
    """What some policies draw and cost besides their power, and the supply that goes with them."""

    load: Moments
    own_cost: float
    supply_kw: Floats

    def cost(self, placed: Placed) -> float:
        """Its expected cost over the horizon, at the prices of `placed`."""
        sd = spread_kw(placed.costs, self.load.variance)
        return float(normal_cost(placed.costs, self.load.mean, sd, self.supply_kw)) + self.own_cost


def measured(placed: Placed, outcome: Outcome, executor: Executor) -> FleetPlan:
    # Without a price, devices measure their load alone and leave their own cost out.
    free = np.zeros(placed.problem.grid.slots)
    _, parts = executor.apply(
        Step("measure"), _measure, placed.shards, outcome.policies, price=free
    )
    loads, own_costs = zip(*parts, strict=True)
    return FleetPlan(placed.total(loads), sum(own_costs), outcome.supply_kw)


def replan(
    placed: Placed, markets: Sequence[Market], settings: Settings, executor: Executor
) -> list[FleetPlan]:
    """A plan for each market. A fleet of one shard has its markets spread over the workers."""
    placed = replace(placed, settings=settings.model_copy(update={"bound_steps": 0}))
    if len(placed.shards) > 1 or not markets:
        return [_plan(placed, market, executor) for market in markets]
    columns = (placed.shards * len(markets), placed.selfish * len(markets), markets)
    bare = replace(placed, shards=[], selfish=[])
    return executor.apply(Step("plan other profiles"), _plan_alone, *columns, placed=bare)[1]


def in_market(placed: Placed, market: Market) -> Placed:
    return replace(placed, market=market, costs=costs_of(market, placed.problem.grid.slot_hours))


def with_price_error(market: Market, error_per_kwh: Floats) -> Market:
    """The market if the prices that are still to be bid for came out higher by this."""
    assert market.bid
    bid = market.bid
    spans = zip(bid.first_slot, bid.slots, strict=True)
    by_block = np.array([error_per_kwh[first : first + slots].mean() for first, slots in spans])
    return replace(
        market,
        shortfall_price_per_kwh=market.shortfall_price_per_kwh + error_per_kwh,
        surplus_price_per_kwh=market.surplus_price_per_kwh - error_per_kwh,
        bid=replace(bid, price_per_kwh=bid.price_per_kwh + by_block),
        feeder_price_per_kwh=market.overload_price_per_kwh(),
    )


def with_bought(market: Market, blocks: np.ndarray, supply_kw: Floats) -> Market:
    """The market once the flagged blocks have been bought at `supply_kw`."""
    assert market.bid
    bid, left = market.bid, ~blocks
    columns = (bid.first_slot, bid.slots, bid.price_per_kwh, bid.quadratic_price_per_kw2)
    first_slot, slots, price, quadratic = (column[left] for column in columns)
    return replace(
        market,
        supply_kw=supply_kw,
        supply_price_per_kwh=market.purchase_price_per_kwh(),
        bid=Bid(first_slot, slots, price, quadratic, bid.may_sell) if left.any() else None,
    )


def _plan(placed: Placed, market: Market, executor: Executor) -> FleetPlan:
    placed = in_market(placed, market)
    return measured(placed, coordinate(placed, executor), executor)


def _plan_alone(
    shard: Shard, selfish: Selfish, market: Market, placed: Placed
) -> tuple[None, FleetPlan]:
    placed = replace(placed, shards=[shard], selfish=[selfish])
    return None, _plan(placed, market, DirectExecutor(threads=1))


def _measure(shard: Shard, policies: ByKind, price: Floats) -> tuple[None, tuple[Moments, float]]:
    found = [shard.groups[kind].measure(policy, price) for kind, policy in policies.items()]
    return None, (shard.total(one.load for one in found), sum(one.own_cost for one in found))
