"""Rows of text from whatever holds them: CSV, a workbook, JSON or Parquet, packed or not."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineWorkbook

from cohem.errors import InputError
from cohem.readers.delimited import split_text
from cohem.readers.json_records import json_tables
from cohem.readers.options import TableOptions, option
from cohem.readers.raw_rows import RawRows, check_size
from cohem.readers.stamps import is_stamp
from cohem.readers.text import MAX_FILE_BYTES, MEGABYTE, decode, parse_json, read_bytes

MAX_UNPACKED_BYTES = MAX_FILE_BYTES
MAX_PACKINGS = 3

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def read_raw_rows(path: Path | str, options: TableOptions, exact: bool) -> RawRows:
    """Open a file by its content, not by its name."""
    data = read_bytes(path)
    for _ in range(MAX_PACKINGS + 1):
        if data.startswith(b"PAR1"):
            return _parquet(data, path)
        if data.startswith(_OLD_WORKBOOK):
            return _workbook(data, path, options.sheet)
        if not data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
            return _text(data, path, options, exact)
        try:
            if data.startswith(b"PK"):
                archive = zipfile.ZipFile(io.BytesIO(data))
                _check_unpacked(sum(member.file_size for member in archive.infolist()), path)
                if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                    _check_sheet_extents(archive, path)
                    return _workbook(data, path, options.sheet)
                data = _member(archive, path, options.sheet)
            else:
                data = _gunzip(data, path)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(path, f"cannot be unpacked ({error}); download it again") from None
    raise InputError(path, f"packed more than {MAX_PACKINGS} times over; unpack it")


def _check_unpacked(size_bytes: int, source: object) -> None:
    if size_bytes > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES / MEGABYTE:g} MB"
        raise InputError(source, f"unpacks to more than the limit of {limit}; split it")


def _gunzip(data: bytes, source: object) -> bytes:
    # The size is counted first, so that a file past the limit is refused without being held.
    with gzip.open(io.BytesIO(data)) as stream:
        while stream.read(MEGABYTE):
            _check_unpacked(stream.tell(), source)
    return gzip.decompress(data)


def _member(archive: zipfile.ZipFile, source: object, wanted: str | None) -> bytes:
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    return archive.read(names[0] if len(names) == 1 else _named(names, wanted, source))


def _named(names: Sequence[str], wanted: str | None, source: object) -> str:
    for name in names:
        if wanted is not None and name.strip().casefold() == wanted.strip().casefold():
            return name
    fault = "holds several tables" if wanted is None else f"has no table {wanted!r}"
    listed = ", ".join(map(repr, names[:30]))
    raise InputError(source, f"{fault}; choose one of {listed} with {option('sheet')}")


def _choose(tables: dict[str, list[list[Any]]], wanted: str | None, source: object) -> str:
    """The table asked for, or else the only one that is more than a cover sheet."""
    if not any(tables.values()):
        raise InputError(source, "holds no table; expected rows with a time and a value")
    if wanted is not None:
        return _named(list(tables), wanted, source)
    dated = {
        name: sum(any(is_stamp(_cell_text(cell)) for cell in row[:20]) for row in rows[:200])
        for name, rows in tables.items()
    }
    sizes = dated if any(dated.values()) else {name: len(rows) for name, rows in tables.items()}
    large = [name for name, size in sizes.items() if size > max(sizes.values()) / 8]
    return large[0] if len(large) == 1 else _named(large, None, source)


def _text(data: bytes, source: object, options: TableOptions, exact: bool) -> RawRows:
    text, encoding = decode(data, source, options.encoding)
    if re.match(r"\s*<[?!a-zA-Z][^>]*>\s*<", text):
        raise InputError(source, "is XML or a web page, not a table; download it as CSV or Excel")
    if re.match(r"\s*(```|//|/\*|#).*\n\s*(\{|\[\s*[\[{])", text):
        raise InputError(source, "holds JSON below a comment or a code fence; leave only the JSON")
    if not re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
        raw = split_text(text, source, exact)
        raw.form = f"{encoding.removesuffix('-sig')} {raw.form}"
        if not options.encoding and not encoding.startswith("utf"):
            raw.form += f" (if letters look wrong, give {option('encoding')})"
        return raw
    if re.match(r"\s*\{.*\}[ \t\r]*\n\s*\{", text):  # one record on each line
        text = "[" + re.sub(r"\}(?=[ \t\r]*\n\s*\{)", "},", text) + "]"
    tables, titles = json_tables(parse_json(text, source), source)
    name = _choose(tables, options.sheet, source)
    raw = _typed_rows(tables[name], source, f"JSON, the list {name!r}", "record", first_line=0)
    raw.titles, raw.has_header = titles, True
    return raw


def _cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell if cell.isascii() else cell.encode(errors="replace").decode()
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime):  # a sheet keeps days as floats, so 01:00 can be 00:59:59.999
        return str((cell + timedelta(milliseconds=500)).replace(microsecond=0))
    if isinstance(cell, date):
        return f"{cell} 00:00:00"
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)


def _typed_rows(
    rows: Iterable[Sequence[Any]], source: object, form: str, place: str, first_line: int
) -> RawRows:
    numbered = (
        (line, [_cell_text(cell) for cell in row]) for line, row in enumerate(rows, first_line)
    )
    raw = RawRows.of_rows(numbered, source)
    raw.form, raw.place, raw.decimal_point = form, place, True
    return raw


def _check_sheet_extents(archive: zipfile.ZipFile, source: object) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far out can fill the memory."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            sheet = archive.read(name)
            letters = set(re.findall(rb'<c r="([A-Z]{1,3})\d[^>/]*>', sheet))
            rows = map(int, re.findall(rb'<c r="[A-Z]+(\d{1,9})"[^>/]*>', sheet))
            width = max(
                (sum((c - 64) * 26**i for i, c in enumerate(reversed(word))) for word in letters),
                default=0,
            )
            check_size(max(rows, default=0), width, source)


def _or_damaged(read: Callable[[], Any], source: object, kind: str) -> Any:
    try:
        return read()
    except (KeyboardInterrupt, InputError):
        raise
    except BaseException as error:  # a panic in the workbook library is not an Exception
        raise InputError(source, f"is not a readable {kind} ({error}); save it again") from None


def _workbook(data: bytes, source: object, wanted: str | None) -> RawRows:
    def read() -> dict[str, list[list[Any]]]:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = (book.get_sheet_by_name(name) for name in book.sheet_names)
        return {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets}

    sheets = _or_damaged(read, source, "workbook")
    name = _choose(sheets, wanted, source)
    return _typed_rows(sheets[name], source, f"a workbook, sheet {name!r}", "row", first_line=1)


def _text_bytes(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return 0
    lengths = pc.binary_length(values.dictionary.cast(pa.large_string()))
    return pc.sum(lengths.take(values.indices), min_count=0).as_py()


def _parquet(data: bytes, source: object) -> RawRows:
    def read() -> RawRows:
        facts = pq.read_metadata(pa.BufferReader(data))
        check_size(facts.num_rows, facts.num_columns, source)
        groups = map(facts.row_group, range(facts.num_row_groups))
        _check_unpacked(sum(group.total_byte_size for group in groups), source)
        # A text that many rows share is stored once, so count its copies before making them.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=range(facts.num_columns))
        table = file.read(use_threads=False)
        _check_unpacked(sum(_text_bytes(part) for col in table for part in col.chunks), source)
        chunks = []
        for name, column in zip(table.column_names, table.columns, strict=True):
            if not pa.types.is_nested(column.type):
                text = column.cast(pa.large_string()).fill_null("")
                chunks += [pa.array([name], pa.large_string()), *text.chunks]
        values = pa.concat_arrays(chunks)
        rows = table.num_rows + 1
        by_row = np.arange(len(values)).reshape(-1, rows).T.ravel()
        offsets = np.arange(rows + 1) * (len(values) // rows)
        return RawRows(values.take(by_row), offsets, np.arange(rows), "Parquet", "row", True, True)

    return _or_damaged(read, source, "Parquet file")
