"""Pieces of logs that were read before, in the user's cache folder, by a hash of their bytes.

An entry is only ever a saving. One that is missing, damaged or cannot be written costs a reading.
"""

import json
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from platformdirs import user_cache_path

# Entries hold customers' data, so those that a daily run no longer uses do not stay for long.
KEEP_DAYS = 7
_UNUSABLE = (OSError, RuntimeError, KeyError, ValueError, TypeError, pa.ArrowException)


def _folder() -> Path:
    return user_cache_path("cohem", appauthor=False) / "logs"


def recall(key: str, since: float) -> tuple[pa.Table, dict] | None:
    """The table and what was kept `about` it. It has no rows if they all lie before `since`."""
    with suppress(*_UNUSABLE):
        path = _folder() / f"{key}.parquet"
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            about = json.loads(file.metadata.metadata[b"about"])
            is_old = about["last"] < since
            table = file.schema_arrow.empty_table() if is_old else file.read(use_threads=False)
        with suppress(OSError):
            os.utime(path)
        return table, about
    return None


def keep(key: str, table: pa.Table, about: dict) -> None:
    with suppress(*_UNUSABLE):
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = _folder() / f"{uuid.uuid4().hex}.partial"
        try:
            table = table.replace_schema_metadata({"about": json.dumps(about)})
            pq.write_table(table, partial, use_dictionary=["house"], write_page_checksum=True)
            partial.replace(_folder() / f"{key}.parquet")
        finally:
            partial.unlink(missing_ok=True)


def forget_unused() -> None:
    with suppress(*_UNUSABLE):
        for path in _folder().iterdir():
            if time.time() - path.stat().st_mtime > KEEP_DAYS * 86_400:
                path.unlink()
