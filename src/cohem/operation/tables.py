"""The tables that a day's results are written as."""

import pandas as pd
import xarray as xr

from cohem.model.arrays import Floats, Ints


def by_slot(edges: Ints, **columns: Floats) -> pd.DataFrame:
    """`start`, `end` and the given columns, without the noise of the last digits."""
    times = _times(edges)
    rounded = {name: values.round(6) + 0.0 for name, values in columns.items()}
    return pd.DataFrame({"start": times[:-1], "end": times[1:], **rounded})


def slot_dataset(slots: pd.DataFrame, timezone: str) -> xr.Dataset:
    """A table of `by_slot` as the charts take it."""
    minutes = (slots.end.iloc[0] - slots.start.iloc[0]).total_seconds() / 60
    return xr.Dataset(
        {name: ("time", slots[name].to_numpy()) for name in slots.columns[2:]},
        {"time": slots.start.dt.tz_localize(None).to_numpy("datetime64[ns]")},
        {"timezone": timezone, "slot_minutes": minutes},
    )


def starts_table(jobs: pd.DataFrame) -> pd.DataFrame:
    """A row for each request. `start` and `end` are empty for one that still waits."""
    table = pd.DataFrame(
        {
            "house": jobs.house,
            "appliance": jobs.appliance,
            "requested": _times(jobs.requested),
            "deadline": _times(jobs.deadline),
            "start": _times(jobs.start),
            "end": _times(jobs.get("end", jobs.start + jobs.run_seconds)),
            "energy_kwh": jobs.energy_kwh,
        }
    )
    return table.assign(delivered_kwh=jobs.given_kwh.round(3)) if "given_kwh" in jobs else table


def _times(seconds: Ints | pd.Series) -> pd.DatetimeIndex | pd.Series:
    return pd.to_datetime(seconds, unit="s", utc=True)
