"""Zarr arrays of one chunk, written and read as the two files that they are.

zarr-python spends 5 to 10 ms on an array, whatever its size, and a day of a backtest has over 200.
Anything else is left to it: a larger array, another codec, an object store, and any damage.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Blosc, VLenUTF8

CHUNK_BYTES = 8 << 20
_METADATA, _CHUNK = "zarr.json", "c"
_BLOSC = {"cname": "lz4", "clevel": 1, "shuffle": "noshuffle", "blocksize": 0}
_COMPRESSOR = Blosc("lz4", 1, Blosc.NOSHUFFLE)
_TIMES = xr.coders.CFDatetimeCoder()
_FILL = {"f": "NaN", "i": 0, "u": 0, "b": False, "O": ""}
_KEYS = {"name": "default", "configuration": {"separator": "/"}}


def is_small(values: np.ndarray) -> bool:
    plain = values.dtype.kind in "fiub" and values.dtype.isnative and np.little_endian
    text = values.dtype == object and values.nbytes <= CHUNK_BYTES and _is_text(values)
    return values.nbytes <= CHUNK_BYTES and (plain or text)


def _is_text(values: np.ndarray) -> bool:
    return all(isinstance(item, str) for item in values.flat)


def write_array(
    path: Path, values: np.ndarray, dims: Sequence[str], attributes: Mapping[str, Any] | None = None
) -> None:
    """Write values that are `is_small` as a new array."""
    text = values.dtype == object
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": values.shape,
        "data_type": "string" if text else values.dtype.name,
        "chunk_grid": _grid(values.shape),
        "chunk_key_encoding": _KEYS,
        "fill_value": _FILL[values.dtype.kind],
        "codecs": _codecs(values.dtype),
        "attributes": attributes or {},
    } | ({"dimension_names": dims} if dims else {})
    chunk = path / _chunk_name(values.ndim)
    (chunk.parent if values.size else path).mkdir(parents=True, exist_ok=True)
    if values.size:
        flat = np.ascontiguousarray(values).reshape(-1)
        data = _COMPRESSOR.encode(VLenUTF8().encode(flat) if text else flat)
        chunk.write_bytes(data)
    (path / _METADATA).write_text(json.dumps(metadata, default=_plain), "utf-8")


def read_array(path: Path) -> xr.Variable | None:
    """An array that `write_array` wrote and that is whole, or else None."""
    try:
        metadata = json.loads((path / _METADATA).read_bytes())
        shape, name = tuple(metadata["shape"]), metadata["data_type"]
        dtype = np.dtype(object if name == "string" else name)
        layout = [metadata[key] for key in ("chunk_grid", "chunk_key_encoding", "codecs")]
        if layout != [_grid(shape), _KEYS, _codecs(dtype)] or not np.little_endian:
            return None
        values = np.empty(shape, dtype)
        if values.size:
            stored = (path / _chunk_name(len(shape))).read_bytes()
            # Blosc believes its header, and would read past the end of a file that was cut short.
            if len(stored) < 16 or int.from_bytes(stored[12:16], "little") != len(stored):
                return None
            data = _COMPRESSOR.decode(stored)
            flat = VLenUTF8().decode(data) if name == "string" else np.frombuffer(data, dtype)
            values[...] = flat.reshape(shape)
        dims = metadata.get("dimension_names", ())
        return xr.Variable(dims, values, metadata["attributes"], fastpath=True)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        return None


def write_small_dataset(dataset: xr.Dataset, path: Path) -> bool:
    """Write what `to_zarr` would, if every variable is small and needs no encoding but of times.

    Says whether it did.
    """
    variables = {str(name): _encoded(one) for name, one in dataset.variables.items()}
    plain = set(dataset.coords) <= set(dataset.dims) and not any("/" in n for n in variables)
    if not (plain and all(is_small(one.values) for one in variables.values())):
        return False
    for name, one in variables.items():
        write_array(path / name, one.values, list(map(str, one.dims)), one.attrs)
    write_group(path, dataset.attrs)
    return True


def read_small_dataset(path: Path, names: Sequence[str]) -> dict[str, xr.Variable] | None:
    """The variables that `write_small_dataset` wrote, or None unless all of them are whole."""
    variables = {}
    for name in names:
        if (one := read_array(path / name)) is None:
            return None
        variables[name] = _TIMES.decode(one).load() if "calendar" in one.attrs else one
    return variables


def _encoded(variable: xr.Variable) -> xr.Variable:
    return _TIMES.encode(variable.to_base_variable()) if variable.dtype.kind == "M" else variable


def write_group(path: Path, attributes: Mapping[str, Any]) -> None:
    """Make a group, or add attributes to the one that is there."""
    path.mkdir(parents=True, exist_ok=True)
    merged = {**(read_attributes(path) or {}), **attributes}
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": merged}
    (path / _METADATA).write_text(json.dumps(metadata, default=_plain), "utf-8")


def read_attributes(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((path / _METADATA).read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _grid(shape: tuple[int, ...]) -> dict[str, Any]:
    return {"name": "regular", "configuration": {"chunk_shape": [max(size, 1) for size in shape]}}


def _codecs(dtype: np.dtype) -> list[dict[str, Any]]:
    first: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
    if dtype.kind == "O":
        first = {"name": "vlen-utf8", "configuration": {}}
    size = 1 if dtype.kind == "O" else dtype.itemsize
    return [first, {"name": "blosc", "configuration": {"typesize": size, **_BLOSC}}]


def _chunk_name(dimensions: int) -> str:
    return _CHUNK + "/0" * dimensions


def _plain(value: Any) -> Any:
    return value.tolist()
