"""The sheets of a workbook, and the checks that keep a small file from filling the memory."""

import io
import re
import zipfile
from typing import Any

import numpy as np
from python_calamine import CalamineWorkbook

from cohem.errors import InputError
from cohem.readers.raw_rows import MAX_CELLS, check_size
from cohem.readers.text import MEGABYTE

MAX_SHARED_STRINGS_BYTES = 100 * MEGABYTE

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_SHARED = re.compile(rb"""\bt=["']s["'][^>]*>\s*<(?:\w+:)?v>\s*(\d{1,9})""")


def read_sheets(data: bytes) -> dict[str, list[list[Any]]]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = (book.get_sheet_by_name(name) for name in book.sheet_names)
    return {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets}


def checked_text_bytes(archive: zipfile.ZipFile, source: object) -> int:
    """Check the sheets' extents, and count the text that their cells will hold.

    A sheet is loaded as a full rectangle, so one stray cell far out counts. A text that many cells
    share is stored once, but loaded for each.
    """
    lengths, total, cells = _shared_lengths(archive, source), 0, 0
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            sheet = archive.read(name)
            words, rows = set(), 0
            for cell in _CELL.finditer(sheet):
                words.add(cell[1])
                rows = max(rows, int(cell[2]))
            width = max(map(_column_number, words), default=1)
            cells += rows * width
            check_size(cells // width, width, source)
            used = np.fromiter((int(found[1]) for found in _SHARED.finditer(sheet)), int)
            total += int(lengths[used[used < len(lengths)]].sum())
    return total


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _shared_lengths(archive: zipfile.ZipFile, source: object) -> np.ndarray:
    for member in archive.infolist():
        if member.filename.lower().endswith("sharedstrings.xml"):
            too_large = member.file_size > MAX_SHARED_STRINGS_BYTES
            strings = b"" if too_large else archive.read(member)
            declared = re.search(rb'uniqueCount="(\d{1,30})', strings)  # room is made for as many
            if too_large or (declared and int(declared[1]) > MAX_CELLS):
                limit = f"{MAX_SHARED_STRINGS_BYTES / MEGABYTE:g} MB"
                fault = f"its shared strings pass the limit of {limit}; save the sheet as CSV"
                raise InputError(source, fault)
            starts = (found.start() for found in re.finditer(rb"<(?:\w+:)?si\b", strings))
            return np.diff(np.fromiter(starts, int), append=len(strings))
    return np.zeros(0, int)
