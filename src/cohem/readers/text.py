"""Bytes, text, JSON and TOML from a user's file, whichever program saved it."""

import codecs
import json
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cohem.errors import InputError
from cohem.locations import locate

MEGABYTE = 1_000_000
MAX_FILE_BYTES = 1_000 * MEGABYTE
MAX_TOML_BYTES = 10 * MEGABYTE
MAX_NESTING = 64

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like the mark of UTF-16, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_HOLES = 10
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1257", "cp932"]


@dataclass(frozen=True)
class NamedBytes:
    """A file's content that is at hand already, such as a service's reply."""

    name: str
    data: bytes

    def __str__(self) -> str:
        return self.name


Source = Path | str | NamedBytes


class NoDataError(InputError):
    """A file in good order that holds no values, as a service sends before it publishes."""


def read_bytes(path: Source, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content. A pipe has no size beforehand, so it is cut off at the limit."""
    if isinstance(path, NamedBytes):
        return path.data
    too_large = InputError(path, f"larger than the limit of {max_bytes / MEGABYTE:g} MB; split it")
    try:
        file = locate(path)
        if file.is_dir():
            raise InputError(path, "this is a folder; name a file in it")
        if file.stat().st_size > max_bytes:
            raise too_large
        with file.open("rb") as stream:
            data = stream.read() if file.is_file() else stream.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(path, "no such file; check the path") from None
    except OSError as error:
        raise InputError(path, f"cannot be opened: {error.strerror}") from None
    if len(data) > max_bytes:
        raise too_large
    return data


def decode(
    data: bytes, source: object, encoding: str | None = None, *, may_have_holes: bool = False
) -> tuple[str, str]:
    """Return the text, with its line ends as they are, and the name of its encoding.

    A power cut leaves a hole of zero bytes in a log. One within a line spoils the cell there.
    """
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        # Whole UTF-8 letters elsewhere mean damage, which a code page would hide.
        if encoding or _mostly_utf8(data):
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                source, f"line {line} is not valid {encoding or 'utf-8'}; save the file as UTF-8"
            ) from None
        encoding = _code_page(data)
        text = data.decode(encoding, errors="replace")
    if may_have_holes and "\0" in text and not re.search("[\x01-\x08]", text):
        text = re.sub("\0+", "\ufffd", re.sub("(?<=\n)\0+", "", text), count=_MAX_HOLES)
    if "\0" in text:
        raise InputError(source, "holds binary data, not text; export it again as UTF-8 text")
    return text.lstrip("\ufeff"), encoding or "utf-8"


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - damaged > damaged


def _code_page(data: bytes) -> str:
    """Western European, unless the words with other letters read clearly better in another."""
    from charset_normalizer import from_bytes

    words = re.findall(rb"[A-Za-z\x80-\xff]+", data[:MEGABYTE])
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    if not re.search(rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9][a-z]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def read_text(path: Path | str, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, without a byte-order mark and with every line end as a line feed.

    Nobody is shown how such a file was read, so the only code page that passes is the Western one,
    in which letters with accents come singly or in pairs.
    """
    data = read_bytes(path, max_bytes)
    text, encoding = decode(data, path)
    if encoding in _CODE_PAGES and (encoding != "cp1252" or re.search(rb"[\x80-\xff]{4}", data)):
        raise InputError(path, "its encoding cannot be told; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path | str) -> Any:
    """Parse a JSON file. NaN is passed through, so that the caller can name its place."""
    return parse_json(read_text(path), path)


def parse_json(text: str, source: object) -> Any:
    """Parse JSON text, refusing a key that one object has twice."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            seen: set[str] = set()
            for key, _ in pairs:
                if key in seen:
                    start = f"{dict(pairs[:1])!r:.60}"
                    raise InputError(
                        source,
                        f"the object that begins {start} has the key {key!r} twice; keep one",
                    )
                seen.add(key)
        return found

    if not text or text.isspace():
        raise InputError(source, "the file is empty; expected JSON")
    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(source, f"{place}: not valid JSON ({error.msg}); correct it") from None
    except RecursionError:
        raise _too_deep(source) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(source, "holds a number of thousands of digits; correct it") from None
    _check_nesting(document, source)
    return document


def read_toml(path: Path | str) -> dict[str, Any]:
    """Parse a TOML file."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        remedy = "write a Windows path in single quotes" if "\\" in text else "correct it"
        raise InputError(path, f"not valid TOML: {error}; {remedy}") from None
    _check_nesting(document, path)
    return document


def _too_deep(source: object) -> InputError:
    return InputError(source, f"nested deeper than the limit of {MAX_NESTING} levels; flatten it")


def _check_nesting(document: Any, source: object) -> None:
    containers = {dict, list}
    level = [document] if type(document) in containers else []
    for _ in range(MAX_NESTING):
        below: list[Any] = []
        for node in level:
            items = node.values() if isinstance(node, dict) else node
            if not containers.isdisjoint(map(type, items)):  # passes over a series at C speed
                below += (item for item in items if type(item) in containers)
        level = below
    if level:
        raise _too_deep(source)
