"""A portfolio's batteries and heat pumps, as devices of one horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from cohem.devices.stores.limits import BrokenLimit, broken_limits
from cohem.devices.stores.tables import Batteries, Heaters, StoreTable
from cohem.model.arrays import Floats, Ints, Texts
from cohem.model.fleet import Fleet, FleetSource
from cohem.model.grid import utc_text
from cohem.model.tables import DeviceTable
from cohem.portfolio.as_of import AsOf
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.forecasts import Forecast
from cohem.portfolio.heat_forecast import HeatForecast, heat_forecast
from cohem.portfolio.heating import Heating
from cohem.portfolio.series import HOUR
from cohem.portfolio.warmth import with_warmth_priced
from cohem.readers.options import listed

_NAMES_SHOWN = 5


class StoreState(NamedTuple):
    """Where the stores stand at a moment, in the order of the portfolio's.

    A home is `warmer_k` than it would have been, which has added up to `warmth_k_hours` so far.
    """

    charge_kwh: Floats
    warmer_k: Floats
    warmth_k_hours: Floats

    @classmethod
    def untouched(cls, batteries: pd.DataFrame, heating: Heating | None) -> Self:
        homes = len(heating.homes) if heating else 0
        return cls(batteries.initial_kwh.to_numpy(float), np.zeros(homes), np.zeros(homes))


@dataclass(frozen=True)
class WithStores:
    """A fleet, and further tables for the same houses."""

    fleet: FleetSource
    tables: Sequence[DeviceTable]

    @property
    def houses(self) -> int:
        return self.fleet.houses

    def part(self, first: int, last: int) -> Callable[[], Fleet]:
        tables = [table.part(first, last) for table in self.tables]
        return partial(_with_tables, self.fleet.part(first, last), tables)


def _with_tables(part: Callable[[], Fleet], tables: Sequence[DeviceTable]) -> Fleet:
    fleet = part()
    return replace(fleet, tables=[*fleet.tables, *tables])


@dataclass(frozen=True)
class StoreOutlook:
    """What is expected of the stores between `edges`."""

    view: AsOf
    edges: Ints
    heat: HeatForecast | None

    @classmethod
    def of(cls, view: AsOf, edges: Ints) -> Self:
        if not view.heating:
            return cls(view, edges, None)
        heat = heat_forecast(view.heating, view.weather, view.clock, edges)
        held = heat.homes[~heat.moved & (heat.homes.band_k > 0)]
        view.warnings.extend(
            f"{source}: Not moved, as {reason}: {listed(homes.house, _NAMES_SHOWN)}."
            for (source, reason), homes in held.groupby(["source", "held"])
        )
        if view.weather and view.weather.gap(view.clock.day_edges(view.day), ""):
            view.warnings.append(
                f"{view.weather.source}: Does not cover {view.day}; the weather is forecast from "
                "the last days."
            )
        return cls(view, edges, heat)

    @property
    def house_id(self) -> Texts:
        moved = [self.heat.homes.house[self.heat.moved]] if self.heat else []
        return np.asarray(pd.concat([self.view.batteries.house, *moved]), object)

    def with_held_homes(self, base_load: Forecast) -> Forecast:
        """Homes that are not moved count as base load."""
        if not (heat := self.heat):
            return base_load
        return base_load._replace(mean=base_load.mean + heat.own_kw[~heat.moved].sum(axis=0))

    def error_kw(self) -> Floats:
        """The standard deviation of the heat pumps' load.

        A schedule is dispatched. A home then draws its setpoint, and its error goes into its
        temperature, where the dispatcher measures it.
        """
        view, heat = self.view, self.heat
        if not heat:
            return np.zeros(len(self.edges) - 1)
        if view.now < view.clock.auction_results(view.day):
            return np.hypot(heat.weather_error_kw, heat.other_error_kw)
        held_share = heat.own_kw[~heat.moved].sum(axis=0) / heat.own_kw.sum(axis=0).clip(1e-9)
        return np.asarray(np.hypot(held_share * heat.weather_error_kw, heat.held_error_kw))

    def tables(
        self, house_id: Texts, state: StoreState | None, idle_until: int, price_per_kwh: Floats
    ) -> list[StoreTable]:
        """The devices of these houses. Up to `idle_until` they are left to themselves."""
        view, houses = self.view, pd.Index(house_id, object)
        state = state or StoreState.untouched(view.batteries, view.heating)
        idle_slots = int(np.searchsorted(self.edges[:-1], idle_until))
        tables: list[StoreTable] = []
        if len(batteries := view.batteries):
            columns = batteries.assign(initial_kwh=state.charge_kwh, idle_slots=float(idle_slots))
            tables.append(_table(Batteries, houses, batteries.house, columns)[0])
        if self.heat and (moved := self.heat.moved).any():
            columns = self._heater_columns(self.heat, state.warmer_k[moved], idle_slots)
            heaters, order = _table(Heaters, houses, self.heat.homes.house[moved], columns)
            delivered = int(np.searchsorted(self.edges, view.clock.midnight(view.day + ONE_DAY)))
            if idle_slots < delivered:
                so_far = state.warmth_k_hours[moved][order]
                heaters = with_warmth_priced(heaters, so_far, price_per_kwh, delivered, self._hours)
            tables.append(heaters)
        if idle_until < view.end:
            self._flag_broken_limits(house_id, tables)
        return tables

    def _flag_broken_limits(self, house_id: Texts, tables: Sequence[StoreTable]) -> None:
        none = np.broadcast_to(0.0, (len(house_id), len(self.edges) - 1))
        broken = broken_limits(Fleet(house_id, none, tables), self._hours) if tables else []
        found = [
            f"Does its best for {self.view.day}: {self._worded(one)}."
            for one in broken[:_NAMES_SHOWN]
        ]
        if len(broken) > _NAMES_SHOWN:
            found.append(f"So do {len(broken) - _NAMES_SHOWN:,} more devices for {self.view.day}.")
        self.view.warnings.extend(one for one in found if one not in self.view.warnings)

    def _worded(self, broken: BrokenLimit) -> BrokenLimit:
        """A portfolio has times and a band where a scenario has slots and temperatures."""
        batteries = self.view.batteries
        if ((batteries.house == broken.house) & (batteries["name"] == broken.device)).any():
            return broken
        time = utc_text(self.edges[broken.slot + 1])
        fault = f"it is too small for the cold, and falls short by {time}; raise max_kw if it can"
        return broken._replace(fault=fault)

    @property
    def _hours(self) -> float:
        return self.view.clock.slot_seconds / HOUR

    def _heater_columns(
        self, heat: HeatForecast, warmer_k: Floats, idle_slots: int
    ) -> dict[str, Any]:
        """The gains are whatever makes the forecast power give the home's usual temperatures.

        A plan therefore moves the difference from the home's own heating, and nothing else.
        """
        moved, slots = heat.moved, np.arange(len(self.edges) - 1)
        homes, cop, outdoor_c = heat.homes[moved], heat.cop[moved], heat.outdoor_c[moved]
        band_k, loss, capacity = (
            homes[name].to_numpy(float)[:, None]
            for name in ("band_k", "loss_kw_per_k", "capacity_kwh_per_k")
        )
        kept = np.exp(-self._hours * loss / capacity)
        before_c, usual_c = heat.usual_c[moved, :-1], heat.usual_c[moved, 1:]
        usual_heat_kw = loss * ((usual_c - kept * before_c) / (1 - kept) - outdoor_c)
        left_alone_k = warmer_k[:, None] * kept ** (slots + 1)
        # Left to itself a home draws what it needs, whatever the most that may be asked of it.
        own_kw, max_kw = heat.own_kw[moved], homes.max_kw.to_numpy(float)
        if idle_slots == len(slots):
            max_kw = np.maximum(max_kw, own_kw.max(axis=1))
        own_kw = np.where(slots < idle_slots, np.minimum(own_kw, max_kw[:, None]), own_kw)
        return {
            "name": homes.device,
            "max_kw": max_kw,
            "capacity_kwh_per_k": homes.capacity_kwh_per_k,
            "loss_kw_per_k": homes.loss_kw_per_k,
            "initial_c": before_c[:, 0] + warmer_k,
            "final_c": usual_c[:, -1],
            "warmth_price_per_k_hour": np.zeros(len(homes)),
            "cop": cop,
            "ambient_c": outdoor_c,
            "heat_gain_kw": usual_heat_kw - cop * own_kw,
            "min_c": usual_c + np.where(slots < idle_slots, left_alone_k, -band_k),
            "max_c": usual_c + np.where(slots < idle_slots, left_alone_k, band_k),
        }


def _table(kind: Any, houses: pd.Index, owners: pd.Series, columns: Any) -> tuple[Any, Ints]:
    """The devices in the order of their houses, and that order."""
    house = houses.get_indexer(pd.Index(owners, object))
    order = np.argsort(house, kind="stable")
    values = {
        name: np.asarray(columns[name], object if name == "name" else float)[order]
        for name in kind.dims()
        if name != "count"
    }
    return kind(count=np.bincount(house, minlength=len(houses)).astype(np.int32), **values), order
