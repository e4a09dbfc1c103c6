"""A shard's appliances with shared modes. A policy is a delay for each (cohort, request slot)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cohem.devices.appliances.shared_requests import ExpectedRequests, demand, follow, sampled_loads
from cohem.devices.appliances.shared_steering import (
    Cohorts,
    cheapest_delays,
    cohort_load,
    steer_cohorts,
)
from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.live.interface import LiveDevices
from cohem.model.arrays import Floats, Ints, members, offsets
from cohem.model.costs import Moments
from cohem.model.devices import (
    Answer,
    Columns,
    DeviceGroup,
    Measures,
    Replayed,
    Round,
    ShardContext,
)

# The most groups of one log in a shard. Each answers a price of its own, so the fleet spreads out.
GROUPS = 64
_APART_FROM_OTHER_APPLIANCES = 1 << 19


class _SteeredCohorts(NamedTuple):
    policy: Ints
    moments: Moments
    own_cost: float = 0.0

    def load(self) -> Moments:
        return self.moments


class SharedModeGroup(DeviceGroup):
    """Its jobs are dispatched with those of other appliances, by `LiveAppliances`."""

    table_type = SharedModeAppliances
    live_type = LiveDevices
    exported_as = "appliances"
    policy_dims = {"delay_slots": ("cohort", "time")}  # noqa: RUF012
    table: SharedModeAppliances

    def __init__(self, table: SharedModeAppliances, context: ShardContext) -> None:
        super().__init__(table, context)
        self.histories = histories = table.histories
        log = histories.log
        batches = np.bincount(log, minlength=len(table.mode_count))
        groups = np.minimum(batches, GROUPS)
        group = (np.arange(len(log)) - offsets(batches)[log]) * groups[log] // batches[log]
        log_of_group = np.repeat(np.arange(len(groups)), groups)
        modes = table.mode_count[log_of_group]
        self._first_cohort = offsets(modes)[offsets(groups)[log] + group]
        mode = members(table.mode_count, log_of_group)
        movable = np.flatnonzero(table.max_delay_slots[mode] > 0)
        self.cohorts = Cohorts(
            mode=mode,
            group=np.repeat(np.arange(len(modes)), modes),
            order=np.random.default_rng(0).permutation(movable),
            max_delay=table.max_delay_slots.astype(np.int64),
            first_power=histories.first_power,
            power_kw=histories.power_kw,
        )

    @cached_property
    def first_cohort(self) -> Ints:
        """By appliance: the cohort of its first mode."""
        batch, lane = np.nonzero(self.histories.appliance >= 0)
        found = np.empty(len(batch), np.int64)
        found[self.histories.appliance[batch, lane]] = self._first_cohort[batch]
        return found

    def demand_from(self, entry: Ints) -> ExpectedRequests:
        """The requests to come, if each appliance is free no earlier than its slot in `entry`."""
        entry = np.maximum(entry, self.histories.free_slot)
        return demand(self.histories, self._first_cohort, len(self.cohorts.mode), entry)

    @cached_property
    def _demand(self) -> ExpectedRequests:
        return self.demand_from(self.histories.free_slot)

    def unscheduled(self, home_kw: Callable[[], Floats]) -> Ints:
        return np.zeros((len(self.cohorts.mode), self.context.slots), np.int16)

    def selfish(self, price: Floats) -> Ints:
        delay: Ints = cheapest_delays(self.cohorts, np.array(price, float))[0][self.cohorts.mode]
        return delay

    def answer(self, price: Floats, held: tuple[np.ndarray, Ints] | None = None) -> Answer:
        policy = self.selfish(price) if held is None else self.merge(*held, self.selfish(price))
        mean = cohort_load(self.cohorts, self._demand, policy).mean
        return Answer(policy, float(mean @ price), mean)

    def merge(self, flags: np.ndarray, chosen: Ints, other: Ints) -> Ints:
        assert not flags.any(), "houses that act alone are planned as `individual` appliances"
        return other

    def begin(self, policy: Ints, fixed: np.ndarray) -> _SteeredCohorts:
        policy = self.merge(fixed, policy, policy)
        return _SteeredCohorts(policy, cohort_load(self.cohorts, self._demand, policy))

    def improve(self, state: _SteeredCohorts, news: Round) -> _SteeredCohorts:
        policy = steer_cohorts(self.cohorts, self._demand, state.policy, *news)
        return _SteeredCohorts(policy, cohort_load(self.cohorts, self._demand, policy))

    def measure(self, policy: Ints, price: Floats | None = None) -> Measures:
        price = np.zeros(self.context.slots) if price is None else price
        load, tally, _ = follow(self.histories, self._first_cohort, policy, price)
        return Measures(Moments(*load), *tally)

    def house_load(self, policy: Ints) -> Floats:
        slots = self.context.slots
        *_, own_kw = follow(self.histories, self._first_cohort, policy, np.zeros(slots), True)
        load = np.zeros((len(self.table.owned), slots))
        np.add.at(load, self.house, own_kw)
        return load

    def sample(self, policies: Sequence[Ints], key: np.uint64, days: range) -> Floats:
        position = np.arange(self.table.devices) - self.table.first_device[self.house]
        house = self.house.astype(np.int64) + self.context.first_house
        number = (house << 20) + _APART_FROM_OTHER_APPLIANCES + position
        delays = np.stack(policies)
        return sampled_loads(self.histories, self._first_cohort, delays, number, key, days)

    def columns(self, policy: Ints) -> Columns:
        return {"delay_slots": policy}

    @classmethod
    def restore(
        cls,
        table: SharedModeAppliances,
        context: ShardContext,
        parts: Sequence[tuple[int, Columns]],
    ) -> tuple[Self, Ints]:
        group = cls(table, context)
        policy = np.concatenate([part["delay_slots"] for _, part in parts], dtype=np.int16)
        if not group.fits(policy):
            raise ValueError("the policy does not fit its appliances")
        return group, policy

    def fits(self, policy: Ints) -> bool:
        """Whether every start lies in the horizon, which the kernels do not check."""
        left = np.arange(self.context.slots, 0, -1)
        shape = (len(self.cohorts.mode), len(left))
        return policy.shape == shape and bool(((policy >= 0) & (policy < left)).all())

    def replay(self, policy: Ints, requests: Ints, days: int) -> Replayed:
        table, (day, device, position, slot) = self.table, requests.T
        mode = table.first_mode[table.appliance_log[device]] + position
        start = slot + policy[self.first_cohort[device] + position, slot]
        run, quiet = table.run_slots[mode], table.quiet_slots[mode]
        free: dict[tuple[int, int], int] = {}
        for row in np.lexsort((slot, device, day)).tolist():
            machine, drop = (day[row], device[row]), self.context.drop
            if drop and slot[row] < free.get(machine, 0):
                start[row] = -1
            else:
                start[row] = max(start[row], free.get(machine, 0))
                free[machine] = slot[row] + quiet[row] if drop else start[row] + run[row]
        return Replayed(np.column_stack([start, -(start < 0).astype(int)]))

    def export(self, policy: Ints, house: int) -> list[dict[str, Any]]:
        owned = range(*self.table.first_device[house : house + 2])
        return [self._exported(policy, device) for device in owned]

    def _exported(self, policy: Ints, device: int) -> dict[str, Any]:
        table, modes = self.table, self.table.modes(device)
        exported = [
            {
                "name": table.label[table.mode_label[mode]],
                "max_delay_slots": int(table.max_delay_slots[mode]),
                "quiet_slots": int(table.quiet_slots[mode]),
                "profiles_kw": [table.profiles_kw(device, mode).round(6).tolist()],
                "actions": [[-1] * delay for delay in policy[cohort].tolist()],
            }
            for cohort, mode in enumerate(range(modes.start, modes.stop), self.first_cohort[device])
        ]
        return {"name": table.label[table.appliance_label[device]], "modes": exported}
