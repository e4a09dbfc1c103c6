"""Public holidays, in the country that a time zone is named after."""

from collections.abc import Iterable
from datetime import date
from functools import cache
from importlib.resources import files

import holidays
import numpy as np

from cohem.model.arrays import Ints

SUNDAY = 6


def weekdays(days: Iterable[date], timezone: str) -> Ints:
    """0 for Monday, and a national holiday counts as a Sunday. A zone such as UTC has none."""
    return np.array(
        [SUNDAY if day in _holidays(timezone, day.year) else day.weekday() for day in days]
    )


def is_holiday(day: date, timezone: str) -> bool:
    return day in _holidays(timezone, day.year)


@cache
def _holidays(timezone: str, year: int) -> frozenset[date]:
    lines = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines()
    country = next((line[:2] for line in lines if line.split("\t")[2:3] == [timezone]), None)
    try:
        return frozenset(holidays.country_holidays(country, years=year) if country else ())
    except NotImplementedError:
        return frozenset()
