"""Choose the alternative profiles of a bid, of which the auction is to take one.

A plan's cost is linear in the prices, so the best plan for a group of scenarios is the best for
their mean. The scenarios are therefore clustered, the fleet is coordinated for each cluster, and
those plans are kept that together cost least over all the scenarios.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cohem.bidding.replan import FleetPlan, measured, replan, with_bought, with_price_error
from cohem.coordination.executor import Executor
from cohem.coordination.outcome import Outcome
from cohem.coordination.shards import Placed
from cohem.model.arrays import Floats, Ints

# More clusters are planned than profiles kept, since unlike prices can call for the same plan.
CANDIDATES_A_PROFILE = 2
# While the bid follows the load, only a feeder's limit makes devices wait for each other's answers.
CANDIDATE_ROUNDS, ROUNDS_UNDER_A_LIMIT = 3, 12


class DeliveryBlocks:
    """The blocks of a placed problem's bid that this auction is for."""

    def __init__(self, placed: Placed) -> None:
        bid, grid = placed.market.bid, placed.problem.grid
        assert bid
        begins, ends = placed.problem.delivery_slots or (0, grid.slots)
        self.flags = (begins <= bid.first_slot) & (bid.first_slot < ends)
        self.first, self.slots = bid.first_slot[self.flags], bid.slots[self.flags]
        self.hours = self.slots * grid.slot_hours
        self.price_per_kwh = bid.price_per_kwh[self.flags]
        self.span = slice(self.first[0], self.first[-1] + self.slots[-1])

    def means(self, by_slot: Floats) -> Floats:
        sums = np.add.reduceat(by_slot[..., self.span], self.first - self.first[0], axis=-1)
        return np.asarray(sums / self.slots)

    def supply_kw(self, supply_kw: Floats, bid_kw: Floats) -> Floats:
        """`supply_kw`, with these blocks bought at `bid_kw`."""
        supply_kw = supply_kw.copy()
        supply_kw[self.span] = np.repeat(bid_kw, self.slots)
        return supply_kw


@dataclass(frozen=True)
class Profiles:
    """`bid_kw` is (profile, block), the one for the forecast first.

    The retailer wants the profile whose purchase and `other_cost` are least together. That is its
    imbalance, its wear, and the energy that it leaves for after the day, less the first profile's.
    """

    blocks: DeliveryBlocks
    plans: list[FleetPlan]
    bid_kw: Floats
    other_cost: Floats

    def accepted(self, errors_per_kwh: Floats) -> Ints:
        """For each row of errors, (scenario, slot), the profile that the auction takes."""
        prices = self.blocks.price_per_kwh + self.blocks.means(errors_per_kwh)
        costs = (prices * self.blocks.hours) @ self.bid_kw.T + self.other_cost
        return np.asarray(costs.argmin(axis=1))

    def costs(self, placed: Placed, errors_per_kwh: Floats) -> Floats:
        """(scenario, profile): the expected cost of the whole horizon."""
        energy_kwh = (
            np.array([one.load.mean for one in self.plans]) * placed.problem.grid.slot_hours
        )
        return np.asarray([one.cost(placed) for one in self.plans] + errors_per_kwh @ energy_kwh.T)

    def only(self, rows: list[int]) -> "Profiles":
        plans = [self.plans[row] for row in rows]
        return Profiles(self.blocks, plans, self.bid_kw[rows], self.other_cost[rows])


