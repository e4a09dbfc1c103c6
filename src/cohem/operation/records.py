"""The folder of daily results: `DATE/bid`, `DATE/schedule` and `DATE/settlement`.

Each of them appears whole or not at all, with a `record.json` that says what it was made from.
"""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from functools import lru_cache
from importlib.metadata import version
from io import BytesIO
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from cohem import wall_clock
from cohem.errors import InputError
from cohem.locations import local_path
from cohem.model.grid import utc_text
from cohem.operation import RECORD_FILE
from cohem.planning.steps import BID_FILE
from cohem.portfolio.reading import file_hash
from cohem.portfolio.series import TimeSeries
from cohem.readers.text import read_json

FORMAT_VERSION = 1
FORECAST_FILE, JOBS_FILE = "forecast.csv", "jobs.parquet"
SETTLED_FILE, STARTS_FILE = "settled.csv", "starts.csv"
_TIME = "%Y-%m-%dT%H:%M:%SZ"


class Stage(StrEnum):
    BID = "bid"
    SCHEDULE = "schedule"
    SETTLEMENT = "settlement"


def default_folder(portfolio: Path) -> Path:
    """Beside the portfolio, so that a command finds earlier days from wherever it is run."""
    return portfolio.parent / "runs" / portfolio.stem


@dataclass(frozen=True)
class Records:
    root: Path

    def __post_init__(self) -> None:
        local_path(self.root, "the folder of the days")

    def folder(self, day: date, stage: Stage) -> Path:
        return self.root / day.isoformat() / stage

    def days(self) -> list[date]:
        """The days that have a folder, in order."""
        found = []
        for folder in self.root.glob("????-??-??"):
            with suppress(ValueError):
                found.append(date.fromisoformat(folder.name))
        return sorted(found)

    def has(self, day: date, stage: Stage) -> bool:
        return (self.folder(day, stage) / RECORD_FILE).is_file()

    def record(self, day: date, stage: Stage) -> dict[str, Any]:
        return read_record(self.folder(day, stage))

    def bid_kw(self, day: date) -> TimeSeries:
        path = self.folder(day, Stage.BID) / BID_FILE
        with intact(path):
            return TimeSeries.of(str(path), self.slots(day, Stage.BID, BID_FILE), "bid_kw")

    def slots(self, day: date, stage: Stage, name: str) -> pd.DataFrame:
        """A table of ours with a row for each slot."""
        return read_slots(self.folder(day, stage) / name)

    def jobs(self, day: date) -> pd.DataFrame:
        with intact(path := self.folder(day, Stage.SCHEDULE) / JOBS_FILE):
            return pd.read_parquet(path)

    def already_made(self, day: date, stage: Stage, portfolio: Path) -> str | None:
        """What to tell a user who asks for a step that has been taken, if it has."""
        if not self.has(day, stage):
            return None
        record = self.record(day, stage)
        with intact(self.folder(day, stage) / RECORD_FILE):
            made_at, hashes = record["made_at"], dict(record["input_sha256"])
        changed = [
            name
            for name, digest in hashes.items()
            if not (path := portfolio.parent / name).is_file() or file_hash(path) != digest
        ]
        since = f"Changed since: {', '.join(changed)}" if changed else "Its files have not changed"
        if record.get("fallback"):
            since = "It is a stand-in" + f". {since}" * bool(hashes)
        return (
            f"The {stage} for {day} was made at {made_at}, and is kept. {since}. To make it again, "
            "add --overwrite."
        )

    def keep_copy(self, day: date, stage: Stage) -> None:
        """Copy a result that is about to be replaced to `STAGE.1`, or the next free number."""
        if self.has(day, stage):
            folder = self.folder(day, stage)
            names = (folder.with_suffix(f".{number}") for number in count(1))
            shutil.copytree(folder, next(name for name in names if not name.exists()))


def write_record(folder: Path, kind: str, contents: Mapping[str, Any]) -> None:
    stamp = {
        "format": f"cohem {kind}",
        "format_version": FORMAT_VERSION,
        "package_version": version("cohem"),
        "made_at": utc_text(wall_clock.now()),
    }
    amend_record(folder, {**stamp, **contents})


def amend_record(folder: Path, record: Mapping[str, Any]) -> None:
    """Only for a folder that has not yet appeared."""
    (folder / RECORD_FILE).write_text(json.dumps(record, indent=2) + "\n", "utf-8")


def warnings_of(record: Mapping[str, Any]) -> list[str]:
    """All that the one who asked for a step should be told."""
    stand_in = record.get("fallback") and f"This is a stand-in. {record['fallback']}"
    return [*record["warnings"], *filter(None, [stand_in])]


def read_slots(path: Path) -> pd.DataFrame:
    with intact(path):
        return _parsed_slots(path.read_bytes()).copy()


@lru_cache(maxsize=16)
def _parsed_slots(content: bytes) -> pd.DataFrame:
    """The steps of a day ask for its bid a dozen times."""
    table = pd.read_csv(BytesIO(content))
    times = {n: pd.to_datetime(table.pop(n), format=_TIME, utc=True) for n in ("start", "end")}
    return pd.DataFrame(times | dict(table.astype(float).items()))


def read_record(folder: Path) -> dict[str, Any]:
    record: dict[str, Any] = read_json(path := folder / RECORD_FILE)
    with intact(path):
        newer = record["format_version"] > FORMAT_VERSION
    if newer:
        raise InputError(path, "its format is newer than this release; upgrade cohem")
    return record


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Take a failure to read a file of ours as damage to it."""
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError):
        fault = "it is missing or was altered; restore it, or repeat its step with --overwrite"
        raise InputError(path, fault) from None
