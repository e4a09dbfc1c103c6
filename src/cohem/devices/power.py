"""A base for devices that take no requests. Their policy is their power: (device, slot).

A subclass gives `table_type`, `unscheduled` and `best_power`. It is then steered by line search,
and dispatched as planned.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from cohem.devices.setpoints import LiveSetpoints
from cohem.model.arrays import Floats, Ints
from cohem.model.costs import Moments, load_price, multipliers, normal_cost, spread_kw
from cohem.model.devices import (
    Answer,
    Columns,
    DeviceGroup,
    Figure,
    Measures,
    Replayed,
    Round,
    ShardContext,
)

_STEP_LENGTHS = np.append(0.7 ** np.arange(20), 0.0)


class SteeredPower(NamedTuple):
    policy: Floats
    fixed: np.ndarray
    total_kw: Floats
    own_cost: float

    def load(self) -> Moments:
        return Moments(self.total_kw, np.zeros(len(self.total_kw)))


class PowerGroup(DeviceGroup):
    live_type: ClassVar[Any] = LiveSetpoints
    policy_dims = {"planned_kw": ("device", "time")}  # noqa: RUF012
    continuous = True

    @abstractmethod
    def best_power(self, price: Floats) -> Floats:
        """The power that costs least at a price, `own_cost` included."""

    def own_costs(self, power_kw: Floats) -> Floats:
        """What each device costs besides its power. It must be convex."""
        return np.zeros(len(power_kw))

    def own_cost(self, power_kw: Floats) -> float:
        return float(self.own_costs(power_kw).sum())

    def figures(self, power_kw: Floats) -> dict[str, Figure]:
        kind = self.table.kind
        return {f"{kind}_load_kw": Figure(_total(power_kw), "kW", f"Power of all {kind}")}

    def answer(self, price: Floats, held: tuple[np.ndarray, Floats] | None = None) -> Answer:
        power_kw = self.best_power(price)
        if held:
            power_kw = self.merge(*held, power_kw)
        mean, own_cost = _total(power_kw), self.own_cost(power_kw)
        return Answer(power_kw, float(price @ mean) + own_cost, mean, own_cost)

    def merge(self, flags: np.ndarray, chosen: Floats, other: Floats) -> Floats:
        return np.where(flags[:, None], chosen, other)

    def begin(self, policy: Floats, fixed: np.ndarray) -> SteeredPower:
        return SteeredPower(policy, fixed, _total(policy), self.own_cost(policy))

    def improve(self, state: SteeredPower, news: Round) -> SteeredPower:
        costs, (mean, variance), supply_kw, weight, blur_kw = news
        sd = spread_kw(costs, variance, blur_kw)
        price = load_price(costs, multipliers(costs, mean, sd, supply_kw))
        best = self.answer(price, (state.fixed, state.policy))

        def cost(step: float) -> float:
            moved = mean + weight * step * (best.mean - state.total_kw)
            own_cost = weight * step * (best.own_cost - state.own_cost)
            return float(normal_cost(costs, moved, sd, supply_kw) + own_cost)

        step = min(_STEP_LENGTHS, key=cost)
        return self.begin(state.policy + step * (best.policy - state.policy), state.fixed)

    def measure(self, policy: Floats, price: Floats | None = None) -> Measures:
        none = np.zeros(len(policy))
        load = Moments(_total(policy), np.zeros(self.context.slots))
        if price is None:
            return Measures(load, none, none, none)
        own = self.own_costs(policy)
        bill = np.einsum("dt,t->d", policy, price) + own
        return Measures(load, bill, none, none, float(own.sum()), self.figures(policy))

    def house_load(self, policy: Floats) -> Floats:
        load, owns = np.zeros((len(self.table.owned), policy.shape[1])), self.table.owned > 0
        load[owns] = np.add.reduceat(policy, self.table.first_device[:-1][owns])
        return load

    def sample(self, policies: Sequence[Floats], key: np.uint64, days: range) -> Floats:
        return np.array([[_total(policy)] * len(days) for policy in policies])

    def columns(self, policy: Floats) -> Columns:
        return {"planned_kw": policy}

    @classmethod
    def restore(
        cls, table: Any, context: ShardContext, parts: Sequence[tuple[int, Columns]]
    ) -> tuple[Self, Floats]:
        policy = np.concatenate([part["planned_kw"] for _, part in parts])
        return cls(table, context), policy.reshape(table.devices, context.slots)

    def replay(self, policy: Floats, requests: Ints, days: int) -> Replayed:
        places = np.argwhere(np.broadcast_to(policy != 0, (days, *policy.shape)))
        power_kw = policy[places[:, 1], places[:, 2]].astype(float)
        return Replayed(np.empty((0, 2), np.int64), places, power_kw)

    def export(self, policy: Floats, house: int) -> list[dict[str, Any]]:
        return [
            {"name": self.table.name[d], "power_kw": policy[d].astype(float).round(6).tolist()}
            for d in range(*self.table.first_device[house : house + 2])
        ]


def _total(power_kw: Floats) -> Floats:
    return np.asarray(power_kw.sum(axis=0, dtype=float))
