"""`plan.zarr`: the results at its root, and in groups all that is needed to act on the plan."""

from dataclasses import asdict, dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from cohem.errors import InputError
from cohem.kernels.blocks import FIRST_WORD, Blocks, pack
from cohem.model.arrays import Masks
from cohem.model.fleet import COLUMNS, Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Bid, Market, Tier
from cohem.store.datasets import (
    array_of,
    open_group,
    read_column,
    read_dataset,
    stamp,
    write_column,
    write_dataset,
)

PLAN_STORE = "plan.zarr"


@dataclass(frozen=True)
class PlanShard:
    fleet: Fleet
    blocks: Blocks
    policy: Masks


@dataclass(frozen=True)
class StoredPlan:
    """A run folder, opened. Shards are read when asked for."""

    folder: Path
    results: xr.Dataset
    grid: TimeGrid
    market: Market

    @property
    def drop(self) -> bool:
        return bool(self.results.attrs["busy_requests"] == "drop")

    @property
    def shards(self) -> range:
        return range(self.results.attrs["shards"])

    def house_ids(self, index: int) -> np.ndarray:
        return self._read(index, ["house_id"])["house_id"]

    def shard(self, index: int) -> PlanShard:
        columns = self._read(index, [*COLUMNS, "seat", "policy"])
        seat, policy = columns.pop("seat"), columns.pop("policy")
        fleet = Fleet(**columns)
        blocks = pack(fleet, self.drop, seat)
        if len(policy) != blocks.shape[-1, FIRST_WORD]:
            raise self._damaged(index)
        return PlanShard(fleet, blocks, policy)

    def _read(self, index: int, names: list[str]) -> dict[str, Any]:
        group = open_group(self.folder / PLAN_STORE, "plan").get(f"shards/{index}")
        if not isinstance(group, zarr.Group):
            raise self._damaged(index)
        arrays = [array_of(group, name) for name in names]
        if any(array.size and array.nchunks_initialized < array.nchunks for array in arrays):
            raise self._damaged(index)
        return {name: read_column(group, name) for name in names}

    def _damaged(self, index: int) -> InputError:
        return InputError(
            self.folder, f"shard {index} is damaged; restore the folder, or plan again"
        )


def start_plan(folder: Path) -> None:
    """Make the groups that shards write into."""
    zarr.create_group(folder / PLAN_STORE).create_group("shards")


def write_shard(folder: Path, index: int, fleet: Fleet, blocks: Blocks, policy: Masks) -> None:
    """Write one shard's inputs and policy. Safe to repeat, and beside other shards."""
    shards = folder / PLAN_STORE / "shards"
    if not shards.is_dir():
        raise InputError(
            folder.parent,
            "a worker cannot see this folder; choose an --out on storage that all workers share",
        )
    group = zarr.create_group(shards / str(index), overwrite=True)
    for name, dims in COLUMNS.items():
        write_column(group, name, getattr(fleet, name), dims)
    write_column(group, "seat", blocks.appliance, ("block", "lane"))
    write_column(group, "policy", policy, ("word",))


def write_plan(folder: Path, results: xr.Dataset, houses: xr.Dataset, market: Market) -> xr.Dataset:
    """Write the rest, and last the stamp that makes it a plan. Returns the stamped results."""
    path = folder / PLAN_STORE
    zarr.create_group(path / "market", attributes=_listed(asdict(market)))
    write_dataset(houses, path, "houses")
    stamped = results.assign_attrs(stamp("plan"))
    write_dataset(stamped, path)
    return stamped


def open_stored_plan(folder: Path) -> StoredPlan:
    path = folder / PLAN_STORE
    results = read_dataset(path, "plan")
    time, attrs = results["time"].to_numpy(), results.attrs
    start = pd.Timestamp(time[0], tz=UTC).to_pydatetime() if time.dtype.kind == "M" else None
    grid = TimeGrid(len(time), attrs["slot_minutes"], start, attrs["timezone"] or None)
    return StoredPlan(
        folder, results, grid, _market(dict(open_group(path, "plan")["market"].attrs))
    )


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_listed(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _market(stored: dict[str, Any]) -> Market:
    def arrays(fields: dict[str, Any]) -> dict[str, Any]:
        return {key: np.array(v) if isinstance(v, list) else v for key, v in fields.items()}

    bid = stored.pop("bid")
    tiers = {
        name: tuple(Tier(**arrays(tier)) for tier in stored.pop(name))
        for name in ("shortfall_tiers", "surplus_tiers")
    }
    return Market(**(arrays(stored) | tiers), bid=Bid(**arrays(bid)) if bid else None)
