"""Appliances that share a few modes, and whose chances of a request follow from their history.

A job of such a mode ends within its quiet time, however long it is delayed. So no job holds up
another, and the best start for a mode and request slot depends on the price alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from cohem.devices.appliances.shared_requests import Histories, request_chances
from cohem.devices.appliances.table import Appliances
from cohem.devices.lanes import LANES
from cohem.model.arrays import Floats, Ints, Texts, members, offsets
from cohem.model.fleet import Fleet
from cohem.model.tables import DeviceTable, column

_OF_LOGS = ("log", "mode", "power")


@dataclass(frozen=True)
class SharedModeAppliances(DeviceTable):
    """Each appliance has the modes of its log, drawn `power_scale` times.

    A *cell* is a slot of the day, on a weekday or else a weekend. An appliance's past requests
    each have a `request_cell`, which is mode × cells + cell, and are blurred over the day by
    `smoothing`. Its rate of requests in a mode and slot is

        level × gain(mode, slot) × (prior(mode, cell) + Σ its blurred requests' weights)

    `gain` and `cell_of_slot` run over twice the horizon's slots, and end with it. No request
    comes before `free_slot`.
    """

    kind = "shared_modes"

    appliance_count: Ints = column("house", counts="appliance")
    appliance_label: Ints = column("appliance", coded=True)
    appliance_log: Ints = column("appliance")
    level: Floats = column("appliance")
    power_scale: Floats = column("appliance")
    free_slot: Ints = column("appliance")
    request_count: Ints = column("appliance", counts="request")
    request_cell: Ints = column("request")
    request_weight: Floats = column("request")
    mode_count: Ints = column("log")
    smoothing: Floats = column("log", "slot_of_day")
    cell_of_slot: Ints = column("log", "long_time")
    mode_label: Ints = column("mode", coded=True)
    max_delay_slots: Ints = column("mode")
    run_slots: Ints = column("mode")
    quiet_slots: Ints = column("mode")
    prior: Floats = column("mode", "cell")
    gain: Floats = column("mode", "long_time")
    power_kw: Floats = column("power")
    label: Texts = column("label")

    @property
    def slots(self) -> int:
        return int(self.gain.shape[1]) // 2

    @cached_property
    def first_mode(self) -> Ints:
        """By log."""
        return offsets(self.mode_count)

    @cached_property
    def first_power(self) -> Ints:
        return offsets(self.run_slots)

    def labels(self) -> tuple[Ints, Texts]:
        return self.appliance_label, self.label

    def modes(self, device: int) -> slice:
        log = self.appliance_log[device]
        return slice(self.first_mode[log], self.first_mode[log + 1])

    def mode_names(self, device: int) -> list[str]:
        return list(self.label[self.mode_label[self.modes(device)]])

    def profiles_kw(self, device: int, mode: int) -> Floats:
        """What a device draws in one of `modes(device)`."""
        shared_kw = self.power_kw[self.first_power[mode] : self.first_power[mode + 1]]
        return shared_kw * float(self.power_scale[device])

    @classmethod
    def spans(cls, counts: Mapping[str, Any], houses: slice) -> dict[str, slice]:
        return super().spans(counts, houses) | dict.fromkeys(_OF_LOGS, slice(None))

    def in_precision(self, dtype: DTypeLike) -> Self:
        return self  # rates that are learnt from a log have few digits

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Each part's logs stay logs of their own."""
        some = next((part for part in parts if len(part.mode_count)), parts[0])
        no_logs = {n: getattr(some, n)[:0] for n, dims in cls.dims().items() if dims[0] in _OF_LOGS}
        befores = offsets([len(part.mode_count) for part in parts]).tolist()
        return super().joined(
            [
                replace(part, appliance_log=part.appliance_log + before)
                if len(part.mode_count)
                else replace(part, **no_logs)
                for part, before in zip(parts, befores, strict=False)
            ]
        )

    @classmethod
    def interleaved(cls, tables: Sequence[Self]) -> Self:
        """The appliances of several tables of the same houses, in one."""
        if len(tables) == 1:
            return tables[0]
        both = cls.joined(tables)
        appliance = np.argsort(np.concatenate([table.house for table in tables]), kind="stable")
        rows = {"appliance": appliance, "request": members(both.request_count, appliance)}
        moved = {n: getattr(both, n)[rows[d[0]]] for n, d in cls.dims().items() if d[0] in rows}
        return replace(both, **moved, appliance_count=np.sum([t.owned for t in tables], axis=0))

    @cached_property
    def histories(self) -> Histories:
        """The table as the kernels want it: the appliances of each log in batches."""
        sizes = np.bincount(self.appliance_log, minlength=len(self.mode_count))
        batches = -(-sizes // LANES)
        lanes = np.full(batches.sum() * LANES, -1, np.int64)
        spare = np.repeat(LANES * offsets(batches)[:-1] - offsets(sizes)[:-1], sizes)
        lanes[np.arange(self.devices) + spare] = np.argsort(self.appliance_log, kind="stable")

        def of(values: Any, dtype: DTypeLike = np.int64) -> Any:
            return np.require(values, dtype, ["C", "W"])

        return Histories(
            slots=self.slots,
            appliance=lanes.reshape(-1, LANES),
            log=np.repeat(np.arange(len(sizes)), batches),
            level=of(self.level, np.float32),
            power_scale=of(self.power_scale, np.float32),
            free_slot=of(self.free_slot),
            first_request=of(offsets(self.request_count)),
            cell=of(self.request_cell, np.int16),
            weight=of(self.request_weight, np.float32),
            first_mode=of(self.first_mode),
            smoothing=of(self.smoothing, np.float32),
            cell_of_slot=of(self.cell_of_slot),
            quiet=of(self.quiet_slots),
            prior=of(self.prior, np.float32),
            gain=of(self.gain, np.float32),
            first_power=of(self.first_power),
            power_kw=of(self.power_kw, np.float64),
        )

    def individual(self, fleet: Fleet) -> Fleet:
        others = [table for table in fleet.tables if table is not self]
        both = Appliances.interleaved([fleet.table(Appliances), self.spelled_out()])
        return replace(fleet, tables=others).with_table(both)

    def spelled_out(self) -> Appliances:
        """The same appliances, each with modes and chances of its own."""
        mode_count = self.mode_count[self.appliance_log]
        mode = members(self.mode_count, self.appliance_log)
        scale = np.repeat(np.repeat(self.power_scale, mode_count), self.run_slots[mode])
        return Appliances(
            appliance_count=self.appliance_count,
            appliance_label=self.appliance_label,
            mode_count=mode_count,
            mode_label=self.mode_label[mode],
            request_probability=request_chances(self.histories, offsets(mode_count)),
            max_delay_slots=self.max_delay_slots[mode],
            run_slots=self.run_slots[mode],
            quiet_slots=self.quiet_slots[mode],
            profile_count=np.ones(len(mode), np.int32),
            power_kw=self.power_kw[members(self.run_slots, mode)] * scale,
            label=self.label,
        )
