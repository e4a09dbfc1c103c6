"""The record as objects. It is the service's only memory, so a restart loses nothing."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Generic, TypeVar

from cohem.control.rows import (
    Charger,
    ChargingSession,
    Demand,
    EnrolledHouse,
    HomeDevice,
    Operator,
    Segments,
)
from cohem.store.control_record import connect, worded_failures

# A session keeps its last reading of each such period, the shortest slot that there is.
READING_SECONDS = 300
READINGS_DAYS, REQUESTS_DAYS = 90, 730
PRUNED_AT_ONCE = 200
_LISTS = ("plan", "profile_kw", "held", "setpoints")
_OPEN = "(ends IS NULL OR ends > ? AND NOT metered)"
Row = TypeVar("Row")


class RowTable(Generic[Row]):
    """A table whose columns are the fields of a dataclass. The first is its key."""

    def __init__(self, db: sqlite3.Connection, name: str, kind: type[Row]) -> None:
        self._db, self._name, self._kind = db, name, kind
        columns = fields(kind)  # type: ignore[arg-type]
        self._names = names = [column.name for column in columns]
        self._lists = [index for index, column in enumerate(names) if column in _LISTS]
        self._flags = [index for index, column in enumerate(columns) if column.type is bool]
        self._select = f"SELECT {', '.join(names)} FROM {name} WHERE "
        marks = ", ".join("?" * len(names))
        self._insert = f"INSERT INTO {name} ({', '.join(names)}) VALUES ({marks})"
        changes = ", ".join(f"{column} = ?" for column in names[1:])
        self._update = f"UPDATE {name} SET {changes} WHERE {names[0]} = ?"

    def where(self, condition: str, *values: object) -> list[Row]:
        return [self._row(row) for row in self._db.execute(self._select + condition, values)]

    def first(self, condition: str, *values: object) -> Row | None:
        return next(iter(self.where(f"{condition} LIMIT 1", *values)), None)

    def get(self, key: object) -> Row | None:
        return self.first(f"{self._names[0]} = ?", key)

    def add(self, row: Row) -> int:
        return self._db.execute(self._insert, self._values(row)).lastrowid or 0

    def save(self, row: Row) -> None:
        key, *values = self._values(row)
        self._db.execute(self._update, [*values, key])

    def delete(self, key: object) -> None:
        self._db.execute(f"DELETE FROM {self._name} WHERE {self._names[0]} = ?", (key,))

    def _row(self, stored: tuple[Any, ...]) -> Row:
        values = list(stored)
        for index in self._lists:
            if values[index] is not None:
                items = json.loads(values[index])
                values[index] = [tuple(one) if isinstance(one, list) else one for one in items]
        for index in self._flags:
            values[index] = bool(values[index])
        return self._kind(*values)

    def _values(self, row: Row) -> list[Any]:
        values = [getattr(row, name) for name in self._names]
        for index in self._lists:
            if values[index] is not None:
                values[index] = json.dumps(values[index])
        return values


class ControlRecord:
    """One connection, for the thread that opened it."""

    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        self.db = db = connect(path, create)
        with worded_failures(path):
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        self.houses = RowTable(db, "houses", EnrolledHouse)
        self.operators = RowTable(db, "operators", Operator)
        self.chargers = RowTable(db, "chargers", Charger)
        self.requests = RowTable(db, "requests", Demand)
        self.sessions = RowTable(db, "sessions", ChargingSession)
        self.devices = RowTable(db, "devices", HomeDevice)

    def close(self) -> None:
        self.db.close()

    @contextmanager
    def transaction(self, flush: bool = True) -> Iterator[None]:
        """All or nothing. Without `flush` it outlives the process, but perhaps no power cut."""
        with worded_failures(self.path):
            self.db.execute(f"PRAGMA synchronous = {'FULL' if flush else 'NORMAL'}")
            self.db.execute("BEGIN IMMEDIATE")
            with self.db:
                yield

    def open_requests(self, now: float, house: str | None = None) -> list[Demand]:
        """Those that wait or run, and those of the cars that are plugged in, as they came."""
        mine, houses = ("house = ? AND ", [house]) if house is not None else ("", [])
        found = self.requests.where(f"{mine}ends IS NULL", *houses)
        found += self.requests.where(f"{mine}ends > ? AND NOT metered", *houses, now)
        return sorted(found, key=lambda one: one.number or 0)

    def undecided_houses(self, now: float) -> list[str]:
        query = f"SELECT house FROM requests WHERE {_OPEN} AND NOT decided"
        return sorted({house for (house,) in self.db.execute(query, (now,))})

    def planned(self, now: float) -> Segments:
        """The plans of all open requests that are decided, in no order."""
        query = f"SELECT group_concat(plan) FROM requests WHERE {_OPEN} AND decided AND NOT idle"
        plans = json.loads(f"[{self.db.execute(query, (now,)).fetchone()[0] or ''}]")
        return [segment for plan in plans for segment in plan]

    def open_sessions(self, charger: str) -> list[ChargingSession]:
        return self.sessions.where("plug_out IS NULL AND charger = ?", charger)

    def add_reading(self, session: int, time: float, energy_wh: float) -> None:
        self.db.execute(
            "INSERT INTO readings VALUES (?, ?, ?, ?) ON CONFLICT (session, period) DO UPDATE SET "
            "time = max(time, excluded.time), energy_wh = max(energy_wh, excluded.energy_wh)",
            (session, math.ceil(time / READING_SECONDS), time, energy_wh),
        )

    def set_setpoints(self, by_device: dict[int, Segments]) -> None:
        rows = [(json.dumps(setpoints), number) for number, setpoints in by_device.items()]
        self.db.executemany("UPDATE devices SET setpoints = ? WHERE number = ?", rows)

    def mark_time(self, now: float) -> None:
        """Note that the service was watching, and move the log into the file itself."""
        with self.transaction(flush=False):
            self.db.execute("UPDATE service SET time = ?", (now,))
        with worded_failures(self.path):
            self.db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def prune(self, now: float) -> None:
        """Forget a few old readings and requests: so few that no charger is kept waiting.

        Age counts from the last plug-ins, so a clock that leaps ahead erases nothing.
        """
        query = "SELECT requested FROM requests ORDER BY number DESC LIMIT 1000"
        recent = sorted(time for (time,) in self.db.execute(query))
        if not recent:
            return
        now = min(now, recent[len(recent) // 2])
        with self.transaction(flush=False):
            self.db.execute(
                "DELETE FROM readings WHERE session IN (SELECT number FROM sessions WHERE "
                "number IN (SELECT DISTINCT session FROM readings LIMIT ?) AND plug_out < ?)",
                (PRUNED_AT_ONCE, now - READINGS_DAYS * 86400),
            )
            self.db.execute(
                "DELETE FROM requests WHERE number IN "
                "(SELECT number FROM requests WHERE ends < ? LIMIT ?)",
                (now - REQUESTS_DAYS * 86400, PRUNED_AT_ONCE),
            )
