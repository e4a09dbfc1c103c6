"""A study is a set of jobs and the result that they add up to, in a folder that it can resume."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from filelock import FileLock, Timeout

from cohem.errors import InputError
from cohem.locations import is_address, locate
from cohem.report import try_report
from cohem.store.datasets import stamp
from cohem.store.folders import check_free, write_file
from cohem.studies.jobs import PointJob, Record, ResultCache

POINTS_FOLDER = "points"
# The folder's format, and under `saved` the keys of the points in the result beside it.
_INDEX = "index.json"

Result = TypeVar("Result")


@dataclass(frozen=True)
class Study(Generic[Result]):
    """`gather` takes a record for each of the `jobs`, and `write` puts its result in a folder."""

    kind: str
    jobs: list[PointJob]
    gather: Callable[[Sequence[Record]], Result]
    write: Callable[[Path, Result], None]

    def run(
        self, out: Path | str | None, overwrite: bool, show: Callable[[object], None] | None
    ) -> Result:
        """Do what is missing in this process. The flow makes the same calls, as tasks."""
        if out is None:
            return self._completed(ResultCache(), show)
        with self.claimed(Path(out), overwrite) as cache:
            result = self._completed(cache, show)
            self.save(Path(out), cache, result)
        return result

    def _completed(self, cache: ResultCache, show: Callable[[object], None] | None) -> Result:
        for finished in cache.complete(self.jobs):
            if show:
                show(finished)
        return self.result(cache)

    def result(self, cache: ResultCache) -> Result:
        return self.gather([cache.records[job.key] for job in self.jobs])

    def save(self, out: Path, cache: ResultCache, result: Result) -> None:
        self.write(out, result)
        self._write_index(
            out, [key for key, record in cache.records.items() if "error" not in record]
        )
        try_report(out)

    def check_destination(self, out: Path, overwrite: bool) -> None:
        """A result may grow, but without `overwrite` none of its points is dropped or replaced."""
        index = _read_index(out := locate(out))
        if index.get("format") != stamp(self.kind)["format"]:
            if out.is_dir() and any(out.iterdir()) and not (out / f"{self.kind}.zarr").exists():
                fault = f"this folder holds no {self.kind}; choose a new or empty one with --out"
                raise InputError(out, fault)
            check_free(out, overwrite)
        elif not overwrite and set(index.get("saved", ())) - {job.key for job in self.jobs}:
            raise InputError(
                out,
                f"the {self.kind} here has points that this one lacks, or is of other inputs or "
                "another release; choose another --out, or add --overwrite",
            )

    @contextmanager
    def claimed(self, out: Path, overwrite: bool) -> Iterator[ResultCache]:
        """The folder's cache, for this process alone. `overwrite` empties it first."""
        self.check_destination(out, overwrite)
        points = locate(out) / POINTS_FOLDER
        if not _read_index(out):
            self._write_index(out, [])
        with ExitStack() as stack:
            try:
                # Two runs into one bucket only repeat each other's points, and publish in turn.
                if not is_address(out):
                    stack.enter_context(FileLock(points / ".lock", timeout=0))
            except Timeout:
                fault = "another run is at work here; wait, or choose another --out"
                raise InputError(out, fault) from None
            except OSError as error:
                fault = f"cannot write here ({error.strerror}); choose another --out"
                raise InputError(out, fault) from None
            cache = ResultCache(points)
            if overwrite:
                cache.forget()
                self._write_index(out, [])
            for draft in () if is_address(out) else out.glob(f".{self.kind}.zarr.*.partial"):
                shutil.rmtree(draft)
            yield cache

    def _write_index(self, out: Path, saved: list[str]) -> None:
        index = stamp(self.kind) | {"saved": sorted(saved)}
        write_file(out / POINTS_FOLDER / _INDEX, json.dumps(index))


def _read_index(out: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((locate(out) / POINTS_FOLDER / _INDEX).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
