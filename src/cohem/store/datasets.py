"""Datasets in Zarr, stamped with their format and its version."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from cohem.errors import InputError

# The version that this release writes of each format. It opens every version up to that.
FORMAT_VERSIONS = {"plan": 1, "scenario": 1, "sweep": 1, "backtest": 1, "reproduction": 1}
CHUNK_BYTES = 8 << 20


def stamp(kind: str) -> dict[str, Any]:
    return {
        "format": f"cohem {kind}",
        "format_version": FORMAT_VERSIONS[kind],
        "package_version": version("cohem"),
    }


def open_group(path: Path, kind: str) -> zarr.Group:
    """The root of a finished store of this kind, in a version that this release reads."""
    try:
        root = zarr.open_group(path, mode="r", use_consolidated=False)
    except (OSError, ValueError):
        raise InputError(path, f"there is no {kind} here; check the path") from None
    found = root.attrs.get("format_version")
    if root.attrs.get("format") != f"cohem {kind}" or not isinstance(found, int):
        raise InputError(path, f"this is not a finished {kind} of cohem; make it again")
    if found > FORMAT_VERSIONS[kind]:
        raise InputError(path, f"format version {found} is newer than this release; upgrade cohem")
    return root


@contextmanager
def reading(store: object) -> Iterator[None]:
    """Zarr and its codecs each have their own error for a file that is cut short or gone."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, ValueError, RuntimeError, FileNotFoundError) as error:
        fault = "a part of the store is damaged or missing; restore it, or make it again"
        raise InputError(str(store).removeprefix("file://"), fault) from error


def write_dataset(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    dataset.to_zarr(path, group=group, mode="a", consolidated=False)


def read_dataset(path: Path, kind: str, group: str | None = None) -> xr.Dataset:
    """Read a dataset into memory: opened lazily, a store that is then replaced reads as NaN."""
    open_group(path, kind)
    with (
        reading(path),
        xr.open_dataset(path, engine="zarr", group=group, consolidated=False) as dataset,
    ):
        return dataset.load()


def write_column(group: zarr.Group, name: str, values: np.ndarray, dims: tuple[str, ...]) -> None:
    """Write an array, or add its rows to the one that is there."""
    if name in group:
        array_of(group, name).append(values)
        return
    text = values.dtype == object
    row_bytes = values.itemsize * int(np.prod(values.shape[1:]))
    rows = max(min(CHUNK_BYTES // max(row_bytes, 1), len(values)), 1)
    array = group.create_array(
        name,
        shape=values.shape,
        dtype=str if text else values.dtype,
        chunks=(rows, *values.shape[1:]),
        compressors=BloscCodec(cname="lz4", clevel=1, shuffle="noshuffle"),
        dimension_names=dims,
        # A chunk that has gone missing can then be told from one of zeros.
        config={"write_empty_chunks": True},
    )
    array[...] = values


def array_of(group: zarr.Group, name: str) -> Any:
    with reading(group.store_path):
        found = group.get(name)
    if not isinstance(found, zarr.Array):
        raise InputError(group.store_path, f"the array {name} is missing; write the store again")
    return found


def read_column(group: zarr.Group, name: str, rows: slice = slice(None)) -> np.ndarray:
    with reading(group.store_path):
        values = np.asarray(array_of(group, name)[rows])
    return values.astype(object) if values.dtype.kind in "TU" else values
