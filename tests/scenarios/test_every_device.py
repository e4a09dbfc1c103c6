"""Scenarios of version 2."""

import json

import numpy as np
import pytest
import zarr

import cohem
from cohem.planning.inputs import load_problem
from cohem.scenarios.synthetic import neighbourhood
from cohem.scenarios.synthetic_devices import DEVICES

SHARES = dict.fromkeys(DEVICES, 0.5)


def by_kind(problem, first=3, last=12):
    return {table.kind: table for table in problem.fleet.part(first, last)().tables}


@pytest.mark.parametrize("name", ["homes.json", "homes.zarr"])
def test_what_is_generated_reads_back(name, tmp_path):
    cohem.generate(tmp_path / name, 12, shares=SHARES)
    read, wanted = by_kind(load_problem(tmp_path / name)), by_kind(neighbourhood(12, 0, SHARES))
    assert set(read) == {"appliances", "charging", "batteries", "heaters", "solar"}
    for kind, table in wanted.items():
        (codes, names), (wanted_codes, wanted_names) = read[kind].labels(), table.labels()
        assert list(names[codes]) == list(wanted_names[wanted_codes])
        for column, values in table.columns().items():
            if values.dtype != object and not column.endswith("label"):
                np.testing.assert_allclose(getattr(read[kind], column), values, err_msg=column)


def test_shares_are_kept_and_the_default_is_the_papers_street(tmp_path):
    tables = by_kind(neighbourhood(2000, 0, {"battery": 0.3, "pausable_car": 1}), 0, 2000)
    assert tables["batteries"].devices == pytest.approx(600, abs=60)
    assert (tables["charging"].devices, tables["appliances"].devices) == (2000, 6000)
    cohem.generate(tmp_path / "street.json", 2)
    assert json.loads((tmp_path / "street.json").read_text())["version"] == 1
    with pytest.raises(cohem.InputError, match="'sauna' is no device"):
        cohem.generate(tmp_path / "other.json", 2, shares={"sauna": 1})


def test_faults_of_the_new_keys_name_their_place():
    modes = [
        {"name": "night", "probability": 0, "energy_kwh": 9, "max_kw": 3},
        {"name": "boost", "energy_kwh": 2, "max_kw": 7, "stay_slots": 1, "max_delay_slots": 1},
    ]
    battery = {"capacity_kwh": 5, "initial_kwh": 6, "charge_kw": 1, "discharge_kw": 1}
    house = {
        "id": "h",
        "appliances": [{"name": "ev", "request_probability": 0.1, "modes": modes}],
        "batteries": [battery | {"name": "ev"}],
    }
    prices = dict.fromkeys(("shortfall_price_per_kwh", "surplus_price_per_kwh", "supply_kw"), 1)
    with pytest.raises(cohem.InputError) as raised:
        cohem.plan({"version": 2, "slots": 2, "slot_minutes": 60, "houses": [house], **prices})
    wanted = ("above capacity_kwh", "duplicate name 'ev'", "modes[0].stay_slots", "are pausable")
    assert all(text in fault for text, fault in zip(wanted, raised.value.faults, strict=True))


def test_a_value_out_of_range_in_the_columnar_form_is_named(tmp_path):
    cohem.generate(tmp_path / "homes.zarr", 4, shares={"battery": 1})
    zarr.open_group(tmp_path / "homes.zarr")["batteries/charge_efficiency"][2] = 95
    with pytest.raises(cohem.InputError, match=r"batteries/charge_efficiency\[2\]: is 95"):
        cohem.plan(tmp_path / "homes.zarr")
