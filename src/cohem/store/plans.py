"""`plan.zarr`: the results at its root, and in groups all that is needed to act on the plan."""

from collections.abc import Iterable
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
from cohem.model.arrays import Masks, offsets
from cohem.model.fleet import COLUMNS, Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Bid, Market, Tier
from cohem.store.datasets import (
    array_of,
    open_group,
    read_column,
    read_dataset,
    reading,
    stamp,
    write_column,
    write_dataset,
)

PLAN_STORE = "plan.zarr"
_POLICY_COLUMNS = ("seat", "policy", "stays_selfish")


@dataclass(frozen=True)
class Policies:
    """Houses and their policy. `stays_selfish` marks appliances that nobody else may move."""

    fleet: Fleet
    blocks: Blocks
    policy: Masks
    stays_selfish: np.ndarray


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

    def policies(self, shards: Iterable[int] | None = None) -> Policies:
        """The houses of some shards, by default all, with their policies."""
        parts = [self._read(index, [*COLUMNS, *_POLICY_COLUMNS]) for index in shards or self.shards]
        fleets = [Fleet(**{name: part.pop(name) for name in COLUMNS}) for part in parts]
        for part, before in zip(parts, offsets([f.appliances for f in fleets]), strict=False):
            part["seat"][part["seat"] >= 0] += before
        seat, policy, selfish = (
            np.concatenate([p[name] for p in parts]) for name in _POLICY_COLUMNS
        )
        fleet = Fleet.joined(fleets)
        blocks = pack(fleet, self.drop, seat)
        if len(policy) != blocks.shape[-1, FIRST_WORD]:
            raise _incomplete(self.folder)
        return Policies(fleet, blocks, policy, selfish)

    def _read(self, index: int, names: list[str]) -> dict[str, Any]:
        with reading(path := self.folder / PLAN_STORE):
            group = open_group(path, "plan").get(f"shards/{index}")
        if not isinstance(group, zarr.Group):
            raise _incomplete(self.folder)
        arrays = [array_of(group, name) for name in names]
        if any(array.size and array.nchunks_initialized < array.nchunks for array in arrays):
            raise _incomplete(self.folder)
        return {name: read_column(group, name) for name in names}


def _incomplete(folder: Path) -> InputError:
    return InputError(folder, "part of the plan is missing; restore it, or plan again")


def start_plan(folder: Path) -> None:
    """Make the groups that shards write into."""
    zarr.create_group(folder / PLAN_STORE).create_group("shards")


def write_shard(folder: Path, index: int, shard: Policies) -> None:
    """Write one shard's inputs and policy. Safe to repeat, and beside other shards."""
    shards = folder / PLAN_STORE / "shards"
    if not shards.is_dir():
        raise InputError(
            folder.parent,
            "a worker cannot see this folder; choose an --out on storage that all workers share",
        )
    group = zarr.create_group(shards / str(index), overwrite=True)
    for name, dims in COLUMNS.items():
        write_column(group, name, getattr(shard.fleet, name), dims)
    write_column(group, "seat", shard.blocks.appliance, ("block", "lane"))
    write_column(group, "policy", shard.policy, ("word",))
    write_column(group, "stays_selfish", shard.stays_selfish, ("appliance",))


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
    with reading(path):
        time, attrs = results["time"].to_numpy(), results.attrs
        market = _market(dict(open_group(path, "plan")["market"].attrs))
        # A chunk that has gone missing reads as NaN.
        if any(results[name].isnull().any() for name in ("supply_kw", "base_load_kw")):
            raise _incomplete(folder)
    start = pd.Timestamp(time[0], tz=UTC).to_pydatetime() if time.dtype.kind == "M" else None
    grid = TimeGrid(len(time), attrs["slot_minutes"], start, attrs["timezone"] or None)
    return StoredPlan(folder, results, grid, market)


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
    tiers: dict[str, Any] = {
        name: tuple(Tier(**arrays(tier)) for tier in stored.pop(name))
        for name in ("shortfall_tiers", "surplus_tiers")
    }
    return Market(**(arrays(stored) | tiers), bid=Bid(**arrays(bid)) if bid else None)
