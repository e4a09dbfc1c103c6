"""The dispatcher's memory, in SQLite. Each event is one transaction."""

import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from cohem.errors import InputError

FORMAT_VERSION = 2
APPLICATION_ID = 0x636F6865  # "cohe"
# How far the file itself may lag behind its log, while events come.
CHECKPOINT_SECONDS = 5
_TAKEN = "another dispatcher holds this state; stop it, or name another file"

_SCHEMA = f"""
BEGIN;
CREATE TABLE cancelled_early (id TEXT PRIMARY KEY);
CREATE TABLE runs (folder TEXT, origin INTEGER, UNIQUE (folder, origin));
CREATE TABLE revisions (name TEXT, time INTEGER, value REAL, PRIMARY KEY (name, time));
CREATE TABLE slots (seconds INTEGER, phase INTEGER, dated INTEGER);
CREATE TABLE clock (time INTEGER);
INSERT INTO clock VALUES (NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Slots(NamedTuple):
    """What all plans of a state share: slots of `seconds` that begin `phase` past a multiple."""

    seconds: int
    phase: int
    dated: bool


class State:
    """A file that one dispatcher writes and anyone may read, or memory if there is no path.

    Each kind of device keeps tables of its own in `db`.
    """

    def __init__(self, path: Path | None) -> None:
        self._path, self._turn, self._checkpointed = path, threading.RLock(), 0.0
        # The lock is the system's, so it ends with the process, however that ends.
        self._lock = path and FileLock(f"{path.resolve()}.lock", thread_local=False)
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self.db = sqlite3.connect(
                path or ":memory:", timeout=1, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise InputError(path, f"cannot keep state here ({error}); choose another") from None
        try:
            with self.access():
                self._prepare(path)
        except BaseException:
            self.close()
            raise

    def _prepare(self, path: Path | None) -> None:
        db, foreign = self.db, "this is no dispatcher's state; name another file"
        try:
            if self._lock:
                self._lock.acquire(blocking=False)
            (owner,), (version,), (tables,) = (
                db.execute(query).fetchone()
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
        except Timeout:
            raise InputError(path, _TAKEN) from None
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise
            raise InputError(path, _TAKEN if "locked" in str(error) else foreign) from None
        if tables and owner != APPLICATION_ID:
            raise InputError(path, foreign)
        if version > FORMAT_VERSION:
            raise InputError(path, f"format version {version} is newer than this release; upgrade")
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = -256000")  # kB: a large fleet's slot then needs no spill
        if not tables:
            db.executescript(_SCHEMA)
        elif version < FORMAT_VERSION:
            # Version 2 only adds tables, and each kind of device creates its own.
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def close(self) -> None:
        with self._turn:
            self.db.close()
            if self._lock:
                self._lock.release()

    @contextmanager
    def access(self) -> Iterator[None]:
        """Let in one thread at a time, and put a failing disk into plain words."""
        with self._turn:
            try:
                yield
            except sqlite3.OperationalError as error:
                fault = (
                    f"the state cannot be stored ({error}); free space, and send the event again"
                )
                raise OSError(0, fault, str(self._path)) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.db.execute("BEGIN")
        with self.db:
            yield
        if self._path and time.monotonic() - self._checkpointed > CHECKPOINT_SECONDS:
            self._checkpointed = time.monotonic()
            self._checkpoint()

    def _checkpoint(self) -> None:
        # The event is safe in the log, so a failure here is not the event's.
        with suppress(sqlite3.OperationalError):
            self.db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def add_tables(self, schema: str) -> None:
        """Run statements that create tables and indexes `IF NOT EXISTS`."""
        self.db.executescript(f"BEGIN; {schema} COMMIT;")
        self._checkpoint()

    def cancel_early(self, job_id: str) -> None:
        self.db.execute("INSERT OR IGNORE INTO cancelled_early VALUES (?)", (job_id,))

    def is_cancelled_early(self, job_id: str) -> bool:
        query = "SELECT 1 FROM cancelled_early WHERE id = ?"
        return self.db.execute(query, (job_id,)).fetchone() is not None

    def slots(self, first: Slots) -> Slots:
        """The slots of this state. A new one takes those of its `first` plan."""
        self.db.execute(
            "INSERT INTO slots SELECT ?, ?, ? WHERE NOT EXISTS (SELECT 1 FROM slots)", first
        )
        seconds, phase, dated = self.db.execute("SELECT * FROM slots").fetchone()
        return Slots(seconds, phase, bool(dated))

    def runs(self) -> list[tuple[str, int]]:
        return self.db.execute("SELECT folder, origin FROM runs ORDER BY rowid").fetchall()

    def add_run(self, folder: str, origin: int) -> None:
        self.db.execute("INSERT OR IGNORE INTO runs VALUES (?, ?)", (folder, origin))

    def revisions(self, start: int, end: int) -> list[tuple[str, int, float]]:
        query = "SELECT * FROM revisions WHERE time >= ? AND time < ? ORDER BY time"
        return self.db.execute(query, (start, end)).fetchall()

    def revise(self, rows: Iterable[tuple[str, int, float]]) -> None:
        self.db.executemany("INSERT OR REPLACE INTO revisions VALUES (?, ?, ?)", rows)

    def clock(self) -> int | None:
        time: int | None = self.db.execute("SELECT time FROM clock").fetchone()[0]
        return time

    def set_clock(self, time: int) -> None:
        self.db.execute("UPDATE clock SET time = ?", (time,))
