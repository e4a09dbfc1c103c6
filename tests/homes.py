"""Batteries and heated homes of our own making, for the portfolios of `portfolios.py`."""

import numpy as np
import pandas as pd
import portfolios

PRICES = "[prices" + portfolios.TABLES.split("[prices", 1)[1]
BATTERIES = """
[[batteries]]
house = "b"
houses = 2
capacity_kwh = 10
initial_kwh = 3
charge_kw = 4
charge_efficiency = 0.9
discharge_efficiency = 0.95
wear_price_per_kwh = 0.01
"""
HEAT_PUMPS = """
[[heat_pumps]]
file = "home_*.csv"
columns = { electric = "power", heat = "heat", indoor = "inside", outdoor = "outside" }
unit = "kW"
"""
START = pd.DatetimeIndex(portfolios.prices_table().start)


def cop(outdoor_c):
    return 3.2 + 0.1 * outdoor_c


def outdoor(seed=0, swing_k=3.0):
    """Spells of a few days, and afternoons that are 4 K warmer than nights."""
    knots = np.random.default_rng(seed).normal(4, swing_k, len(START) // 36 + 2)
    hours = np.arange(len(START))
    return np.interp(hours / 36, np.arange(len(knots)), knots) - 2 * np.cos(
        (hours - 3) / 12 * np.pi
    )


def home_table(capacity=6.0, loss=0.2, seed=0, outdoor_c=None):
    """Hourly means of a room that is stepped in minutes, with a thermostat turned down at night."""
    random = np.random.default_rng(seed)
    outdoor_c = outdoor() if outdoor_c is None else outdoor_c
    kept, now, rows = np.exp(-np.arange(1, 61) / 60 * loss / capacity), 20.0, []
    for hour, outside in zip(START.tz_convert(portfolios.ZONE).hour, outdoor_c, strict=True):
        wanted = 21 - 1.5 * (hour < 6) + random.normal(0, 0.5)
        heat = min(max(loss * (now - outside) + 0.3 * capacity * (wanted - now), 0), 9)
        settles = outside + (heat + random.normal(0.4, 0.1)) / loss
        path = settles + (now - settles) * kept
        now = path[-1]
        rows.append((heat / cop(outside), heat, path.mean() + random.normal(0, 0.03), outside))
    table = pd.DataFrame(rows, columns=["power", "heat", "inside", "outside"]).round(4)
    return table.assign(start=START)


def write(folder, tables=BATTERIES + HEAT_PUMPS, keys="", **files):
    """Without any `home_` among `files`, the portfolio gets two."""
    if "[[heat_pumps]]" in tables and not any(name.startswith("home") for name in files):
        files |= {"home_a": home_table(), "home_b": home_table(10, 0.15, seed=1)}
    return portfolios.write(folder, keys, tables + PRICES, **files)
