"""A text file that appears whole or not at all."""

import errno
import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TextIO

from cohem.errors import InputError
from cohem.locations import is_address, locate, storage_failures_as_os_errors

# Switched off for parts of a result that is flushed as a whole before it appears.
flushing: ContextVar[bool] = ContextVar("flushing", default=True)


@contextmanager
def unflushed() -> Iterator[None]:
    token = flushing.set(False)
    try:
        yield
    finally:
        flushing.reset(token)


@contextmanager
def whole_file(out: Path) -> Iterator[TextIO]:
    """A stream to fill. A link is followed, and a pipe or a device is written to, not replaced."""
    out = locate(out)
    try:
        if out.is_dir():
            raise InputError(out, "this is a folder; name a file to write")
        if is_address(out):
            yield (text := io.StringIO(newline=""))
            with storage_failures_as_os_errors(out):
                out.write_bytes(text.getvalue().encode())  # an object appears whole
            return
        if out.exists() and not out.is_file():
            with out.open("w", encoding="utf-8", newline="") as stream:
                yield stream
            return
        target = out.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with draft.open("w", encoding="utf-8", newline="") as stream:
                yield stream
            flush(draft)
            draft.replace(target)
            flush(target.parent)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        fault = f"cannot write here ({error.strerror}); choose another name"
        raise InputError(out, fault) from None


def flush(path: Path) -> None:
    """Return once a file's content, or a folder's list of names, is on the disk."""
    if not flushing.get():
        return
    try:
        # Windows flushes only what is open for writing, and opens no folder.
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)
