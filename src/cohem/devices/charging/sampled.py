"""A portfolio's cars in a plan: a weighted sample of sessions, each with what may become of it.

Some are plugged in, and the others stand for those to come. All are planned by the recursion that
the dispatcher will use, so that the bid matches the load. The sample does not grow with the fleet.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from cohem.devices.charging.trials import add_visit_days
from cohem.devices.charging.uncertain import Switched, Visits, answer_visits, steer_visits, switched
from cohem.live.horizons import Horizon
from cohem.live.interface import LiveDevices
from cohem.live.plans import OpenPlan
from cohem.model.arrays import Floats, Ints, Texts, offsets
from cohem.model.costs import Costs, Moments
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
from cohem.model.tables import DeviceTable, column


@dataclass(frozen=True)
class SampledSessions(DeviceTable):
    """The columns of `uncertain.Visits`, and the name of each session's appliance."""

    kind = "sessions"

    session_count: Ints = column("house", counts="session")
    name: Texts = column("session")
    first_slot: Ints = column("session")
    count: Floats = column("session")
    present: Ints = column("session")
    power_kw: Floats = column("session")
    short_price: Floats = column("session")
    refill_price_per_kwh: Floats = column("session")
    first_slots: Ints = column("session")
    idle_slots: Ints = column("session")
    whole: Ints = column("session")
    outcome_count: Ints = column("session", counts="outcome")
    stay_slots: Ints = column("outcome")
    wanted_kwh: Floats = column("outcome")
    due_kwh: Floats = column("outcome")
    chance: Floats = column("outcome")

    @classmethod
    def of(cls, visits: Visits, names: Sequence[str], owned: Ints) -> Self:
        shared = {one.name: getattr(visits, one.name, None) for one in fields(cls)}
        own = {"session_count": owned, "outcome_count": np.diff(visits.first_outcome)}
        columns: Any = shared | own | {"name": np.array(names, object)}
        return cls(**columns)

    @classmethod
    def pooled(cls, tables: Sequence[Self]) -> Self:
        """Tables whose sessions all belong to one and the same house, as one."""
        owned = np.sum([table.session_count for table in tables], axis=0)
        return replace(cls.joined(tables), session_count=owned)

    def visits(self, slot_hours: float) -> Visits:
        columns = {
            name: np.array(values, float if values.dtype.kind == "f" else np.int64)
            for name, values in self.columns().items()
            if name in Visits._fields
        }
        return Visits(**columns, first_outcome=offsets(self.outcome_count), slot_hours=slot_hours)


class _SteeredSessions(NamedTuple):
    switches: Switched
    turns: Ints

    @property
    def policy(self) -> np.ndarray:
        return self.switches.on

    @property
    def own_cost(self) -> float:
        return float(self.switches.totals[:, 0].sum())

    def load(self) -> Moments:
        return Moments(*self.switches.moments.sum(axis=0))


@dataclass(frozen=True)
class _ToCome:
    expected: Moments
    continuous, swing_kw, own_cost = False, 0.0, 0.0

    def has_options(self) -> bool:
        return False

    def load(self) -> Moments:
        return self.expected

    def steered(self, costs: Costs, others: Moments, blur_kw: float) -> Self:
        return self

    def by_policy(self) -> Self:
        return self

    def commit(self, issued: int) -> None:
        pass


class LiveSample(LiveDevices):
    """The load of the sessions to come. Those that have come are `LiveCharging`'s."""

    def propose(self, horizon: Horizon, now: int) -> _ToCome | None:
        if self.kind not in horizon.plan.policies.kinds:
            return None
        return _ToCome(Moments(*horizon.plan.derived(_load_to_come)[horizon.slot(now)]))


def _load_to_come(plan: OpenPlan) -> Floats:
    """(present slot, mean or variance, slot). A session counts at the nearest start of a slot."""
    group: Any = (planned := plan.policies.kinds[SampledSessions.kind]).group
    moments, coming = switched(group.visits, planned.policy).moments, group.visits.present == 0
    by_arrival = np.zeros((plan.grid.slots, *moments.shape[1:]))
    np.add.at(by_arrival, group.visits.first_slot[coming], moments[coming])
    return np.asarray(by_arrival[::-1].cumsum(axis=0)[::-1] - by_arrival / 2)


