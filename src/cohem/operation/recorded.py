"""What the control service saw, beside the portfolio's logs.

Its sessions join the `[[usage]]` log of their appliance, in place of any row that tells of the same
session. They are settled by their meters, and not by dispatching them again.
"""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.devices.charging.uncertain import SHORT_KWH
from cohem.model.arrays import Floats, Ints
from cohem.model.grid import utc_text
from cohem.portfolio.inputs import Inputs, Log
from cohem.portfolio.requests import between, session_requests, with_machines
from cohem.portfolio.series import DAY
from cohem.portfolio.tables import Usage
from cohem.store.control_record import connect, drawn_kw, record_path, worded_failures

# A log's row tells of the same session if it begins this near, or overlaps with like energy.
SAME_SECONDS, SAME_ENERGY_SHARE = 900, 0.05
RECENT_DAYS = 7
_KEY = ["house", "appliance", "requested"]
# A car that left before it was full wanted at least this much more than it got.
_MORE_KWH, _MORE_SHARE = 2 * SHORT_KWH, 0.25
# A car that is still plugged in is taken to do as it was planned, or else to stay for a day.
_REQUESTS = f"""
SELECT house, appliance, round(requested) AS requested, iif(metered, NULL, plan) AS plan,
    CASE WHEN NOT metered THEN max(ends, ifnull(deadline, 0))
        ELSE ifnull(plug_out, iif(deadline > read_at, deadline, read_at + {DAY})) END AS plug_out,
    iif(metered, delivered_kwh, energy_kwh) AS given_kwh,
    metered AND plug_out IS NULL AND NOT idle AS open,
    metered AND pausable AND (deadline IS NULL OR energy_kwh IS NULL) AS learnt,
    iif(
        held_back AND NOT full AND requests.power_kw * (plug_out - plug_in) / 3600
            > delivered_kwh + {SHORT_KWH},
        ifnull(energy_kwh, max(
            ifnull(expected_kwh, 0), delivered_kwh * {1 + _MORE_SHARE}, delivered_kwh + {_MORE_KWH}
        )),
        NULL
    ) AS wanted_kwh,
    iif(metered, (SELECT max(time) FROM readings WHERE session = number), ends) AS end,
    CASE WHEN NOT metered THEN energy_kwh
        WHEN plug_out IS NULL AND NOT idle THEN max(delivered_kwh, ifnull(energy_kwh, 0))
        ELSE energy_wh / 1000 END AS energy_kwh,
    CASE WHEN NOT metered THEN json_extract(plan, '$[0][0]')
        ELSE coalesce(first_drawn, plug_out, json_extract(plan, '$[0][0]')) END AS start
FROM requests LEFT JOIN sessions USING (number) WHERE NOT cancelled ORDER BY requested
"""
_CHARGES = "SELECT house, name, read_at AS time, charge_kwh FROM devices WHERE charge_kwh NOT NULL"


