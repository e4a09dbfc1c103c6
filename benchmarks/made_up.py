"""Portfolios to time: one of made-up drivers, and any other with its drivers many times over."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from cohem.portfolio.reading import read_inputs
from cohem.portfolio.series import DAY, HOUR

DRIVERS, LOG_DAYS, PRICE_DAYS = 214, 365, 70
ZONE, ENDS = "Europe/Oslo", pd.Timestamp("2024-11-07", tz="UTC")
_PORTFOLIO = 'timezone = "{zone}"\nusage = {{ file = "sessions.csv", power_kw = {power_kw} }}\n'
_PRICES = ("day_ahead", "imbalance_buy", "imbalance_sell")


class Period(NamedTuple):
    portfolio: Path
    first: date
    last: date


def made_up_period(folder: Path) -> Period:
    """Drivers who join over a year, each with a rate, an hour and an appetite of their own."""
    random, ends = np.random.default_rng(0), ENDS.timestamp()
    rate, joined = random.beta(3, 3.5, DRIVERS), LOG_DAYS * random.power(2, DRIVERS)
    hour, usual_kwh = random.normal(17, 2, DRIVERS), random.gamma(5, 2.6, DRIVERS)
    asks = random.random((LOG_DAYS, DRIVERS)) < rate * (np.arange(LOG_DAYS)[:, None] >= joined)
    day, driver = np.nonzero(asks)
    hour = random.normal(hour[driver], 2.5).clip(7, 23)
    overnight = random.random(len(day)) < 0.7
    stay = np.where(
        overnight, random.normal(31, 1.5, len(day)) - hour, random.gamma(3, 1, len(day))
    )
    plug_in = ends + DAY * (day - LOG_DAYS) + HOUR * hour
    energy_kwh = np.minimum(usual_kwh[driver] * random.gamma(4, 0.25, len(day)), 7 * stay)
    houses = pa.array([f"driver-{number}" for number in driver])
    _write_log(folder, [_sessions(houses, plug_in, plug_in + HOUR * stay, energy_kwh, ZONE)])

    start = ends + HOUR * np.arange(-24 * PRICE_DAYS, 0)
    shape = 25 * np.cos((start / HOUR - 7) * np.pi / 6) + 20 * np.cos(
        (start / HOUR - 14) * np.pi / 12
    )
    level = random.normal(85, 20, PRICE_DAYS).repeat(24)
    day_ahead = level + shape + random.normal(0, 8, len(start))
    up, down = random.exponential(15, (2, len(start)))
    for name, value in zip(_PRICES, (day_ahead, day_ahead + up, day_ahead - down), strict=True):
        _write_prices(folder, name, start, value)
    path = _write_portfolio(folder, ZONE, 3.6, list(_PRICES))
    return Period(path, date(2024, 10, 14), date(2024, 11, 3))


def enlarged(portfolio: Path, copies: int, folder: Path) -> tuple[Path, int, int]:
    """A portfolio with so many copies of each driver, and its numbers of houses and sessions.

    Each copy comes 0 to 7 weeks later, give or take an hour, and takes 70 to 100% of the energy.
    """
    inputs, random = read_inputs(portfolio), np.random.default_rng(0)
    log, zone, counts = inputs.requests, inputs.portfolio.timezone, []
    houses = pa.array(log.house, pa.string())
    columns = log[["requested", "stays_until", "energy_kwh"]].to_numpy().T

    def copy(number: int) -> pa.Table:
        later = 7 * DAY * (number % 8) + 60 * random.integers(-60, 61)
        counts.append(int(np.searchsorted(columns[0] + later, columns[0, -1])))
        plug_in, plug_out, energy_kwh = columns[:, : counts[-1]]
        ids = pc.binary_join_element_wise(houses[: counts[-1]], str(number), "-")
        energy_kwh = energy_kwh * random.uniform(0.7, 1)
        return _sessions(ids, plug_in + later, plug_out + later, energy_kwh, zone)

    _write_log(folder, map(copy, range(copies)))
    prices = {name: series for name in _PRICES if (series := getattr(inputs, name))}
    for name, series in prices.items():
        _write_prices(folder, name, series.start, series.value)
    path = _write_portfolio(folder, zone, inputs.portfolio.usage[0].power_kw, list(prices))
    return path, copies * log.house.nunique(), sum(counts)


def _sessions(
    houses: pa.Array, plug_in: np.ndarray, plug_out: np.ndarray, energy_kwh: np.ndarray, zone: str
) -> pa.Table:
    """As a back office exports them: in local time, with no mark of the zone."""
    plug_in, plug_out = (
        pc.local_timestamp(pa.array(seconds.astype(np.int64), pa.timestamp("s", zone)))
        for seconds in (plug_in, plug_out)
    )
    names = ["user", "plug_in", "plug_out", "energy_kwh"]
    return pa.table([houses, plug_in, plug_out, energy_kwh.round(2)], names)


def _write_log(folder: Path, tables: Iterable[pa.Table]) -> None:
    with (folder / "sessions.csv").open("wb") as file:
        for number, table in enumerate(tables):
            csv.write_csv(
                table, file, csv.WriteOptions(include_header=not number, quoting_style="none")
            )


def _write_prices(folder: Path, name: str, start: np.ndarray, value: np.ndarray) -> None:
    table = {"start": pd.to_datetime(start, unit="s", utc=True), "EUR/MWh": value.round(2)}
    pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)


def _write_portfolio(folder: Path, zone: str, power_kw: float, prices: list[str]) -> Path:
    lines = [f'prices.{name}.file = "{name}.csv"\n' for name in prices]
    if len(prices) < len(_PRICES):
        lines.append("prices.imbalance_spread_per_mwh = 20\n")
    path = folder / "portfolio.toml"
    path.write_text(_PORTFOLIO.format(zone=zone, power_kw=power_kw) + "".join(lines))
    return path