def choose_profiles(
    placed: Placed,
    outcome: Outcome,
    executor: Executor,
    errors_per_kwh: Floats,
    count: int,
    rounded: Callable[[Floats], Floats] = np.asarray,
    most_kw: float = np.inf,
) -> Profiles:
    """At most `count` different profiles, for the scenarios of price errors, (scenario, slot).

    The first is that of `outcome`. Each is `rounded`, and no other exceeds `most_kw`.
    """
    blocks, slot_hours = DeliveryBlocks(placed), placed.problem.grid.slot_hours
    clusters = CANDIDATES_A_PROFILE * count if count > 1 else 0
    centres = cluster_means(errors_per_kwh, clusters)
    rounds = CANDIDATE_ROUNDS if placed.market.feeder_limit_kw is None else ROUNDS_UNDER_A_LIMIT
    settings = placed.settings.model_copy(
        update={"max_rounds": min(rounds, placed.settings.max_rounds)}
    )
    markets = [with_price_error(placed.market, centre) for centre in centres]
    plans = [measured(placed, outcome, executor), *replan(placed, markets, settings, executor)]
    bid_kw = np.array([rounded(one.supply_kw[blocks.first]) for one in plans])
    plans = [
        one._replace(supply_kw=blocks.supply_kw(one.supply_kw, kw))
        for one, kw in zip(plans, bid_kw, strict=True)
    ]

    bought_kwh = bid_kw * blocks.hours
    other_cost = np.array([one.cost(placed) for one in plans]) - bought_kwh @ blocks.price_per_kwh
    # The auction does not see that prices which call for a profile also move the cost of what it
    # leaves for later. Two profiles tie about halfway between their prices, so half of that counts.
    for row, centre in enumerate(centres, 1):
        moved_kwh = (plans[row].load.mean - plans[0].load.mean) * slot_hours
        seen = blocks.means(centre) @ (bought_kwh[row] - bought_kwh[0])
        other_cost[row] += (centre @ moved_kwh - seen) / 2
    candidates = Profiles(blocks, plans, bid_kw, other_cost - other_cost[0])
    allowed = np.abs(bid_kw).max(axis=1) <= most_kw
    return _most_useful(
        candidates, candidates.costs(placed, errors_per_kwh), errors_per_kwh, count, allowed
    )


def cost_if_bought(
    placed: Placed, plan: FleetPlan, volumes_kw: list[Floats], executor: Executor
) -> list[float]:
    """For each of these volumes by block: the least cost at the forecast, once they are bought."""
    blocks = DeliveryBlocks(placed)
    supplies = (blocks.supply_kw(plan.supply_kw, kw) for kw in volumes_kw)
    markets = [with_bought(placed.market, blocks.flags, supply) for supply in supplies]
    return [one.cost(placed) for one in replan(placed, markets, placed.settings, executor)]


def cluster_means(errors: Floats, count: int) -> Floats:
    """The means of at most `count` groups of like rows, around medoids that are chosen greedily."""
    # Prices that all rise alike call for the same plan.
    shapes = errors - errors.mean(axis=1, keepdims=True)
    squares = (shapes**2).sum(axis=1)
    distance = np.sqrt((squares[:, None] + squares - 2 * shapes @ shapes.T).clip(0)).round(7)
    # Rows that are nearest to no error at all stay with the forecast's own plan.
    nearest = np.sqrt(squares).round(7)
    group = np.full(len(errors), -1)
    for number in range(count):
        medoid = np.minimum(distance, nearest).sum(axis=1).argmin()
        group[distance[medoid] < nearest] = number
        nearest = np.minimum(nearest, distance[medoid])
    means = [errors[group == number].mean(axis=0) for number in np.unique(group[group >= 0])]
    return np.reshape(means, (len(means), errors.shape[1]))


def _most_useful(
    candidates: Profiles, costs: Floats, errors_per_kwh: Floats, count: int, allowed: np.ndarray
) -> Profiles:
    """Add, one at a time, the profile with which the auction's choices cost the retailer least."""
    scenarios, kept = np.arange(len(costs)), [0]

    def total_with(row: int) -> float:
        rows = [*kept, row]
        return float(
            costs[scenarios, np.take(rows, candidates.only(rows).accepted(errors_per_kwh))].sum()
        )

    while len(kept) < count:
        allowed = allowed & (candidates.bid_kw != candidates.bid_kw[kept[-1]]).any(axis=1)
        if not allowed.any():
            break
        kept.append(min(np.flatnonzero(allowed).tolist(), key=total_with))
    return candidates.only(kept)
