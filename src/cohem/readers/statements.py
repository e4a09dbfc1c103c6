"""What drivers said of their departure and their energy, and when they said it."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.numbers import read_numbers
from cohem.readers.options import SessionOptions, SessionRole, listed, option
from cohem.readers.session_times import stay_seconds
from cohem.readers.text_table import TextTable
from cohem.readers.units import meter_unit, words_of

NESTED_KEYS = r"depart|leave|ready|end|avail|stay|wh|energy|modif|updat|creat|time|at$"
WISHED_DEPARTURE = (
    r"(request|plann|estimat|expect|schedul|desir|target|stated|declar|announc)\w* "
    r"(depart|end|plug ?out|finish|leav)|depart\w*( time)? (requested|planned|stated|expected)"
)
_WISH = r"request|stated|desir|target|wanted|needed|required|declar"
_ENERGY = r"(\b[km]?wh\b|energ)"
_WORDS: dict[SessionRole, tuple[str, ...]] = {
    "stated_departure": (WISHED_DEPARTURE, r"(minutes|hours) available|stated stay"),
    "stated_energy_kwh": (rf"({_WISH})\w* {_ENERGY}|{_ENERGY} ({_WISH})",),
    "stated_at": (r"(stated|modified|entered|declared) (at|on|time)|statement time",),
}
# Within a list of statements, plainer names will do.
_NESTED_WORDS: dict[SessionRole, str] = {
    "stated_departure": r"depart|leave|ready by",
    "stated_energy_kwh": rf"^{_ENERGY}\w*( kwh)?$",
    "stated_at": r"creat|updat|^(at|time|timestamp)$",
}
_ITEM = re.compile(r"(.*\[\d+\])\.(.*)")

Statement = dict[SessionRole, str]  # the column of each role that it has


def find_statements(table: TextTable, options: SessionOptions) -> list[Statement]:
    """The columns of a row's statements: plain ones, or those of each item of a nested list."""
    groups: dict[str, dict[str, str]] = {}
    for name in table.names:
        item = _ITEM.fullmatch(name)
        groups.setdefault(item[1] if item else "", {})[item[2] if item else name] = name
    given = {role: options.columns[role] for role in _WORDS if role in options.columns}
    statements = []
    for group, names in groups.items():
        found: Statement = {}
        for role, ranks in _WORDS.items():
            if role in given:
                fits = [key for key in names if key.casefold() == given[role].casefold()]
            else:
                fits = _fitting(list(names), ranks + (_NESTED_WORDS[role],) * bool(group))
            if len(fits) == 1:
                found[role] = names[fits[0]]
            elif fits:
                remedy = option("columns", f"{role}=COLUMN")
                table.warnings.append(f"{role} could be {listed(fits)}: not read; give {remedy}.")
        statements.append(found)
    for role, name in given.items():
        if name and not any(role in found for found in statements):
            statements[0][role] = table.find(name, "columns")
    # A list of meter readings has a time and an energy too.
    return [
        found
        for found in statements
        if "stated_departure" in found
        or re.search(_WISH, words_of(found.get("stated_energy_kwh", "")))
        or ("stated_energy_kwh" in found and "stated_energy_kwh" in given)
    ]


def is_nested(name: str) -> bool:
    return bool(_ITEM.fullmatch(name))


def _fitting(names: list[str], ranks: tuple[str, ...]) -> list[str]:
    fits = ([name for name in names if re.search(words, words_of(name))] for words in ranks)
    return next(filter(None, fits), [])


def read_statements(
    table: TextTable,
    statements: list[Statement],
    plug_in: np.ndarray,
    read_time: Callable[[TextTable, str, np.ndarray], np.ndarray],
    options: SessionOptions,
) -> pd.DataFrame:
    """Each row's first statement, as `stated_departure`, `stated_energy_kwh` and `stated_at`.

    Later ones are left out, since they know more than a decision at plug-in could. `read_time`
    gives a column in UTC; a time of day alone is the next after the moments passed to it.
    """

    def values(role: SessionRole, some: TextTable, name: str, since: np.ndarray) -> np.ndarray:
        if role == "stated_energy_kwh":
            unit = meter_unit(name) or meter_unit(options.unit or "kWh")
            energy = read_numbers(some, name, options.decimal) * (unit.to_kilo if unit else 1)
            return np.where(energy < 0, np.nan, energy.round(9))
        is_stay = re.search(r"minutes|hours|stay|duration", words_of(name))
        if role == "stated_departure" and is_stay:
            return since + np.round(stay_seconds(some, name, options.decimal))
        return read_time(some, name, since)

    def column(role: SessionRole, name: str | None) -> np.ndarray:
        """A statement is an extra: one that cannot be read costs no session."""
        found = np.full(len(plug_in), np.nan)
        if not name or table.kind(name) == CellKind.MISSING:
            return found
        rows = ~table.missing(name)
        while rows.any():
            try:
                found[rows] = values(role, table.rows(rows), name, plug_in[rows])
                break
            except InputError as error:
                bad = rows.copy()
                bad[rows] = getattr(error, "rows", True)
                done = f"kept without it ({error.faults[0]})"
                table.warn(bad, f"whose {role} cannot be read", done)
                rows &= ~bad
        return found

    table = replace(table, may_lose_rows=False)
    read = np.array([[column(role, each.get(role)) for role in _WORDS] for each in statements])
    said, made = ~np.isnan(read[:, :2]).all(axis=1), read[:, 2]
    made[["stated_at" not in each for each in statements]] = plug_in
    first = np.where(said & ~np.isnan(made), made, np.inf).argmin(axis=0)
    rows = np.arange(len(plug_in))
    usable = said[first, rows] & ~np.isnan(made[first, rows])
    table.warn(said.any(axis=0) & ~usable, "with a statement but not its time", "kept without it")
    names = ", ".join(f"{role} is {name!r}" for role, name in statements[0].items())
    timed = "stated_at" in statements[0]
    table.notes.append(
        f"{usable.sum():,} sessions have a driver's statement, "
        f"{'of which the first is kept' if timed else 'taken as made at plug-in'}: {names}."
    )
    return pd.DataFrame(
        np.where(usable[:, None], read[first, :, rows], np.nan), columns=list(_WORDS)
    )
