"""The columnar form of a scenario, in Zarr, for fleets too large for JSON.

The root's attribute `scenario` holds every key of a scenario file but `houses`. Its arrays are
the columns of the houses and their appliances, and each other kind of device has a group of its
name. A worker reads only the rows of its own houses.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cohem.devices.appliances.table import Appliances
from cohem.devices.charging.table import Chargers
from cohem.errors import InputError
from cohem.locations import absolute
from cohem.model.arrays import Floats, Ints
from cohem.model.fleet import HOUSE_COLUMNS, Fleet
from cohem.model.grid import TimeGrid
from cohem.model.problem import MAX_CELLS, MAX_HOUSES, MAX_MODES, MAX_PROFILES, MAX_SLOTS, Problem
from cohem.model.tables import LABEL, TIME, DeviceTable
from cohem.scenarios.json_file import (
    SHARE_TOLERANCE,
    STORE_TABLES,
    check_keys,
    check_limits,
    market_of,
)
from cohem.scenarios.schema import MarketKeys
from cohem.scenarios.store_keys import RANGES
from cohem.scenarios.values import LARGEST
from cohem.store.datasets import (
    array_of,
    check_chunks,
    create_group,
    lost_chunks,
    open_group,
    read_column,
    stamp,
    write_column,
)

_TABLES: tuple[type[DeviceTable], ...] = (Appliances, Chargers, *STORE_TABLES)
_COUNTS = {
    **dict.fromkeys(("appliance_count", "charger_count", "count"), (0, 1 << 20)),
    "mode_count": (1, MAX_MODES),
    "run_slots": (1, MAX_SLOTS),
    "profile_count": (1, MAX_PROFILES),
}
_RANGES = RANGES | {
    **dict.fromkeys(("base_load_kw", "warmth_price_per_k_hour"), (-LARGEST, LARGEST)),
    **dict.fromkeys(("power_kw", "energy_kwh"), (0, LARGEST)),
    **dict.fromkeys(("max_delay_slots", "quiet_slots", "idle_slots"), (0, MAX_SLOTS)),
    "request_probability": (0, 1),
    "stay_slots": (1, MAX_SLOTS),
}
_Spans = dict[type[DeviceTable], dict[str, slice]]


def _place(table: type[DeviceTable], column: str) -> str:
    return column if table is Appliances else f"{table.kind}/{column}"


def write_columnar(
    path: Path, parts: Iterable[Fleet], scenario: Callable[[], dict[str, Any]]
) -> None:
    """Write a fleet part by part. `scenario` gives the other keys once the parts are through."""
    root = create_group(path)
    labels: dict[type[DeviceTable], dict[str, int]] = {}
    for part in parts:
        for name, dims in HOUSE_COLUMNS.items():
            write_column(root, name, getattr(part, name), dims)
        for table in part.tables:
            kind = type(table)
            columns = table.relabelled(labels.setdefault(kind, {})).columns()
            for name in (name for name in columns if name != LABEL):
                write_column(root, _place(kind, name), columns[name], kind.dims()[name])
    for kind in (kind for kind in labels if LABEL in kind.dims()):
        write_column(root, _place(kind, LABEL), np.array(list(labels[kind]), object), (LABEL,))
    root.attrs["kinds"] = [kind.kind for kind in labels]
    root.attrs.update({"scenario": scenario(), **stamp("scenario")})


def read_columnar(path: Path) -> Problem:
    """Check the layout and the ids now. Values are checked as each shard is loaded."""
    root = open_group(path, "scenario")
    keys = check_keys(MarketKeys, root.attrs.get("scenario"), str(path))
    listed: Any = root.attrs.get("kinds", [Appliances.kind])
    tables = [table for table in _TABLES if isinstance(listed, list) and table.kind in listed]
    if not isinstance(listed, list) or len(tables) != len(listed):
        raise InputError(path, f"kinds: list some of {', '.join(t.kind for t in _TABLES)}")
    places = [*HOUSE_COLUMNS, *(_place(table, name) for table in tables for name in table.dims())]
    arrays = {place: array_of(root, place) for place in places}
    houses = arrays["house_id"].shape[0]
    if (
        not 1 <= houses <= MAX_HOUSES
        or sum(array.size for array in arrays.values()) > 2 * MAX_CELLS
    ):
        raise InputError(path, f"give 1 to {MAX_HOUSES:,} houses and at most {MAX_CELLS:,} values")
    warnings = _check_whole(path, arrays, "package_version" in root.attrs)
    counts = {
        table: {n: read_column(root, _place(table, n)) for n in table.dims() if n in _COUNTS}
        for table in tables
    }
    faults = [
        fault
        for table, found in counts.items()
        for name, values in found.items()
        for fault in _outside(_place(table, name), values, 0, *_COUNTS[name])
    ]
    faults = faults or list(_layout_faults(arrays, counts, keys.slots))
    ids = Counter(read_column(root, "house_id"))
    faults += [f"house_id: duplicate id {n!r}; give each its own" for n, c in ids.items() if c > 1]
    if faults:
        raise InputError(path, faults)
    fleet = _StoredFleet(absolute(path), houses, counts, keys.slot_minutes / 60)
    grid = TimeGrid(keys.slots, keys.slot_minutes)
    return Problem(path.name, grid, fleet, market_of(keys), keys.busy_requests, warnings=warnings)


def _check_whole(path: Path, arrays: dict[str, Any], ours: bool) -> tuple[str, ...]:
    """cohem writes every chunk. Zarr by default omits those of zeros, so others get a warning."""
    if ours:
        check_chunks(path, arrays)
    elif lost := lost_chunks(path, arrays):
        return (
            f"{path.name}: chunks of {', '.join(lost)} are absent, and read as zeros; write the "
            "store with write_empty_chunks, so that a lost chunk can be told from an empty one",
        )
    return ()


@dataclass(frozen=True)
class _StoredFleet:
    path: Path
    houses: int
    counts: dict[type[DeviceTable], dict[str, Ints]]
    slot_hours: float

    def part(self, first: int, last: int) -> Callable[[], Fleet]:
        houses = slice(first, last)
        spans = {table: table.spans(counts, houses) for table, counts in self.counts.items()}
        return partial(_read_part, self.path, houses, spans, self.slot_hours)


def _layout_faults(arrays: dict[str, Any], counts: dict[Any, Any], slots: int) -> Iterator[str]:
    def faults(place: str, shape: tuple[int, ...], holds: Any) -> Iterator[str]:
        array = arrays[place]
        if array.shape != shape:
            yield f"{place}: has the shape {array.shape}; by the counts it must be {shape}"
        if array.dtype.kind not in ("fi" if holds is Floats else "i" if holds is Ints else "TUO"):
            yield f"{place}: holds {array.dtype}; store it as `cohem generate` does"

    houses = arrays["house_id"].shape[0]
    yield from faults("house_id", (houses,), str)
    yield from faults("base_load_kw", (houses, slots), Floats)
    for table, found in counts.items():
        if table is Appliances and found["run_slots"].shape != found["profile_count"].shape:
            yield "run_slots, profile_count: give one value for each mode in both"
            continue
        sizes = {dim: span.stop for dim, span in table.spans(found, slice(0, houses)).items()}
        sizes[TIME] = slots
        for column in fields(table):
            place, dims = _place(table, column.name), column.metadata["dims"]
            shape = tuple(sizes[dim] if dim != LABEL else arrays[place].shape[0] for dim in dims)
            yield from faults(place, shape, column.type)


def _outside(name: str, values: Any, first_row: int, low: float, high: float) -> Iterator[str]:
    if values.size and not low <= values.min() <= values.max() <= high:
        at = np.argwhere(~((values >= low) & (values <= high)))[0]
        place = ", ".join(map(str, [at[0] + first_row, *at[1:]]))
        yield f"{name}[{place}]: is {values[tuple(at)]:g}; give a number from {low:g} to {high:g}"


def _read_part(path: Path, houses: slice, spans: _Spans, slot_hours: float) -> Fleet:
    root = open_group(path, "scenario")
    ids, base_load_kw = (read_column(root, name, houses) for name in HOUSE_COLUMNS)
    faults = list(_outside("base_load_kw", base_load_kw, houses.start, *_RANGES["base_load_kw"]))
    tables = []
    for kind, rows in spans.items():
        columns = {
            n: read_column(root, _place(kind, n), rows[d[0]]) for n, d in kind.dims().items()
        }
        table = kind(**columns)
        faults += _value_faults(table, rows)
        if isinstance(table, Appliances):
            table = replace(table, quiet_slots=np.maximum(table.quiet_slots, table.run_slots))
        tables.append(table)
    if faults:
        raise InputError(path, faults)
    check_limits(fleet := Fleet(ids, base_load_kw, tables), slot_hours, path)
    return fleet


def _value_faults(table: DeviceTable, rows: dict[str, slice]) -> Iterator[str]:
    kind, columns = type(table), table.columns()
    for column in fields(table):
        span = (
            (0, len(columns[LABEL]) - 1) if column.metadata["coded"] else _RANGES.get(column.name)
        )
        if span:
            first = rows[column.metadata["dims"][0]].start
            yield from _outside(_place(kind, column.name), columns[column.name], first, *span)
    if isinstance(table, Appliances | Chargers) and (table.mode_count > 1).any():
        summed = np.add.reduceat(table.request_probability, table.first_mode[:-1])
        name = (
            f"{_place(kind, 'request_probability')} summed over the modes of {kind.device_dim()} "
        )
        yield from _outside(name, summed, rows[kind.device_dim()].start, 0, 1 + SHARE_TOLERANCE)
