"""Publish a finished result on object storage, which cannot rename.

The result is copied from its hidden draft, and the objects that make it a result come last. A lock
object keeps two writers apart, and tells what an interrupted one left from a user's own files.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cohem.locations import file_system_and_key, files_under

LOCK = ".publishing"
LOCK_SECONDS = 60
_OBJECTS_AT_ONCE = 64
_TAKEN = ("PreconditionFailed", "ConditionalRequestConflict")


class PublishingInterrupted(OSError):
    """The destination holds no result, and the draft is the only whole copy."""


def publish(
    draft: Path, out: Path, marks: Sequence[str], check_still_free: Callable[[], None]
) -> None:
    """Replace what is at `out`. `marks` are the relative names that make a folder a result."""
    (storage, source), (_, target) = file_system_and_key(draft), file_system_and_key(out)
    lock = f"{target}/{LOCK}"
    check_still_free()
    inherited = _acquire(storage, lock)
    try:
        check_still_free()
        old = [name for name in files_under(out) if name != LOCK]
        new = files_under(draft)
    except BaseException:
        if not inherited:
            storage.rm_file(lock)
        raise
    try:
        for names in reversed(_in_batches(old, marks)):
            storage.rm([f"{target}/{name}" for name in names])
            storage.pipe_file(lock, b"")
        for names in _in_batches(new, marks):
            storage.copy([f"{source}/{n}" for n in names], [f"{target}/{n}" for n in names])
            storage.pipe_file(lock, b"")
        storage.rm_file(lock)
    except BaseException as error:
        fault = f"stopped while it was put in place; the whole result is at {draft}"
        raise PublishingInterrupted(None, fault, str(out)) from error


def upload(local: Path, out: Path) -> None:
    storage, key = file_system_and_key(out)
    names = [f"/{name}" for name in files_under(local)] if local.is_dir() else [""]
    if names:
        storage.put([f"{local}{name}" for name in names], [f"{key}{name}" for name in names])


def remove(folder: Path) -> None:
    storage, key = file_system_and_key(folder)
    with suppress(Exception):  # the failure that led here is the one to report
        if names := files_under(folder):
            storage.rm([f"{key}/{name}" for name in names])


def _in_batches(names: list[str], marks: Sequence[str]) -> list[list[str]]:
    plain = [name for name in names if name not in marks]
    batches = [plain[at : at + _OBJECTS_AT_ONCE] for at in range(0, len(plain), _OBJECTS_AT_ONCE)]
    return batches + [[name] for name in names if name in marks]


def _acquire(storage: Any, lock: str) -> bool:
    """Wait for another writer. Returns whether one had died and left its lock."""
    while True:
        try:
            storage.pipe_file(lock, b"", mode="create")
        except OSError as error:
            code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
            if not isinstance(error, FileExistsError) and code not in _TAKEN:
                raise
        else:
            return False
        with suppress(FileNotFoundError):
            renewed = storage.info(lock, refresh=True)["LastModified"]
            if (datetime.now(UTC) - renewed).total_seconds() > LOCK_SECONDS:
                storage.pipe_file(lock, b"")
                return True
        time.sleep(0.5)
