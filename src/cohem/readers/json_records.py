"""The tables inside a JSON document."""

from typing import Any

from cohem.readers.raw_rows import check_size
from cohem.readers.stamps import is_stamp

Rows = list[list[Any]]

_ASIDE = 8  # a record with a longer list of records in it is only the wrapper of a table


def json_tables(document: Any, source: object) -> tuple[dict[str, Rows], list[str]]:
    """Find lists of records, lists of rows and parallel lists; each table's first row is its names.

    Also returns the single values beside them, such as `unit: EUR/MWh`, which serve as titles.
    """
    tables: dict[str, Rows] = {}
    titles: list[str] = []

    def visit(node: Any, path: str, names: Any = None) -> None:
        if isinstance(node, dict):
            if rows := _parallel(node) or _keyed(node):
                tables[path or "top"] = rows
            for key, value in node.items():
                if isinstance(value, str) and not is_stamp(key):
                    titles.append(f"{key}: {value}")
                elif not rows:
                    visit(value, f"{path}.{key}".lstrip("."), node.get("columns"))
        elif _all(node, dict):
            if any(_longest_list(record) > max(len(node), _ASIDE) for record in node):
                for position, record in enumerate(node):
                    visit(record, f"{path}[{position}]")
            else:
                tables[path or "top"] = _records(node, source)
        elif _all(node, list):
            if _all(node[0], str) and not any(c.isdigit() for c in node[0][0]) and names is None:
                names, node = node[0], node[1:]
            tables[path or "top"] = [names if _all(names, str) else [], *node]

    visit(document, "")
    return tables, titles


def _all(node: Any, kind: type) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, kind) for item in node)


def _longest_list(record: dict[str, Any]) -> int:
    return max(
        (
            _longest_list(value) if isinstance(value, dict) else len(value) * _all(value, dict)
            for value in record.values()
            if isinstance(value, dict | list)
        ),
        default=0,
    )


def _parallel(node: dict[str, Any]) -> Rows:
    lists = {
        key: value
        for key, value in node.items()
        if isinstance(value, list) and value and not isinstance(value[0], dict | list)
    }
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1 or "columns" in lists:
        return []
    return [list(lists), *map(list, zip(*lists.values(), strict=True))]


def _keyed(node: dict[str, Any]) -> Rows:
    """Values under their times, or columns whose cells are under the same keys."""
    values = list(node.values())
    if len(node) > 1 and all(map(is_stamp, node)):
        rows = [_flat(value if isinstance(value, dict) else {"value": value}) for value in values]
        names = list(rows[0])
        cells = ([key, *map(row.get, names)] for key, row in zip(node, rows, strict=True))
        return [["time", *names], *cells] if names else []
    if _all(values, dict) and all(value.keys() == values[0].keys() for value in values):
        keys = list(values[0])
        if len(keys) > 1 and all(key.isdigit() or is_stamp(key) for key in keys):
            first = 1 if keys[0] == "0" else 0  # row numbers are no data
            cells = ([key, *(value[key] for value in values)][first:] for key in keys)
            return [["time", *node][first:], *cells]
    return []


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _records(records: list[dict[str, Any]], source: object) -> Rows:
    flat = [_flat(record) for record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    check_size(len(flat), len(names), source)
    return [names, *([record.get(name) for name in names] for record in flat)]
