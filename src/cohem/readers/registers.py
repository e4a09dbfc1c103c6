"""A meter's registers: those of day and night are one load, and those of export are another."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.numbers import read_logged
from cohem.readers.options import listed, option, where_option
from cohem.readers.series import SeriesFile
from cohem.readers.text_table import matching_columns
from cohem.readers.time_columns import joined_names
from cohem.readers.units import meter_unit, words_of

EXPORT_WORDS = (
    r"export|inje[ck]t|received|returned|feed ?in|einspeis|teruglever|\b2 8 \d"
    r"|produ[ck]|generat"
)
_IMPORT_WORDS = (
    r"import|offtake|afname|deliver|consum|verbr[au]|bezug|prélèvement|\b(levering|1 8 \d)"
)
_TARIFF_WORDS = (
    r"\b(([tfp]|tariff?|tarief|rate) [1-4]|(?<=[12] 8 )[1-4]|(?<=delivered )[12]|(?<=returned )[12]"
    r"|exclusi(ef|ve)|day|night|(on |off |mid )?peak|offpeak|shoulder|high|low|normal"
    r"|(dag|nacht|piek|dal|hoog|laag|normaal|tag|hoch|nieder|natt?|hög|låg)(tarie?f|last|strom)?"
    r"|ht|nt|jour|nuit|hp|hc|pleines|creuses|punta|llano|valle|päivä|yö)\b"
)


def _untariffed(name: str) -> str:
    return " ".join(re.sub(_TARIFF_WORDS, "", words_of(name)).split())


def _are_one_load(names: list[str]) -> bool:
    return len(names) > 1 and len(set(map(_untariffed, names))) == 1


def _imported(names: list[str]) -> list[str]:
    """The names of what is drawn from the grid, if others name what is fed in."""
    exported = _exported(names)
    kept = [n for n in names if n not in exported and re.search(_IMPORT_WORDS, words_of(n))]
    return kept if kept and exported else names


def _exported(names: list[str]) -> list[str]:
    return [name for name in names if re.search(EXPORT_WORDS, words_of(name))]


def with_registers_added(
    file: SeriesFile, other_words: str, drawn: bool
) -> tuple[SeriesFile, str, bool]:
    """The file, its column of values, and whether its registers show them to be running totals.

    Where the caller wants the energy that was `drawn`, registers of export are passed over.
    """
    names = _columns(file, other_words, drawn)
    file, label = _rows(file, drawn)
    if len(names) == 1 and not label:
        return file, names[0], False
    table = file.table
    if len(set(map(meter_unit, names))) > 1:
        fault = f"the columns {listed(names)} differ in their units"
        raise InputError(table.source, f"{fault}; choose one with {option('column')}")
    values, kept = table.read_good_rows(
        lambda good: np.column_stack([read_logged(good, n, file.options.decimal) for n in names])
    )
    table = replace(table, cells=table.cells.iloc[kept])
    registers = pd.DataFrame(values)
    if label:
        times = [table.cells[name].to_numpy() for name in file.times.names]
        labels = table.cells[label].to_numpy()
        # The second row of a register at one time is the repeated hour, or a repeated row.
        repeat = registers.groupby([*times, labels]).cumcount()
        slots = registers.groupby([*times, repeat], sort=False).ngroup()
        registers = registers.set_index([slots, labels]).unstack()
        table = table.rows(~slots.duplicated().to_numpy())
        table = replace(table, cells=table.cells.assign(**{label: ""}))
        names = [names[0], *pd.unique(labels)]
    # Only one tariff applies at a time, so registers that are all above 0 at once are totals.
    steps = registers.diff().iloc[1:]
    one_way = min((steps < 0).sum().sum(), (steps > 0).sum().sum()) <= len(steps) / 25
    totals = bool(one_way and ((registers > 0).sum(axis=1) > 1).mean() > 0.9)
    totals &= bool(
        (steps.abs() > 0).sum(axis=1).le(1).mean() > 0.5 and (steps.abs() > 0).any().any()
    )
    at_once = ((registers > 0).sum(axis=1) > 1).mean() > 0.5
    is_power = (unit := meter_unit(names[0])) and not unit.is_energy
    if at_once and is_power and not label and "+" not in (file.options.column or ""):
        fault = f"the columns {listed(names)} do not take turns, as registers do"
        remedy = f"choose one with {option('column')}, or add them as A+B"
        raise InputError(table.source, f"{fault}; {remedy}")
    if registers.notna().all(axis=1).mean() > 0.5:
        added = registers.sum(axis=1, skipna=False)
    elif file.options.model_dump().get("cumulative"):  # each is written only while it applies
        added = registers.ffill().bfill().sum(axis=1).where(registers.notna().any(axis=1))
    else:
        added = registers.sum(axis=1, min_count=1)
    cells = table.cells.assign(**{names[0]: pd.array(added.round(9).to_numpy().astype(str), "str")})
    table.notes.append(f"Values are the sum of the registers {listed(names[bool(label) :])}.")
    options = file.options.model_copy(update={"decimal": "."})
    return replace(file, table=replace(table, cells=cells), options=options), names[0], totals


def _columns(file: SeriesFile, other_words: str, drawn: bool) -> list[str]:
    table, wanted = file.table, file.options.column
    if wanted is None:
        likely = [name for name in file.numeric if not re.search(other_words, words_of(name))]
        names = _imported(likely) if drawn else likely
    else:
        names = likely = next(filter(None, matching_columns(wanted, table.names)), [])
        if not names and "+" in wanted:
            return joined_names(table, wanted, "column", most=len(table.names))
    if not _are_one_load(names) and (len(names) != 1 or names == likely):
        return [file.choose_column(other_words)]
    if others := [name for name in _exported(likely) if name not in names]:
        _warn_of_export(file, others, option("column", shlex.quote("+".join(others))))
    if len(names) == 1:
        table.notes.append(f"Values are from column {names[0]!r}.")
    return names


def _rows(file: SeriesFile, drawn: bool) -> tuple[SeriesFile, str]:
    """The rows of one load, and the column that names their registers if they are several."""
    for name in file.labels:
        values = file.table.cells[name].unique().tolist()
        if not 1 < len(values) <= 12:
            continue
        wanted = _imported(values) if drawn and name not in file.table.asked else values
        if wanted != values:
            others = _exported(values)
            _warn_of_export(file, others, where_option(name, *others))
            if unknown := [value for value in values if value not in (*wanted, *others)]:
                file.table.warnings.append(
                    f"The rows of {listed(unknown)} name neither import nor export, and are left "
                    f"out. To read them, give {where_option(name, *unknown)}."
                )
            rows = file.table.cells[name].isin(wanted).to_numpy()
            file = replace(file, table=file.table.rows(rows))
        if _are_one_load(wanted):
            return file, name
    return file, ""


def _warn_of_export(file: SeriesFile, names: list[str], remedy: str) -> None:
    file.table.warnings.append(
        f"What was fed in ({listed(names)}) is not subtracted. To read it, give {remedy}."
    )
