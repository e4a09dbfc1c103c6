"""The dispatcher's memory, in SQLite. Each event is one transaction."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from cohem.errors import InputError
from cohem.live.jobs import Job

FORMAT_VERSION = 1
APPLICATION_ID = 0x636F6865  # "cohe"

_COLUMNS = ", ".join(column.name for column in fields(Job))
_row = attrgetter(*(column.name for column in fields(Job)))
_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT UNIQUE, house TEXT, appliance TEXT, mode TEXT, fingerprint TEXT,
    requested INTEGER, latest INTEGER, quiet INTEGER, seconds INTEGER, run_slots INTEGER,
    power BLOB, status TEXT, start INTEGER, profile INTEGER, issued INTEGER,
    number INTEGER PRIMARY KEY
);
CREATE INDEX jobs_by_issue ON jobs (issued);
CREATE INDEX jobs_by_end ON jobs (start + seconds) WHERE status = 'started';
CREATE TABLE cancelled_early (id TEXT PRIMARY KEY);
CREATE TABLE unconfirmed (id TEXT PRIMARY KEY) WITHOUT ROWID;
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
    """A file that only one dispatcher can hold at a time, or memory if there is no path."""

    def __init__(self, path: Path | None) -> None:
        try:
            if path:
                path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path or ":memory:", timeout=0, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise InputError(path, f"cannot keep state here ({error}); choose another") from None
        try:
            self._prepare(path)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, path: Path | None) -> None:
        db, foreign = self._db, "this is no dispatcher's state; name another file"
        try:
            # The lock is the system's, so it ends with the process, however that ends.
            db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            (owner,), (version,), (tables,) = (
                db.execute(query).fetchone()
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
        except sqlite3.DatabaseError as error:
            taken = "another dispatcher holds this state; stop it, or name another file"
            raise InputError(path, taken if "locked" in str(error) else foreign) from None
        if tables and owner != APPLICATION_ID:
            raise InputError(path, foreign)
        if version > FORMAT_VERSION:
            raise InputError(path, f"format version {version} is newer than this release; upgrade")
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = -256000")  # kB: a large fleet's slot then needs no spill
        if not tables:
            db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN")
        with self._db:
            yield

    def _jobs(self, condition: str, *values: object) -> list[Job]:
        query = f"SELECT {_COLUMNS} FROM jobs WHERE {condition} ORDER BY number"
        return [Job(*row) for row in self._db.execute(query, values)]

    def job(self, job_id: str) -> Job | None:
        return next(iter(self._jobs("id = ?", job_id)), None)

    def active_jobs(self, time: int | None) -> list[Job]:
        """Those that wait, run, or still keep their machine quiet."""
        started = "status = 'started' AND max(start + seconds, quiet) > ?"
        return self._jobs(f"status = 'waiting' OR {started}", time)

    def jobs_during(self, start: int, end: int) -> list[Job]:
        return self._jobs("status = 'started' AND start + seconds > ? AND start < ?", start, end)

    def issued_at(self, time: int) -> list[Job]:
        return self._jobs("issued = ?", time)

    def unconfirmed(self) -> list[Job]:
        return self._jobs("id IN unconfirmed")

    def confirm(self, job_ids: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM unconfirmed WHERE id = ?", zip(job_ids))

    def add(self, job: Job) -> None:
        """Store a job, and give it its number."""
        job.number = self._db.execute("SELECT ifnull(max(number), 0) + 1 FROM jobs").fetchone()[0]
        row = _row(job)
        self._db.execute(f"INSERT INTO jobs ({_COLUMNS}) VALUES ({', '.join('?' * len(row))})", row)

    def update(self, jobs: list[Job]) -> None:
        rows = map(attrgetter("status", "start", "profile", "issued", "number"), jobs)
        query = "UPDATE jobs SET status = ?, start = ?, profile = ?, issued = ? WHERE number = ?"
        self._db.executemany(query, rows)
        issued = [(job.id,) for job in jobs if job.issued is not None]
        self._db.executemany("INSERT INTO unconfirmed VALUES (?)", issued)

    def cancel_early(self, job_id: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO cancelled_early VALUES (?)", (job_id,))

    def is_cancelled_early(self, job_id: str) -> bool:
        query = "SELECT 1 FROM cancelled_early WHERE id = ?"
        return self._db.execute(query, (job_id,)).fetchone() is not None

    def slots(self, first: Slots) -> Slots:
        """The slots of this state. A new one takes those of its `first` plan."""
        self._db.execute(
            "INSERT INTO slots SELECT ?, ?, ? WHERE NOT EXISTS (SELECT 1 FROM slots)", first
        )
        seconds, phase, dated = self._db.execute("SELECT * FROM slots").fetchone()
        return Slots(seconds, phase, bool(dated))

    def runs(self) -> list[tuple[str, int]]:
        return self._db.execute("SELECT folder, origin FROM runs ORDER BY rowid").fetchall()

    def add_run(self, folder: str, origin: int) -> None:
        self._db.execute("INSERT OR IGNORE INTO runs VALUES (?, ?)", (folder, origin))

    def revisions(self, start: int, end: int) -> list[tuple[str, int, float]]:
        query = "SELECT * FROM revisions WHERE time >= ? AND time < ? ORDER BY time"
        return self._db.execute(query, (start, end)).fetchall()

    def revise(self, rows: Iterable[tuple[str, int, float]]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO revisions VALUES (?, ?, ?)", rows)

    def clock(self) -> int | None:
        time: int | None = self._db.execute("SELECT time FROM clock").fetchone()[0]
        return time

    def set_clock(self, time: int) -> None:
        self._db.execute("UPDATE clock SET time = ?", (time,))
