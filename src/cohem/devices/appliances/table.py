"""Appliances and their modes: one by one, and as the columns of a fleet."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats, Ints, Texts, members, offsets, series_rows
from cohem.model.fleet import Fleet
from cohem.model.tables import DeviceTable, column, within


@dataclass(frozen=True)
class Mode:
    """One way to run an appliance.

    `request_probability` is the chance of a request in this mode in each slot: p(t)·γ(t). After a
    request no other comes for `quiet_slots`, by default the length of the job. For a charger it
    is the whole stay, so that delaying a car never holds up the next one.
    """

    name: str
    request_probability: ArrayLike
    max_delay_slots: int
    profiles_kw: ArrayLike
    quiet_slots: int | None = None


@dataclass(frozen=True)
class Appliance:
    name: str
    modes: Sequence[Mode]


@dataclass(frozen=True)
class House:
    id: str
    appliances: Sequence[Appliance] = ()
    base_load_kw: ArrayLike = 0.0


@dataclass(frozen=True)
class Appliances(DeviceTable):
    """Each house owns the next `appliance_count` appliances, and each of those the next modes.

    `power_kw` holds the profiles of every mode end to end: `profile_count` of them, each
    `run_slots` long.
    """

    kind = "appliances"

    appliance_count: Ints = column("house", counts="appliance")
    appliance_label: Ints = column("appliance", coded=True)
    mode_count: Ints = column("appliance", counts="mode")
    mode_label: Ints = column("mode", coded=True)
    request_probability: Floats = column("mode", "time")
    max_delay_slots: Ints = column("mode")
    run_slots: Ints = column("mode")
    quiet_slots: Ints = column("mode")
    profile_count: Ints = column("mode")
    power_kw: Floats = column("power")
    label: Texts = column("label")

    @property
    def slots(self) -> int:
        return int(self.request_probability.shape[1])

    @cached_property
    def first_mode(self) -> Ints:
        return offsets(self.mode_count)

    @cached_property
    def first_power(self) -> Ints:
        return offsets(self.run_slots * self.profile_count)

    def labels(self) -> tuple[Ints, Texts]:
        return self.appliance_label, self.label

    def mode_names(self, device: int) -> list[str]:
        modes = slice(*self.first_mode[device : device + 2])
        return list(self.label[self.mode_label[modes]])

    def profiles_kw(self, mode: int) -> Floats:
        """A mode's alternate profiles, end to end."""
        return self.power_kw[self.first_power[mode] : self.first_power[mode + 1]]

    @classmethod
    def spans(cls, counts: Mapping[str, Any], houses: slice) -> dict[str, slice]:
        spans = super().spans(counts, houses)
        last = spans["mode"].stop
        sizes = counts["run_slots"][:last] * counts["profile_count"][:last]
        return spans | {"power": within(sizes, spans["mode"])}

    @classmethod
    def interleaved(cls, tables: Sequence[Self]) -> Self:
        """The appliances of several tables of the same houses, in one."""
        both = cls.joined(tables)
        appliance = np.argsort(np.concatenate([table.house for table in tables]), kind="stable")
        mode = members(both.mode_count, appliance)
        power = members(both.run_slots * both.profile_count, mode)
        rows: dict[str, Any] = {"appliance": appliance, "mode": mode, "power": power}
        columns: dict[str, Any] = {
            name: getattr(both, name)[rows.get(dims[0], slice(None))]
            for name, dims in cls.dims().items()
        }
        columns["appliance_count"] = sum(table.owned for table in tables)
        return cls(**columns)

    def appliance(self, index: int) -> Appliance:
        modes = [
            Mode(
                self.label[self.mode_label[m]],
                self.request_probability[m],
                int(self.max_delay_slots[m]),
                self.profiles_kw(m).reshape(-1, self.run_slots[m]),
                int(self.quiet_slots[m]),
            )
            for m in range(*self.first_mode[index : index + 2])
        ]
        return Appliance(self.label[self.appliance_label[index]], modes)


def houses_of(fleet: Fleet) -> Iterator[House]:
    """The houses one by one, with their appliances: the inverse of `fleet_of`."""
    table = fleet.table(Appliances)
    first = table.first_device
    for h in range(fleet.houses):
        owned = [table.appliance(a) for a in range(first[h], first[h + 1])]
        yield House(fleet.house_id[h], owned, fleet.base_load_kw[h])


def fleet_of(houses: Iterable[House], slots: int) -> Fleet:
    """Lay houses out as columns. Series may be single numbers."""
    listed = list(houses)
    appliances = [appliance for house in listed for appliance in house.appliances]
    modes = [mode for appliance in appliances for mode in appliance.modes]
    profiles = [np.atleast_2d(np.asarray(mode.profiles_kw, float)) for mode in modes]
    labels: dict[str, int] = {}

    def ints(values: Iterable[int]) -> Ints:
        return np.fromiter(values, np.int32)

    run_slots = ints(profile.shape[1] for profile in profiles)
    table = Appliances(
        appliance_count=ints(len(house.appliances) for house in listed),
        appliance_label=ints(labels.setdefault(a.name, len(labels)) for a in appliances),
        mode_count=ints(len(appliance.modes) for appliance in appliances),
        mode_label=ints(labels.setdefault(mode.name, len(labels)) for mode in modes),
        request_probability=series_rows([mode.request_probability for mode in modes], slots),
        max_delay_slots=ints(min(mode.max_delay_slots, slots) for mode in modes),
        run_slots=run_slots,
        quiet_slots=np.maximum(run_slots, ints(mode.quiet_slots or 0 for mode in modes)),
        profile_count=ints(len(profile) for profile in profiles),
        power_kw=np.concatenate([np.empty(0), *(profile.ravel() for profile in profiles)]),
        label=np.array(list(labels), object),
    )
    ids = np.array([house.id for house in listed], object)
    return Fleet(ids, series_rows([house.base_load_kw for house in listed], slots), [table])
