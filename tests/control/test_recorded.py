"""The record feeds the daily steps."""

import json
import shutil
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import portfolios
import pytest
from control.rig import at, running

import cohem
from cohem.control.houses import export_house
from cohem.control.record import ControlRecord
from cohem.model.grid import utc_text
from cohem.operation.recorded import Recorded
from cohem.portfolio.reading import read_inputs
from cohem.store.control_record import record_path

pytestmark = pytest.mark.anyio


@pytest.fixture
async def night(scheduled, tmp_path):
    """A portfolio whose log ends with two sessions at 21:35, and a service that saw the first."""
    folder = shutil.copytree(scheduled.parent, tmp_path / "portfolio")
    log = portfolios.sessions_table(days=20).query("house in ['000', '001']")
    stay = pd.to_datetime([at(-2.4), at(6)], unit="s", utc=True)
    last = pd.DataFrame([[house, *stay, 8.1] for house in ("000", "001")], columns=log.columns)
    pd.concat([log, last]).to_csv(folder / "sessions.csv", index=False)
    async with running(folder / "portfolio.toml", folder / "days") as rig:
        charger = await rig.plug_in()
        await rig.http.patch("/v1/requests/session-1", json={"ready_by": "07:00"})
        await rig.run_until(at(6))
        charger.unplug()
        await rig.step(rig.time)
        yield rig, folder / "portfolio.toml"


async def test_a_session_counts_once_and_is_settled_by_its_meter(night):
    rig, path = night
    (session,) = await rig.sessions()
    readings = pd.DataFrame(session["readings"])
    began = pd.Timestamp(readings.time[readings.energy_wh == 0].iloc[-1])
    await rig.step(at(25))
    slots = cohem.settle(path, portfolios.DAY, rig.days)
    starts = portfolios.read_csv(rig.days / "2024-10-22/settlement/starts.csv").set_index("house")
    assert starts.energy_kwh.to_dict() == {"000": 8, "001": 8.1}
    assert (starts.requested["000"], starts.start["000"]) == (
        pd.Timestamp(session["plug_in"]),
        began,
    )
    assert slots.load_kw.sum() == pytest.approx(16.1)
    assert slots.load_kw[slots.start == began].item() >= 4
    assert slots.attrs["warnings"] == []


async def test_the_next_bid_learns_from_houses_that_are_in_no_log(night):
    rig, path = night
    job = {"id": "j", "house": "000", "appliance": "ev", "energy_kwh": 3, "power_kw": 3}
    await rig.http.post("/v1/requests", json=job)
    await rig.http.post("/v1/requests", json=job | {"id": "unlogged", "appliance": "kettle"})
    log = pd.read_csv(path.with_name("sessions.csv"), dtype=str)
    log[log.house != "000"].to_csv(path.with_name("sessions.csv"), index=False)
    recorded = Recorded(read_inputs(path), rig.days)
    requests = recorded.inputs.requests.query("house == '000'")
    assert [(utc_text(one.requested), one.energy_kwh) for one in requests.itertuples()] == [
        (utc_text(at(-2.5)), 8),
        (utc_text(at(6)), 3),
    ]
    edges = recorded.inputs.clock.day_edges(portfolios.DAY)
    assert recorded.load_kw(edges).sum() == pytest.approx(11)
    assert "last ran at" in recorded.settlement_warnings(edges)[0]
    day = portfolios.DAY + timedelta(days=1)
    cohem.bid(path, day, rig.days, bound_steps=0, max_rollouts=100)
    assert "000" in cohem.open_plan(rig.days / f"{day}/bid", by_house=True)["house"]


def test_record_1_and_house_1_still_open(tmp_path):
    stored, path = Path(__file__).parents[1] / "stored", portfolios.write(tmp_path)
    (copy := record_path(tmp_path / "days")).parent.mkdir(parents=True)
    shutil.copy(stored / "record-1.sqlite", copy)
    with closing(ControlRecord(copy)) as record:
        assert export_house(record, "000") == json.loads((stored / "house-1.json").read_text())
    recorded = Recorded(read_inputs(path), tmp_path / "days")
    assert recorded.load_kw(np.arange(at(-3), at(8), 3600)).sum() == pytest.approx(8)
