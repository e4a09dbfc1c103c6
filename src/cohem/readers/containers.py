"""Rows of text from whatever holds them: CSV, a workbook, JSON, XML or Parquet, packed or not."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cohem.errors import InputError
from cohem.readers.delimited import split_text
from cohem.readers.json_records import BROKEN, JsonTables, parse_documents
from cohem.readers.layout import CellKind, kind_of
from cohem.readers.market_xml import xml_rows
from cohem.readers.options import listed, option
from cohem.readers.raw_rows import RawRows, check_size
from cohem.readers.stamps import is_stamp
from cohem.readers.table_choice import TableChoice, timeless
from cohem.readers.text import MAX_FILE_BYTES, MEGABYTE, NoDataError, decode
from cohem.readers.workbooks import checked_text_bytes, read_sheets

MAX_UNPACKED_BYTES = MAX_FILE_BYTES
MAX_PACKINGS = 3

_SAMPLE_ROWS, _HEADER_ROWS = 200, 20
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class Unpacker:
    """Opens a file by its content, not by its name."""

    source: object
    choice: TableChoice
    encoding: str | None
    exact: bool
    nested: str

    def tables(self, data: bytes, depth: int = 0, share: float = 1) -> list[RawRows]:
        """The chosen tables. Files that are packed together each get a `share` of the limit."""
        source = self.source
        if data.startswith(b"PAR1"):
            return [_parquet(data, source, share)]
        if data.startswith(_OLD_WORKBOOK):
            return self._workbook(data)
        if not data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
            return self._text(data)
        try:
            if data.startswith(b"PK"):
                archive = zipfile.ZipFile(io.BytesIO(data))
                _check_unpacked(sum(each.file_size for each in archive.infolist()) / share, source)
                if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                    _check_unpacked(checked_text_bytes(archive, source) / share, source)
                    return self._workbook(data)
                members = {name: archive.read(name) for name in self._members(archive)}
            else:
                members = {"": _gunzip(data, source, share)}
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(source, f"cannot be unpacked ({error}); download it again") from None
        if depth == MAX_PACKINGS:
            raise InputError(source, f"packed more than {MAX_PACKINGS} times over; unpack it")
        return [
            replace(raw, name=f"{name} {raw.name}".strip())
            for name, member in members.items()
            for raw in self.tables(member, depth + 1, share / len(members))
        ]

    def _members(self, archive: zipfile.ZipFile) -> list[str]:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        # Market documents say themselves which series they hold.
        documents = not self.choice.wanted and all(n.lower().endswith(".xml") for n in names)
        if not names:
            raise NoDataError(self.source, "the archive is empty; download it again")
        return names if documents else self.choice.among(dict.fromkeys(names, 1))

    def _chosen(self, samples: dict[str, list[Any]]) -> list[str]:
        """Choose by each table's first rows. Those with a time count, if any have one."""
        if not any(samples.values()):
            raise NoDataError(self.source, "holds no table; expected rows with a time and a value")
        dated = {
            name: sum(any(is_stamp(_cell_text(cell)) for cell in row[:20]) for row in rows)
            for name, rows in samples.items()
        }
        sizes = dated if any(dated.values()) else {n: len(rows) for n, rows in samples.items()}
        # However short, a table is no cover sheet if it has the names of a long one.
        headers = {name: _header(rows) for name, rows in samples.items()}
        most = {headers[name]: size for name, size in sorted(sizes.items(), key=itemgetter(1))}
        return self.choice.among({n: size and most[headers[n]] for n, size in sizes.items()})

    def _workbook(self, data: bytes) -> list[RawRows]:
        sheets = _or_damaged(lambda: read_sheets(data), self.source, "workbook")
        names = self._chosen({name: rows[:_SAMPLE_ROWS] for name, rows in sheets.items()})
        form = "a workbook" + f", sheet {names[0]!r}" * (len(names) == 1)
        return [
            replace(_typed_rows(sheets[name], self.source, form, "row", first_line=1), name=name)
            for name in names
        ]

    def _text(self, data: bytes) -> list[RawRows]:
        source = self.source
        text, encoding = decode(data, source, self.encoding, may_have_holes=not self.exact)
        if re.match(r"\s*<[?!a-zA-Z][^>]*>\s*<", text):
            return [xml_rows(text, source)]
        if re.match(r"\s*(```|//|/\*|#).*\n\s*(\{|\[\s*[\[{])", text):
            fault = "holds JSON below a comment or a code fence; leave only the JSON"
            raise InputError(source, fault)
        if re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text):
            return self._json(text)
        raw = split_text(text, source, self.exact)
        raw.form = f"{encoding.removesuffix('-sig')} {raw.form}"
        if not self.encoding and not encoding.startswith("utf"):
            raw.form += f" (if letters look wrong, give {option('encoding')})"
        return [raw]

    def _json(self, text: str) -> list[RawRows]:
        check_size(text.count(","), 1, self.source)  # before the values are made
        found = JsonTables(self.nested)
        found.read(parse_documents(text, self.source))
        lists = self._chosen(
            {
                name: [list(records[0]), *(list(each.values()) for each in records[:_SAMPLE_ROWS])]
                for name, records in found.tables.items()
            }
        )
        form = f"JSON, the list{'s' * (len(lists) > 1)} {listed(lists, 3)}"
        wholes: dict[str, list[str]] = {}
        for name in lists:
            wholes.setdefault(timeless(name), []).append(name)
        tables = []
        for paths in wholes.values():
            records = found.joined(paths)
            names = list(dict.fromkeys(name for record in records for name in record))
            names = [name for name in names if name != BROKEN]
            check_size(len(records), len(names), self.source)
            cells = ([record.get(n, record.get(BROKEN)) for n in names] for record in records)
            raw = _typed_rows(chain([names], cells), self.source, form, "record", first_line=0)
            raw.broken = [line for line, record in enumerate(records, 1) if BROKEN in record]
            raw.titles, raw.has_header = list(dict.fromkeys(found.titles)), True
            tables.append(replace(raw, name=paths[0] * (len(wholes) > 1)))
        if found.broken > sum(len(raw.broken) for raw in tables):
            raise InputError(self.source, "a line of it is not valid JSON; correct it")
        return tables


