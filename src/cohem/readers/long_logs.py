"""Read a long log of sessions in pieces, side by side, and only the pieces that are new.

Each piece goes through `read_sessions`. If the pieces cannot be read alike, the file is read
whole, which gives the answer or the error that a short one would.
"""

import hashlib
import os
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cohem.errors import InputError
from cohem.readers import log_cache
from cohem.readers.local_time import utc_text
from cohem.readers.log_pieces import DAMAGE, LogPiece, pieces_of
from cohem.readers.options import SessionOptions
from cohem.readers.result import ReadResult
from cohem.readers.sessions import read_sessions
from cohem.readers.text import MAX_FILE_BYTES, MEGABYTE, NamedBytes
from cohem.sources import source_hash

# Files that are smaller than this in all are read whole, every time.
LONG_LOG_BYTES = 4 * MEGABYTE
_MOST_THREADS = 8
_DATE_ORDERS = {"day first": "dmy", "month first": "mdy", "year first": "ymd"}
_UNDERSTOOD = re.compile(r"Columns: .*|Dates are \w+ first|Energy is converted.*")
_PLACE = re.compile(r"\b(line|row) (\d+)")
_COUNTED = re.compile(r"([\d,]+) rows? (.*?) \((?:first: )?((?:line|row) \d+)[^)]*\)(:.*)", re.S)
_TOTALS = re.compile(r"(Read |Kept the |)([\d,]+) (rows.*|sessions have.*)")
_SUMMARY = re.compile(r"[\d,]+ sessions of ")


class _PieceRead(NamedTuple):
    table: pa.Table
    notes: list[str]
    warnings: list[str]

    @property
    def understood(self) -> tuple[str, ...]:
        return tuple(found[0] for note in self.notes if (found := _UNDERSTOOD.match(note)))


def read_long_log(
    path: Path,
    options: SessionOptions,
    *,
    default_timezone: str | None = None,
    since: float = -np.inf,
) -> ReadResult:
    """As `read_sessions`. Sessions that begin before the second `since` may be left out."""
    try:
        read = partial(_read_piece, path, default_timezone, since)
        parts = list(_side_by_side(partial(read, options), pieces_of(path, options)))
        if (order := _commonest_date_order(parts)) and not _are_alike(parts):
            # The dates of a few days may read both ways, where those of the other pieces do not.
            told = options.model_copy(update={"date_order": order})
            pairs = zip(parts, pieces_of(path, options), strict=True)
            parts = [p if _date_order(p) == order else read(told, piece) for p, piece in pairs]
    except DAMAGE:
        parts = []
    log_cache.forget_unused()
    if _are_alike(parts):
        return _joined([part for part in parts if isinstance(part, _PieceRead)], since)
    errors = [part for part in parts if isinstance(part, InputError)]
    if errors and (len(parts) == 1 or path.stat().st_size > MAX_FILE_BYTES):
        raise errors[0]
    return read_sessions(path, options, default_timezone=default_timezone)


