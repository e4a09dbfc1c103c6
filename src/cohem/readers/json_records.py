"""The tables inside a JSON document."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from cohem.errors import InputError
from cohem.readers.layout import CellKind, kind_of
from cohem.readers.stamps import is_stamp
from cohem.readers.text import parse_json
from cohem.readers.units import words_of

Record = dict[str, Any]
BROKEN = "\0"  # the one key of a record that stands for a line that is no JSON

_ASIDE = 8  # a record with a longer list of records in it is only the wrapper of a table
_MAX_NESTED = 20
_BETWEEN_DOCUMENTS = re.compile(r'("(?:[^"\\\n]|\\.)*+")|(?<=\})(?=\s*\{)')


def parse_documents(text: str, source: object) -> Any:
    """Parse JSON. Objects that follow each other are a list, in which a line may be `BROKEN`."""
    if re.match(r"\s*\{.*\}[ \t\r]*\n\s*\{", text):  # one record on each line
        with suppress(InputError):
            return parse_json("[" + re.sub(r"\}(?=[ \t\r]*\n\s*\{)", "},", text) + "]", source)
        return [_line(line, source) for line in text.split("\n") if line.strip()]
    if re.match(r"\s*\{", text) and re.search(r"\}\s*\{", text):
        parted = _BETWEEN_DOCUMENTS.sub(lambda found: found[1] or ",", text)
        text = text if parted == text else f"[{parted}]"
    return parse_json(text, source)


def _line(line: str, source: object) -> Any:
    try:
        found = parse_json(line, source)
    except InputError:
        found = None
    return found if isinstance(found, dict) else {BROKEN: "?"}


@dataclass
class JsonTables:
    """Lists of records, lists of rows and parallel lists, all as flat records, by their path.

    Single values beside them, such as `unit: EUR/MWh`, serve as `titles`. Of a list within a
    record, only the keys that match `nested` are kept, as `list[0].key`.
    """

    nested: str = ""
    tables: dict[str, list[Record]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    broken: int = 0
    _beside: dict[str, Record] = field(default_factory=dict)  # the texts in the object at a path
    _lone: dict[str, list[Record]] = field(default_factory=dict)

    def read(self, document: Any) -> None:
        self.broken = sum(BROKEN in record for record in document) if _all(document, dict) else 0
        self._visit(document, "", {})
        # A record that stands alone counts where there is no list, or where others have theirs.
        lists = {re.sub(r"\[\d+\]", "", path) for path in self.tables}
        for path, records in self._lone.items():
            if not lists or re.sub(r"\[\d+\]", "", path) in lists:
                self.tables[path] = records

    def joined(self, paths: list[str]) -> list[Record]:
        """The lists' records, with any text that stands beside each list and differs among them."""
        said = [self._beside.get(path.rpartition(".")[0], {}) for path in paths]
        keys = [key for key in said[0] if len({each.get(key) for each in said}) > 1]
        return [
            {key: each.get(key) for key in keys} | record if keys else record
            for path, each in zip(paths, said, strict=True)
            for record in self.tables[path]
        ]

    def _visit(self, node: Any, path: str, above: Record, names: Any = None) -> None:
        """`above` holds what the records around a list say of all its rows, such as the day."""
        records: list[Record] = []
        if isinstance(node, list) and None in node:
            node = [item for item in node if item is not None]
        if isinstance(node, dict):
            keyed = self._keyed(node)
            records = _parallel(node) or keyed
            if not records and not any(_lists(node)):
                values = list(node.values())
                by_id = _all(values, dict) and all(v.keys() == values[0].keys() for v in values)
                lone = [self._flat(record) for record in (values if by_id else [node])]
                if _is_data(lone, midnight_counts=True):
                    self._lone[path or "top"] = [_with(above, record) for record in lone]
            for key, value in node.items():
                if isinstance(value, str) and not is_stamp(key):
                    self.titles.append(f"{key}: {value}")
                    self._beside.setdefault(path, {})[key] = value
                elif not keyed and (path or "top") not in self._lone:
                    day = {"date": key} if is_stamp(key) else {}
                    self._visit(
                        value, f"{path}.{key}".lstrip("."), above | day, node.get("columns")
                    )
        elif _all(node, dict):
            # A list of one record is often written as that record.
            keys = {key for record in node for key, value in record.items() if _all(value, dict)}
            node = [r | {k: [r[k]] for k in keys if isinstance(r.get(k), dict)} for r in node]
            records = [self._flat(record) for record in node]
            longest = max((len(each) for record in node for each in _lists(record)), default=0)
            outer = [flat for flat, each in zip(records, node, strict=True) if any(_lists(each))]
            inner = (each[0] for record in node[:_MAX_NESTED] for each in _lists(record))
            timed = _most_times(outer[:50]) == 1 < _most_times(inner)
            if longest > max(len(node), _ASIDE) or timed or (longest and not _is_data(outer)):
                for position, (record, flat) in enumerate(zip(node, records, strict=True)):
                    self._visit(record, f"{path}[{position}]", _with(above, _labels(flat)))
                return
        elif _all(node, list):
            if all(_all(inner, dict) for inner in node):  # pages of records
                self._visit([record for inner in node for record in inner], path, above)
                return
            if _all(node[0], str) and not any(c.isdigit() for c in node[0][0]) and names is None:
                names, node = node[0], node[1:]
            names = names if _all(names, str) and len(set(names)) == len(names) else []
            names = names + [f"column {i + 1}" for i in range(len(names), _width(node))]
            records = [dict(zip(names, row, strict=False)) for row in node]
        if records:
            self.tables[path or "top"] = [_with(above, r) for r in records] if above else records

    def _keyed(self, node: Record) -> list[Record]:
        """Values under their times, or columns whose cells are under the same keys."""
        values = list(node.values())
        if len(node) > 1 and all(map(is_stamp, node)) and not any(_lists(node)):
            rows = (self._flat(v if isinstance(v, dict) else {"value": v}) for v in values)
            return [{"time": key} | row for key, row in zip(node, rows, strict=True) if row]
        if _all(values, dict) and all(value.keys() == values[0].keys() for value in values):
            keys = list(values[0])
            if len(keys) > 1 and all(key.isdigit() or is_stamp(key) for key in keys):
                numbered = keys[0] == "0"  # row numbers are no data
                return [
                    ({} if numbered else {"time": key}) | {name: node[name][key] for name in node}
                    for key in keys
                ]
        return []

    def _flat(self, record: Record, prefix: str = "") -> Record:
        flat: Record = {}
        for key, value in record.items():
            if isinstance(value, dict):
                flat |= self._flat(value, f"{prefix}{key}.")
            elif not isinstance(value, list):
                flat[prefix + key] = value
            elif self.nested and _all(value, dict):
                for position, item in enumerate(value[:_MAX_NESTED]):
                    for name, cell in self._flat(item).items():
                        if re.search(self.nested, name, re.I):
                            flat[f"{prefix}{key}[{position}].{name}"] = cell
        return flat


