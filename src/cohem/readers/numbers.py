"""Numbers with either decimal mark and any usual thousands mark."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.options import listed, option, where_option
from cohem.readers.text_table import TextTable
from cohem.readers.units import currency_in, words_of

_MARK_NAMES = {".": "point", ",": "comma"}
_MOST_UNITS = 100
_NO_VALUE_NUMBERS = (-999, -999.9, -9999, -9999.9, -99999, -32768, 9999, 99999, 32767, 65535)
_AMOUNT = r"-?[0-9][0-9., ]*"
_WITH_UNIT = re.compile(
    rf"{_AMOUNT}((?:[^\W\d]{{1,5}}/|[€$£]/)?(?:[kM]?Wh?|(?i:kwh))|(?<= )[A-Z]{{3}})"
)


def _spelling(decimal: str) -> str:
    thousands = "," if decimal == "." else r"\."
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def _bare(cells: pd.Series) -> pd.Series:
    """Drop currency signs, and put each way of writing a minus in front as a hyphen."""
    if not cells.str.contains(r"[−–€$£(]|.-$").any():
        return cells
    cells = cells.str.replace("[−–]", "-", regex=True).str.replace(" ?[€$£] ?", "", regex=True)
    cells = cells.str.replace(r"^\((.+)\)$", r"-\1", regex=True)
    return cells.str.replace(r"^(.+)-$", r"-\1", regex=True)


def _fits(cells: pd.Series) -> dict[str, np.ndarray]:
    return {mark: cells.str.fullmatch(_spelling(mark)).to_numpy() for mark in _MARK_NAMES}


def _shown_mark(fits: dict[str, np.ndarray]) -> str | None:
    """The mark that most cells need, if any cell can be read with only one."""
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if points == commas == 0 else "." if points >= commas else ","


def _mark_of_file(table: TextTable, name: str, cells: pd.Series) -> str:
    """Settle a column in which every cell reads both ways, such as 1,234."""
    marked = cells.str.contains("[.,]").to_numpy()
    if not marked.any():
        return "."
    others = (other for other in table.names[:50] if table.kind(other) == CellKind.NUMBER)
    marks = {_shown_mark(_fits(_bare(table.sample(other)))) for other in others} - {None}
    if len(marks) == 1:
        return str(marks.pop())
    if table.decimal_point and not cells.str.contains(",").any():
        return "."
    remedy = f"could have a decimal or a thousands mark; give {option('decimal', ', or .')}"
    raise InputError(table.source, table.cell_faults(name, marked, remedy)[0])


def with_units_in_names(table: TextTable) -> TextTable:
    """Move a unit that a whole column has, as in `5.2 kWh` or `9 EUR`, to the column's name."""
    for name in table.names:
        first = table.sample(name).iloc[:1].tolist()
        found = _WITH_UNIT.fullmatch(first[0]) if first else None
        if not found or not ("w" in found[1].lower() or currency_in(found[1])):
            continue
        cells, renamed = table.cells[name], f"{name} ({found[1]})"
        agree = cells.str.fullmatch(_AMOUNT + re.escape(found[1])) | table.missing(name)
        if agree.all() and renamed not in table.names:
            bare = table.cells.copy(deep=False)
            bare[name] = cells.str.removesuffix(found[1]).str.strip()
            table = replace(table, cells=bare.rename(columns={name: renamed}))
    return table


def unit_cells(
    table: TextTable, pattern: tuple[str, str], meaning: Callable[[str], object]
) -> list[tuple[str, str]]:
    """What the columns of units hold, each with its origin. One column must have one `meaning`."""
    found = []
    for name in table.names:
        sample, is_named = table.sample(name), re.search(pattern[0], words_of(name))
        if len(sample) and (is_named or sample.str.fullmatch(pattern[1]).all()):
            values = table.cells[name][~table.missing(name)].unique()
            if len(set(map(meaning, values[:_MOST_UNITS])) - {None}) > 1:
                fault = f"column {name!r} holds {listed(values)}; keep one of them"
                raise InputError(table.source, f"{fault} with {where_option(name, 'VALUE')}")
            found += [(value, f"as column {name!r} says") for value in values[:_MOST_UNITS]]
    return found


def currency_signs(table: TextTable, name: str) -> list[str]:
    cells = table.cells[name]
    signed = cells[cells.str.contains("[€$£]")]
    return [sign for sign in "€$£" if signed.str.contains(sign, regex=False).any()]


def read_numbers(table: TextTable, name: str, decimal: str | None) -> np.ndarray:
    """A column as floats, NaN where a value is missing. Any other text is refused."""
    missing = table.missing(name)
    if len(signs := currency_signs(table, name)) > 1:
        fault = f"column {name!r} is in both {' and '.join(signs)}; keep the rows of one currency"
        raise InputError(table.source, fault)
    cells = _bare(table.cells[name].mask(missing, "0"))
    fits = _fits(cells)
    mark = decimal or _shown_mark(fits) or _mark_of_file(table, name, cells.where(fits["."], "0"))
    plain = cells.where(fits[mark], "nan").str.replace(rf"[^-0-9eEna{mark}]", "", regex=True)
    numbers = np.array(pa.chunked_array(plain.str.replace(",", ".")).cast(pa.float64()))
    bad = ~(np.abs(numbers) < 1e30)
    table.refuse(
        name,
        bad,
        f"is not a number with a decimal {_MARK_NAMES[mark]}; correct it or leave it empty",
    )
    if mark == ",":
        table.notes.append(f"Column {name!r} has decimal commas.")
    return np.where(missing, np.nan, numbers)


def read_logged(table: TextTable, name: str, decimal: str | None) -> np.ndarray:
    """As `read_numbers`, for a logger. It may say in any word, or with 9999, that it has none."""
    cells = table.cells[name]
    worded = ~cells.str.contains("[0-9]").to_numpy() & ~table.missing(name)
    if 0 < worded.mean() <= 0.5:
        what = f"with a word for no value, such as {listed(cells[worded].unique(), 3)}"
        table.warn(worded, what, "kept empty", name_each=True)
        table = replace(table, cells=table.cells.assign(**{name: cells.mask(worded, "")}))
    values = read_numbers(table, name, decimal)
    marked = np.isin(values, _NO_VALUE_NUMBERS)
    for mark in np.unique(values[marked]):
        if not (values[~marked] / mark > 0.5).any():  # no real value comes near it
            table.warn(values == mark, f"with {mark:g}, a mark for no value", "kept empty")
            values[values == mark] = np.nan
    return values
