"""Random homes with batteries, heaters and solar, and a plain check of what they draw."""

import numpy as np
import pandas as pd

from benchmarks.homes_lp import homes_programme
from benchmarks.relaxed import solve
from cohem.live.replay import COLUMNS, replay_requests

SLOTS, HOURS, SLACK = 24, 1.0, 1e-4


def battery(rng):
    return {
        "name": "battery",
        "capacity_kwh": rng.uniform(4, 12),
        "initial_kwh": rng.uniform(0, 4),
        "final_kwh": rng.uniform(0, 4),
        "charge_kw": rng.uniform(1, 4),
        "discharge_kw": rng.uniform(1, 4),
        "charge_efficiency": rng.uniform(0.85, 1),
        "discharge_efficiency": rng.uniform(0.85, 1),
        "wear_price_per_kwh": rng.choice([0, 0.03]).item(),
    }


def heater(rng):
    """From a house that takes days to cool to a radiator that takes minutes."""
    return {
        "name": "heat pump",
        "max_kw": 4,
        "capacity_kwh_per_k": rng.choice([0.05, 1, 10]).item(),
        "loss_kw_per_k": rng.uniform(0.1, 0.25),
        "initial_c": 20.5,
        "cop": rng.uniform(2.5, 3.5, SLOTS).tolist(),
        "ambient_c": rng.uniform(-2, 8, SLOTS).tolist(),
        "heat_gain_kw": rng.uniform(-0.5, 0.5, SLOTS).tolist(),
        "min_c": rng.choice([19, 20], SLOTS).tolist(),
        "max_c": 22,
    }


def solar(rng):
    daylight = np.sin(np.linspace(-np.pi, 2 * np.pi, SLOTS)).clip(0)
    return {"name": "roof", "available_kw": (rng.uniform(2, 6) * daylight).tolist()}


def random_homes(seed, houses=3, **market):
    rng = np.random.default_rng(seed)
    kinds = {"batteries": battery, "heaters": heater, "solar": solar}
    listed = [
        {"id": f"h{number}", "base_load_kw": rng.uniform(0.2, 1, SLOTS).tolist()}
        | {kind: [make(rng)] for kind, make in kinds.items() if number == 0 or rng.random() < 0.7}
        for number in range(houses)
    ]
    scenario = {
        "version": 2,
        "slots": SLOTS,
        "slot_minutes": 60 * HOURS,
        "houses": listed,
        "shortfall_price_per_kwh": rng.uniform(0.2, 0.4, SLOTS).tolist(),
        "surplus_price_per_kwh": (-rng.uniform(0, 0.05, SLOTS)).tolist(),
    }
    if "bid" not in market:
        scenario["supply_kw"] = (houses * rng.uniform(0, 2, SLOTS)).tolist()
    return scenario | market


def optimum(scenario):
    return solve(homes_programme(scenario))


def replayed(run, live=False):
    """Each (house, device)'s power by slot."""
    rows = replay_requests(run, pd.DataFrame(columns=COLUMNS), live).power
    return {
        key: np.bincount(group.slot, group.power_kw, SLOTS)
        for key, group in rows.groupby(["house", "device"])
    }


def charges(device, power_kw):
    stored = np.where(power_kw > 0, device["charge_efficiency"], 1 / device["discharge_efficiency"])
    return device["initial_kwh"] + np.cumsum(stored * power_kw) * HOURS


def temperatures(device, power_kw):
    """At the end of each slot, by small steps of the heat balance."""
    now, found = device["initial_c"], []
    for t, kw in enumerate(power_kw):
        heat_kw = device["cop"][t] * kw + device["heat_gain_kw"][t]
        rate = HOURS * device["loss_kw_per_k"] / device["capacity_kwh_per_k"]
        settles_at = device["ambient_c"][t] + heat_kw / device["loss_kw_per_k"]
        now = settles_at + (now - settles_at) * (1 - rate / 1e8) ** 1e8
        found.append(now)
    return np.array(found)


def checked_cost(scenario, power, supply_kw):
    """The cost of imbalance and wear, once every limit has been seen to hold."""
    load_kw, wear = sum(np.array(house["base_load_kw"]) for house in scenario["houses"]), 0.0

    def within(values, low, high):
        assert (values >= np.subtract(low, SLACK)).all() and (values <= np.add(high, SLACK)).all()

    for house in scenario["houses"]:
        for kind in ("batteries", "heaters", "solar"):
            for one in house.get(kind, []):
                kw = power.get((house["id"], one["name"]), np.zeros(SLOTS))
                load_kw = load_kw + kw
                if kind == "solar":
                    within(-kw, 0, one["available_kw"])
                elif kind == "heaters":
                    within(kw, 0, one["max_kw"])
                    within(warm := temperatures(one, kw), one["min_c"], one["max_c"])
                    within(warm[-1], one["initial_c"], np.inf)
                else:
                    within(kw, -one["discharge_kw"], one["charge_kw"])
                    within(held := charges(one, kw), 0, one["capacity_kwh"])
                    within(held[-1], one["final_kwh"], np.inf)
                    wear += one["wear_price_per_kwh"] * (-kw).clip(0).sum() * HOURS
    gap_kw = load_kw - supply_kw
    prices = scenario["shortfall_price_per_kwh"], -np.array(scenario["surplus_price_per_kwh"])
    return wear + HOURS * float(np.where(gap_kw > 0, *prices) @ gap_kw)
