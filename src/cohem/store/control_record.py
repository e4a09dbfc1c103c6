"""The file in which the control service keeps what it knows and what it saw.

Times are seconds since 1970. Any number of processes may read it while the service writes.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

import numpy as np

from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints

FORMAT_VERSION = 1
APPLICATION_ID = 0x636F6863  # "cohc"
BUSY_SECONDS = 10

_SCHEMA = """
CREATE TABLE houses (id TEXT PRIMARY KEY, token_hash TEXT UNIQUE, ready_by TEXT, energy_kwh REAL);
CREATE TABLE operators (id TEXT PRIMARY KEY, token_hash TEXT UNIQUE);
CREATE TABLE chargers (
    id TEXT PRIMARY KEY, house TEXT REFERENCES houses ON DELETE CASCADE, password_hash TEXT,
    appliance TEXT, unit TEXT, max_periods INTEGER, form INTEGER, seen REAL
);
CREATE INDEX chargers_by_house ON chargers (house);
CREATE TABLE requests (
    number INTEGER PRIMARY KEY AUTOINCREMENT, house TEXT REFERENCES houses ON DELETE CASCADE,
    id TEXT, appliance TEXT, machine TEXT, requested REAL, deadline REAL, energy_kwh REAL,
    power_kw REAL, profile_kw TEXT, pausable INTEGER, fingerprint TEXT, metered INTEGER,
    slack_seconds REAL, plan TEXT, decided INTEGER, at_once INTEGER, cancelled INTEGER,
    delivered_kwh REAL, idle INTEGER, ends REAL, delivered_at REAL, expected_kwh REAL,
    UNIQUE (house, id)
);
CREATE INDEX requests_by_id ON requests (id);
CREATE INDEX requests_by_end ON requests (ends);
CREATE INDEX requests_by_house ON requests (house, ends);
CREATE TABLE sessions (
    number INTEGER PRIMARY KEY REFERENCES requests ON DELETE CASCADE, charger TEXT,
    connector INTEGER, transaction_id INTEGER, start_key TEXT, plug_in REAL, plug_out REAL,
    stopped INTEGER, meter_start REAL, meter_scale REAL, meter_zero REAL, energy_wh REAL,
    first_drawn REAL, read_at REAL, window_at REAL, window_wh REAL, power_kw REAL, peak_kw REAL,
    phases INTEGER, held TEXT, held_at REAL, held_shift REAL, held_form INTEGER, trouble TEXT,
    held_back INTEGER, paused INTEGER, full INTEGER
);
CREATE INDEX sessions_by_transaction ON sessions (charger, transaction_id);
CREATE INDEX sessions_by_start ON sessions (charger, start_key);
CREATE INDEX sessions_by_end ON sessions (plug_out, charger);
CREATE TABLE readings (
    session INTEGER REFERENCES sessions ON DELETE CASCADE, period INTEGER, time REAL,
    energy_wh REAL, PRIMARY KEY (session, period)
) WITHOUT ROWID;
CREATE TABLE devices (
    number INTEGER PRIMARY KEY, house TEXT REFERENCES houses ON DELETE CASCADE, name TEXT,
    read_at REAL, charge_kwh REAL, temperature_c REAL, setpoints TEXT,
    UNIQUE (house, name)
);
CREATE TABLE service (time REAL);
INSERT INTO service VALUES (NULL)
"""


def record_path(days: Path) -> Path:
    """Where the record is, in the folder of a portfolio's days."""
    return days / "control" / "record.sqlite"


def connect(path: Path, create: bool = False) -> sqlite3.Connection:
    """Open the record. Statements commit by themselves unless a transaction is begun."""
    if not create and not path.is_file():
        raise InputError(path, "there is no record; run `cohem enrol` first, with the same --out")
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            # It says when people are at home. SQLite gives its side files the same mode.
            os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o660))
        db = sqlite3.connect(path, timeout=BUSY_SECONDS, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        raise InputError(path, f"cannot be opened ({error}); choose another --out") from None
    try:
        with worded_failures(path):
            _prepare(db, path)
    except BaseException:
        db.close()
        raise
    return db


def _prepare(db: sqlite3.Connection, path: Path) -> None:
    if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        db.execute("BEGIN IMMEDIATE")
        with db:
            # Another process may have been quicker.
            if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                for statement in _SCHEMA.split(";"):
                    db.execute(statement)
                db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(
            path, "this is no record of cohem's; move it away, or choose another --out"
        )
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise InputError(path, f"format version {version} is newer than this release; upgrade")
    db.executescript("PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON")


@contextmanager
def worded_failures(path: Path) -> Iterator[None]:
    """Turn SQLite's failures into ones that name the file and the remedy."""
    try:
        yield
    except sqlite3.OperationalError as error:
        remedy = "check the disk's free space and the file's permissions"
        raise OSError(0, f"the record cannot be used ({error}); {remedy}", str(path)) from None
    except sqlite3.DatabaseError as error:
        if type(error) is not sqlite3.DatabaseError:
            raise
        raise InputError(path, f"it is damaged ({error}); restore it from a backup") from None


def back_up(path: Path, to: Path) -> None:
    """Copy the record as it is at one moment, into a file that stands alone."""
    if to.exists():
        raise InputError(to, "this exists; name a new file")
    partial = to.with_name(f".{to.name}.partial")
    with closing(connect(path)) as db, worded_failures(to):
        to.parent.mkdir(parents=True, exist_ok=True)
        partial.unlink(missing_ok=True)
        os.close(os.open(partial, os.O_CREAT | os.O_WRONLY, 0o660))
        try:
            db.execute("VACUUM INTO ?", (str(partial),))
            partial.rename(to)
        finally:
            partial.unlink(missing_ok=True)


def drawn_kw(db: sqlite3.Connection, edges: Ints) -> Floats:
    """The mean power of all sessions between edges, by their meters.

    Power is even between two readings. Once those are pruned, it is even over the stay.
    """
    first, last = float(edges[0]), float(edges[-1])
    during = "(plug_out > :first OR plug_out IS NULL) AND plug_in < :last AND s.energy_wh > 0"
    query = f"""
        SELECT number, plug_in, 0 FROM sessions s WHERE {during}
        UNION ALL SELECT number, read_at, energy_wh FROM sessions s WHERE {during}
        UNION ALL SELECT number, time, r.energy_wh
            FROM sessions s CROSS JOIN readings r ON session = number WHERE {during}
    """
    found = db.execute(query, {"first": first, "last": last})
    rows = np.fromiter(chain.from_iterable(found), float).reshape(-1, 3)
    total_wh = np.zeros(len(edges))
    rows = rows[np.lexsort(rows.T[::-1])]
    for points in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1) if len(rows) else ():
        total_wh += np.interp(edges, points[:, 1], np.maximum.accumulate(points[:, 2]), left=0)
    return np.asarray(3.6 * np.diff(total_wh) / np.diff(edges))
