"""Independent jobs whose results are kept as each ends, so that a second run does what is left."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cohem.coordination.executor import Each
from cohem.errors import InputError
from cohem.store.datasets import stamp
from cohem.store.folders import write_file

_KEY_LENGTH = 24

# What JSON can hold. That of a failed job has only the key `error`.
Record = dict[str, Any]


class PointsFailed(RuntimeError):
    """Too many jobs failed for there to be a result."""


class PointJob(NamedTuple):
    """`key` changes with anything that the result depends on. `work` can be pickled."""

    key: str
    label: str
    work: Callable[[], Record]


class JobProgress(NamedTuple):
    """One job's end, as the `number`th `of` all. Printed, it is a line of progress."""

    label: str
    error: str
    number: int
    of: int

    def __str__(self) -> str:
        return (
            f"point {self.number} of {self.of} {'failed' if self.error else 'done'}: {self.label}"
        )


def key_of(*parts: Any) -> str:
    """A name for these values in this release."""
    return hashlib.sha256(json.dumps([stamp("sweep"), parts]).encode()).hexdigest()[:_KEY_LENGTH]


def one_by_one(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[tuple[int, Any]]:
    return enumerate(map(function, items))


class ResultCache:
    """The records of jobs, by key. Without a folder they last as long as the cache."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self.records: dict[str, Record] = {}

    def missing(self, jobs: Sequence[PointJob]) -> list[PointJob]:
        """The jobs that have no good record, each once."""
        distinct = {job.key: job for job in jobs}
        for key in distinct if self._folder else ():
            # A record that a crash has damaged is simply made again.
            with suppress(OSError, ValueError):
                self.records[key] = dict(json.loads(self._path(key).read_bytes()))
        return [job for key, job in distinct.items() if key not in self.records]

    def complete(self, jobs: Sequence[PointJob], each: Each = one_by_one) -> Iterator[JobProgress]:
        """Do the missing jobs. A failure is not stored, so the next run tries again."""
        left, total = self.missing(jobs), len({job.key for job in jobs})
        results = each(_attempt, [job.work for job in left]) if left else ()
        for number, (position, result) in enumerate(results, total - len(left) + 1):
            job, record = left[position], result
            if isinstance(result, Exception):
                record = _failure(result)
            self.records[job.key] = record
            if self._folder and "error" not in record:
                write_file(self._path(job.key), json.dumps(record))
            yield JobProgress(job.label, record.get("error", ""), number, total)

    def forget(self) -> None:
        """Remove every record from the folder."""
        for path in self._folder.glob("?" * _KEY_LENGTH + ".json") if self._folder else ():
            path.unlink()

    def _path(self, key: str) -> Path:
        assert self._folder
        return self._folder / f"{key}.json"


def _attempt(work: Callable[[], Record]) -> Record:
    try:
        return work()
    except Exception as error:  # whatever befalls one point, the others go on
        return _failure(error)


def _failure(error: Exception) -> Record:
    expected = isinstance(error, InputError)
    return {"error": str(error) if expected else f"{type(error).__name__}: {error}"}
