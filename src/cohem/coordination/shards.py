"""Cut a fleet into shards by house, load them where they will work, and survey the whole."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cohem.coordination.executor import Executor, Step
from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.kernels.blocks import Blocks, lane_masks, merge, pack, start_at_once
from cohem.kernels.costs import Costs, best_supply, costs_of, spread_kw
from cohem.kernels.passes import Moments, answer, measure
from cohem.kernels.rollouts import Owners, owners_of
from cohem.model.arrays import Floats, Masks
from cohem.model.fleet import Fleet
from cohem.model.market import Market
from cohem.model.problem import Problem, precision_for

# Each house of the paper's method works alone, so even a street is worth spreading over workers.
PAPER_SHARD_HOUSES = 50
PAPER_SHARDS = 8


@dataclass(frozen=True)
class Shard:
    """Consecutive houses of the fleet, as columns and as blocks."""

    first_house: int
    fleet: Fleet
    blocks: Blocks
    owners: Owners


class Stance(NamedTuple):
    """What a shard's houses would do by themselves, and which appliances will."""

    selfish_policy: Masks | None
    stays_selfish: np.ndarray

    def overrule(self, blocks: Blocks, policy: Masks) -> Masks:
        """`policy`, but for the houses that stay selfish."""
        if self.selfish_policy is None or not self.stays_selfish.any():
            return policy
        return merge(blocks, lane_masks(blocks, self.stays_selfish), self.selfish_policy, policy)

    def held(self, blocks: Blocks, known: bool) -> tuple[Masks, Masks] | None:
        """The lanes that coordination knows it cannot move, and their policy."""
        if not known or self.selfish_policy is None:
            return None
        return lane_masks(blocks, self.stays_selfish), self.selfish_policy


@dataclass(frozen=True)
class Placed:
    """A problem whose shards are in place. `shards` and `stances` are the executor's handles."""

    problem: Problem
    settings: Settings
    market: Market
    costs: Costs
    cuts: list[tuple[int, int]]
    shards: list[Any]
    stances: list[Any]
    base_load_kw: Floats
    unscheduled: Moments

    def total(self, parts: Iterable[Moments]) -> Moments:
        """The whole load, base load included, from each shard's appliances."""
        return _total(self.base_load_kw, parts)

    def supply_for(self, load: Moments) -> Floats:
        """The given supply, and the best bid for this load."""
        supply: Floats = best_supply(self.costs, load.mean, spread_kw(self.costs, load.variance))
        return supply


def cut(houses: int, settings: Settings) -> list[tuple[int, int]]:
    """Equal shards. Their number is 1, 2 or a multiple of 4, which most clusters divide evenly."""
    count = -(-houses // settings.shard_houses)
    if settings.method == "paper":
        count = max(count, min(houses // PAPER_SHARD_HOUSES, PAPER_SHARDS))
    if count > 2:
        count = min(-(-count // 4) * 4, houses)
    return list(pairwise(houses * index // count for index in range(count + 1)))


def place(problem: Problem, settings: Settings, executor: Executor) -> Placed:
    """Load every shard, settle the market, and solve each house's selfish policy."""
    houses = problem.fleet.houses
    cuts = cut(houses, settings)
    shards, surveys = executor.apply(
        Step("load houses"),
        _load,
        [problem.fleet.part(first, last) for first, last in cuts],
        [first for first, _ in cuts],
        drop=problem.busy_requests == "drop",
        dtype=precision_for(houses),
    )
    base_load_kw = np.sum([base for base, _ in surveys], axis=0)
    unscheduled = _total(base_load_kw, (load for _, load in surveys))
    market = problem.market
    if not isinstance(market, Market):
        market = market(base_load_kw, unscheduled.mean)

    tariff = market.selfish_price_per_kwh()
    if tariff is None and (
        settings.method == "selfish" or settings.selfish_share or settings.selfish_houses
    ):
        raise InputError(problem.name, "selfish houses need a price; add tariff_per_kwh")
    drawn = np.zeros(houses, bool)
    if count := round(settings.selfish_share * houses):
        drawn[np.random.default_rng([settings.seed, 1]).permutation(houses)[:count]] = True
    stances, found = executor.apply(
        Step("solve selfish policies"),
        _take_stance,
        shards,
        [drawn[first:last] for first, last in cuts],
        price=None if tariff is None else tariff * problem.grid.slot_hours,
        named=frozenset(settings.selfish_houses),
    )
    if unknown := sorted(set(settings.selfish_houses).difference(*found)):
        faults = [f"no house has the id {name!r}; correct or remove it" for name in unknown]
        raise InputError("selfish_houses", faults)
    costs = costs_of(market, problem.grid.slot_hours)
    return Placed(
        problem, settings, market, costs, cuts, shards, stances, base_load_kw, unscheduled
    )


def _total(base_load_kw: Floats, parts: Iterable[Moments]) -> Moments:
    means, variances = zip(*parts, strict=True)
    return Moments(base_load_kw + np.sum(means, axis=0), np.sum(variances, axis=0))


def _load(
    part: Callable[[], Fleet], first_house: int, drop: bool, dtype: str
) -> tuple[Shard, tuple[Floats, Moments]]:
    fleet = part().in_precision(dtype)
    blocks = pack(fleet, drop)
    shard = Shard(first_house, fleet, blocks, owners_of(fleet, blocks, first_house))
    base_load_kw = fleet.base_load_kw.sum(axis=0, dtype=float)
    return shard, (base_load_kw, measure(blocks, start_at_once(blocks)).load)


def _take_stance(
    shard: Shard, drawn: np.ndarray, price: Floats | None, named: frozenset[str]
) -> tuple[Stance, set[str]]:
    ids = shard.fleet.house_id
    if named:
        drawn = drawn | np.array([name in named for name in ids])
    policy = None if price is None else answer(shard.blocks, price).policy
    return Stance(policy, drawn[shard.owners.house]), set(named.intersection(ids[drawn]))