def _side_by_side(
    read: Callable[[LogPiece], _PieceRead | InputError], pieces: Iterable[LogPiece]
) -> Iterator[_PieceRead | InputError]:
    """Like a pool's `map`, which would take in all pieces at once."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    waiting: deque[Future[_PieceRead | InputError]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for piece in pieces:
            waiting.append(pool.submit(read, piece))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


@cache
def _reader_hash() -> str:
    libraries = [version(name) for name in ("pandas", "pyarrow", "tzdata")]
    return f"{source_hash(__name__, Path(__file__))} {libraries}"


def _read_piece(
    path: Path, timezone: str | None, since: float, options: SessionOptions, piece: LogPiece
) -> _PieceRead | InputError:
    def placed(texts: list[str]) -> list[str]:
        return [_PLACE.sub(lambda m: f"{m[1]} {int(m[2]) + piece.skipped}", t) for t in texts]

    # The file's name may give the house, or the order of dates.
    told = options.model_dump_json(include=set(SessionOptions.model_fields))
    digest = hashlib.sha256(repr((_reader_hash(), path.name, timezone, told)).encode())
    digest.update(piece.data)
    if not (known := log_cache.recall(digest.hexdigest(), since)):
        try:
            found = read_sessions(
                NamedBytes(str(path), piece.data), options, default_timezone=timezone
            )
        except InputError as error:
            return InputError(path, placed(error.faults), error.hint)
        table = pa.Table.from_pandas(found.table, preserve_index=False)
        table = table.set_column(0, "house", pc.dictionary_encode(table["house"].cast(pa.string())))
        last = found.table.plug_in.iloc[-1].timestamp()
        known = table, {"notes": found.notes, "warnings": found.warnings, "last": last}
        log_cache.keep(digest.hexdigest(), *known)
    table, about = known
    table = table.replace_schema_metadata()
    kept = table if about["last"] >= since else table.schema.empty_table()
    return _PieceRead(kept, about["notes"], placed(about["warnings"]))


def _date_order(part: _PieceRead | InputError) -> str | None:
    said = part.understood if isinstance(part, _PieceRead) else ()
    return next(
        (order for name, order in _DATE_ORDERS.items() if f"Dates are {name}" in said), None
    )


def _commonest_date_order(parts: list[_PieceRead | InputError]) -> str | None:
    orders = Counter(filter(None, map(_date_order, parts)))
    return orders.most_common(1)[0][0] if orders else None


def _are_alike(parts: list[_PieceRead | InputError]) -> bool:
    ways = {
        (p.understood, *p.table.column_names) if isinstance(p, _PieceRead) else None for p in parts
    }
    return len(ways) == 1 and None not in ways


def _joined(parts: list[_PieceRead], since: float) -> ReadResult:
    notes = _summed_notes([note for part in parts for note in part.notes])
    warnings = _summed_warnings([warning for part in parts for warning in part.warnings])
    piece = np.repeat(np.arange(len(parts), dtype=np.int32), [len(part.table) for part in parts])
    table = pa.concat_tables([part.table.cast(parts[0].table.schema) for part in parts])
    parts.clear()  # so that each column is freed once it is in order
    house = table["house"].unify_dictionaries().combine_chunks()
    rank = pc.rank(house.dictionary).to_numpy().astype(np.int64)
    second = table["plug_in"].cast(pa.timestamp("s", "UTC"), safe=False).cast(pa.int64()).to_numpy()
    key = second * (len(rank) + 1) + rank[house.indices.to_numpy()]
    order = np.argsort(key, kind="stable")
    order = order[np.searchsorted(second[order], since) :]
    same = np.flatnonzero(np.diff(key[order]) == 0)
    del key, second

    # Each piece has left out its own repeats, where it could compare every cell.
    rows = np.union1d(same, same + 1)
    alike = table.take(order[rows]).drop_columns("house").to_pandas()
    alike["house"] = house.indices.to_numpy()[order[rows]]
    source = pd.Series(piece[order[rows]])
    firsts = source.groupby([alike[name] for name in alike], dropna=False).transform("min")
    if len(repeats := rows[(source != firsts).to_numpy()]):
        warnings.append(f"Sessions that repeat one from far earlier, left out: {len(repeats):,}.")
        order = np.delete(order, repeats)

    ids = house.dictionary.cast(pa.large_string()).take(house.indices.take(order))
    columns = {"house": pd.Series(pd.array(ids, dtype="str"))}
    for name in table.column_names[1:]:
        columns[name] = table[name].combine_chunks().take(order).to_pandas()
        table = table.drop_columns(name)
    found = pd.DataFrame(columns, copy=False)
    pa.default_memory_pool().release_unused()
    if len(found):
        first, last = (utc_text(found.plug_in.iloc[row].timestamp()) for row in (0, -1))
        kwh = found.energy_kwh.sum()
        notes.append(f"{len(found):,} sessions, {kwh:,.2f} kWh, plugged in from {first} to {last}.")
    return ReadResult(found, notes, warnings)


def _summed_notes(notes: list[str]) -> list[str]:
    totals: Counter[tuple[str, str]] = Counter()
    for note in notes:
        if found := _TOTALS.match(note):
            totals[found[1], found[3]] += int(found[2].replace(",", ""))
        elif not _SUMMARY.match(note):
            totals[note, ""] = 0
    return [f"{what}{count:,} {rest}" if rest else what for (what, rest), count in totals.items()]


def _summed_warnings(warnings: list[str]) -> list[str]:
    """Add up the counts of like warnings. Each keeps the place of its first row."""
    alike: dict[str, list[tuple[str, re.Match[str] | None]]] = {}
    for warning in warnings:
        found = _COUNTED.fullmatch(warning)
        alike.setdefault(found[2] if found else warning, []).append((warning, found))
    summed = []
    for (warning, first), *later in alike.values():
        if first and later:
            count = sum(int(m[1].replace(",", "")) for m in [first, *(m for _, m in later)] if m)
            warning = f"{count:,} rows {first[2]} (first: {first[3]}){first[4]}"
        summed.append(warning)
    return summed
