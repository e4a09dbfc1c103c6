"""Batteries, heaters and solar behind the device interface, each as a case of one store model."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cohem.devices.power import PowerGroup, SteeredPower
from cohem.devices.stores.kernels import (
    TIE_BREAK,
    Stores,
    keep_limits,
    levels,
    respond_all,
    room_for,
)
from cohem.devices.stores.live import LiveStores
from cohem.devices.stores.steering import steer_stores
from cohem.devices.stores.tables import Batteries, Heaters, Solar
from cohem.model.arrays import Floats
from cohem.model.costs import Moments
from cohem.model.devices import Answer, Figure, Round

# Stores seldom move more than this share of their power at once.
_USUAL_SWING = 0.3
# A heater that ends warmer than this heats water, and not a room.
TANK_ABOVE_C = 35.0


class StoreGroup(PowerGroup):
    live_type = LiveStores
    answers_by_house = True
    # The field of a `Measurement` that gives the level.
    measured: str | None = None

    @cached_property
    def stores(self) -> Stores:
        given = self._model()
        dtype = next(v.dtype for v in self.table.columns().values() if v.dtype.kind == "f")
        dtype, devices = np.result_type(dtype, np.float32), self.table.devices

        def filled(name: str) -> Floats:
            if name in ("gain", "inflow", "low", "high", "available_kw"):
                shape = (devices if name in given else 0, self.context.slots)
                return np.ascontiguousarray(np.broadcast_to(given.get(name, 0), shape), dtype)
            return np.array(np.broadcast_to(given.get(name, 0), devices), float)

        return Stores(*map(filled, Stores._fields))

    @abstractmethod
    def _model(self) -> dict[str, Any]:
        """The fields of `Stores` that are not 0."""

    def no_power(self) -> Floats:
        return np.zeros((self.table.devices, self.context.slots), self.stores.gain.dtype)

    def swing_kw(self, load: Moments) -> float:
        return _USUAL_SWING * float(np.maximum(self.stores.max_in_kw, self.stores.max_out_kw).sum())

    def own_costs(self, power_kw: Floats) -> Floats:
        """Wear."""
        if not self.stores.wear.any():
            return self.stores.wear
        return -self.stores.wear * np.minimum(power_kw, 0).sum(axis=1, dtype=float)

    def best_power(self, price: Floats) -> Floats:
        return self._solve(price, relaxed=False)[0]

    def answer(self, price: Floats, held: tuple[np.ndarray, Floats] | None = None) -> Answer:
        """Relaxed, for the bound: at a price below zero a battery may burn energy in its losses."""
        power_kw, wear, error = self._solve(price, relaxed=True)
        own = wear if self.stores.wear.any() else self.own_costs(power_kw)
        if held:
            power_kw = self.merge(*held, power_kw)
            own = np.where(held[0], self.own_costs(held[1]), own)
        mean, own_cost = power_kw.sum(axis=0, dtype=float), float(own.sum())
        return Answer(power_kw, float(price @ mean) + own_cost - error, mean, own_cost)

    def selfish(self, price: Floats) -> Floats:
        return self.best_power(price)

    def toward(self, policy: Floats, price: Floats, curvature: float) -> Floats:
        # The devices of a house move at the same time, so each must expect the others' moves.
        shared = (curvature * np.maximum(self.table.owned, 1))[:, None] * np.ones(price.shape[1])
        power_kw, room = policy.copy(), room_for(self.context.slots)
        respond_all(self.stores, self.house, price, shared, False, power_kw, room)
        return power_kw

    def improve(self, state: SteeredPower, news: Round) -> SteeredPower:
        return self.begin(steer_stores(self.stores, state.policy, state.fixed, *news), state.fixed)

    def _solve(self, price: Floats, relaxed: bool) -> tuple[Floats, Floats, float]:
        """The power, each device's wear, and how far the tie-break can have raised the cost."""
        stores, power_kw, slots = self.stores, self.no_power(), self.context.slots
        most_kw = stores.max_in_kw + stores.max_out_kw
        curvature = TIE_BREAK * (np.abs(price).max() or 1.0) / (most_kw.max() or 1.0)
        wear = respond_all(
            stores,
            np.zeros(len(power_kw), np.int64),
            np.array([price], float),
            np.full((1, slots), curvature),
            relaxed,
            power_kw,
            room_for(slots),
        )
        return power_kw, wear, float(curvature / 2 * slots * (most_kw**2).sum())


class SolarGroup(StoreGroup):
    table_type = Solar

    def _model(self) -> dict[str, Any]:
        available_kw = self.table.available_kw
        return {"available_kw": available_kw, "max_out_kw": available_kw.max(axis=1)}

    def swing_kw(self, load: Moments) -> float:
        return _USUAL_SWING * float(self.table.available_kw.sum(axis=0, dtype=float).mean())

    def unscheduled(self, home_kw: Callable[[], Floats]) -> Floats:
        return -self.stores.available_kw

    def figures(self, power_kw: Floats) -> dict[str, Figure]:
        available_kw = self.table.available_kw.sum(axis=0, dtype=float)
        meaning = "Solar power before any is curtailed"
        return super().figures(power_kw) | {
            "solar_available_kw": Figure(available_kw, "kW", meaning)
        }


