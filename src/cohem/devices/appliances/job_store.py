"""The appliances' tables in the dispatcher's state."""

from collections.abc import Iterable
from dataclasses import fields
from operator import attrgetter

from cohem.devices.appliances.jobs import Job
from cohem.live.state import State

_COLUMNS = ", ".join(column.name for column in fields(Job))
_row = attrgetter(*(column.name for column in fields(Job)))
_SCHEMA = """
CREATE TABLE IF NOT EXISTS jobs (
    id TEXT UNIQUE, house TEXT, appliance TEXT, mode TEXT, fingerprint TEXT,
    requested INTEGER, latest INTEGER, quiet INTEGER, seconds INTEGER, run_slots INTEGER,
    power BLOB, status TEXT, start INTEGER, profile INTEGER, issued INTEGER,
    number INTEGER PRIMARY KEY
);
CREATE INDEX IF NOT EXISTS jobs_by_issue ON jobs (issued);
CREATE INDEX IF NOT EXISTS jobs_by_end ON jobs (start + seconds) WHERE status = 'started';
CREATE TABLE IF NOT EXISTS unconfirmed (id TEXT PRIMARY KEY) WITHOUT ROWID;
"""


class JobStore:
    def __init__(self, state: State) -> None:
        state.add_tables(_SCHEMA)
        self._db = state.db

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

    def take_back_starts(self, after: int) -> None:
        """Let the jobs wait again that were to start after a time."""
        ahead = "status = 'started' AND start > ?"
        self._db.execute(
            f"DELETE FROM unconfirmed WHERE id IN (SELECT id FROM jobs WHERE {ahead})", (after,)
        )
        query = f"UPDATE jobs SET status = 'waiting', start = NULL, issued = NULL WHERE {ahead}"
        self._db.execute(query, (after,))

    def confirm(self, job_ids: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM unconfirmed WHERE id = ?", zip(job_ids))

    def add(self, job: Job) -> None:
        """Store a job, and give it its number."""
        job.number = self._db.execute("SELECT ifnull(max(number), 0) + 1 FROM jobs").fetchone()[0]
        row = _row(job)
        self._db.execute(f"INSERT INTO jobs ({_COLUMNS}) VALUES ({', '.join('?' * len(row))})", row)

    def replace(self, job: Job) -> None:
        row = _row(job)
        self._db.execute(
            f"REPLACE INTO jobs ({_COLUMNS}) VALUES ({', '.join('?' * len(row))})", row
        )

    def update(self, jobs: list[Job]) -> None:
        rows = map(attrgetter("status", "start", "profile", "issued", "number"), jobs)
        query = "UPDATE jobs SET status = ?, start = ?, profile = ?, issued = ? WHERE number = ?"
        self._db.executemany(query, rows)
        issued = [(job.id,) for job in jobs if job.issued is not None]
        self._db.executemany("INSERT INTO unconfirmed VALUES (?)", issued)
