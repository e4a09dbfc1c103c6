"""Cut a long file into pieces that each read as a file of their own.

Text is cut where its content says so, not at fixed sizes. Rows that are added or corrected, at
either end or in the middle, then change only the piece that they are in.
"""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cohem.errors import InputError
from cohem.readers.options import SessionOptions
from cohem.readers.table import read_table
from cohem.readers.text import MEGABYTE, NamedBytes, read_bytes

# About one line in `PIECE_ROWS` ends a piece, as far as these sizes allow.
PIECE_ROWS = 1 << 16
LEAST_PIECE_BYTES, MOST_PIECE_BYTES = 3 * MEGABYTE, 16 * MEGABYTE
_HEAD_BYTES = 200_000
_AROUND_BYTES = 32
_ODD = np.uint64(0x9E3779B97F4A7C15)
DAMAGE = (OSError, EOFError, zlib.error, pa.ArrowException)


class LogPiece(NamedTuple):
    """`data` begins with the file's header. Its lines, or rows, lie `skipped` later in the file."""

    data: bytes
    skipped: int


def pieces_of(path: Path, options: SessionOptions) -> Iterator[LogPiece]:
    """Text, also gzipped, and Parquet come in pieces. Any other file is one piece."""
    with path.open("rb") as file:
        magic = file.read(4)
        file.seek(0)
        if magic == b"PAR1":
            yield from _parquet_pieces(file)
            return
        stream: IO[bytes] = gzip.GzipFile(fileobj=file) if magic[:2] == b"\x1f\x8b" else file  # type: ignore[assignment]
        head = stream.read(_HEAD_BYTES)
        if header := _header(head, str(path), options):
            yield from _text_pieces(header, head[len(header) :], stream)
            return
    yield LogPiece(read_bytes(path), 0)


def _parquet_pieces(file: IO[bytes]) -> Iterator[LogPiece]:
    skipped = 0
    for batch in pq.ParquetFile(file, pre_buffer=False).iter_batches(2 * PIECE_ROWS):
        out = io.BytesIO()
        pq.write_table(pa.table(batch), out, compression="none", use_dictionary=False)
        yield LogPiece(out.getvalue(), skipped)
        skipped += len(batch)


def _header(head: bytes, name: str, options: SessionOptions) -> bytes:
    """The lines above the first row of data. Nothing, unless this is one table of plain lines."""
    if b"\0" in head or len(head) < _HEAD_BYTES or options.sheet:
        return b""
    plain = options.model_copy(update={"where": {}})
    whole_rows = head[: _line_ends(head)[0].max(initial=0)]
    try:
        table = read_table(NamedBytes(name, whole_rows), plain, may_lose_rows=True)
    except InputError:
        return b""
    if table.place != "line" or len(table.parts) != 1:
        return b""
    return b"".join(head.splitlines(keepends=True)[: table.cells.index[0] - 1])


def _text_pieces(header: bytes, rest: bytes, stream: IO[bytes]) -> Iterator[LogPiece]:
    skipped, has_more = 0, True
    while has_more:
        more = stream.read(2 * MOST_PIECE_BYTES - len(rest))
        rest, has_more = rest + more, bool(more)
        ends, chosen = _line_ends(rest)
        begin = 0
        while begin < len(rest):
            limits = [begin + LEAST_PIECE_BYTES, begin + MOST_PIECE_BYTES]
            first, last = np.searchsorted(ends, limits)
            if chosen[first:last].any():
                end = int(ends[first + chosen[first:last].argmax()])
            elif has_more and len(rest) <= limits[1] + _AROUND_BYTES:
                break
            elif len(rest) <= limits[1]:
                end = len(rest)
            else:  # after a stray quote, no line seems to end
                end = int(ends[last - 1]) if last > first else rest.rfind(b"\n", *limits) + 1
            if not end:
                raise OSError("a line is too long")
            yield LogPiece(b"".join([header, memoryview(rest)[begin:end]]), skipped)
            skipped, begin = skipped + rest.count(b"\n", begin, end), end
        rest = rest[begin:]


def _line_ends(text: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Where rows end, and which of them end a piece, by a hash of the bytes around."""
    data = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(data == ord("\n")) + 1
    if b'"' in text:
        ends = ends[np.searchsorted(np.flatnonzero(data == ord('"')), ends) % 2 == 0]
    ends = ends[(ends >= _AROUND_BYTES) & (ends <= len(text) - _AROUND_BYTES)]
    words = np.ndarray(max(len(text) - 7, 0), "<u8", text, strides=(1,))
    mixed = np.zeros(len(ends), np.uint64)
    for offset in range(-_AROUND_BYTES, _AROUND_BYTES, 8):
        mixed = (mixed ^ (mixed >> np.uint64(29)) ^ words[ends + offset]) * _ODD
    return ends, mixed < np.uint64(2**64 // PIECE_ROWS)
