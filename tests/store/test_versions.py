"""Examples that earlier releases wrote, in `tests/stored`. They are never written again."""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import cohem
from cohem.live.plans import OpenPlan
from cohem.operation.car_history import CarSpell
from cohem.report import write_report

STORED = Path(__file__).parent.parent / "stored"


def unpacked(name, folder):
    with tarfile.open(STORED / name) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def run(tmp_path):
    return unpacked("plan-1.tar.gz", tmp_path / "run")


@pytest.mark.every_install
def test_plan_1_and_policy_1(run):
    plan = cohem.open_plan(run)
    assert (len(plan), float(plan["expected_cost"])) == (37, 5.359633454784366)
    assert list(cohem.open_plan(run, by_house=True)["house"]) == ["007", "b"]
    asked = {
        "day": 0,
        "house": "007",
        "appliance": "ev",
        "mode": ["top-up", "boost"],
        "request_slot": [0, 4],
    }
    assert list(cohem.replay(run, pd.DataFrame(asked))["start_slot"]) == [2, 4]
    assert cohem.export_policy(run, "007") == json.loads((STORED / "policy-1.json").read_text())
    write_report(run)
    assert "5.36" in (run / "report.html").read_text("utf-8")


@pytest.mark.newest_install
def test_scenario_1_in_both_forms(run, tmp_path):
    stated = cohem.plan(STORED / "scenario-1.json", max_rollouts=8)
    assert stated["unscheduled_load_kw"].values == pytest.approx(
        cohem.open_plan(run)["unscheduled_load_kw"].values
    )
    columnar = cohem.plan(unpacked("scenario-1.tar.gz", tmp_path / "street.zarr"), max_rollouts=8)
    assert float(columnar["unscheduled_load_kw"].sum()) == pytest.approx(303.135413)


@pytest.mark.every_install
def test_state_1_whose_plan_has_moved(run, tmp_path):
    with cohem.Dispatcher(run, shutil.copy(STORED / "state-1.sqlite", tmp_path)) as dispatcher:
        assert dispatcher.cancel("running") == "started"
        late = cohem.Request(id="overtaken", house="b", appliance="ev", mode="boost", time=1)
        assert dispatcher.submit(late) == "cancelled"
        assert [(start.id, start.start) for start in dispatcher.advance(7).starts] == [
            ("waiting", 2)
        ]


def test_plan_2_with_shared_modes(tmp_path):
    run = unpacked("plan-2-shared-modes.tar.gz", tmp_path / "run")
    mode = "mode 1: 7.92 kWh, 11 h to spare"
    asked = {"day": 0, "house": "001", "appliance": "ev", "mode": mode, "request_slot": [6, 30]}
    assert list(cohem.replay(run, pd.DataFrame(asked))["start_slot"]) == [15, 39]
    group, policy, _ = OpenPlan(run).policies.kinds["shared_modes"]
    stored_kw = cohem.open_plan(run)["expected_load_kw"].values
    assert group.measure(policy).load.mean == pytest.approx(stored_kw, abs=1e-4)


@pytest.fixture
def homes(tmp_path):
    return unpacked("plan-2.tar.gz", tmp_path / "homes")


@pytest.mark.every_install
def test_plan_2_and_policy_2_with_every_device(homes):
    assert float(cohem.open_plan(homes)["expected_cost"]) == -0.06074076438677123
    assert cohem.export_policy(homes, "007") == json.loads((STORED / "policy-2.json").read_text())
    write_report(homes)
    assert "batter" in (homes / "report.html").read_text("utf-8")


def test_scenario_2_in_both_forms(tmp_path):
    columnar = unpacked("scenario-2.tar.gz", tmp_path / "street.zarr")
    for source, total_kw in ((STORED / "scenario-2.json", 15.473806), (columnar, 477.115824)):
        plan = cohem.plan(source, method="unscheduled", max_rollouts=8)
        assert float(plan["unscheduled_load_kw"].sum()) == pytest.approx(total_kw)


def test_state_2_with_a_car_half_charged_and_a_battery_measured_full(homes, tmp_path):
    with cohem.Dispatcher(homes, shutil.copy(STORED / "state-2.sqlite", tmp_path)) as dispatcher:
        given = [one for slot in (2, 3, 4) for one in dispatcher.advance(slot).setpoints]
    assert sum(one.power_kw for one in given if one.id == "car") == pytest.approx(6 - 3.130702)
    assert next(one.power_kw for one in given if one.device == "battery") <= 0


@pytest.mark.every_install
def test_schedule_1_with_drivers(tmp_path):
    run = unpacked("schedule-1-drivers.tar.gz", tmp_path / "run")
    state, rows = CarSpell.read(run)
    assert list(state.given_kwh) == pytest.approx([13.67, 11.01])
    assert rows.power_kw @ (rows.end - rows.start) / 3600 == pytest.approx(24.68)
    evening = pd.Timestamp("2024-10-22T16:00Z")
    car = {"id": "c", "house": "001", "appliance": "ev", "pausable": True, "power_kw": 4}
    with cohem.Dispatcher(run) as dispatcher:
        dispatcher.submit(cohem.Request(**car, time=evening))
        setpoints = dispatcher.advance(evening + pd.Timedelta(hours=9)).setpoints
    assert (setpoints[0].power_kw, setpoints[-1].power_kw) == (0, 4)
