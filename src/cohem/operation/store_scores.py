"""What batteries and heat pumps add to a settled day, and to a backtest's figures."""

import numpy as np
import pandas as pd

from cohem.devices.stores.groups import BatteryGroup
from cohem.devices.stores.tables import Batteries
from cohem.model.arrays import Floats, Ints
from cohem.model.devices import ShardContext
from cohem.operation.simulation import StoreRun
from cohem.portfolio.day import KWH_A_MWH
from cohem.portfolio.heat_forecast import heat_forecast
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.series import DAY, HOUR
from cohem.readers.options import listed


def store_columns(inputs: Inputs, run: StoreRun) -> dict[str, Floats]:
    """By slot. Levels are those at its end, and temperatures are differences from the own."""
    batteries, hours = inputs.batteries, inputs.clock.slot_seconds / HOUR
    count = len(batteries)
    columns: dict[str, Floats] = {}
    if count:
        power_kw = run.power_kw[:count]
        columns |= {
            "batteries_load_kw": power_kw.sum(axis=0),
            "battery_charge_kwh": run.level[:count, 1:].sum(axis=0),
            "wear_cost": batteries.wear_price_per_kwh.to_numpy() @ (-power_kw).clip(0) * hours,
        }
    if heating := inputs.heating:
        warmer_k, own_kw = run.level[count:, 1:], heating.unscheduled_kw_on(run.edges, inputs.clock)
        columns |= {
            "heaters_load_kw": run.power_kw[count:].sum(axis=0),
            "unscheduled_heaters_load_kw": own_kw.sum(axis=0),
            "warmer_mean_k": warmer_k.mean(axis=0),
            "warmer_min_k": warmer_k.min(axis=0),
            "warmer_max_k": warmer_k.max(axis=0),
        }
    return columns


def store_limits(inputs: Inputs) -> dict[str, float]:
    """What the levels of `store_columns` are held against."""
    limits = {}
    if len(inputs.batteries):
        limits["battery_capacity_kwh"] = float(inputs.batteries.capacity_kwh.sum())
    if inputs.heating:
        limits["comfort_band_k"] = float(inputs.heating.homes.band_k.max())
    return limits


def store_warnings(inputs: Inputs, edges: Ints, day: object) -> list[str]:
    if not (heating := inputs.heating):
        return []
    homes = heating.homes[heating.filled_on(edges).any(axis=1)]
    return [
        f"{source}: Gaps on {day}, filled from the day before: {listed(some.house, 5)}."
        for source, some in homes.groupby("source", sort=False)
    ]


def store_figures(inputs: Inputs, run: StoreRun) -> dict[str, float]:
    """Of a whole period. The charge and heat that stores have gained are valued at its mean price.

    The earnings count that value, so that nothing is gained by ending empty or cold.
    """
    batteries, hours = inputs.batteries, inputs.clock.slot_seconds / HOUR
    count, price = len(batteries), inputs.day_ahead.on(run.edges) / KWH_A_MWH
    figures = store_limits(inputs)
    if count:
        stored = (run.level[:count, -1] - run.level[:count, 0]).sum() * price.mean()
        paid = hours * run.power_kw[:count].sum(axis=0) @ price
        wear = store_columns(inputs, run)["wear_cost"].sum()
        figures |= {
            "batteries": count,
            "battery_stored_value": stored,
            "battery_spot_earnings": stored - paid - wear,
            "battery_hindsight_earnings": hindsight_earnings(batteries, price, hours),
        }
    if heating := inputs.heating:
        warmer_k, own_kw = run.level[count:, 1:], np.nan_to_num(heating.own_kw_on(run.edges))
        saved = hours * (own_kw - run.power_kw[count:]).sum(axis=0) @ price
        gained_k = run.level[count:, -1] - run.level[count:, 0]
        stored = gained_k @ _electric_kwh_per_k(inputs, int(run.edges[-1])) * price.mean()
        figures |= {
            "heat_pumps": len(warmer_k),
            "moved_heat_pumps": int((np.abs(run.power_kw[count:] - own_kw) > 1e-6).any(1).sum()),
            "coldest_home_mean_k": warmer_k.mean(axis=1).min(),
            "heater_stored_value": stored,
            "heater_spot_saving": saved + stored,
        }
    return figures


def _electric_kwh_per_k(inputs: Inputs, now: int) -> Floats:
    """What it takes to warm each home by a kelvin."""
    assert inputs.heating
    edges = inputs.clock.edges(now, now + DAY)
    heat = heat_forecast(inputs.heating.until(now), inputs.weather, inputs.clock, edges)
    return np.asarray(heat.homes.capacity_kwh_per_k.to_numpy() / heat.cop[:, 0])


def hindsight_earnings(batteries: pd.DataFrame, price_per_kwh: Floats, slot_hours: float) -> float:
    """The most that these batteries could earn after wear, ending no emptier than they began."""
    figures = [name for name in Batteries.dims() if name in batteries and name != "name"]
    alike = batteries.assign(final_kwh=batteries.initial_kwh).groupby(figures).size()
    kinds = alike.index.to_frame().assign(name="").to_dict("records")
    slots, earned = len(price_per_kwh), 0.0
    at_once = max(1, 10_000_000 // slots)
    for first in range(0, len(kinds), at_once):
        table = Batteries.of([kinds[first : first + at_once]], slots)
        group = BatteryGroup(table, ShardContext(slots, slot_hours, drop=False))
        power_kw = group.best_power(price_per_kwh * slot_hours)
        cost = power_kw @ price_per_kwh * slot_hours + group.own_costs(power_kw)
        earned -= float(cost @ alike.to_numpy()[first : first + at_once])
    return earned
