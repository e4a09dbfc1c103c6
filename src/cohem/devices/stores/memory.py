"""What the dispatcher's state holds of one kind of store: levels, schedule and measurements."""

import json
from typing import NamedTuple

import numpy as np

from cohem.live.state import State
from cohem.model.arrays import Floats

_SCHEMA = """
CREATE TABLE IF NOT EXISTS store_plans (kind TEXT PRIMARY KEY, plan TEXT, devices TEXT);
CREATE TABLE IF NOT EXISTS store_schedules (
    kind TEXT PRIMARY KEY, time INTEGER, level BLOB, power_kw BLOB, dtype TEXT
);
CREATE TABLE IF NOT EXISTS measurements (
    kind TEXT, house TEXT, device TEXT, time INTEGER, value REAL, used INTEGER,
    PRIMARY KEY (kind, house, device, time)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS measurements_to_use ON measurements (kind, time) WHERE NOT used;
"""


class StoreSchedule(NamedTuple):
    """Under `plan`, whose `devices` are (house, name): each one's `level` at `time`, and its power.

    The power is by slot of the plan: what was commanded before `time`, and what is meant after it.
    """

    plan: str
    devices: list[tuple[str, str]]
    time: int
    level: Floats
    power_kw: Floats


class StoreMemory:
    def __init__(self, state: State, kind: str) -> None:
        state.add_tables(_SCHEMA)
        self._db, self._kind = state.db, kind

    def schedule(self) -> StoreSchedule | None:
        query = "SELECT * FROM store_plans JOIN store_schedules USING (kind) WHERE kind = ?"
        if not (row := self._db.execute(query, (self._kind,)).fetchone()):
            return None
        _, plan, names, time, level, power_kw, dtype = row
        devices = [(house, name) for house, name in json.loads(names)]
        power_kw = np.frombuffer(power_kw, dtype).reshape(len(devices), -1)
        return StoreSchedule(plan, devices, time, np.frombuffer(level), power_kw)

    def save(self, schedule: StoreSchedule) -> None:
        plan, devices, time, level, power_kw = schedule
        query = "SELECT 1 FROM store_plans WHERE kind = ? AND plan = ?"
        if not self._db.execute(query, (self._kind, plan)).fetchone():
            names = (self._kind, plan, json.dumps(devices))
            self._db.execute("INSERT OR REPLACE INTO store_plans VALUES (?, ?, ?)", names)
        row = (self._kind, time, level.tobytes(), power_kw.tobytes(), power_kw.dtype.str)
        self._db.execute("INSERT OR REPLACE INTO store_schedules VALUES (?, ?, ?, ?, ?)", row)

    def measure(self, house: str, device: str, time: int, value: float) -> None:
        """Keep a measurement, unless a later one has been used already."""
        self._db.execute(
            "INSERT OR REPLACE INTO measurements SELECT ?1, ?2, ?3, ?4, ?5, 0 WHERE NOT EXISTS ("
            "SELECT 1 FROM measurements WHERE (kind, house, device) = (?1, ?2, ?3) "
            "AND used AND time >= ?4)",
            (self._kind, house, device, time, value),
        )

    def measured(self, now: int) -> list[tuple[str, str, int, float]]:
        """Each device's latest (house, name, time, value) up to `now` that has not been used."""
        query = (
            "SELECT house, device, max(time), value FROM measurements "
            "INDEXED BY measurements_to_use "
            "WHERE kind = ? AND NOT used AND time <= ? GROUP BY house, device"
        )
        return self._db.execute(query, (self._kind, now)).fetchall()

    def use(self, measured: list[tuple[str, str, int, float]]) -> None:
        """Mark these as used, and forget the earlier ones of their devices."""
        keys = [(self._kind, *row[:3]) for row in measured]
        where = "WHERE kind = ? AND house = ? AND device = ? AND time"
        self._db.executemany(f"DELETE FROM measurements {where} < ?", keys)
        self._db.executemany(f"UPDATE measurements SET used = 1 {where} = ?", keys)

    def forget_after(self, time: int) -> None:
        for table in ("measurements", "store_schedules"):
            self._db.execute(f"DELETE FROM {table} WHERE kind = ? AND time > ?", (self._kind, time))
