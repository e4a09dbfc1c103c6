import json
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import jinja2
import pytest
import yaml
from control.rig import at, running

from cohem import Settings
from cohem.coordination.executor import DirectExecutor
from cohem.model.grid import TimeGrid, utc_text
from cohem.planning.steps import make_plan
from cohem.scenarios.json_file import scenario_from_mapping

pytestmark = pytest.mark.anyio
BATTERY = "/v1/houses/000/devices/battery"


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """From 21:00: 3 kW too much in the second hour, and 3 kW too little in the third."""
    battery = {"name": "battery", "capacity_kwh": 3, "initial_kwh": 0, "final_kwh": 0}
    battery |= {
        "charge_kw": 3,
        "discharge_kw": 3,
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
    }
    tank = {"name": "tank", "max_kw": 2, "capacity_kwh_per_k": 0.2, "loss_kw_per_k": 1e-6}
    tank |= {"initial_c": 50, "cop": 1, "ambient_c": 20, "min_c": 50, "max_c": 50.1}
    house = {"id": "000", "base_load_kw": 3, "batteries": [battery], "heaters": [tank]}
    prices = {"shortfall_price_per_kwh": 1, "surplus_price_per_kwh": 1}
    scenario = {"version": 2, "slots": 12, "slot_minutes": 60, "houses": [house], **prices}
    problem = scenario_from_mapping(scenario | {"supply_kw": [3, 6, 0] + [3] * 9})
    grid = TimeGrid(12, 60, datetime.fromtimestamp(at(-3), UTC), "UTC")
    folder = tmp_path_factory.mktemp("stores") / "2024-10-22/schedule"
    make_plan(replace(problem, grid=grid), Settings(), DirectExecutor(), folder)
    (folder / "record.json").write_text("{}")
    return folder.parents[1]


async def report(rig, hours, path=BATTERY, **reading):
    """Give a reading shortly before a slot, and ask for the setpoint in it."""
    await rig.step(at(hours) - 120)
    await rig.http.put(path, json=reading)
    await rig.run_until(at(hours))
    return (await rig.http.get(path)).json()


async def test_setpoints_follow_the_readings_and_expire(scheduled, days):
    async with running(scheduled, days) as rig:
        told = await report(rig, -2, charge_kwh=0)
        assert (told["power_kw"], told["expires"]) == (pytest.approx(3, abs=0.15), utc_text(at(-1)))
        # It holds less than the plan says, and cannot give what it has not got.
        assert (await report(rig, -1, charge_kwh=1))["power_kw"] == pytest.approx(-1, abs=0.15)
        tank = await report(rig, 0, BATTERY.replace("battery", "tank"), temperature_c=45)
        assert tank["power_kw"] == pytest.approx(1, abs=0.05)
        silent = (await rig.http.get(BATTERY)).json()
        assert (silent["power_kw"], silent["expires"]) == (None, None)
        assert "give charge_kwh" in (await rig.http.put(BATTERY, json={"temperature_c": 9})).text
        unknown = await rig.http.put(f"{BATTERY}2", json={"charge_kwh": 1})
        assert "has no device 'battery2'" in unknown.json()["reason"]


async def test_the_manual_s_home_assistant_calls_are_accepted(scheduled, days):
    """Its addresses, bodies and value templates are filled in as Home Assistant does, by Jinja."""
    manual = (Path(__file__).parents[2] / "docs/http-api.md").read_text("utf-8")
    text = re.search(r"```yaml\n(.*?)```", manual, re.S)[1].replace("house-14", "000")
    config = yaml.safe_load(text.replace("!secret ", ""))
    states = {"sensor.battery_energy": "0.0", "input_text.dishes_request": "dishes-1"}

    def filled(template, **values):
        return jinja2.Template(template).render(states=states.get, **values)

    async with running(scheduled, days) as rig:

        async def call(method, url, payload=None):
            path = filled(url).removeprefix("https://cohem.example.com:8180")
            body = payload and json.loads(filled(payload, deadline=utc_text(at(7))))
            return (await rig.http.request(method, path, json=body)).raise_for_status().json()

        for command in config["rest_command"].values():
            await call(command["method"], command["url"], command["payload"])
        await rig.run_until(at(-2))
        shown = [
            filled(
                sensor["value_template"],
                value_json=await call("GET", sensor.get("resource") or sensor["resource_template"]),
            )
            for sensor in config["sensor"]
        ]
    assert shown[0] in ("waiting", "started") and float(shown[1]) > 1
