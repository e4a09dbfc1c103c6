import shutil
from importlib.resources import files
from pathlib import Path

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr

import cohem
from cohem.errors import InputError
from cohem.report import write_report
from cohem.studies.sweep import sweep, sweep_study

SMALL = {"houses": [2, 3], "max_rollouts": 8}


def stored(out):
    return xr.open_zarr(out / "sweep.zarr", consolidated=False, chunks=None).load()


def planned(grid, out, **options):
    """The labels of the points that a run plans."""
    seen = []
    sweep(grid, out, show=lambda finished: seen.append(finished.label), **options)
    return seen


def test_each_point_is_the_plan_of_its_parameters(tmp_path):
    grid = SMALL | {"method": ["steer", "paper", "selfish"], "iterations": 5}
    found = sweep(grid, tmp_path / "out")
    assert found["expected_cost"].dims == ("houses", "method")
    table = pd.read_csv(tmp_path / "out" / "sweep.csv").set_index(["houses", "method"])
    for houses, method in table.index:
        plan = cohem.plan(houses=houses, method=method, max_rollouts=8, iterations=5)
        point = stored(tmp_path / "out").sel({"houses": houses, "method": method})
        assert point["expected_cost"] == plan["expected_cost"]
        np.testing.assert_array_equal(point["expected_load_kw"], plan["expected_load_kw"])
        assert table["peak_kw"][houses, method] == pytest.approx(float(plan["peak_kw"]))
    assert len(table) == 6 and table["lower_bound"].isna().sum() == 2
    assert (tmp_path / "out" / "report.html").exists()


def test_a_failed_point_is_recorded_and_tried_again(tmp_path):
    grid = SMALL | {"selfish_houses": ["h2"]}
    found = sweep(grid, tmp_path)
    assert found["status"].to_numpy().tolist() == ["failed", "done"]
    assert "no house has the id 'h2'" in found["error"].item(0)
    assert np.isnan(found["expected_cost"]).to_numpy().tolist() == [True, False]
    assert planned(grid, tmp_path) == ["houses=2"]


def test_a_second_run_does_only_what_is_missing(tmp_path):
    assert planned(SMALL, tmp_path) == ["houses=2", "houses=3"]
    assert planned(SMALL, tmp_path) == []
    grown = SMALL | {"seed": [0, 1]}
    assert planned(grown, tmp_path) == ["houses=2, seed=1", "houses=3, seed=1"]
    before, record = stored(tmp_path), sweep_study(grown).jobs[0].key
    (tmp_path / "points" / f"{record}.json").write_text('{"expected_co')
    assert planned(grown, tmp_path) == ["houses=2, seed=0"]
    xr.testing.assert_identical(stored(tmp_path), before)


def test_no_stored_point_is_replaced_unasked(tmp_path, scenario_file):
    grid, out = {"input": scenario_file(oracles.random_scenario(0)), "seed": [0]}, tmp_path / "out"
    before = sweep(grid, out)
    scenario_file(oracles.random_scenario(1))
    with pytest.raises(InputError, match="add `overwrite=True`"):
        sweep(grid, out)
    assert stored(out)["expected_cost"] == before["expected_cost"]
    assert planned(grid, out, overwrite=True) == ["seed=0"]
    assert stored(out)["expected_cost"] != before["expected_cost"]


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds no sweep"):
        sweep(SMALL, tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        sweep_study(SMALL).claimed(tmp_path, False),
        pytest.raises(InputError, match="another run"),
    ):
        sweep(SMALL, tmp_path)


def test_a_label_stays_text_in_a_spreadsheet(tmp_path):
    sweep({"houses": {"=1+1": 2}, "max_rollouts": 8}, tmp_path)
    assert pd.read_csv(tmp_path / "sweep.csv")["houses"].tolist() == ["'=1+1"]
    assert stored(tmp_path)["houses"].item() == "=1+1"


def test_a_portfolio_is_swept_over_its_days(tmp_path):
    portfolio = Path(str(files("cohem.data") / "portfolio" / "portfolio.toml"))
    grid = {
        "input": portfolio,
        "date": ["2025-03-29", "2025-03-30"],
        "delay_factor": [0, 1],
        "max_rollouts": 20,
    }
    found = sweep(grid, tmp_path)
    assert (found["status"] == "done").all()
    assert (found["expected_cost"].diff("delay_factor") < 0).all()


def test_a_sweep_of_the_first_format_opens(tmp_path):
    shutil.unpack_archive(
        Path(__file__).parents[1] / "stored" / "sweep-1.tar.gz", tmp_path, filter="data"
    )
    assert "Over 2 points" in write_report(tmp_path).read_text()
    assert sweep_study(tmp_path / "grid.toml").jobs[1].label == "houses=3"
