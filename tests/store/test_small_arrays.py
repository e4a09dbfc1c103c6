"""The quick writer and reader, against zarr-python and xarray."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from cohem.store.small_arrays import (
    is_small,
    read_array,
    read_small_dataset,
    write_array,
    write_small_dataset,
)

ARRAYS = [
    np.arange(24.0).reshape(2, 3, 4).T,
    np.array([np.nan, -0.0, np.inf], np.float32),
    np.array([0, 2**64 - 1], np.uint64),
    np.zeros((0, 3), np.int8),
    np.zeros((3, 0)),
    np.array([True, False]),
    np.array(["", "blåbær", "a\nb"], object),
    np.array(7, np.int16),
]


@pytest.mark.parametrize("values", ARRAYS)
def test_zarr_reads_what_was_written(tmp_path, values):
    dims = list("abc"[: values.ndim])
    assert is_small(values)
    write_array(tmp_path, values, dims, {"units": "kW"})
    stored = zarr.open_array(tmp_path, mode="r")
    assert (stored.shape, dict(stored.attrs)) == (values.shape, {"units": "kW"})
    assert values.dtype == object or stored.dtype == values.dtype
    np.testing.assert_equal(np.asarray(stored[...]).tolist(), values.tolist())
    xr.testing.assert_identical(read_array(tmp_path), xr.Variable(dims, values, {"units": "kW"}))


def test_xarray_opens_a_dataset_as_if_it_had_written_it(tmp_path):
    dataset = xr.Dataset(
        {"load": ("time", [0.0, np.nan], {"units": "kW"}), "jobs": ((), 0)},
        {"time": pd.date_range("2024-10-27", periods=2, freq="15min", unit="ns")},
        {"warnings": ["a"], "houses": np.int64(3)},
    )
    assert write_small_dataset(dataset, tmp_path)
    xr.testing.assert_identical(xr.open_zarr(tmp_path, consolidated=False).load(), dataset)
    read = read_small_dataset(tmp_path, ["load", "jobs", "time"])
    xr.testing.assert_identical(xr.Dataset(read, attrs=dataset.attrs), dataset)
    assert not write_small_dataset(dataset.assign_coords(label=("time", [1, 2])), tmp_path / "b")


def test_damage_and_other_writers_are_left_to_zarr(tmp_path):
    zarr.create_array(tmp_path / "theirs", data=np.arange(100.0))
    assert read_array(tmp_path / "theirs") is None
    write_array(tmp_path / "ours", np.arange(100.0), ["a"])
    chunk = tmp_path / "ours/c/0"
    whole = chunk.read_bytes()
    for length in (0, 15, 40, len(whole) - 1):
        chunk.write_bytes(whole[:length])
        assert read_array(tmp_path / "ours") is None
