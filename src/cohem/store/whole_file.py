"""A text file that appears whole or not at all."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from cohem.errors import InputError


@contextmanager
def whole_file(out: Path) -> Iterator[TextIO]:
    """A stream to fill. A link is followed, and a pipe or a device is written to, not replaced."""
    try:
        if out.is_dir():
            raise InputError(out, "this is a folder; name a file to write")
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
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        fault = f"cannot write here ({error.strerror}); choose another name"
        raise InputError(out, fault) from None
