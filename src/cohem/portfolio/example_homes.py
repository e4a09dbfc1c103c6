"""Made-up dishwashers, batteries, heat pumps, solar and weather for the example's days."""

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats

FIRST_HOUR, HOURS = "2025-02-16T23:00Z", 1103
HEATED_HOUSES, BATTERY_HOUSES = range(1, 7), range(5, 13)
DISHWASHERS, SOLAR_PEAK_KW = 10, 40
_STAMP = "%Y-%m-%dT%H:%MZ"


def example_tables() -> dict[str, pd.DataFrame]:
    """By the name of its file."""
    random = np.random.default_rng(13)
    start = pd.date_range(FIRST_HOUR, periods=HOURS, freq="h")
    hour = start.tz_convert("Europe/Berlin").hour.to_numpy() + 0.5
    season = np.linspace(0, 1, HOURS)
    clear = (0.55 + 0.3 * _spells(random, 30)).clip(0.1, 1)
    sun = np.cos((hour - 12.5) * np.pi / (10 + 3 * season)).clip(0) * (abs(hour - 12.5) < 8) * clear
    outdoor_c = 2 + 5 * season + 2.5 * np.cos((hour - 15) * np.pi / 12) + 3 * _spells(random, 60)
    time = {"start": start.strftime(_STAMP)}
    tables = {
        f"heat_pumps/house-{number:02}.csv": pd.DataFrame(
            time | _home(random, hour, outdoor_c, sun)
        )
        for number in HEATED_HOUSES
    }
    capacity_kwh = random.choice([5, 7.5, 10, 13.5], len(BATTERY_HOUSES))
    tables["batteries.csv"] = pd.DataFrame(
        {
            "house": [f"house-{number:02}" for number in BATTERY_HOUSES],
            "capacity_kwh": capacity_kwh,
            "charge_kw": np.ceil(capacity_kwh / 2.5),
        }
    )
    tables["solar.csv"] = pd.DataFrame(
        time | {"solar kW": SOLAR_PEAK_KW * sun * (0.5 + season / 4)}
    )
    tables["weather.csv"] = pd.DataFrame(time | {"temperature": outdoor_c + _spells(random, 12)})
    tables["dishwashers.csv"] = _dishwashers(random, start[hour == 19.5])
    return {name: table.round(2) for name, table in tables.items()}


def _dishwashers(random: np.random.Generator, evenings: pd.DatetimeIndex) -> pd.DataFrame:
    day, house = np.nonzero(random.random((len(evenings), DISHWASHERS)) < 0.6)
    loaded = evenings[day] + pd.to_timedelta(random.integers(0, 180, len(day)), unit="min")
    rows = {"house": [f"house-{n + 1:02}" for n in house], "plug_in": loaded.strftime(_STAMP)}
    return pd.DataFrame(rows).assign(energy_kwh=1.2).sort_values("plug_in")


def _spells(random: np.random.Generator, hours: float) -> Floats:
    """Noise of variance 1 that keeps its sign for about so long."""
    fading = np.exp(-np.arange(5 * hours) / hours)
    noise = random.standard_normal(HOURS + len(fading) - 1)
    return np.asarray(np.convolve(noise, fading / np.linalg.norm(fading), "valid"))


def _home(
    random: np.random.Generator, hour: Floats, outdoor_c: Floats, sun: Floats
) -> dict[str, Floats]:
    """One thermal mass under a thermostat that is turned down at night."""
    capacity, loss = random.uniform(5, 12), random.uniform(0.12, 0.25)
    wanted_c = random.uniform(20, 21.5) - 1.5 * ((hour < random.integers(5, 8)) | (hour > 22))
    gains_kw = 0.3 + random.uniform(0.3, 1.2) * sun + 0.2 * _spells(random, 2)
    heat_kw, indoor_c = np.zeros(HOURS), np.full(HOURS + 1, wanted_c[0])
    for t in range(HOURS):
        lost_kw = loss * (indoor_c[t] - outdoor_c[t])
        asked_kw = lost_kw - 0.5 + 0.3 * capacity * (wanted_c[t] - indoor_c[t])
        heat_kw[t] = min(max(asked_kw, 0), 35 * loss)
        indoor_c[t + 1] = indoor_c[t] + (heat_kw[t] + gains_kw[t] - lost_kw) / capacity
    return {
        "electric kW": 0.02 + heat_kw / (random.uniform(2.7, 3.4) + 0.09 * outdoor_c),
        "heat kW": heat_kw,
        "indoor": (indoor_c[1:] + indoor_c[:-1]) / 2 + random.normal(0, 0.05, HOURS),
        "outdoor": outdoor_c + random.normal(0, 0.5) + random.normal(0, 0.2, HOURS),
    }
