"""Charging sessions from a back office, and logs of other appliances' requests."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.local_time import as_times, utc_text
from cohem.readers.numbers import read_numbers, unit_cells, with_units_in_names
from cohem.readers.options import SessionOptions, option
from cohem.readers.result import ReadResult
from cohem.readers.session_columns import find_session_columns
from cohem.readers.session_times import SessionColumns, SessionTimes, read_times
from cohem.readers.stamps import HOUR
from cohem.readers.statements import NESTED_KEYS, find_statements, is_nested, read_statements
from cohem.readers.table import read_table
from cohem.readers.table_choice import timeless
from cohem.readers.text import Source
from cohem.readers.text_table import PART_LINES, BadRowsError, TextTable
from cohem.readers.time_columns import refuse_strays, with_dates
from cohem.readers.units import METER_UNITS, MeterUnit, meter_unit, words_of

_TABLE_NAME = "name of the table"
_MAX_KW = 1000  # more than any charger gives
_MAX_TYPICAL_KWH = 500  # more than a car's battery holds, so the values are in another unit


def read_sessions(
    path: Source, options: SessionOptions | None = None, *, default_timezone: str | None = None
) -> ReadResult:
    """Read a log as `house,plug_in,plug_out,energy_kwh`, ordered by plug-in.

    For another appliance, the plug-in is the request and the plug-out its deadline. The plug-out
    is NaT and the energy NaN where unknown. Open, empty and overlapping rows are kept and counted;
    rows that repeat another in every cell, or have no house or plug-in, are left out and counted.
    A log with drivers' statements also gives `stated_departure,stated_energy_kwh,stated_at`.
    """
    options = options or SessionOptions()
    table = read_table(path, options, may_lose_rows=True, nested=NESTED_KEYS)
    table = _with_minutes(with_dates(with_units_in_names(table), options.day))
    statements = find_statements(table, options)
    # A wished departure stays among the columns, as the plug-out of a log that has no other.
    aside = [name for name in table.names if is_nested(name)]
    aside += [n for each in statements for role, n in each.items() if role != "stated_departure"]
    wishes = [each.get("stated_departure", "") for each in statements]
    columns = find_session_columns(
        replace(table, cells=table.cells.drop(columns=aside)), options, wishes
    )
    names = [part.name for part in table.parts]
    if not columns.house and "house" not in options.columns and len(set(map(timeless, names))) > 1:
        of_rows = pd.array(np.array(names)[table.cells.index // PART_LINES], "str")
        table = replace(table, cells=table.cells.assign(**{_TABLE_NAME: of_rows}))
        columns = replace(columns, house=_TABLE_NAME)  # as with a sheet for each charger
    _note_columns(table, columns)
    table = _usable_rows(table, columns)
    (times, energy_kwh), kept = table.read_good_rows(
        lambda good: _values(good, columns, options, default_timezone)
    )
    if len(kept) < len(table.cells):
        table = replace(table, cells=table.cells.iloc[kept])
    plug_in, plug_out = times.plug_in, times.plug_out

    if columns.plug_out or columns.stay:
        table.warn(np.isnan(plug_out), "without a plug-out", "kept as open")
    backwards = plug_out < plug_in
    if backwards.sum() > max(len(backwards) / 2, 3):
        fault = "most plug-outs are before their plug-in, so the columns may be the wrong ones"
        remedy = option("columns", "plug_in=A,plug_out=B")
        raise InputError(table.source, f"{fault}; give {remedy}")
    table.warn(backwards, "with the plug-out before the plug-in", "kept as open")
    plug_out[backwards] = np.nan
    table.warn(plug_out == plug_in, "with no time between plug-in and plug-out", "kept")
    too_fast = (plug_out > plug_in) & (energy_kwh * HOUR > _MAX_KW * (plug_out - plug_in))
    table.warn(too_fast, f"whose energy would take over {_MAX_KW} kW", "kept; check its times")
    house = table.cells[columns.house] if columns.house else Path(table.source).stem
    sessions = pd.DataFrame({"plug_in": plug_in, "plug_out": plug_out, "energy_kwh": energy_kwh})
    sessions.insert(0, "house", pd.Series(house, table.cells.index, dtype="str").array)
    damaged = sessions.house.str.contains("\ufffd", regex=False).to_numpy()
    table.warn(damaged, "with a damaged id", "kept under that id; correct it")
    if statements:
        stated = read_statements(table, statements, plug_in, times.read_other, options)
        late = stated.stated_at.to_numpy() > plug_out
        table.warn(late, "with a statement made after the plug-out", "kept")
        sessions = sessions.join(stated)
    codes, houses = pd.factorize(sessions.house, sort=True)
    order = np.lexsort([energy_kwh, plug_out, codes, plug_in])
    sessions = sessions.iloc[order]

    stays_until = sessions.plug_out.fillna(sessions.plug_in).groupby(codes[order]).cummax()
    overlapping = sessions.plug_in < stays_until.groupby(codes[order]).shift()
    table.warn(
        overlapping.sort_index().to_numpy(), "overlapping an earlier one of its house", "kept"
    )
    table.notes.append(
        f"{len(sessions):,} sessions of {len(houses):,} houses, {np.nansum(energy_kwh):,.2f} kWh, "
        f"plugged in from {utc_text(plug_in.min())} to {utc_text(plug_in.max())}."
    )
    sessions = sessions.reset_index(drop=True)
    for name in {"plug_in", "plug_out", "stated_departure", "stated_at"} & set(sessions):
        sessions[name] = as_times(sessions[name].to_numpy())
    return ReadResult(sessions, table.notes, table.warnings)


def _with_minutes(table: TextTable) -> TextTable:
    """Join `StartHour` and `StartMinute` into a time of day, under the hour's name."""
    words = {words_of(name): name for name in table.names}
    for hour_words, hour in words.items():
        minute = words.get(re.sub(r"\bhour\b", "minute", hour_words), hour)
        if minute != hour and table.kind(hour) == table.kind(minute) == CellKind.NUMBER:
            padded = table.cells.assign(**{minute: table.cells[minute].str.zfill(2)})
            table = replace(table, cells=padded).with_joined([hour, minute], ":")
    return table