class HeaterGroup(StoreGroup):
    table_type = Heaters
    measured = "temperature_c"

    def _model(self) -> dict[str, Any]:
        """Exact for heat that is constant within a slot."""
        table = self.table
        loss = table.loss_kw_per_k.astype(float)
        rate = np.minimum(self.context.slot_hours * loss / table.capacity_kwh_per_k, 30.0)
        settled, dtype = -np.expm1(-rate)[:, None], np.result_type(table.cop, np.float32)
        per_kw = (settled / loss[:, None]).astype(dtype)
        low = table.min_c.astype(dtype)
        low[:, -1] = np.maximum(low[:, -1], table.final_c)
        return {
            "start": table.initial_c,
            "kept": np.exp(-rate),
            "max_in_kw": table.max_kw,
            "out_gain": 1,
            "reward": self.context.slot_hours * table.warmth_price_per_k_hour.astype(float),
            "gain": per_kw * table.cop,
            "inflow": settled.astype(dtype) * table.ambient_c + per_kw * table.heat_gain_kw,
            "low": low,
            "high": table.max_c,
        }

    def own_costs(self, power_kw: Floats) -> Floats:
        """The worth of the warmth that is missing to the middle of the band."""
        if not (reward := self.stores.reward).any():
            return reward
        middle_c = (self.table.min_c + self.table.max_c) / 2
        return reward * (middle_c - levels(self.stores, power_kw, 0)).sum(axis=1, dtype=float)

    def unscheduled(self, home_kw: Callable[[], Floats]) -> Floats:
        """A thermostat at the final temperature, which heats ahead only where the band needs it.

        Where both limits move the same way, as in a night's setback, the thermostat goes with them.
        """
        table, stores, power_kw = self.table, self.stores, self.no_power()
        low, high = (limit - limit[:, -1:] for limit in (table.min_c, table.max_c))
        if (shift := np.clip(0, np.minimum(low, high), np.maximum(low, high))).any():
            drift = stores.kept[:, None] * np.pad(shift[:, :-1], [(0, 0), (1, 0)]) - shift
            moved = stores.inflow + drift, stores.low - shift, stores.high - shift
            inflow, low, high = (values.astype(stores.gain.dtype) for values in moved)
            stores = stores._replace(inflow=inflow, low=low, high=high)
        keep_limits(stores, 0, table.final_c.astype(float), power_kw)
        return power_kw

    def figures(self, power_kw: Floats) -> dict[str, Figure]:
        """Rooms and tanks apart: a mean of both would describe neither."""
        table, found = self.table, super().figures(power_kw)
        series = {
            "temperature_c": ("temperature", levels(self.stores, power_kw, 0)),
            "min_c": ("lowest allowed temperature", table.min_c),
            "max_c": ("highest allowed temperature", table.max_c),
        }
        if self.stores.reward.any():
            meaning = "The part of expected_cost that prices the homes' warmth, and is not paid"
            found["warmth_cost"] = Figure(self.own_cost(power_kw), "money", meaning)
        is_tank = table.final_c > TANK_ABOVE_C
        for place, chosen in (("room", ~is_tank), ("tank", is_tank)):
            for name, (meaning, values) in series.items() if chosen.any() else ():
                total = values.sum(axis=0, dtype=float, where=chosen[:, None])
                about = f"Mean {meaning} of the heated {place}s at the slot's end"
                found[f"{place}_{name}"] = Figure(total, "°C", about, float(chosen.sum()))
        return found


class BatteryGroup(StoreGroup):
    table_type = Batteries
    measured = "charge_kwh"

    def _model(self) -> dict[str, Any]:
        table, hours = self.table, self.context.slot_hours
        low = np.zeros((table.devices, self.context.slots), table.final_kwh.dtype)
        low[:, -1] = table.final_kwh
        return {
            "start": table.initial_kwh,
            "kept": 1,
            "idle": table.idle_slots,
            "max_in_kw": table.charge_kw,
            "max_out_kw": table.discharge_kw,
            "out_gain": hours / table.discharge_efficiency.astype(float),
            "wear": hours * table.wear_price_per_kwh.astype(float),
            "gain": hours * table.charge_efficiency[:, None],
            "inflow": 0,
            "low": low,
            "high": table.capacity_kwh[:, None],
        }

    def unscheduled(self, home_kw: Callable[[], Floats]) -> Floats:
        """Store the home's surplus and serve its load, but keep what no later surplus puts back."""
        stores, table = self.stores, self.table
        share = table.capacity_kwh / np.bincount(self.house, table.capacity_kwh)[self.house]
        power_kw = (-home_kw()[self.house] * share[:, None]).astype(stores.gain.dtype)
        surplus_kwh = stores.gain * power_kw.clip(0, stores.max_in_kw[:, None])
        later_kwh = surplus_kwh.sum(axis=1, keepdims=True) - surplus_kwh.cumsum(axis=1)
        reserve = (table.final_kwh[:, None] - later_kwh).clip(0).astype(stores.low.dtype)
        keep_limits(stores._replace(low=reserve), 0, np.full(table.devices, np.nan), power_kw)
        return power_kw

    def figures(self, power_kw: Floats) -> dict[str, Figure]:
        charge_kwh = levels(self.stores, power_kw, 0).sum(axis=0, dtype=float)
        capacity_kwh = float(self.table.capacity_kwh.sum(dtype=float))
        return super().figures(power_kw) | {
            "battery_charge_kwh": Figure(
                charge_kwh, "kWh", "Energy in all batteries at the slot's end"
            ),
            "battery_capacity_kwh": Figure(capacity_kwh, "kWh", "Capacity of all batteries"),
            "wear_cost": Figure(
                self.own_cost(power_kw), "money", "The part of expected_cost that is wear"
            ),
        }