class Recorded:
    """`inputs` are the given ones with the record's sessions. With no record, nothing changes."""

    def __init__(self, inputs: Inputs, days: Path) -> None:
        self.inputs, self._path = inputs, record_path(days)
        self._rows = pd.DataFrame()
        self._lags: list[str] = []
        if not self._path.is_file():
            return
        with closing(connect(self._path)) as db, worded_failures(self._path):
            rows = pd.read_sql(_REQUESTS, db)
            self._enrolled = {house for (house,) in db.execute("SELECT house FROM chargers")}
            self._until = db.execute("SELECT ifnull(time, 0) FROM service").fetchone()[0]
            charges = pd.read_sql(_CHARGES, db)
        if len(charges):
            charges = pd.concat([inputs.charge_readings, charges], ignore_index=True)
            self.inputs = inputs = replace(inputs, charge_readings=charges)
        # A request for an appliance that has no log is part of the base load.
        rows = rows[rows.appliance.isin([usage.appliance for usage in inputs.portfolio.usage])]
        if rows.empty:
            return
        self._rows, logs = rows, list(inputs.logs)
        for appliance, mine in rows.groupby("appliance"):
            fitting = [
                index
                for index, log in enumerate(logs)
                if isinstance(log.table, Usage) and log.table.appliance == appliance
            ]
            # A house stays in the log that has it; a new one joins the first.
            home = pd.Series(fitting[0], mine.index)
            for index in fitting[1:]:
                home[mine.house.isin(logs[index].requests.house)] = index
            for index, part in mine.groupby(home):
                self._lags += self._lag_warning(logs[index], part)
                logs[index] = self._joined(logs[index], part)
        self.inputs = replace(inputs, logs=logs, warnings=inputs.warnings + self._lags)

    def with_starts(self, jobs: pd.DataFrame, until: int) -> pd.DataFrame:
        """`jobs`, in which the recorded ones have the start that they had, or NaN if they wait."""
        if self._rows.empty:
            return jobs
        starts = self._rows.groupby(_KEY).start.min().astype(float)
        found = starts.reindex(pd.MultiIndex.from_frame(jobs[_KEY])).to_numpy()
        found = np.where(found < until, np.maximum(found, jobs.requested), np.nan)
        return jobs.assign(start=np.where(self._are_recorded(jobs), found, jobs.start))

    def as_metered(self, sessions: pd.DataFrame, until: int) -> pd.DataFrame:
        """Cars that get setpoints, the recorded ones as they stood at `until` and not as replayed.

        A car that was held back, and left while it still took power, is short. Its `wanted_kwh` is
        an estimate, so that its driver is not learnt to need as little as it got.
        """
        if self._rows.empty:
            return sessions
        rows = self._rows.drop_duplicates(_KEY).set_index(_KEY)
        row = rows.index.get_indexer(pd.MultiIndex.from_frame(sessions[_KEY]))
        seen, sessions = rows.iloc[row[row >= 0]], sessions.assign(wanted_kwh=np.nan)
        gone, wanted_kwh = seen.plug_out <= until, seen.wanted_kwh.astype(float)
        end = seen.end.astype(float).fillna(seen.start).clip(lower=seen.start)
        done = ~seen.open.astype(bool) & (gone | (end <= until))
        # The record is only ever ahead of `until` for a step that is taken late.
        share = ((until - seen.start) / (end - seen.start).clip(lower=1)).clip(0, 1)
        wanted_kwh = wanted_kwh.where(gone & (wanted_kwh > seen.given_kwh + SHORT_KWH))
        columns = {
            "given_kwh": seen.given_kwh * share.where(~done, 1.0),
            "start": seen.start.where(seen.start < until),
            "end": end,
            "open": ~done,
            "dispatched": seen.learnt.astype(bool),
            "short": wanted_kwh.notna() & seen.learnt.astype(bool),
            "missing_kwh": 0.0 * end,  # the meter will show it when it is made up for
            "wanted_kwh": wanted_kwh,
        }
        for name, values in columns.items():
            sessions.loc[row >= 0, name] = values.to_numpy(sessions[name].dtype)
        return sessions

    def others(self, jobs: pd.DataFrame) -> pd.DataFrame:
        return jobs if self._rows.empty else jobs[~self._are_recorded(jobs)]

    def load_kw(self, edges: Ints) -> Floats:
        """Chargers by their meters, and other appliances as they were told to run."""
        if self._rows.empty:
            return np.zeros(len(edges) - 1)
        with closing(connect(self._path)) as db, worded_failures(self._path):
            total_kw = drawn_kw(db, edges)
        rows = self._rows
        for plan in rows.plan[(rows.plug_out > edges[0]) & (rows.start < edges[-1])].dropna():
            for start, end, power_kw in json.loads(plan):
                total_kw += power_kw * np.diff(edges.clip(start, end)) / np.diff(edges)
        return total_kw

    def settlement_warnings(self, edges: Ints) -> list[str]:
        if self._rows.empty or self._until >= edges[-1] or self._until < edges[0] - DAY:
            return self._lags
        return [
            *self._lags,
            f"The control service last ran at {utc_text(self._until)}. Chargers may yet report "
            "what they drew since; then settle again.",
        ]

    def _are_recorded(self, jobs: pd.DataFrame) -> np.ndarray:
        keys = pd.MultiIndex.from_frame(self._rows[_KEY])
        return np.asarray(pd.MultiIndex.from_frame(jobs[_KEY]).isin(keys))

    def _joined(self, log: Log, rows: pd.DataFrame) -> Log:
        assert isinstance(log.table, Usage)
        plug_in, plug_out = (
            pd.to_datetime(rows[name].astype(float).round(), unit="s", utc=True)
            for name in ("requested", "plug_out")
        )
        sessions = rows.assign(plug_in=plug_in, plug_out=plug_out).reset_index(drop=True)
        seen = session_requests(sessions, log.table, self.inputs.portfolio.max_delay_hours)[0]
        requests = pd.concat([log.requests[~_told_again(log.requests, seen)], seen])
        requests = requests.sort_values("requested", kind="stable", ignore_index=True)
        complete_until = -np.inf if self._unseen_houses(log) else self._until
        return replace(log, requests=with_machines(requests), complete_until=complete_until)

    def _unseen_houses(self, log: Log) -> set[str]:
        """The houses of the log's last days whose charger is not enrolled."""
        last = log.requests.requested.max()
        return set(between(log.requests, last - RECENT_DAYS * DAY, np.inf).house) - self._enrolled

    def _lag_warning(self, log: Log, rows: pd.DataFrame) -> list[str]:
        """The record's sessions must not hide that the log of the other houses is behind."""
        last, unseen = log.requests.requested.max(), self._unseen_houses(log)
        if not unseen or not last < rows.requested.max() - 2 * DAY:
            return []
        return [
            f"{log.source}: Ends at {utc_text(last)}. Since then only enrolled chargers are known; "
            f"houses with none: {len(unseen):,}."
        ]


def _told_again(logged: pd.DataFrame, seen: pd.DataFrame) -> np.ndarray:
    """The rows of a log that are among the recorded sessions, each of which matches one at most."""
    columns = ["house", "requested", "stays_until", "energy_kwh"]
    left, right = (
        table[columns].astype({"house": "str", "requested": float}) for table in (seen, logged)
    )
    right = right.assign(row=np.arange(len(right)), logged=right.requested)
    pairs = pd.merge_asof(left, right, on="requested", by="house", direction="nearest")
    overlap = (pairs.logged < pairs.stays_until_x) & (pairs.requested < pairs.stays_until_y)
    alike = (
        pairs.energy_kwh_x - pairs.energy_kwh_y
    ).abs() <= SAME_ENERGY_SHARE * pairs.energy_kwh_y
    same = ((pairs.requested - pairs.logged).abs() <= SAME_SECONDS) | (overlap & alike)
    return np.isin(np.arange(len(logged)), pairs.row[same])
