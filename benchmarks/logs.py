"""Read and fit a log of a million sessions, against one of 100,000."""

import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.timing import Row, process_seconds_and_gb, seconds
from cohem.portfolio.day import bid_problem

DAYS, SESSIONS_A_HOUSE = 120, 50
PORTFOLIO = """
timezone = "Europe/Oslo"
usage = { file = "sessions.csv", power_kw = 3.6 }
prices = { day_ahead = { file = "prices.csv" }, imbalance_spread_per_mwh = 20 }
"""


def measure() -> list[Row]:
    (few, _), (many, gigabytes) = _seconds_and_gb(100_000), _seconds_and_gb(1_000_000)
    what = "A log of a million sessions, read and fitted"
    return [
        (f"{what}, against 100,000", "At most 12 ×", f"{many / few:.1f} × ({many:.1f} s)"),
        (f"{what}: memory", "Under 2 GB", f"{gigabytes:.2f} GB"),
    ]


def write_portfolio(folder: Path, sessions: int) -> Path:
    """A log as a back office exports it: in local time, with decimal commas, in no order."""
    random, first = np.random.default_rng(0), pd.Timestamp("2024-07-01")
    day, hour = random.integers(0, DAYS, sessions), random.normal(18, 3, sessions)
    plug_in = first + pd.to_timedelta((60 * (24 * day + hour)).round(), unit="min")
    log = {
        "user": pd.Series(random.integers(0, sessions // SESSIONS_A_HOUSE, sessions)).map(
            "u{}".format
        ),
        "plug_in": plug_in,
        "plug_out": plug_in + pd.to_timedelta(random.integers(120, 1200, sessions), unit="min"),
        "energy_kwh": random.gamma(3, 4, sessions).round(2),
    }
    pd.DataFrame(log).to_csv(folder / "sessions.csv", sep=";", decimal=",", index=False)
    start = pd.date_range(first, periods=24 * DAYS, freq="h", tz="UTC")
    prices = {"start": start, "price EUR/MWh": 90 - 40 * np.cos(start.hour * np.pi / 12)}
    pd.DataFrame(prices).to_csv(folder / "prices.csv", index=False)
    (folder / "portfolio.toml").write_text(PORTFOLIO)
    return folder / "portfolio.toml"


def _seconds_and_gb(sessions: int) -> tuple[float, float]:
    """In a process of its own. The time leaves out its start, which would flatter the ratio."""
    with TemporaryDirectory() as folder:
        path = write_portfolio(Path(folder), sessions)
        _, gigabytes = process_seconds_and_gb([sys.executable, "-m", __name__, path])
        return float(path.with_name("seconds").read_text()), gigabytes


if __name__ == "__main__":
    given = Path(sys.argv[1])
    given.with_name("seconds").write_text(
        str(seconds(lambda: bid_problem(given, date(2024, 10, 25))))
    )
