"""What the cars that are plugged in, and those to come, would draw until the end of the plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cohem.devices.charging.outcomes import Prospect, refill_prices, visits_of
from cohem.devices.charging.session import HOUR, Session
from cohem.devices.charging.steering import (
    ExpectedCharging,
    OrderedTurns,
    begin_turns,
    classes_of,
    demand_of,
    steer_turns,
)
from cohem.devices.charging.table import Chargers
from cohem.devices.charging.uncertain import Switched, Visits, steer_visits, switched
from cohem.devices.charging.water_filling import level_out, repaired
from cohem.live.horizons import Horizon
from cohem.live.plans import OpenPlan
from cohem.live.steering import impatient
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments

# The share of the power plugged in that one round may move.
_SWING = 0.3
# Sessions that only switch on and off settle in this many passes.
_PASSES = 2


class PlannedChargers:
    """A plan's chargers, ready to be steered again from any slot."""

    def __init__(self, plan: OpenPlan) -> None:
        planned = plan.policies.kinds[Chargers.kind]
        group: Any = planned.group
        self.group = group
        self.directory, (turn, self.orders) = plan.directory, planned.policy
        pieces = self.orders.shape[1] // plan.grid.slots
        self.classes = classes_of(turn, group.table.mode_count, group.stay, group.need, pieces)
        self.free = np.unique(turn[~planned.stays_selfish])

    def to_come(self, horizon: Horizon, now: int, sessions: Sequence[Session]) -> ExpectedCharging:
        """The requests of later slots, at chargers that are free by then."""
        free_from = np.full(self.group.table.devices, horizon.slot(now) + 1)
        for session in sessions:
            device = self.directory.device(Chargers.kind, session.house, session.appliance)
            if device >= 0 and session.deadline is not None:
                free_from[device] = max(free_from[device], horizon.slot(session.deadline - 1) + 1)
        demand: ExpectedCharging = demand_of(
            self.classes, self.group.arrivals(free_from), self.group.max_kw
        )
        return demand


@dataclass(frozen=True)
class PlannedCharging:
    """`power_kw` and `most_kw` are by (`certain` session, slot). `visits` are the `uncertain`."""

    certain: list[Session]
    power_kw: Floats
    most_kw: Floats
    uncertain: list[Session]
    visits: Visits
    switches: Switched
    give: Callable[["PlannedCharging"], None]
    to_come: tuple[ExpectedCharging, OrderedTurns, Any] | None = None

    @classmethod
    def of(
        cls,
        horizon: Horizon,
        now: int,
        sessions: Sequence[Session],
        prospects: Sequence[Prospect],
        give: Callable[["PlannedCharging"], None],
    ) -> Self:
        """From `now`, which may lie within a slot, as each session was last planned.

        `prospects` are those of the sessions that are not certain, in order.
        """
        grid, first = horizon.plan.grid, horizon.slot(now)
        step = grid.slot_seconds
        edges = horizon.origin + step * np.arange(grid.slots + 1)

        def planned(listed: list[Session], otherwise: float) -> Floats:
            table = np.full((len(listed), grid.slots), otherwise)
            for row, session in zip(table, listed, strict=True):
                own = session.planned_kw(int(edges[first]), step)[: grid.slots - first]
                row[first : first + len(own)] = own
            return table

        certain = [one for one in sessions if one.is_certain]
        uncertain = [one for one in sessions if not one.is_certain]
        figures = [(one.power_kw, one.left_kwh, _ends(one, now)) for one in certain]
        max_kw, left_kwh, ends = np.reshape(figures, (-1, 3)).T
        seconds = np.diff(np.minimum(np.maximum(edges, now), ends[:, None]))
        most_kw = max_kw[:, None] * seconds / step
        power_kw = repaired(planned(certain, 0.0), most_kw, left_kwh * HOUR / step)
        refill_per_kwh = refill_prices(horizon.plan.market, step)
        visits = visits_of(prospects, int(edges[first]), first, step, refill_per_kwh)
        on = (planned(uncertain, 1.0) > 0) & (np.arange(grid.slots) >= first)
        return cls(certain, power_kw, most_kw, uncertain, visits, switched(visits, on), give)

    def with_requests_to_come(self, horizon: Horizon, now: int, sessions: list[Session]) -> Self:
        chargers = horizon.plan.derived(PlannedChargers)
        demand = chargers.to_come(horizon, now, sessions)
        turns = begin_turns(demand, chargers.orders[: len(chargers.classes.members)])
        return replace(self, to_come=(demand, turns, chargers.free))

    @property
    def continuous(self) -> bool:
        return bool(self.certain or self.to_come)

    @property
    def swing_kw(self) -> float:
        return _SWING * sum(session.power_kw for session in self.certain if session.left_kwh)

    @property
    def own_cost(self) -> float:
        return float(self.switches.totals[:, 0].sum())

    def has_options(self) -> bool:
        return bool(self.uncertain or self.to_come or self.power_kw.any())

    def load(self) -> Moments:
        mean, variance = self.switches.moments.sum(axis=0)
        if self.to_come:
            mean, variance = np.add((mean, variance), self.to_come[1].load())
        return Moments(mean + self.power_kw.sum(axis=0), variance)

    def steered(self, costs: Costs, others: Moments, blur_kw: float) -> Self:
        costs = impatient(costs)
        load, supply_kw, to_come = np.add(others, self.load()), costs.given_kw, self.to_come
        if to_come:
            demand, before, free = to_come
            news = (costs, Moments(*load), supply_kw, 1.0, blur_kw)
            to_come = (demand, steer_turns(demand, before, free, *news), free)
            load += np.subtract(to_come[1].load(), before.load())
        load[1] += costs.error_variance + blur_kw**2
        switches, power_kw = self.switches.copy(), self.power_kw.copy()
        if self.uncertain:
            turns = np.tile(np.arange(len(self.uncertain)), 1 if self.continuous else _PASSES)
            steer_visits(self.visits, switches, turns, costs, load, supply_kw, 1.0)
        if self.certain:
            level_out(power_kw, self.most_kw, costs, load)
        return replace(self, power_kw=power_kw, switches=switches, to_come=to_come)

    def by_policy(self) -> Self:
        return self

    def commit(self, issued: int) -> None:
        self.give(self)

    def plans(self) -> list[tuple[Session, Floats]]:
        """Each session's mean power by slot, for as long as it stays and is not full."""
        switched_kw = self.switches.on * self.visits.power_kw[:, None]
        return list(zip(self.certain + self.uncertain, [*self.power_kw, *switched_kw], strict=True))


def _ends(session: Session, now: int) -> float:
    """Its deadline or, if it asked in its own figures and cannot keep that, as soon as it can."""
    assert session.deadline is not None
    if session.mode is not None:
        return max(session.deadline, now)
    return max(session.deadline, now + HOUR * session.left_kwh / session.power_kw)