def _values(
    table: TextTable, columns: SessionColumns, options: SessionOptions, default_timezone: str | None
) -> tuple[SessionTimes, np.ndarray]:
    """The times and the energy, or the faults of both at once."""
    errors = []
    try:
        energy_kwh = _energy_kwh(table, columns.energy_kwh, options)
    except InputError as error:
        errors.append(error)
    try:
        times = read_times(table, columns, options, default_timezone)
        refuse_strays(table, columns.plug_in[0], times.plug_in)
    except InputError as error:
        errors.insert(0, error)
    if not errors:
        return times, energy_kwh
    faults = [fault for each in errors for fault in each.faults]
    rows = [each.rows for each in errors if isinstance(each, BadRowsError)]
    if len(rows) == len(errors):
        raise BadRowsError.of(table.source, faults, np.any(rows, axis=0))
    raise InputError(table.source, faults)


def _note_columns(table: TextTable, columns: SessionColumns) -> None:
    roles = {
        "house": repr(columns.house) if columns.house else "the file's name",
        "plug_in": " + ".join(map(repr, columns.plug_in)),
        "plug_out": " + ".join(map(repr, columns.plug_out))
        or (f"plug_in + {columns.stay!r}" if columns.stay else "absent"),
        "energy_kwh": " - ".join(map(repr, columns.energy_kwh)) or "absent",
    }
    table.notes.append(
        f"Columns: {', '.join(f'{role} is {name}' for role, name in roles.items())}."
    )


def _usable_rows(table: TextTable, columns: SessionColumns) -> TextTable:
    unplaced = table.missing(columns.plug_in[0])
    table.warn(unplaced, "without a plug-in", "left out")
    if columns.house:  # only an empty cell is missing here: NA may be someone's id
        unnamed = (table.cells[columns.house] == "").to_numpy() & ~unplaced
        table.warn(unnamed, "without a house", "left out")
        unplaced = unplaced | unnamed
    table = table.rows(~unplaced)
    if table.cells.empty:
        fault = f"no row has both a house and a plug-in; check {option('columns')}"
        raise InputError(table.source, fault)
    # Comparing every cell is slow, so only rows that share house and plug-in are compared.
    keys = list(dict.fromkeys(filter(None, [columns.house, *columns.plug_in])))
    repeated = np.array(table.cells.duplicated(keys, keep=False))
    repeated[repeated] = table.cells[repeated].duplicated().to_numpy()
    table.warn(repeated, "duplicating an earlier one in every cell", "left out")
    return table.rows(~repeated)


def _energy_kwh(table: TextTable, names: list[str], options: SessionOptions) -> np.ndarray:
    if not names:
        return np.full(len(table.cells), np.nan)
    energy = read_numbers(table, names[0], options.decimal)
    if names[1:]:
        energy = (energy - read_numbers(table, names[1], options.decimal)).round(9)
    unit = meter_unit(options.unit or names[0])
    if unit is None:
        stated = (_energy_unit(text) for text, _ in unit_cells(table, METER_UNITS, _energy_unit))
        unit = next(filter(None, stated), None)
    if unit and unit.is_energy and unit.to_kilo != 1:
        energy = (energy * unit.to_kilo).round(9)
        table.notes.append(f"Energy is converted from {'Wh' if unit.to_kilo < 1 else 'MWh'}.")
    if (large := energy > _MAX_TYPICAL_KWH).mean() > 0.5 and not unit:
        fault = f"column {names[0]!r} states no unit, and its values are large for kWh"
        raise InputError(table.source, f"{fault}; give {option('unit', 'Wh or kWh')}")
    remedy = f"for a meter's readings give {option('columns', 'energy_kwh=END-START')}"
    table.warn(large, f"with over {_MAX_TYPICAL_KWH} kWh", f"kept; {remedy}")
    table.warn(np.isnan(energy), "without energy", "kept, with the energy empty")
    table.warn(energy == 0, "with 0 kWh", "kept")
    table.warn(energy < 0, "with negative energy", "kept, with the energy empty")
    return np.where(energy < 0, np.nan, energy)


def _energy_unit(text: str) -> MeterUnit | None:
    return unit if (unit := meter_unit(text)) and unit.is_energy else None
