"""Results appear whole or not at all, and replace nothing unasked."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from cohem.errors import InputError
from cohem.store.whole_file import whole_file

# What marks a folder as a result of ours. No other folder is ever replaced.
RESULT_MARKS = (
    "plan.zarr",
    "sweep.zarr",
    "backtest.zarr",
    "reproduction.zarr",
    "zarr.json",
    "settled.csv",
)


def fresh_name(kind: str) -> Path:
    """An unused folder under `runs/`, named by the time."""
    name = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    path = Path("runs", name)
    return path.with_name(f"{name}-{uuid.uuid4().hex[:4]}") if path.exists() else path


def check_free(out: Path, overwrite: bool = False) -> None:
    """Refuse a destination that cannot be written or holds something, before work is spent."""
    try:
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            what = "this" if nearest == out else nearest
            raise InputError(out, f"{what} is a file; name a folder with --out")
        if nearest != out or not any(out.iterdir()):
            return
    except OSError as error:
        raise _unwritable(out, error) from None
    if not any((out / mark).exists() for mark in RESULT_MARKS):
        raise InputError(out, "this folder holds other files; choose a new or empty one with --out")
    if not overwrite:
        raise InputError(out, "a result is already here; choose another --out, or add --overwrite")


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(out, f"cannot write here ({error.strerror}); choose another --out")


@contextmanager
def new_folder(out: Path, overwrite: bool = False) -> Iterator[Path]:
    """A hidden folder beside `out` to fill. It becomes `out` only if the block ends well."""
    check_free(out, overwrite)
    target = out.resolve()
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    replaced = partial.with_suffix(".replaced")
    try:
        partial.mkdir(parents=True)
    except OSError as error:
        raise _unwritable(out, error) from None
    try:
        yield partial
        check_free(out, overwrite)
        if target.exists():
            target.rename(replaced)
        partial.rename(target)
    finally:
        if replaced.exists() and not target.exists():
            replaced.rename(target)
        shutil.rmtree(partial, ignore_errors=True)
        shutil.rmtree(replaced, ignore_errors=True)


def write_file(out: Path, text: str, overwrite: bool = True) -> None:
    """Write a text file whole or not at all."""
    if not overwrite and out.is_file():
        raise InputError(out, "this file exists; choose another name, or add --overwrite")
    with whole_file(out) as stream:
        stream.write(text)
