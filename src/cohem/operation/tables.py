"""The tables that a day's results are written as."""

import pandas as pd

from cohem.model.arrays import Floats, Ints


def by_slot(edges: Ints, **columns: Floats) -> pd.DataFrame:
    """`start`, `end` and the given columns, without the noise of the last digits."""
    times = _times(edges)
    rounded = {name: values.round(6) + 0.0 for name, values in columns.items()}
    return pd.DataFrame({"start": times[:-1], "end": times[1:], **rounded})


def starts_table(jobs: pd.DataFrame) -> pd.DataFrame:
    """A row for each request. `start` and `end` are empty for one that still waits."""
    return pd.DataFrame(
        {
            "house": jobs.house,
            "appliance": jobs.appliance,
            "requested": _times(jobs.requested),
            "deadline": _times(jobs.deadline),
            "start": _times(jobs.start),
            "end": _times(jobs.start + jobs.run_seconds),
            "energy_kwh": jobs.energy_kwh,
        }
    )


def _times(seconds: Ints | pd.Series) -> pd.DatetimeIndex | pd.Series:
    return pd.to_datetime(seconds, unit="s", utc=True)
