"""`plan.zarr`: the results at its root, and in groups all that is needed to act on the plan."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import UTC
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from cohem.errors import InputError
from cohem.model.devices import Columns, DeviceGroup, Policy, ShardContext, group_type, kind_names
from cohem.model.fleet import HOUSE_COLUMNS, Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Bid, Market, Tier
from cohem.store.datasets import (
    array_of,
    open_group,
    read_column,
    read_dataset,
    read_small_columns,
    reading,
    stamp,
    write_columns,
    write_dataset,
)

PLAN_STORE = "plan.zarr"
# Version 1 knew only this kind of device. Its columns stand beside the houses', and every other
# kind has a group of its name.
FIRST_KIND = "appliances"


class PlannedDevices(NamedTuple):
    """`stays_selfish` flags the devices that nobody else may move."""

    group: DeviceGroup
    policy: Policy
    stays_selfish: np.ndarray


@dataclass(frozen=True)
class Policies:
    """Houses, and the policy of each kind of device that they have."""

    fleet: Fleet
    kinds: dict[str, PlannedDevices]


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
        return self._read(self._group(index), ["house_id"])["house_id"]

    def policies(self, shards: Iterable[int] | None = None) -> Policies:
        """The houses of some shards, by default all, with their policies."""
        fleets: list[Fleet] = []
        parts: dict[str, list[tuple[int, Columns]]] = {kind: [] for kind in kind_names()}
        for index in shards or self.shards:
            shard, tables = self._group(index), []
            listed: Any = shard.attrs.get("kinds", [FIRST_KIND])
            for kind in listed:
                stored = shard if kind == FIRST_KIND else self._group(index, kind)
                group = group_type(kind)
                tables.append(group.table_type(**self._read(stored, group.table_type.dims())))
                policy = self._read(stored, [*group.policy_dims, "stays_selfish"])
                parts[kind].append((tables[-1].devices, policy))
            fleets.append(Fleet(**self._read(shard, HOUSE_COLUMNS), tables=tables))
        fleet, kinds = Fleet.joined(fleets), {}
        context = ShardContext(self.grid.slots, self.grid.slot_hours, self.drop)
        for kind in (kind for kind, found in parts.items() if any(count for count, _ in found)):
            group = group_type(kind)
            with reading(self.folder / PLAN_STORE):
                restored = group.restore(fleet.table(group.table_type), context, parts[kind])
            selfish = np.concatenate([policy["stays_selfish"] for _, policy in parts[kind]])
            kinds[kind] = PlannedDevices(*restored, selfish)
        return Policies(fleet, kinds)

    def _group(self, *names: object) -> zarr.Group:
        with reading(path := self.folder / PLAN_STORE):
            group = open_group(path, "plan").get("/".join(["shards", *map(str, names)]))
        if not isinstance(group, zarr.Group):
            raise _incomplete(self.folder)
        return group

    def _read(self, group: zarr.Group, names: Iterable[str]) -> dict[str, Any]:
        if small := read_small_columns(group, names := list(names)):
            return small
        arrays = [array_of(group, name) for name in names]
        if any(array.size and array.nchunks_initialized < array.nchunks for array in arrays):
            raise _incomplete(self.folder)
        return {name: read_column(group, name) for name in names}


def _incomplete(folder: Path) -> InputError:
    return InputError(folder, "part of the plan is missing; restore it, or plan again")


def start_plan(folder: Path) -> None:
    """Make the groups that shards write into."""
    for group in (folder / PLAN_STORE, folder / PLAN_STORE / "shards"):
        write_columns(group, {})


def write_shard(folder: Path, index: int, shard: Policies) -> None:
    """Write one shard's inputs and policy. Safe to repeat, and beside other shards."""
    root = folder / PLAN_STORE / "shards" / str(index)
    groups = {root: {name: (getattr(shard.fleet, name), d) for name, d in HOUSE_COLUMNS.items()}}
    for kind, (group, policy, stays_selfish) in shard.kinds.items():
        stored = groups.setdefault(root if kind == FIRST_KIND else root / kind, {})
        columns = group.table.columns() | group.columns(policy)
        stored |= {n: (columns[n], d) for n, d in (group.table.dims() | group.policy_dims).items()}
        stored["stays_selfish"] = stays_selfish, (group.table.device_dim(),)
    for path, stored in groups.items():
        write_columns(path, stored, {"kinds": list(shard.kinds)} if path == root else None)


def write_plan(folder: Path, results: xr.Dataset, houses: xr.Dataset, market: Market) -> xr.Dataset:
    """Write the rest, and last the stamp that makes it a plan. Returns the stamped results."""
    path = folder / PLAN_STORE
    write_columns(path / "market", {}, _listed(asdict(market)))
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
