"""Compile kernels with numba, and keep them in the user's cache folder.

Numba's own cache notices a change only in a kernel's own file, and wants to write beside the
source. Here a compiled kernel is one file, named by a hash of all that went into it. So no entry is
ever out of date, installs of the same source share entries, and writers need no lock.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, config, serialize
from numba.core.caching import NullCache
from platformdirs import user_cache_path

from cohem.sources import source_hash

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_KEEP_SECONDS = 30 * 24 * 3600
_KEEP_BYTES = 500_000_000
_CHECKSUM_BYTES = 32
_log = logging.getLogger(__name__)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function when first called, keep it on disk, and let threads run it side by side.

    A closure, or a function without a source file, is compiled anew in each process.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    file = Path(function.__code__.co_filename)
    if not config.DISABLE_JIT and function.__closure__ is None and file.is_file():
        # Hashed now, since the files may be replaced between the import and the first call.
        compiled._cache = _KernelCache(function, source_hash(function.__module__, file))
    return compiled


class _KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._name = function.__name__
        line = function.__code__.co_firstlineno
        self._identity = (function.__module__, function.__qualname__, line, source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        payload = _read(self._file_name(signature, context.codegen()))
        if payload is None:
            _log.info("compiling %s.%s", *self._identity[:2])
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Dynamic globals are addresses, which hold in this process only.
        if not result.library.has_dynamic_globals:
            _write(self._file_name(signature, result.codegen), serialize.dumps(result._reduce()))

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = (sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__)
        options = (_OPTIONS, config.BOUNDSCHECK, config.OPT)
        arguments = [_describe(kind) for kind in getattr(signature, "args", signature)]
        key = repr((self._identity, versions, options, arguments, codegen.magic_tuple()))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def _describe(kind: Any) -> Any:
    """An argument's type, with the fields of named tuples, which numba's name for it omits."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    named = getattr(kind, "instance_class", None)
    label = named and (named.__module__, named.__qualname__, named._fields)
    return label, [_describe(member) for member in kind]


def _folders() -> list[Path]:
    """Where kernels may be kept, best first."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR) / "cohem"]
    folders = []
    with suppress(RuntimeError, KeyError):  # a user without a home folder
        folders.append(user_cache_path("cohem", appauthor=False) / "kernels")
    with suppress(OSError):
        folders.append(_private_temporary_folder())
    return [folder for folder in folders if folder.is_absolute()]


def _private_temporary_folder() -> Path:
    if sys.platform == "win32":
        return Path(tempfile.gettempdir()) / "cohem-kernels"
    folder = Path(tempfile.gettempdir()) / f"cohem-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # An entry is code, so a folder that another user made or can write to is not to be trusted.
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(folder)
    return folder


def _read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                with suppress(OSError):  # a cache built into an image is read-only
                    os.utime(folder / name)
                return payload
    return None


def _write(name: str, payload: bytes) -> None:
    """Keep an entry in the first folder that takes it. If none does, the next run compiles too."""
    for folder in _folders():
        partial = folder / f"{uuid.uuid4().hex}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(folder / name)
        except OSError:
            with suppress(OSError):
                partial.unlink()
        else:
            _prune(folder)
            return


@cache  # once in a process is enough
def _prune(folder: Path) -> None:
    """Remove the entries that were not used for a month, and the least recent beyond a size."""
    entries = []
    for file in [*folder.glob("*.kernel"), *folder.glob("*.partial")]:
        with suppress(OSError):
            status = file.stat()
            entries.append((status.st_mtime, status.st_size, file))
    kept = 0
    for used, size, file in sorted(entries, reverse=True):
        kept += size
        if kept > _KEEP_BYTES or time.time() - used > _KEEP_SECONDS:
            with suppress(OSError):
                file.unlink()
