"""Batteries, heaters and solar as columns. They are named as the keys of a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cohem.model.arrays import Floats, Ints, Texts, series_rows
from cohem.model.tables import DeviceTable, column

_OPTIONAL = ("idle_slots", "warmth_price_per_k_hour")


@dataclass(frozen=True)
class StoreTable(DeviceTable):
    count: Ints = column("house", counts="device")
    name: Texts = column("device")

    @classmethod
    def of(cls, by_house: Sequence[Sequence[Mapping[str, Any]]], slots: int) -> Self:
        """Lay out each house's devices, by column. Series may be single numbers.

        The columns that are no key of a scenario are 0 unless given.
        """
        devices = [device for house in by_house for device in house]
        columns: dict[str, Any] = {
            "count": np.array([len(house) for house in by_house], np.int32),
            "name": np.array([device["name"] for device in devices], object),
        }
        for name, dims in cls.dims().items():
            if name not in columns:
                values = [
                    device.get(name, 0) if name in _OPTIONAL else device[name] for device in devices
                ]
                columns[name] = series_rows(values, slots) if dims[1:] else np.array(values, float)
        return cls(**columns)


@dataclass(frozen=True)
class Batteries(StoreTable):
    """Powers are at the grid's side. Wear is paid on the energy delivered.

    A battery rests in the first `idle_slots`, for which nothing could be bought.
    """

    kind = "batteries"

    capacity_kwh: Floats = column("device")
    initial_kwh: Floats = column("device")
    final_kwh: Floats = column("device")
    charge_kw: Floats = column("device")
    discharge_kw: Floats = column("device")
    charge_efficiency: Floats = column("device")
    discharge_efficiency: Floats = column("device")
    wear_price_per_kwh: Floats = column("device")
    idle_slots: Floats = column("device")


@dataclass(frozen=True)
class Heaters(StoreTable):
    """Heat pumps and water tanks: one thermal mass that loses heat to its ambient.

    The band holds at the end of each slot. Left alone, a heater holds `final_c`. A price on warmth
    keeps it from saving by staying at the cold end of its band.
    """

    kind = "heaters"

    max_kw: Floats = column("device")
    capacity_kwh_per_k: Floats = column("device")
    loss_kw_per_k: Floats = column("device")
    initial_c: Floats = column("device")
    final_c: Floats = column("device")
    warmth_price_per_k_hour: Floats = column("device")
    cop: Floats = column("device", "time")
    ambient_c: Floats = column("device", "time")
    heat_gain_kw: Floats = column("device", "time")
    min_c: Floats = column("device", "time")
    max_c: Floats = column("device", "time")


@dataclass(frozen=True)
class Solar(StoreTable):
    """Generation that may be curtailed. Its power is negative."""

    kind = "solar"

    available_kw: Floats = column("device", "time")
