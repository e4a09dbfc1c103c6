"""Pausable cars, batteries, heaters and solar for shares of the generated houses."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cohem.devices.appliances.table import Appliances
from cohem.devices.charging.table import Chargers
from cohem.devices.stores.tables import Batteries, Heaters, Solar, StoreTable
from cohem.errors import InputError
from cohem.model.arrays import Floats, members
from cohem.model.draws import house_uniforms, stream
from cohem.model.fleet import Fleet

DEVICES = ("pausable_car", "battery", "heat_pump", "tank", "solar")
_DRAWS = 6
_Rows = dict[str, Any]


def check_shares(shares: Mapping[str, float]) -> None:
    faults = [f"{n!r} is no device; name {', '.join(DEVICES)}" for n in shares if n not in DEVICES]
    faults += [f"{n} is {v:g}; give 0 to 1" for n, v in shares.items() if not 0 <= v <= 1]
    if faults:
        raise InputError("shares", faults)


def with_devices(
    fleet: Fleet, catalogue: dict[str, Any], shares: Mapping[str, float], seed: int, first: int
) -> Fleet:
    """Each device is drawn apart from the others, so one share does not move another's houses."""
    hour = 24 * (np.arange(fleet.slots) + 0.5) / fleet.slots
    parts: dict[type[StoreTable], list[tuple[np.ndarray, _Rows]]] = {}
    for name in (name for name in DEVICES if shares.get(name)):
        numbers = house_uniforms(stream(seed, name), first, first + fleet.houses, _DRAWS)
        has = numbers[:, 0] < shares[name]
        drawn = _Drawn(catalogue[name], iter(numbers[has, 1:].T))
        if name == "pausable_car":
            fleet = _with_pausable_cars(fleet, has, drawn)
        else:
            table, rows = _STORES[name]
            parts.setdefault(table, []).append((has, rows(drawn, hour)))
    for table, found in parts.items():
        fleet = fleet.with_table(_table(table, found, fleet.slots))
    return fleet


class _Drawn:
    def __init__(self, figures: dict[str, Any], numbers: Iterator[Floats]) -> None:
        self.figures, self._numbers = figures, numbers

    def __call__(self, name: str) -> Floats:
        low, high = self.figures[name]
        return (low + (high - low) * next(self._numbers)).round(3)


def _battery(drawn: _Drawn, hour: Floats) -> _Rows:
    capacity_kwh, power_kw, efficiency = map(drawn, ("capacity_kwh", "power_kw", "efficiency"))
    initial_kwh = (capacity_kwh * drawn("initial_share")).round(3)
    return {
        "name": "battery",
        "capacity_kwh": capacity_kwh,
        "wear_price_per_kwh": drawn.figures["wear_price_per_kwh"],
        **dict.fromkeys(("initial_kwh", "final_kwh"), initial_kwh),
        **dict.fromkeys(("charge_kw", "discharge_kw"), power_kw),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), efficiency),
    }


def _band(low_c: float, high_c: float) -> _Rows:
    middle = dict.fromkeys(("initial_c", "final_c"), (low_c + high_c) / 2)
    return middle | {"min_c": low_c, "max_c": high_c}


def _heat_pump(drawn: _Drawn, hour: Floats) -> _Rows:
    figures, loss_kw_per_k = drawn.figures, drawn("loss_kw_per_k")
    day, band = figures["outdoor_c"], _band(*figures["band_c"])
    outdoor_c = day["mean"] + day["swing"] * np.cos((hour - day["warmest_hour"]) * np.pi / 12)
    cop = figures["cop"]["at_0_c"] + figures["cop"]["per_k"] * outdoor_c
    needed_kw = loss_kw_per_k * ((band["initial_c"] - outdoor_c) / cop).max()
    return band | {
        "name": "heat pump",
        "max_kw": (figures["reserve"] * needed_kw).round(3),
        "capacity_kwh_per_k": drawn("capacity_kwh_per_k"),
        "loss_kw_per_k": loss_kw_per_k,
        "cop": cop.round(3),
        "ambient_c": outdoor_c.round(2),
        "heat_gain_kw": figures["heat_gain_kw"],
    }


def _tank(drawn: _Drawn, hour: Floats) -> _Rows:
    figures = drawn.figures
    drawing = np.any([(start <= hour) & (hour < end) for start, end in figures["draw_hours"]], 0)
    return _band(*figures["band_c"]) | {
        "name": "tank",
        "cop": 1,
        "capacity_kwh_per_k": drawn("capacity_kwh_per_k"),
        "heat_gain_kw": np.outer(-drawn("draw_kwh"), drawing / (24 * drawing.mean())).round(3)
        + 0.0,
        **{name: figures[name] for name in ("max_kw", "loss_kw_per_k", "ambient_c")},
    }


def _solar(drawn: _Drawn, hour: Floats) -> _Rows:
    sunrise, sunset = drawn.figures["daylight_hours"]
    shape = np.sin(np.pi * ((hour - sunrise) / (sunset - sunrise)).clip(0, 1)) ** 2
    return {"name": "roof", "available_kw": np.outer(drawn("peak_kw"), shape).round(3)}


_STORES: dict[str, tuple[type[StoreTable], Any]] = {
    "battery": (Batteries, _battery),
    "heat_pump": (Heaters, _heat_pump),
    "tank": (Heaters, _tank),
    "solar": (Solar, _solar),
}


def _table(kind: type[StoreTable], parts: list[tuple[np.ndarray, _Rows]], slots: int) -> StoreTable:
    owned = np.column_stack([has for has, _ in parts])
    part_of_device = np.nonzero(owned)[1]
    columns = {"count": owned.sum(axis=1, dtype=np.int32)}
    for name, dims in list(kind.dims().items())[1:]:
        shape = (len(part_of_device), slots)[: len(dims)]
        columns[name] = np.empty(shape, object if name == "name" else float)
        for index, (_, rows) in enumerate(parts):
            columns[name][part_of_device == index] = rows.get(name, 0)
    return kind(**columns)


def _with_pausable_cars(fleet: Fleet, has: np.ndarray, drawn: _Drawn) -> Fleet:
    """The car is each house's last appliance, and every appliance has one mode."""
    old, hours = fleet.table(Appliances), 24 / fleet.slots
    car = old.first_device[1:][has] - 1
    zeros, run_slots = np.zeros(len(car), np.int32), old.run_slots[car]
    chargers = Chargers(
        charger_count=has.astype(np.int32),
        charger_label=old.appliance_label[car],
        mode_count=zeros + 1,
        mode_label=old.mode_label[car],
        request_probability=old.request_probability[car],
        energy_kwh=old.power_kw[old.first_power[car]] * run_slots * hours,
        max_kw=zeros + drawn.figures["max_kw"],
        stay_slots=run_slots + drawn("spare_slots").round().astype(np.int32),
        label=old.label,
    )
    left = np.delete(np.arange(old.devices), car)
    by_row = [name for name, dims in old.dims().items() if dims[0] in ("appliance", "mode")]
    rest = replace(
        old,
        appliance_count=old.appliance_count - has,
        power_kw=old.power_kw[members(old.run_slots, left)],
        **{name: getattr(old, name)[left] for name in by_row},
    )
    return fleet.with_table(rest).with_table(chargers)
