"""`power.csv`: what each battery, heat pump and pausable session drew."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.store.csv_output import write_csv

POWER_FILE = "power.csv"
COLUMNS = ["house", "device", "requested", "start", "end", "power_kw"]
_TIMES = ("requested", "start", "end")


def power_rows(devices: pd.DataFrame, edges: Ints, power_kw: Floats) -> pd.DataFrame:
    """A row for each spell of constant power but 0, of stores with a `house` and a `device`.

    `power_kw` is (device, slot). Times are seconds since 1970.
    """
    padded = np.pad(power_kw.round(6), [(0, 0), (1, 1)], constant_values=np.nan)
    device, slot = np.nonzero(padded[:, 1:] != padded[:, :-1])
    value = padded[device, slot + 1]
    kept = np.flatnonzero(np.abs(value) > 0)
    return pd.DataFrame(
        {
            "house": devices.house.to_numpy(object)[device[kept]],
            "device": devices.device.to_numpy(object)[device[kept]],
            "requested": np.nan,
            "start": edges[slot[kept]],
            "end": edges[slot[kept + 1]],
            "power_kw": value[kept],
        }
    )


def write_power(parts: Sequence[pd.DataFrame], folder: Path) -> None:
    """Write tables of `COLUMNS`, with times in seconds since 1970, as one file."""
    rows = pd.concat([part[COLUMNS] for part in parts], ignore_index=True)
    times = {name: pd.to_datetime(rows[name].astype(float), unit="s", utc=True) for name in _TIMES}
    write_csv(rows.assign(**times), folder / POWER_FILE)