def _all(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, kind) for item in node)


def _width(rows: list[list[Any]]) -> int:
    return max(map(len, rows), default=0)


def _lists(record: Record) -> Iterator[list[Any]]:
    """The lists of records or rows in a record."""
    for value in record.values():
        if isinstance(value, dict):
            yield from _lists(value)
        elif _all(value, dict) or _all(value, list):
            yield value


def _is_data(records: list[Record], midnight_counts: bool = False) -> bool:
    """Whether records have a moment and a number of their own, unlike a day's or a meter's."""
    cells = [(k, str(v)) for each in records[:50] for k, v in each.items() if "[" not in k]
    numbers = [cell for key, cell in cells if kind_of(cell) == CellKind.NUMBER and not _is_id(key)]
    times = [cell for _, cell in cells if is_stamp(cell)]
    times = [t for t in times if midnight_counts or (":" in t and not re.search("[T ]00:00", t))]
    return bool(numbers) and bool(times or any(re.fullmatch(r"1\d{9}(\d{3})?", n) for n in numbers))


def _most_times(records: Iterable[Any]) -> int:
    """A session has more times than the charger that it is listed under."""
    counts = (
        sum(isinstance(cell, str) and "[" not in key and is_stamp(cell) for key, cell in r.items())
        for r in records
        if isinstance(r, dict)
    )
    return max(counts, default=0)


def _is_id(key: str) -> bool:
    return bool(re.search(r"id$|\b(no|nr|number|house|user|car|charger|meter)$", words_of(key)))


def _labels(flat: Record) -> Record:
    """A wrapper's numbers, such as a day's mean, are no values of its rows."""
    kinds = {key: kind_of(str(value)) for key, value in islice(flat.items(), 50) if "[" not in key}
    return {k: flat[k] for k, kind in kinds.items() if kind != CellKind.NUMBER or _is_id(k)}


def _with(above: Record, record: Record) -> Record:
    return record | {f"outer {key}" if key in record else key: cell for key, cell in above.items()}


def _parallel(node: Record) -> list[Record]:
    lists = {
        key: value
        for key, value in node.items()
        if isinstance(value, list) and value and not isinstance(value[0], dict | list)
    }
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1 or "columns" in lists:
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
