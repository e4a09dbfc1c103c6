"""Cut a fleet into shards by house, load them where they will work, and survey the whole."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cohem.coordination.executor import Executor, Step
from cohem.coordination.selfish import selfish_policies
from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments, best_supply, costs_of, spread_kw
from cohem.model.devices import DeviceGroup, Policy, ShardContext, groups_of
from cohem.model.fleet import Fleet
from cohem.model.market import Market
from cohem.model.problem import Problem, precision_for

ByKind = dict[str, Policy]

# Each house of the paper's method works alone, so even a street is worth spreading over workers.
PAPER_SHARD_HOUSES = 50
PAPER_SHARDS = 8


@dataclass(frozen=True)
class Shard:
    """Consecutive houses of the fleet, and a group for each kind of device that they have."""

    fleet: Fleet
    groups: dict[str, DeviceGroup]
    # Continuous devices have to be simulated for their unscheduled policy, so theirs is kept.
    _simulated: ByKind = field(default_factory=dict, init=False)

    def unscheduled(self) -> ByKind:
        policies: ByKind = {}
        for kind, group in self.groups.items():
            if kind in self._simulated:
                policies[kind] = self._simulated[kind]
                continue
            policies[kind] = group.unscheduled(partial(self.house_load, policies))
            if group.continuous:
                self._simulated[kind] = policies[kind]
        return policies

    def house_load(self, policies: ByKind) -> Floats:
        """The mean load of each house, (house, slot): its base load and these kinds' devices."""
        loads = (self.groups[kind].house_load(policy) for kind, policy in policies.items())
        return sum(loads, self.fleet.base_load_kw.astype(float))

    def load(self, policies: ByKind) -> Moments:
        return self.total(self.groups[k].measure(policy).load for k, policy in policies.items())

    def total(self, loads: Iterable[Moments]) -> Moments:
        return _total(np.zeros(self.fleet.slots), loads)


class Selfish(NamedTuple):
    """The tariff's `prices` if there is one, and flags for the houses that stay selfish.

    `policies` are what the houses would do for their own bills, held only if some stay selfish.
    """

    prices: Floats | None
    houses: np.ndarray
    policies: ByKind | None = None

    def solved(self, shard: Shard) -> ByKind | None:
        if self.policies is not None or self.prices is None:
            return self.policies
        return selfish_policies(shard.groups, shard.house_load, *self.prices)

    def overrule(self, shard: Shard, policies: ByKind) -> ByKind:
        """`policies`, but for the houses that stay selfish."""
        if self.policies is None or not self.houses.any():
            return policies
        return {
            kind: group.merge(self.houses[group.house], self.policies[kind], policies[kind])
            for kind, group in shard.groups.items()
        }

    def held(self, group: DeviceGroup, known: bool) -> tuple[np.ndarray, Policy] | None:
        """The devices that coordination knows it cannot move, and their policy."""
        if not known or self.policies is None:
            return None
        return self.houses[group.house], self.policies[group.table.kind]


@dataclass(frozen=True)
class Placed:
    """A problem whose shards are in place. `shards` and `selfish` are the executor's handles.

    Where any device can run at part of its power, `swing_kw` is about how much load can be moved.
    Otherwise it is 0.
    """

    problem: Problem
    settings: Settings
    market: Market
    costs: Costs
    cuts: list[tuple[int, int]]
    shards: list[Any]
    selfish: list[Any]
    base_load_kw: Floats
    unscheduled: Moments
    swing_kw: float

    def total(self, parts: Iterable[Moments]) -> Moments:
        """The whole load, base load included, from each shard's devices."""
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
    """Load every shard, settle the market, and solve the policies of houses that stay selfish."""
    houses, grid, drop = problem.fleet.houses, problem.grid, problem.busy_requests == "drop"
    cuts = cut(houses, settings)
    shards, surveys = executor.apply(
        Step("load houses"),
        _load,
        [problem.fleet.part(first, last) for first, last in cuts],
        [ShardContext(grid.slots, grid.slot_hours, drop, first) for first, _ in cuts],
        dtype=precision_for(houses),
        alone=bool(settings.method == "paper" or settings.selfish_share or settings.selfish_houses),
    )
    bases, loads, swings, continuous = zip(*surveys, strict=True)
    base_load_kw = np.sum(bases, axis=0)
    unscheduled = _total(base_load_kw, loads)
    market = problem.market
    if not isinstance(market, Market):
        market = market(base_load_kw, unscheduled.mean)

    tariff = market.household_prices_per_kwh()
    if tariff is None and (
        settings.method == "selfish" or settings.selfish_share or settings.selfish_houses
    ):
        raise InputError(problem.name, "selfish houses need a price; add tariff_per_kwh")
    drawn = np.zeros(houses, bool)
    if count := round(settings.selfish_share * houses):
        drawn[np.random.default_rng([settings.seed, 1]).permutation(houses)[:count]] = True
    selfish, found = executor.apply(
        Step("solve selfish policies"),
        _solve_selfish,
        shards,
        [drawn[first:last] for first, last in cuts],
        prices=None if tariff is None else np.multiply(tariff, grid.slot_hours),
        named=frozenset(settings.selfish_houses),
    )
    if unknown := sorted(set(settings.selfish_houses).difference(*found)):
        faults = [f"no house has the id {name!r}; correct or remove it" for name in unknown]
        raise InputError("selfish_houses", faults)
    costs = costs_of(market, problem.grid.slot_hours)
    return Placed(
        problem,
        settings,
        market,
        costs,
        cuts,
        shards,
        selfish,
        base_load_kw,
        unscheduled,
        sum(swings) * any(continuous),
    )


def _total(base_load_kw: Floats, parts: Iterable[Moments]) -> Moments:
    none = np.zeros(len(base_load_kw))
    mean, variance = np.sum([(none, none), *parts], axis=0)
    return Moments(base_load_kw + mean, variance)


def _load(
    part: Callable[[], Fleet], context: ShardContext, dtype: str, alone: bool
) -> tuple[Shard, tuple[Floats, Moments, float, bool]]:
    """`alone` says that some houses act apart from the rest."""
    fleet = part()
    for table in fleet.tables if alone else ():
        fleet = table.individual(fleet)
    fleet = fleet.in_precision(dtype)
    groups = groups_of(fleet, context)
    for group in groups.values():
        group.shed()
    shard = Shard(replace(fleet, tables=[group.table for group in groups.values()]), groups)
    continuous = any(group.continuous for group in shard.groups.values())
    base_load_kw = fleet.base_load_kw.sum(axis=0, dtype=float)
    loads = {k: shard.groups[k].measure(policy).load for k, policy in shard.unscheduled().items()}
    swing_kw = sum(shard.groups[kind].swing_kw(load) for kind, load in loads.items())
    return shard, (base_load_kw, shard.total(loads.values()), swing_kw, continuous)


def _solve_selfish(
    shard: Shard, drawn: np.ndarray, prices: Floats | None, named: frozenset[str]
) -> tuple[Selfish, set[str]]:
    ids = shard.fleet.house_id
    if named:
        drawn = drawn | np.array([name in named for name in ids])
    policies = Selfish(prices, drawn).solved(shard) if drawn.any() else None
    return Selfish(prices, drawn, policies), set(named.intersection(ids[drawn]))
