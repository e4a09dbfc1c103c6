"""Stores under the dispatcher: plan again in every slot, from the level that each has now.

A level is the latest one measured, carried on by the model through the setpoints since. Steering
starts from the schedule of the slot before, which the state holds, so a restart changes nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cohem.devices.setpoints import LiveSetpoints
from cohem.devices.stores.kernels import Stores, carry, keep_limits, levels
from cohem.devices.stores.memory import StoreMemory, StoreSchedule
from cohem.devices.stores.steering import steer_stores
from cohem.live.horizons import Horizon, Horizons
from cohem.live.messages import Measurement
from cohem.live.state import State
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments
from cohem.model.devices import group_type


@dataclass(frozen=True)
class PlannedPower:
    """`stores` start at the slot `now`. `stored_kw` is the plan's own power."""

    stores: Stores
    now: int
    power_kw: Floats
    stored_kw: Floats
    fixed: np.ndarray
    swing_kw: float
    give: Callable[[Floats], None]
    continuous = True

    @property
    def own_cost(self) -> float:
        stores, fed_kw = self.stores, -self.power_kw[:, self.now :].clip(None, 0)
        cost = stores.wear @ fed_kw.sum(axis=1, dtype=float)
        if stores.reward.any():
            cost -= stores.reward @ levels(stores, self.power_kw, self.now).sum(axis=1, dtype=float)
        return float(cost)

    def has_options(self) -> bool:
        return not self.fixed.all()

    @cached_property
    def _load(self) -> Moments:
        return Moments(self.power_kw.sum(axis=0, dtype=float), np.zeros(self.power_kw.shape[1]))

    def load(self) -> Moments:
        return self._load

    def steered(self, costs: Costs, others: Moments, blur_kw: float) -> "PlannedPower":
        load = Moments(others.mean + self._load.mean, others.variance)
        news = (costs, load, costs.given_kw, 1.0, blur_kw, self.now)
        return replace(self, power_kw=steer_stores(self.stores, self.power_kw, self.fixed, *news))

    def by_policy(self) -> "PlannedPower":
        power_kw = np.hstack([self.power_kw[:, : self.now], self.stored_kw[:, self.now :]])
        return replace(self, power_kw=_within_limits(self.stores, self.now, power_kw))

    def commit(self, issued: int) -> None:
        self.give(self.power_kw)


class LiveStores(LiveSetpoints):
    def __init__(self, kind: str, state: State, horizons: Horizons) -> None:
        super().__init__(kind, state, horizons)
        self._memory = StoreMemory(state, kind)
        self._field: str | None = getattr(group_type(kind), "measured", None)

    def recall(self, clock: int | None) -> None:
        self._schedule = self._saved = self._memory.schedule()

    def rewind(self, until: int) -> None:
        super().rewind(until)
        self._memory.forget_after(until)

    def measure(self, measurement: Measurement) -> bool:
        if not self._field or (value := getattr(measurement, self._field)) is None:
            return False
        time, names = (
            self.horizons.seconds(measurement.time),
            (measurement.house, measurement.device),
        )
        if self.horizons.at(time).plan.directory.device(self.kind, *names) < 0:
            return False
        self._memory.measure(*names, time, value)
        return True

    def propose(self, horizon: Horizon, now: int) -> PlannedPower | None:
        if not self.is_due(horizon, now):
            return None
        group: Any
        group, stored_kw, fixed = horizon.plan.policies.kinds[self.kind]
        slot, schedule = horizon.slot(now), self._going_on(horizon, now)
        level, measured = schedule.level.copy(), self._memory.measured(now)
        if measured:
            find = partial(horizon.plan.directory.device, self.kind)
            rows = np.array([(find(house, name), *rest) for house, name, *rest in measured])
            device, time, value = rows[rows[:, 0] >= 0].T.copy()
            since = ((time - horizon.origin) / self.horizons.slot_seconds).clip(0)
            carry(group.stores, schedule.power_kw.copy(), device.astype(int), value, since, slot)
            level[device.astype(int)] = value
        stores = group.stores._replace(start=level)

        def give(power_kw: Floats) -> None:
            self.give(horizon, now, power_kw[:, slot])
            self._memory.use(measured)
            after = _carried(stores, power_kw, slot, slot + 1)
            end = now + self.horizons.slot_seconds
            self._schedule = schedule._replace(time=end, level=after, power_kw=power_kw)

        power_kw = _within_limits(stores, slot, schedule.power_kw.copy())
        swing_kw = group.swing_kw(Moments(np.zeros(0), np.zeros(0)))
        return PlannedPower(stores, slot, power_kw, stored_kw, fixed, swing_kw, give)

    def save(self) -> None:
        if self._schedule and self._schedule is not self._saved:
            self._memory.save(self._schedule)
            self._saved = self._schedule

    def standing_kw(self, horizon: Horizon, slot: int) -> Floats | None:
        schedule = self._schedule
        if schedule and schedule.plan == _name(horizon) and horizon.slot(schedule.time) == slot + 1:
            return schedule.power_kw[:, slot]
        return None

    def _going_on(self, horizon: Horizon, now: int) -> StoreSchedule:
        """The last schedule, or else the plan's, with the levels that the last plan has left."""
        last = self._schedule if self._schedule and self._schedule.time == now else None
        if last and last.plan == _name(horizon):
            return last
        group: Any
        group, power_kw, _ = horizon.plan.policies.kinds[self.kind]
        directory = horizon.plan.directory
        devices = list(zip(directory.house_ids[self.kind], directory.names[self.kind], strict=True))
        level = _carried(group.stores, power_kw, 0, horizon.slot(now))
        if last:
            left = dict(zip(last.devices, last.level.tolist(), strict=True))
            level[:] = [left.get(*pair) for pair in zip(devices, level.tolist(), strict=True)]
        return StoreSchedule(_name(horizon), devices, now, level, power_kw)


def _name(horizon: Horizon) -> str:
    return f"{horizon.origin} {horizon.plan.stored.folder.resolve()}"


def _carried(stores: Stores, power_kw: Floats, first: int, last: int) -> Floats:
    """The levels at the start of slot `last`, where `stores` start at `first`."""
    level = stores.start.copy()
    if len(stores.gain):
        carry(
            stores, power_kw, np.arange(len(level)), level, np.full(len(level), float(first)), last
        )
    return level


def _within_limits(stores: Stores, now: int, power_kw: Floats) -> Floats:
    if len(stores.gain):
        keep_limits(stores, now, np.full(len(power_kw), np.nan), power_kw)
    return power_kw
