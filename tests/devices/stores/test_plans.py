import json

import numpy as np
import pytest
import random_homes as homes

import cohem

BID = {"block_slots": 2, "price_per_kwh": np.linspace(0.06, 0.19, 12).tolist(), "may_sell": True}


@pytest.mark.parametrize(
    ("houses", "market", "shard_houses"), [(1, {}, 9), (9, {}, 3), (4, {"bid": BID}, 9)]
)
def test_plan_and_bound_meet_at_the_programmes_optimum(houses, market, shard_houses, tmp_path):
    scenario = homes.random_homes(houses, houses, **market)
    plan = cohem.plan(scenario, out=tmp_path, shard_houses=shard_houses)
    least = homes.optimum(scenario)
    gain = float(plan["unscheduled_cost"]) - least
    assert least - 0.01 * gain <= plan["lower_bound"] <= least + 1e-9
    assert least - 1e-6 <= plan["expected_cost"] <= least + 0.005 * gain
    for live, allowed in ((False, 1e-5), (True, 0.01 * gain)):
        cost = homes.checked_cost(
            scenario, homes.replayed(tmp_path, live), plan["supply_kw"].values
        )
        assert cost + plan["supply_cost"] == pytest.approx(
            float(plan["expected_cost"]), abs=allowed
        )


def test_unscheduled_a_battery_serves_its_home_and_a_heater_its_thermostat(tmp_path):
    scenario = homes.random_homes(3, 1)
    (house,) = scenario["houses"]
    house["batteries"][0] |= {"initial_kwh": 2, "final_kwh": 2}
    house["heaters"][0]["capacity_kwh_per_k"] = 10
    cohem.plan(scenario, out=tmp_path, method="unscheduled")
    power = homes.replayed(tmp_path)
    homes.checked_cost(scenario, power, 0)
    assert homes.temperatures(house["heaters"][0], power["h0", "heat pump"]) == pytest.approx(20.5)
    home_kw = house["base_load_kw"] + power["h0", "heat pump"] + power["h0", "roof"]
    share = -power["h0", "battery"] / home_kw
    assert share.min() >= -1e-5 and share.max() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("feed_in", [None, 0.03])
def test_a_selfish_home_pays_its_least_bill(feed_in):
    rng = np.random.default_rng(0)
    tariff, fee = rng.uniform(0.1, 0.3, homes.SLOTS), rng.choice([0, 0.1], homes.SLOTS)
    prices = {"feed_in_per_kwh": feed_in, "grid_fee_per_kwh": fee} if feed_in else {}
    scenario = homes.random_homes(5, 4, tariff_per_kwh=tariff, **prices)
    buy, sell = (tariff + fee, feed_in) if feed_in else (tariff, tariff)
    own = {"supply_kw": 0, "shortfall_price_per_kwh": buy, "surplus_price_per_kwh": -sell}
    least = sum(homes.optimum(scenario | own | {"houses": [one]}) for one in scenario["houses"])
    bill = float(cohem.plan(scenario, method="selfish")["total_bill"])
    assert least - 1e-6 <= bill <= least + (0.002 * abs(least) if feed_in else 1e-5)


def test_a_house_that_stays_selfish_is_not_moved(tmp_path):
    scenario = homes.random_homes(2, tariff_per_kwh=np.linspace(0.3, 0.1, homes.SLOTS))
    cohem.plan(scenario, out=tmp_path / "all", method="selfish")
    cohem.plan(scenario, out=tmp_path / "one", selfish_houses=["h0"], selfish_known=True)
    wanted = homes.replayed(tmp_path / "all")
    for live in (False, True):
        power = homes.replayed(tmp_path / "one", live)
        for key in (key for key in wanted if key[0] == "h0"):
            assert power[key] == pytest.approx(wanted[key], abs=1e-5)


def test_limits_that_nothing_can_keep_are_named():
    scenario = homes.random_homes(0, 1)
    scenario["houses"][0]["heaters"][0]["max_kw"] = 0.1
    scenario["houses"][0]["batteries"][0] |= {"initial_kwh": 0, "final_kwh": 4, "charge_kw": 0.1}
    with pytest.raises(cohem.InputError) as raised:
        cohem.plan(scenario)
    battery, heater = raised.value.faults
    assert "'h0', 'battery'" in battery and "raise charge_kw" in battery
    assert "'h0', 'heat pump'" in heater and "raise max_kw" in heater


@pytest.mark.parametrize("case", ["homes-three", "homes-supply", "homes-bid"])
def test_a_reference_case_takes_its_gain(case, shared):
    wanted = json.loads((shared / "cases/expected.json").read_text())[case]
    plan, least = cohem.plan(shared / f"cases/{case}.json"), wanted["optimum"]
    gain = wanted["frugal_cost"] - least
    assert least - 0.01 * gain <= plan["lower_bound"] <= least + 1e-4
    assert plan["expected_cost"] <= least + 0.005 * gain
