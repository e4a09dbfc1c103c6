"""What a decision knows of cars whose departure is not known, and the drivers learnt from that."""

from datetime import date, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from cohem.devices.charging.drivers import COLUMNS, Drivers, DriverSettings, PlugIn
from cohem.portfolio.public_holidays import SUNDAY, weekdays
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import DAY, HOUR
from cohem.portfolio.tables import Usage

STATED = ["stated_departure", "stated_energy_kwh"]
_RECENT_SESSIONS = 1000


def with_ends_hidden(requests: pd.DataFrame, now: float) -> pd.DataFrame:
    """A log as it stood. A car that is still plugged in gets the usual energy and stay."""
    is_open = requests.leaves > now
    if not is_open.any():
        return requests
    done, cars = requests[~is_open].tail(_RECENT_SESSIONS), requests[is_open]
    energy_kwh = done.energy_kwh.mean() if len(done) else 0.0
    stay = (done.stays_until - done.requested).median() if len(done) else 0.0
    run = np.ceil(HOUR * energy_kwh / cars.power_kw)
    until = np.maximum(cars.requested + np.maximum(run, stay), now + 1)
    hidden = cars.assign(
        energy_kwh=energy_kwh,
        run_seconds=run,
        latest_start=cars.requested,
        deadline=cars.requested + run,
        stays_until=until,
        plug_out=np.nan,
        leaves=np.inf,
    )
    hidden.loc[hidden.stated_at > now, [*STATED, "stated_at"]] = np.nan
    return pd.concat([requests[~is_open], hidden]).loc[requests.index]


def max_delay_seconds(usage: Usage, portfolio: Portfolio) -> float:
    own = usage.max_delay_hours
    return HOUR * (portfolio.max_delay_hours if own is None else own)


def drivers_of(requests: pd.DataFrame, usage: Usage, portfolio: Portfolio) -> Drivers:
    """From a log as it stood, with a column `short`. Leaving short has the price 1."""
    sessions = requests.assign(energy_kwh=requests.energy_kwh.where(requests.plug_out.notna()))
    if usage.departure != "stated":
        sessions = sessions.assign(**dict.fromkeys(STATED, np.nan))
    first, last = (int(second // DAY) for second in requests.requested.iloc[[0, -1]])
    numbers = np.arange(first - 1, last + 30)
    days = [date(1970, 1, 1) + timedelta(days=number) for number in numbers.tolist()]
    is_holiday = (weekdays(days, portfolio.timezone) == SUNDAY) & ((numbers + 3) % 7 < 5)
    standing = usage.departure if isinstance(usage.departure, time) else None
    settings = DriverSettings(
        appliance=usage.appliance,
        timezone=portfolio.timezone,
        days_off=numbers[is_holiday].tolist(),
        standing_seconds=None if standing is None else standing.hour * HOUR + standing.minute * 60,
        hears_statements=usage.departure == "stated",
        short_price=1.0,
        first_kwh=usage.first_kwh,
        max_delay_seconds=max_delay_seconds(usage, portfolio),
        whole=not usage.pausable,
    )
    return Drivers(settings, sessions[COLUMNS].reset_index(drop=True))


def plug_in_of(session: Any, heard_by: float = np.inf) -> PlugIn:
    """What was known of a row of a log when it began, with a statement made by some time."""
    stated = (session.stated_departure, session.stated_energy_kwh)
    heard = stated if session.stated_at <= heard_by else (None, None)
    return PlugIn(session.house, session.requested, None, *heard)
