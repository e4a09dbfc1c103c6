"""Chargers and their modes: one by one, and as the columns of a fleet."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats, Ints, Texts, offsets, series_rows
from cohem.model.tables import DeviceTable, column


@dataclass(frozen=True)
class ChargingMode:
    """A visit that needs `energy_kwh` within `stay_slots`, in which no other request comes.

    `request_probability` is the chance of a request in this mode in each slot: p(t)·γ(t).
    """

    name: str
    request_probability: ArrayLike
    energy_kwh: float
    max_kw: float
    stay_slots: int


@dataclass(frozen=True)
class PausableAppliance:
    name: str
    modes: Sequence[ChargingMode]


@dataclass(frozen=True)
class Chargers(DeviceTable):
    """Each house owns the next `charger_count` chargers, and each of those the next modes."""

    kind = "charging"

    charger_count: Ints = column("house", counts="charger")
    charger_label: Ints = column("charger", coded=True)
    mode_count: Ints = column("charger", counts="mode")
    mode_label: Ints = column("mode", coded=True)
    request_probability: Floats = column("mode", "time")
    energy_kwh: Floats = column("mode")
    max_kw: Floats = column("mode")
    stay_slots: Ints = column("mode")
    label: Texts = column("label")

    @cached_property
    def first_mode(self) -> Ints:
        return offsets(self.mode_count)

    def labels(self) -> tuple[Ints, Texts]:
        return self.charger_label, self.label

    def mode_names(self, device: int) -> list[str]:
        return list(self.label[self.mode_label[slice(*self.first_mode[device : device + 2])]])

    def charger(self, index: int) -> PausableAppliance:
        modes = [
            ChargingMode(
                self.label[self.mode_label[m]],
                self.request_probability[m],
                float(self.energy_kwh[m]),
                float(self.max_kw[m]),
                int(self.stay_slots[m]),
            )
            for m in range(*self.first_mode[index : index + 2])
        ]
        return PausableAppliance(self.label[self.charger_label[index]], modes)


def chargers_of(houses: Sequence[Sequence[PausableAppliance]], slots: int) -> Chargers:
    """Lay each house's chargers out as columns. Series may be single numbers."""
    chargers = [charger for house in houses for charger in house]
    modes = [mode for charger in chargers for mode in charger.modes]
    labels: dict[str, int] = {}

    def ints(values: Iterable[int]) -> Ints:
        return np.fromiter(values, np.int32)

    return Chargers(
        charger_count=ints(map(len, houses)),
        charger_label=ints(labels.setdefault(one.name, len(labels)) for one in chargers),
        mode_count=ints(len(charger.modes) for charger in chargers),
        mode_label=ints(labels.setdefault(mode.name, len(labels)) for mode in modes),
        request_probability=series_rows([mode.request_probability for mode in modes], slots),
        energy_kwh=np.array([mode.energy_kwh for mode in modes], float),
        max_kw=np.array([mode.max_kw for mode in modes], float),
        stay_slots=ints(min(mode.stay_slots, slots) for mode in modes),
        label=np.array(list(labels), object),
    )
