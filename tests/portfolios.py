"""Small portfolios of our own making. Slots are an hour long, so that a day is planned quickly."""

from datetime import date

import numpy as np
import pandas as pd

ZONE = "Europe/Berlin"
FIRST_DAY, DAYS = "2024-10-01", 32
DAY = date(2024, 10, 22)
TABLES = """
[[usage]]
file = "sessions.csv"
power_kw = 4

[prices.day_ahead]
file = "prices.csv"
column = "spot"

[prices.imbalance_buy]
file = "prices.csv"
column = "buy"

[prices.imbalance_sell]
file = "prices.csv"
column = "sell"
"""


def sessions_table(zone=ZONE, first=FIRST_DAY, days=DAYS, houses=8, chance=0.7, seed=0):
    """Cars that come around 18:00 local time, stay for about 13 hours, and need about 10 kWh."""
    random = np.random.default_rng(seed)
    evenings = (pd.date_range(first, periods=days) + pd.Timedelta(hours=18)).tz_localize(zone)
    day, house = np.nonzero(random.random((days, houses)) < chance)

    def minutes(low, high):
        return pd.to_timedelta(random.integers(low, high, len(day)), unit="min")

    plug_in = evenings[day].tz_convert("UTC") + minutes(-90, 90)
    table = {
        "house": [f"{number:03}" for number in house],
        "plug_in": plug_in,
        "plug_out": plug_in + minutes(720, 840),
        "energy_kwh": random.uniform(6, 14, len(day)).round(2),
    }
    return pd.DataFrame(table).sort_values("plug_in", ignore_index=True)


def prices_table(zone=ZONE, first=FIRST_DAY, days=DAYS, minutes=60, seed=0):
    """Cheapest at 03:00 local time. Imbalance is bought 20 dearer and sold 10 cheaper."""
    begin, end = pd.date_range(first, periods=days + 1)[[0, -1]].tz_localize(
        zone, nonexistent="shift_forward"
    )
    start = pd.date_range(begin, end, freq=f"{minutes}min", inclusive="left")
    noise = np.random.default_rng(seed).normal(0, 3, len(start))
    spot = (100 - 50 * np.cos((start.hour.to_numpy() - 3) * np.pi / 12) + noise).round(2)
    table = {"start": start.tz_convert("UTC"), "spot": spot, "buy": spot + 20, "sell": spot - 10}
    return pd.DataFrame(table).assign(unit="EUR/MWh")


def meter_table(power_kw, first=FIRST_DAY, days=DAYS, minutes=60):
    """`power_kw` is a function of the local times."""
    start = prices_table(first=first, days=days, minutes=minutes).start
    return pd.DataFrame({"start": start, "kW": power_kw(start.dt.tz_convert(ZONE).dt)})


def washer_table(first=FIRST_DAY, days=DAYS):
    """A trace of one wash a day from 19:00: an hour at 2 kW, and an hour at 0.2 kW."""
    return meter_table(lambda t: 2.0 * (t.hour == 19) + 0.2 * (t.hour == 20), first, days, 5)


def write(folder, keys="", tables=TABLES, zone=ZONE, slot_minutes=60, **files):
    """Write a portfolio with these `keys` and `tables`. Each of `files` becomes NAME.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {"sessions": sessions_table(zone), "prices": prices_table(zone)} | files
    for name, table in files.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    path = folder / "portfolio.toml"
    head = f'timezone = "{zone}"\ncurrency = "EUR"\nslot_minutes = {slot_minutes}\n'
    path.write_text(f"{head}{keys}\n{tables}", "utf-8")
    return path


def read_csv(path):
    """A table that cohem wrote, with its times parsed as strictly as they are promised."""
    table = pd.read_csv(path, dtype={"house": str})
    for name in table.columns.intersection(["start", "end", "requested", "deadline"]):
        table[name] = pd.to_datetime(table[name], format="%Y-%m-%dT%H:%M:%SZ", utc=True)
    return table


def moment(text, zone=ZONE):
    return pd.Timestamp(text, tz=zone)