def _header(rows: list[Any]) -> frozenset[str]:
    """The fullest of the rows that hold only words."""
    texts = (frozenset(map(_cell_text, row)) - {""} for row in rows[:_HEADER_ROWS])
    worded = (row for row in texts if {kind_of(cell) for cell in row} == {CellKind.TEXT})
    return max(worded, key=len, default=frozenset())


def _check_unpacked(size_bytes: float, source: object) -> None:
    if size_bytes > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES / MEGABYTE:g} MB"
        raise InputError(source, f"unpacks to more than the limit of {limit}; split it")


def _gunzip(data: bytes, source: object, share: float) -> bytes:
    # The size is counted first, so that a file past the limit is refused without being held.
    with gzip.open(io.BytesIO(data)) as stream:
        while stream.read(MEGABYTE):
            _check_unpacked(stream.tell() / share, source)
    return gzip.decompress(data)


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


def _or_damaged(read: Callable[[], Any], source: object, kind: str) -> Any:
    try:
        return read()
    except (KeyboardInterrupt, InputError):
        raise
    except BaseException as error:  # a panic in the workbook library is not an Exception
        raise InputError(source, f"is not a readable {kind} ({error}); save it again") from None


def _text_bytes(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return 0
    lengths = pc.binary_length(values.dictionary.cast(pa.large_string()))
    return pc.sum(lengths.take(values.indices), min_count=0).as_py()


def _parquet(data: bytes, source: object, share: float) -> RawRows:
    def read() -> RawRows:
        facts = pq.read_metadata(pa.BufferReader(data))
        check_size(facts.num_rows, facts.num_columns, source)
        groups = map(facts.row_group, range(facts.num_row_groups))
        _check_unpacked(sum(group.total_byte_size for group in groups) / share, source)
        # A text that many rows share is stored once, so count its copies before making them.
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=range(facts.num_columns))
        table = file.read(use_threads=False)
        copies = sum(_text_bytes(part) for column in table for part in column.chunks)
        _check_unpacked(copies / share, source)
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
