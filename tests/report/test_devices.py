"""What a plan's page shows of batteries, heaters and solar."""

import numpy as np
import pytest
import random_homes

import cohem


def test_a_plan_shows_power_charge_and_temperature(tmp_path, open_report, width):
    scenario = random_homes.random_homes(1)
    plan = cohem.plan(scenario, out=tmp_path / "run")
    report = open_report(tmp_path / "run/report.html", width)
    across, at = 8.5 / random_homes.SLOTS, plan.isel(time=8)

    def shown(title, name):
        return float(report.read(title, across)[1][name].replace("−", "-"))

    for kind in ("batteries", "heaters", "solar"):
        power_kw = shown("Power by kind of device", kind.capitalize())
        assert power_kw == pytest.approx(float(at[f"{kind}_load_kw"]), abs=0.06)
    capacity = np.sum(
        [b["capacity_kwh"] for h in scenario["houses"] for b in h.get("batteries", [])]
    )
    share = 100 * float(at.battery_charge_kwh) / capacity
    assert shown("State of charge", "All batteries") == pytest.approx(share, abs=0.6)
    assert shown("Room temperature", "Planned") == pytest.approx(
        float(at.room_temperature_c), abs=0.06
    )
    for words in ("delay", "job", "random days"):
        assert words not in report.text.split("Settings")[0]