class SessionGroup(DeviceGroup):
    """A policy says whether each session is on in each slot, if it is there and not yet full."""

    table_type = SampledSessions
    live_type = LiveSample
    policy_dims = {"on": ("session", "time")}  # noqa: RUF012
    table: SampledSessions

    def __init__(self, table: SampledSessions, context: ShardContext) -> None:
        super().__init__(table, context)
        self.visits = table.visits(context.slot_hours)

    def unscheduled(self, home_kw: Callable[[], Floats] | None = None) -> np.ndarray:
        return np.asarray(np.arange(self.context.slots) >= self.visits.first_slot[:, None])

    def answer(self, price: Floats, held: tuple[np.ndarray, np.ndarray] | None = None) -> Answer:
        on = answer_visits(self.visits, np.array(price, float))
        state = self.begin(self.merge(*held, on) if held else on, np.zeros(len(on), bool))
        mean = state.load().mean
        return Answer(state.policy, float(price @ mean) + state.own_cost, mean, state.own_cost)

    def merge(self, flags: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.where(flags[:, None], chosen, other)

    def begin(self, policy: np.ndarray, fixed: np.ndarray) -> _SteeredSessions:
        turns = np.random.default_rng(0).permutation(np.flatnonzero(~fixed))
        return _SteeredSessions(switched(self.visits, policy), turns)

    def improve(self, state: _SteeredSessions, news: Round) -> _SteeredSessions:
        costs, (mean, variance), supply_kw, weight, blur_kw = news
        load = np.array([mean, variance + costs.error_variance + blur_kw**2])
        switches, supply_kw = state.switches.copy(), supply_kw.copy()
        steer_visits(self.visits, switches, state.turns, costs, load, supply_kw, float(weight))
        return state._replace(switches=switches)

    def measure(self, policy: np.ndarray, price: Floats | None = None) -> Measures:
        visits, slots = self.visits, np.arange(self.context.slots)
        state = switched(visits, policy)
        mean, at_once = state.moments[:, 0], switched(visits, self.unscheduled()).moments[:, 0]
        centre, earliest = (kw @ slots / kw.sum(axis=1).clip(1e-12) for kw in (mean, at_once))
        own_cost, short, missing_kwh = state.totals.sum(axis=0).tolist()
        sessions = float(visits.count.sum())
        figures = {
            "charging_load_kw": Figure(
                mean.sum(axis=0), "kW", "Expected power of pausable charging"
            ),
            "short_share": Figure(short, "1", "Expected share of sessions short", sessions),
            "short_cost": Figure(own_cost, "money", "The price set on leaving cars short"),
            "undelivered_kwh": Figure(missing_kwh, "kWh", "Energy expected to be left undelivered"),
        }
        bill = mean @ (0.0 * slots if price is None else price)
        delay = visits.count * np.maximum(centre - earliest, 0)
        load = Moments(*state.moments.sum(axis=0))
        return Measures(load, bill, visits.count, delay, own_cost, figures)

    def house_load(self, policy: np.ndarray) -> Floats:
        load = np.zeros((len(self.table.owned), self.context.slots))
        np.add.at(load, self.house, switched(self.visits, policy).moments[:, 0])
        return load

    def sample(self, policies: Sequence[np.ndarray], key: np.uint64, days: range) -> Floats:
        load = np.zeros((len(policies), len(days), self.context.slots))
        for policy, own in zip(policies, load, strict=True):
            mean = np.ascontiguousarray(switched(self.visits, policy).moments[:, 0])
            add_visit_days(self.visits, policy, mean, key, days.start, own)
        return load

    def columns(self, policy: np.ndarray) -> Columns:
        return {"on": policy.astype(np.uint8)}

    @classmethod
    def restore(
        cls, table: SampledSessions, context: ShardContext, parts: Sequence[tuple[int, Columns]]
    ) -> tuple[Self, np.ndarray]:
        on = np.concatenate([part["on"] for _, part in parts]) > 0
        return cls(table, context), on.reshape(table.devices, context.slots)

    def replay(self, policy: np.ndarray, requests: Ints, days: int) -> Replayed:
        return Replayed(np.empty((0, 2), np.int64))

    def export(self, policy: np.ndarray, house: int) -> list[dict[str, Any]]:
        return []
