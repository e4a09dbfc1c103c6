import numpy as np
import pytest
import xarray as xr
import zarr

import cohem
from cohem.scenarios.synthetic import neighbourhood


@pytest.mark.parametrize("name", ["street.json", "street.zarr"])
def test_a_written_neighbourhood_plans_like_the_built_in_one(name, tmp_path):
    cohem.generate(tmp_path / name, 12, seed=5)
    settings = {"seed": 5, "shard_houses": 3, "max_rollouts": 8}
    xr.testing.assert_allclose(
        cohem.plan(tmp_path / name, **settings), cohem.plan(houses=12, **settings)
    )
    with pytest.raises(cohem.InputError, match="overwrite=True"):
        cohem.generate(tmp_path / name, 3)


def test_a_fault_in_the_columnar_form_is_named_by_its_row(tmp_path):
    cohem.generate(tmp_path / "street.zarr", 12)
    zarr.open_group(tmp_path / "street.zarr")["request_probability"][41, 7] = np.nan
    with pytest.raises(cohem.InputError, match=r"request_probability\[41, 7\]: is nan"):
        cohem.plan(tmp_path / "street.zarr", shard_houses=3)


def test_a_house_depends_on_its_number_and_the_seed_alone():
    def probabilities(houses, seed, first):
        return neighbourhood(houses, seed).fleet.part(first, 10)().tables[0].request_probability

    np.testing.assert_array_equal(probabilities(10, 1, 0)[-12:], probabilities(500, 1, 7))
    assert (probabilities(10, 1, 0) != probabilities(10, 2, 0)).any()


def test_the_supply_is_the_appliances_load_averaged_over_four_hours():
    plan = cohem.plan(houses=30, method="unscheduled", max_rollouts=8)
    load, supply = (
        (plan[n] - plan["base_load_kw"]).values.reshape(6, 16)
        for n in ("expected_load_kw", "supply_kw")
    )
    np.testing.assert_allclose(supply, np.tile(load.mean(axis=1), (16, 1)).T, atol=1e-4)
