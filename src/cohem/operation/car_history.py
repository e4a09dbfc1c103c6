"""What the cars that get setpoints have drawn, from the schedules' files and the last one's replay.

Each schedule stores how the sessions stood when it came into force, and what they drew under the
schedule before it. A session that no schedule knows has charged from its plug-in.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.devices.charging.uncertain import SHORT_KWH
from cohem.operation.cars import ROWS, STATE, as_stored
from cohem.operation.records import intact
from cohem.portfolio.charging import KEY, rows_in
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.requests import between
from cohem.portfolio.series import HOUR
from cohem.portfolio.tables import MAX_DELAY_HOURS

STATE_FILE, ROWS_FILE = "sessions.parquet", "charged.parquet"


class CarSpell(NamedTuple):
    """The time under one schedule: the `state` at its end, and the `rows` that were drawn in it."""

    state: pd.DataFrame
    rows: pd.DataFrame

    @classmethod
    def none(cls) -> "CarSpell":
        types = {"house": "str", "machine": "str", "open": bool}
        return cls(
            *(
                pd.DataFrame({name: pd.Series(dtype=types.get(name, float)) for name in names})
                for names in (STATE, ROWS)
            )
        )

    @classmethod
    def read(cls, folder: Path) -> "CarSpell":
        """Nothing, for a schedule that was made while no log was pausable."""
        if not (folder / STATE_FILE).exists():
            return cls.none()
        with intact(folder / STATE_FILE):
            return cls(*(pd.read_parquet(folder / name) for name in (STATE_FILE, ROWS_FILE)))

    def write(self, folder: Path) -> None:
        for table, name in zip(self, (STATE_FILE, ROWS_FILE), strict=True):
            table.to_parquet(folder / name, index=False)


def charged_sessions(
    sessions: pd.DataFrame, spells: Sequence[CarSpell], until: int
) -> pd.DataFrame:
    """With the columns of `STATE`, and the `missing_kwh` of each that has left, and if `short`."""
    state = pd.concat([CarSpell.none().state, *(spell.state for spell in spells)])
    sessions = as_stored(sessions, state.drop_duplicates(KEY, keep="last"), until)
    stay_hours = (sessions.leaves - sessions.requested) / HOUR
    due_kwh = np.minimum(sessions.energy_kwh, sessions.power_kw * stay_hours)
    missing_kwh = (due_kwh - sessions.given_kwh).where(sessions.leaves <= until, 0.0)
    missing_kwh = missing_kwh.where(missing_kwh > 1e-3, 0.0)
    return sessions.assign(missing_kwh=missing_kwh, short=missing_kwh > SHORT_KWH)


def charged_rows(
    sessions: pd.DataFrame, spells: Sequence[CarSpell], edges: Sequence[float]
) -> pd.DataFrame:
    """What these sessions drew, as `ROWS` with their `appliance`. Spells lie between the edges."""
    parts = []
    for (state, rows), begins, ends in zip(spells, edges, edges[1:], strict=False):
        rest = sessions[rows_in(state, sessions) < 0]
        end = np.minimum(rest.requested + HOUR * rest.energy_kwh / rest.power_kw, rest.leaves)
        both = pd.concat([rows, rest.assign(start=rest.requested, end=end)[ROWS]])
        parts.append(
            both.assign(start=both.start.clip(lower=begins), end=both.end.clip(upper=ends))
        )
    rows = pd.concat(parts, ignore_index=True)
    row = rows_in(sessions, rows)
    kept = (row >= 0) & (rows.end > rows.start).to_numpy()
    rows = rows[kept].assign(session=sessions.index[row[kept]]).sort_values(["session", "start"])
    before = rows.shift()
    goes_on = rows[["session", "start", "power_kw"]].to_numpy() == (
        before[["session", "end", "power_kw"]].to_numpy()
    )
    joined = rows.groupby((~goes_on.all(axis=1)).cumsum()).agg(
        dict.fromkeys(rows, "first") | {"end": "last"}
    )
    return joined.assign(appliance=sessions.appliance.loc[joined.session].to_numpy())


def as_jobs(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row as a whole job that drew the same."""
    run = rows.end - rows.start
    return rows.assign(run_seconds=run, energy_kwh=rows.power_kw * run / HOUR, profile_kw=None)


def power_table(rows: pd.DataFrame) -> pd.DataFrame:
    """For `power.csv`, which has whole seconds: a last row is lengthened, and keeps its energy."""
    end = np.maximum(np.ceil(rows.end - 1e-3), rows.start + 1)
    power_kw = (rows.power_kw * (rows.end - rows.start) / (end - rows.start)).round(6)
    return rows.assign(device=rows.appliance, end=end, power_kw=power_kw)


def with_sessions(jobs: pd.DataFrame, sessions: pd.DataFrame) -> pd.DataFrame:
    """Whole jobs and sessions as one table of requests, each with its `end` and `given_kwh`."""
    whole = jobs.assign(end=jobs.start + jobs.run_seconds, given_kwh=jobs.energy_kwh)
    # A session that draws nothing starts on request, as a whole job does.
    start = sessions.start.where(sessions.energy_kwh > 0, sessions.requested)
    end = np.fmax(np.ceil(sessions.end - 1e-3), start).where(~sessions.open)
    return pd.concat([whole, sessions.assign(start=start, end=end)]).sort_index()


def last_end(inputs: Inputs, first: int, until: int) -> float:
    """By when every car that came in [first, until) is full or gone."""
    if inputs.sessions is None:
        return until
    sessions = between(inputs.sessions, first, until)
    full = sessions.requested + sessions.run_seconds + (MAX_DELAY_HOURS + 1) * HOUR
    return float(np.minimum(sessions.leaves, full).to_numpy().max(initial=until))
