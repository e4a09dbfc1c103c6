"""The columnar form of a scenario, in Zarr, for fleets too large for JSON.

The root's attribute `scenario` holds every key of a scenario file but `houses`. Its arrays are
the columns of `Fleet`, so a worker reads only the rows of its own houses.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cohem.devices.appliances.table import Appliances
from cohem.errors import InputError
from cohem.locations import absolute
from cohem.model.fleet import HOUSE_COLUMNS, Fleet
from cohem.model.grid import TimeGrid
from cohem.model.problem import MAX_CELLS, MAX_HOUSES, MAX_MODES, MAX_PROFILES, MAX_SLOTS, Problem
from cohem.scenarios.json_file import SHARE_TOLERANCE, check_keys, market_of
from cohem.scenarios.schema import MarketKeys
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

COLUMNS = HOUSE_COLUMNS | Appliances.dims()
_COUNTS = {
    "appliance_count": (0, 1 << 20),
    "mode_count": (1, MAX_MODES),
    "run_slots": (1, MAX_SLOTS),
    "profile_count": (1, MAX_PROFILES),
}
_REAL = ("base_load_kw", "request_probability", "power_kw")


def write_columnar(
    path: Path, parts: Iterable[Fleet], scenario: Callable[[], dict[str, Any]]
) -> None:
    """Write a fleet part by part. `scenario` gives the other keys once the parts are through."""
    root = create_group(path)
    labels: dict[str, int] = {}
    for part in parts:
        columns = vars(part) | part.table(Appliances).relabelled(labels).columns()
        for name, dims in COLUMNS.items():
            if name != "label":
                write_column(root, name, columns[name], dims)
    write_column(root, "label", np.array(list(labels), object), COLUMNS["label"])
    root.attrs.update({"scenario": scenario(), **stamp("scenario")})


def read_columnar(path: Path) -> Problem:
    """Check the layout and the ids now. Values are checked as each shard is loaded."""
    root = open_group(path, "scenario")
    keys = check_keys(MarketKeys, root.attrs.get("scenario"), str(path))
    arrays = {name: array_of(root, name) for name in COLUMNS}
    houses = arrays["house_id"].shape[0]
    if (
        not 1 <= houses <= MAX_HOUSES
        or sum(array.size for array in arrays.values()) > 2 * MAX_CELLS
    ):
        raise InputError(path, f"give 1 to {MAX_HOUSES:,} houses and at most {MAX_CELLS:,} values")
    warnings = _check_whole(path, arrays, "package_version" in root.attrs)
    counts = {name: read_column(root, name) for name in _COUNTS}
    faults = [f for name, span in _COUNTS.items() for f in _outside(name, counts[name], 0, *span)]
    faults = faults or list(_layout_faults(arrays, counts, keys.slots))
    ids = Counter(read_column(root, "house_id"))
    faults += [f"house_id: duplicate id {n!r}; give each its own" for n, c in ids.items() if c > 1]
    if faults:
        raise InputError(path, faults)
    fleet = _StoredFleet(absolute(path), houses, counts)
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
    counts: dict[str, np.ndarray]

    def part(self, first: int, last: int) -> Callable[[], Fleet]:
        return partial(_read_part, self.path, Appliances.spans(self.counts, slice(first, last)))


def _layout_faults(arrays: dict[str, Any], counts: dict[str, Any], slots: int) -> Iterator[str]:
    if counts["run_slots"].shape != counts["profile_count"].shape:
        yield "run_slots, profile_count: give one value for each mode in both"
        return
    sizes = {
        "house": arrays["house_id"].shape[0],
        "appliance": int(counts["appliance_count"].sum()),
        "mode": int(counts["mode_count"].sum()),
        "power": int((counts["run_slots"] * counts["profile_count"]).sum()),
        "label": arrays["label"].shape[0],
        "time": slots,
    }
    for name, dims in COLUMNS.items():
        array, shape = arrays[name], tuple(sizes[dim] for dim in dims)
        kinds = "TUO" if name in ("house_id", "label") else "fi" if name in _REAL else "i"
        if array.shape != shape:
            yield f"{name}: has the shape {array.shape}; by the counts it must be {shape}"
        if array.dtype.kind not in kinds:
            yield f"{name}: holds {array.dtype}; store it as `cohem generate` does"


def _outside(name: str, values: Any, first_row: int, low: float, high: float) -> Iterator[str]:
    if values.size and not low <= values.min() <= values.max() <= high:
        at = np.argwhere(~((values >= low) & (values <= high)))[0]
        place = ", ".join(map(str, [at[0] + first_row, *at[1:]]))
        yield f"{name}[{place}]: is {values[tuple(at)]:g}; give a number from {low:g} to {high:g}"


def _read_part(path: Path, spans: dict[str, slice]) -> Fleet:
    root = open_group(path, "scenario")
    columns = {n: read_column(root, n, spans[dims[0]]) for n, dims in COLUMNS.items()}
    table = Appliances(**{name: columns[name] for name in Appliances.dims()})
    ranges = {
        "base_load_kw": (-LARGEST, LARGEST),
        "request_probability": (0, 1),
        "power_kw": (0, LARGEST),
        "max_delay_slots": (0, MAX_SLOTS),
        "quiet_slots": (0, MAX_SLOTS),
        "appliance_label": (0, len(table.label) - 1),
        "mode_label": (0, len(table.label) - 1),
    }
    faults = [
        fault
        for name, span in ranges.items()
        for fault in _outside(name, columns[name], spans[COLUMNS[name][0]].start, *span)
    ]
    if (table.mode_count > 1).any():
        summed = np.add.reduceat(table.request_probability, table.first_mode[:-1])
        name = "request_probability summed over the modes of appliance "
        faults += _outside(name, summed, spans["appliance"].start, 0, 1 + SHARE_TOLERANCE)
    if faults:
        raise InputError(path, faults)
    table = replace(table, quiet_slots=np.maximum(table.quiet_slots, table.run_slots))
    return Fleet(columns["house_id"], columns["base_load_kw"], [table])
