"""Results appear whole or not at all, and replace nothing unasked."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from cohem.errors import InputError
from cohem.locations import is_address, locate, storage_failures_as_os_errors
from cohem.store import buckets
from cohem.store.whole_file import flush, flushing, whole_file

# What marks a folder as a result of ours. No other folder is ever replaced.
RESULT_MARKS = (
    "plan.zarr",
    "sweep.zarr",
    "backtest.zarr",
    "reproduction.zarr",
    "zarr.json",
    "settled.csv",
    "copied-bid.txt",
)
_MARK_OBJECTS = [f"{m}/zarr.json" if m.endswith(".zarr") else m for m in RESULT_MARKS]
_DRAFT = re.compile(r"\..*\.([0-9a-f]{8}\.(partial|replaced)|unfinished(\.lock)?)")
_FLUSH_THREADS = 8  # a file system commits waiting flushes together


def fresh_name(kind: str) -> Path:
    """An unused folder under `runs/`, named by the time."""
    name = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    path = Path("runs", name)
    return path.with_name(f"{name}-{uuid.uuid4().hex[:4]}") if path.exists() else path


def check_free(out: Path, overwrite: bool = False) -> None:
    """Refuse a destination that cannot be written or holds something, before work is spent."""
    _check_contents(locate(out), overwrite)
    with trial_file(out):
        pass


@contextmanager
def trial_file(out: Path) -> Iterator[Path]:
    """A passing file in the place where the draft of `out` will be written."""
    out = locate(out)
    try:
        with storage_failures_as_os_errors(out):
            if is_address(out):
                trial = _draft_in(out.parent, out)
            else:
                home = _home_of_draft(out.resolve())
                trial = _draft_in(next(p for p in (home, *home.parents) if p.exists()), out)
            trial.write_bytes(b"")
    except OSError as error:
        raise _unwritable(out, error) from None
    try:
        yield trial
    finally:
        with suppress(OSError):
            trial.unlink()


def _check_contents(out: Path, overwrite: bool) -> None:
    try:
        if is_address(out) and not out.name:
            raise InputError(out, "this is a whole bucket; name a folder in it with --out")
        above = () if is_address(out) else out.absolute().parents
        nearest = next((path for path in (out, *above) if path.exists()), None)
        if nearest and not nearest.is_dir():
            what = "this" if nearest == out else nearest
            raise InputError(out, f"{what} is a file; name a folder with --out")
        held = {path.name for path in _entries(out)} if nearest == out else set()
    except OSError as error:
        raise _unwritable(out, error) from None
    if buckets.LOCK in held:
        # It is being written, or its writer died: only the last objects make it a result.
        held = {mark.partition("/")[0] for mark in _MARK_OBJECTS if (out / mark).exists()}
    if held and held.isdisjoint(RESULT_MARKS):
        raise InputError(out, "this folder holds other files; choose a new or empty one with --out")
    if held and not overwrite:
        raise InputError(out, "a result is already here; choose another --out, or add --overwrite")


def _entries(folder: Path) -> list[Path]:
    """What a folder holds, drafts aside, with the marks of a result last."""
    entries = [path for path in folder.iterdir() if not _DRAFT.fullmatch(path.name)]
    # The file system's own folder at the root of a volume is nobody's result.
    entries = [path for path in entries if path.name not in ("", "lost+found")]
    return sorted(entries, key=lambda path: path.name in RESULT_MARKS)


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(out, f"cannot write here ({error.strerror or error}); choose another --out")


def _draft_in(folder: Path, out: Path) -> Path:
    return folder / f".{out.name}.{uuid.uuid4().hex[:8]}.partial"


def remove_drafts(out: Path) -> None:
    """Remove what killed runs have left half written. No other run may be writing `out`."""
    for draft in out.parent.glob(f".{out.name}.????????.partial"):
        if any(draft.glob("*")):  # an empty one may be another run's trial of the place
            shutil.rmtree(draft, ignore_errors=True)


def _home_of_draft(target: Path) -> Path:
    """Beside the target, or in it if it cannot be replaced: a volume, or in a read-only folder."""
    if not target.is_dir():
        return target.parent
    beside = _draft_in(target.parent, target)
    try:
        beside.mkdir()
    except OSError:
        return target
    try:
        # Only a move tells a volume that is mounted from the same disk.
        beside = beside.rename(target / beside.name)
    except OSError as error:
        if error.errno == errno.EXDEV:
            return target
    finally:
        beside.rmdir()
    return target.parent


def new_folder(out: Path, overwrite: bool = False) -> AbstractContextManager[Path]:
    """A hidden folder to fill. It becomes `out` only if the block ends well."""
    return (_new_in_bucket if is_address(out) else _new_on_disk)(locate(out), overwrite)


@contextmanager
def _new_on_disk(out: Path, overwrite: bool) -> Iterator[Path]:
    _check_contents(out, overwrite)
    target = out.resolve()
    draft = _draft_in(_home_of_draft(target), target)
    replaced = draft.with_suffix(".replaced")
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise _unwritable(out, error) from None
    try:
        yield draft
        _flush_tree(draft)
        _check_contents(out, overwrite)
        if draft.parent == target:
            replaced.mkdir()
            moves = [(old, replaced / old.name) for old in reversed(_entries(target))]
            moves += [(new, target / new.name) for new in _entries(draft)]
        else:
            moves = [(target, replaced)] * target.exists() + [(draft, target)]
        _move_all_or_none(moves)
        flush(draft.parent)
        shutil.rmtree(replaced, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):  # it stays if the earlier result could not be moved back
            replaced.rmdir()


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, destination in moves:
            begun.append((source, destination))
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                destination.rename(source)
        raise


def _flush_tree(folder: Path) -> None:
    """Otherwise a power cut may keep the rename and lose the content."""
    if not flushing.get():
        return
    paths = [Path(at, name) for at, _, files in os.walk(folder) for name in (*files, "")]
    with ThreadPoolExecutor(_FLUSH_THREADS) as pool:
        list(pool.map(flush, paths))


@contextmanager
def _new_in_bucket(out: Path, overwrite: bool) -> Iterator[Path]:
    draft = _draft_in(out.parent, out)
    with storage_failures_as_os_errors(out):
        _check_contents(out, overwrite)
        try:
            yield draft
            buckets.publish(draft, out, _MARK_OBJECTS, lambda: _check_contents(out, overwrite))
        except buckets.PublishingInterrupted:
            raise
        except BaseException:
            buckets.remove(draft)
            raise
        buckets.remove(draft)


def unfinished_folder(out: Path) -> Path:
    """A lasting place on this machine for work that becomes `out`, so that it can be resumed."""
    if is_address(out):
        return Path(f"{out.name}.unfinished").resolve()
    target = out.resolve()
    home = _home_of_draft(target)
    return home / f"{'.' * (home == target)}{target.name}.unfinished"


def move_into(draft: Path, part: Path) -> None:
    """Add a finished file or folder of this machine to what `new_folder` has given."""
    if is_address(draft):
        buckets.upload(part, draft / part.name)
    else:
        part.rename(draft / part.name)


def write_file(out: Path, text: str, overwrite: bool = True) -> None:
    """Write a text file whole or not at all."""
    if not overwrite and locate(out).is_file():
        raise InputError(out, "this file exists; choose another name, or add --overwrite")
    with whole_file(out) as stream:
        stream.write(text)
