import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

from cohem import InputError, generate, plan
from cohem.store.datasets import check_chunks, read_dataset, stamp, write_column, write_dataset

DATASET = xr.Dataset(
    {
        "count": ("day", [0, 0]),
        "cost": ("day", [np.nan, np.nan]),
        "delay": ((), 3.0, {"units": "minutes"}),
        "error": ("day", np.array(["", ""], object)),
    },
    attrs=stamp("sweep"),
)


@pytest.mark.every_install
def test_a_dataset_comes_back_as_it_was_with_minutes_as_a_number(tmp_path):
    write_dataset(DATASET, tmp_path)
    xr.testing.assert_identical(read_dataset(tmp_path, "sweep"), DATASET)


@pytest.mark.parametrize("group", [None, "part"])
@pytest.mark.parametrize("lost", ["count/c/0", "cost/c/0", "delay/c", "error/c/0", "cost"])
@pytest.mark.every_install
def test_a_dataset_that_lost_a_chunk_or_a_variable_is_refused(tmp_path, group, lost):
    write_dataset(DATASET, tmp_path)
    write_dataset(DATASET, tmp_path, "part")
    path = tmp_path / (group or "") / lost
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(InputError, match=f"part of {lost.split('/')[0]} is missing"):
        read_dataset(tmp_path, "sweep", group)


@pytest.mark.every_install
def test_rows_of_zeros_that_are_added_to_a_column_are_not_taken_for_lost(tmp_path):
    root = zarr.create_group(tmp_path)
    for rows in (np.ones(2), np.zeros(2)):
        write_column(root, "load", rows, ("house",))
    check_chunks(tmp_path, dict(root.arrays()))
    (tmp_path / "load/c/1").unlink()
    with pytest.raises(InputError, match="part of load is missing"):
        check_chunks(tmp_path, dict(root.arrays()))


@pytest.mark.newest_install
def test_a_scenario_that_lost_a_chunk_is_refused_or_if_not_ours_warned_of(tmp_path):
    generate(path := tmp_path / "fleet.zarr", 3)
    (path / "base_load_kw/c/0/0").unlink()
    with pytest.raises(InputError, match="part of base_load_kw is missing"):
        plan(path)
    del zarr.open_group(path).attrs["package_version"]
    (warning,) = plan(path, max_rollouts=8).attrs["warnings"]
    assert "base_load_kw are absent, and read as zeros" in warning
