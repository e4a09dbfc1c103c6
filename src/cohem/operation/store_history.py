"""`stores.parquet`: how the batteries and heat pumps stood when a schedule came into force.

It has a row for each store. So that the portfolio may gain and lose stores, they are found by name.
"""

from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cohem.operation.records import intact
from cohem.operation.simulation import (
    KEY,
    MODEL_DEFAULTS,
    StoreRun,
    StoreSimulation,
    charge_readings,
    store_keys,
)
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.series import DAY
from cohem.portfolio.stores import StoreOutlook, StoreState

STORES_FILE = "stores.parquet"
_FIT = ["days", "explained", "error_k", "held"]


class StorePast(NamedTuple):
    """How the stores stand, and their `run` since the last schedule came into force."""

    state: StoreState
    run: StoreRun

    @classmethod
    def untouched(cls, inputs: Inputs, now: int) -> Self:
        state = StoreState.untouched(inputs.batteries, inputs.heating)
        time, row, read_kwh = charge_readings(inputs)
        recent, charge_kwh = (now - DAY < time) & (time <= now), state.charge_kwh.copy()
        charge_kwh[row[recent]] = read_kwh[recent]
        capacity_kwh = inputs.batteries.capacity_kwh.to_numpy(float)
        state = state._replace(charge_kwh=np.minimum(charge_kwh, capacity_kwh))
        return cls(state, StoreRun.untouched(inputs, now, now))


def write_stores(
    inputs: Inputs, outlook: StoreOutlook, past: StorePast, idle_until: int, folder: Path
) -> None:
    (charge_kwh, warmer_k, warmth_k_hours), run = past
    rows = store_keys(inputs).assign(
        level=np.concatenate([charge_kwh, warmer_k]),
        warmth_k_hours=np.concatenate([np.nan * charge_kwh, warmth_k_hours]),
        idle_until=idle_until,
        past_power_kw=list(run.power_kw),
        past_level=list(run.level),
    )
    if heat := outlook.heat:
        usual_c = pd.Series(list(heat.usual_c), dtype=object).where(heat.moved, None)
        models = heat.homes[[*MODEL_DEFAULTS, *_FIT]].assign(usual_c=usual_c)
        rows = rows.join(models.set_axis(rows.index[len(charge_kwh) :]))
    rows.to_parquet(folder / STORES_FILE, index=False)


def simulation_of(inputs: Inputs, folder: Path, begins: int) -> StoreSimulation:
    """The stores under the schedule in this folder, which came into force at `begins`."""
    rows, batteries = _read(inputs, folder), inputs.batteries
    homes = rows.iloc[len(batteries) :].reset_index(drop=True)
    charge_kwh = rows.level.iloc[: len(batteries)].fillna(batteries.initial_kwh)
    state = StoreState(
        np.minimum(charge_kwh.to_numpy(float), batteries.capacity_kwh.to_numpy(float)),
        *homes[["level", "warmth_k_hours"]].fillna(0.0).to_numpy(float).T,
    )
    models = homes[list(MODEL_DEFAULTS)].astype(float).fillna(MODEL_DEFAULTS)
    models["usual_c"] = homes.usual_c
    return StoreSimulation(inputs, begins, state, models, int(rows.idle_until.fillna(0).max()))


def stored_run(inputs: Inputs, folder: Path, ends: int) -> StoreRun:
    """What the stores did before the schedule in this folder. NaN for those that it lacks."""
    rows = _read(inputs, folder)
    known = rows.level.notna().to_numpy()
    slots = len(rows.past_power_kw[known].iloc[0]) if known.any() else 0
    power_kw, level = np.full((len(rows), slots), np.nan), np.full((len(rows), slots + 1), np.nan)
    if known.any():
        power_kw[known], level[known] = (
            list(rows.past_power_kw[known]),
            list(rows.past_level[known]),
        )
    clock = inputs.clock
    return StoreRun(clock.edges(ends - slots * clock.slot_seconds, ends), power_kw, level)


def _read(inputs: Inputs, folder: Path) -> pd.DataFrame:
    """A row for each store that the portfolio has now. An earlier schedule may have had none."""
    rows, path = store_keys(inputs), folder / STORES_FILE
    if path.exists():
        with intact(path):
            rows = rows.merge(pd.read_parquet(path).astype(dict.fromkeys(KEY, object)), "left", KEY)
    columns = ["level", "warmth_k_hours", "idle_until", "past_power_kw", "past_level", "usual_c"]
    return rows.reindex(columns=[*columns, *MODEL_DEFAULTS])
