"""Datasets in Zarr, stamped with their format and its version."""

import math
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import FsspecStore, LocalStore

from cohem.errors import InputError
from cohem.locations import S3_OPTIONS, files_under, is_address, locate
from cohem.store import small_arrays
from cohem.store.small_arrays import CHUNK_BYTES

# The version that this release writes of each format. It opens every version up to that.
FORMAT_VERSIONS = {"plan": 2, "scenario": 2, "sweep": 1, "backtest": 1, "reproduction": 1}
# The attribute that lists a group's arrays. A group that has it was written with every chunk.
_CONTENTS = "arrays"
_ARRAY_FILE = re.compile(r"(?P<array>.+?)/((?P<about>zarr\.json|\.zarray)|c|(c[./])?\d+([./]\d+)*)")
# A chunk that has gone missing can then be told from one of zeros.
_EVERY_CHUNK: Any = {"write_empty_chunks": True}


def stamp(kind: str) -> dict[str, Any]:
    return {
        "format": f"cohem {kind}",
        "format_version": FORMAT_VERSIONS[kind],
        "package_version": version("cohem"),
    }


def _store(path: Path) -> Any:
    if is_address(path):
        return FsspecStore.from_url(str(locate(path)), dict(S3_OPTIONS))
    return path


def create_group(path: Path, **options: Any) -> zarr.Group:
    """`zarr.create_group`, for a path or an address."""
    return zarr.create_group(_store(path), **options)


def open_group(path: Path, kind: str) -> zarr.Group:
    """The root of a finished store of this kind, in a version that this release reads."""
    store = _store(path)
    try:
        root = zarr.open_group(store, mode="r", use_consolidated=False)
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
        raise InputError(_place(store), fault) from error


def _place(store: Any) -> str:
    if isinstance(getattr(store, "store", None), FsspecStore):
        return f"s3://{store.store.path}/{store.path}".rstrip("/")
    return str(store).removeprefix("file://")


def write_dataset(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    listed = dataset.assign_attrs({_CONTENTS: list(dataset.variables)})
    if not is_address(path):
        if group and not small_arrays.read_attributes(path):
            small_arrays.write_group(path, {})
        if small_arrays.write_small_dataset(listed, path / (group or "")):
            return
    listed.to_zarr(_store(path), group=group, mode="a", consolidated=False, write_empty_chunks=True)


def read_dataset(path: Path, kind: str, group: str | None = None) -> xr.Dataset:
    """Read a dataset into memory: opened lazily, a store that is then replaced reads as NaN."""
    open_group(path, kind)
    attrs = None if is_address(path) else small_arrays.read_attributes(path / (group or ""))
    if attrs and _CONTENTS in attrs:
        names = attrs.pop(_CONTENTS)
        if variables := small_arrays.read_small_dataset(path / (group or ""), names):
            return xr.Dataset(variables, attrs=attrs)
    # Some releases of xarray would take a unit such as "minutes" for a time span.
    options: dict[str, Any] = {"group": group, "consolidated": False, "decode_timedelta": False}
    with reading(path), xr.open_dataset(_store(path), engine="zarr", **options) as dataset:
        chunks = {
            name: _chunk_count(variable.shape, variable.encoding.get("chunks", variable.shape))
            for name, variable in dataset.variables.items()
        }
        wanted = {name: chunks.get(name, 1) for name in dataset.attrs.pop(_CONTENTS, ())}
        _refuse_lost(path, _short_of(wanted, path / group if group else path))
        return dataset.load()


def check_chunks(path: Path, arrays: dict[str, Any]) -> None:
    """Refuse the group at `path` if one of these arrays of it would read as zeros in part."""
    _refuse_lost(path, lost_chunks(path, arrays))


def lost_chunks(path: Path, arrays: dict[str, Any]) -> list[str]:
    """The names of those arrays of the group at `path` that lack a chunk."""
    wanted = {n: _chunk_count(a.shape, a.shards or a.chunks) for n, a in arrays.items()}
    return _short_of(wanted, path)


def _chunk_count(shape: tuple[int, ...], chunks: tuple[int, ...]) -> int:
    return math.prod(-(-size // max(step, 1)) for size, step in zip(shape, chunks, strict=True))


def _short_of(wanted: dict[str, int], path: Path) -> list[str]:
    files = [_ARRAY_FILE.fullmatch(name) for name in files_under(path)] if wanted else []
    found = Counter(file["array"] for file in files if file and not file["about"])
    described = {file["array"] for file in files if file and file["about"]}
    return [name for name, count in wanted.items() if found[name] < count or name not in described]


def _refuse_lost(path: Path, names: list[str]) -> None:
    if names:
        fault = f"part of {', '.join(names)} is missing; restore it, or make it again"
        raise InputError(path, fault)


def write_column(group: zarr.Group, name: str, values: np.ndarray, dims: tuple[str, ...]) -> None:
    """Write an array, or add its rows to the one that is there."""
    if name in group:
        array_of(group, name).with_config(_EVERY_CHUNK).append(values)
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
        config=_EVERY_CHUNK,
    )
    array[...] = values


def write_columns(
    path: Path,
    columns: Mapping[str, tuple[np.ndarray, tuple[str, ...]]],
    attributes: dict[str, Any] | None = None,
) -> None:
    """Write a group of arrays, each given with its dimensions, in place of any that is there."""
    if is_address(path) or not all(small_arrays.is_small(values) for values, _ in columns.values()):
        group = create_group(path, overwrite=True, attributes=attributes)
        for name, (values, dims) in columns.items():
            write_column(group, name, values, dims)
        return
    shutil.rmtree(path, ignore_errors=True)
    small_arrays.write_group(path, attributes or {})
    for name, (values, dims) in columns.items():
        small_arrays.write_array(path / name, values, dims)


def read_small_columns(group: zarr.Group, names: Iterable[str]) -> dict[str, np.ndarray] | None:
    """What `write_columns` wrote, quickly. None if it takes `read_column`, as damage does."""
    if not isinstance(group.store, LocalStore):
        return None
    found = small_arrays.read_small_dataset(group.store.root / group.path, list(names))
    return {name: variable.values for name, variable in found.items()} if found else None


def array_of(group: zarr.Group, name: str) -> Any:
    with reading(group.store_path):
        found = group.get(name)
    if not isinstance(found, zarr.Array):
        raise InputError(
            _place(group.store_path), f"the array {name} is missing; write the store again"
        )
    return found


def read_column(group: zarr.Group, name: str, rows: slice = slice(None)) -> np.ndarray:
    with reading(group.store_path):
        values = np.asarray(array_of(group, name)[rows])
    return values.astype(object) if values.dtype.kind in "TU" else values
