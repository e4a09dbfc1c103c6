"""Charging sessions from a back office, and logs of other appliances' requests."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.layout import CellKind
from cohem.readers.local_time import LocalTime, as_times, utc_text
from cohem.readers.numbers import read_numbers, with_units_in_names
from cohem.readers.options import SessionOptions, option
from cohem.readers.result import ReadResult
from cohem.readers.session_columns import SessionColumns, find_session_columns
from cohem.readers.stamps import DAY, HOUR
from cohem.readers.table import TextTable, listed, read_table
from cohem.readers.time_columns import days_skipped, read_stamps, settle_date_order, wall_seconds
from cohem.readers.units import UNIT_COLUMN, MeterUnit, meter_unit, words_of
from cohem.readers.zones import stated_zone

_MAX_TYPICAL_KWH = 500  # more than a car's battery holds, so the values are in another unit
_DURATION = (
    r"^(?:([0-9]{1,3}) ?d(?:ays?)?,? ?)?(?:([0-9]{1,4}):([0-5][0-9])(?::([0-5][0-9]))?"
    r"|(?:([0-9]{1,4}) ?h ?)?(?:([0-9]{1,4}) ?m(?:in)? ?)?(?:([0-9]{1,6}) ?s)?)$"
)
_DURATION_SECONDS = [DAY, HOUR, 60, 1, HOUR, 60, 1]  # what each group above counts
_SECONDS_IN = {r"\b(h|hrs?|hours?)\b": HOUR, r"\bmin": 60, r"\b(s|secs?|seconds?)\b": 1}


def read_sessions(
    path: Path | str, options: SessionOptions | None = None, *, default_timezone: str | None = None
) -> ReadResult:
    """Read a log as `house,plug_in,plug_out,energy_kwh`, ordered by plug-in.

    For another appliance, the plug-in is the request and the plug-out its deadline. The plug-out
    is NaT and the energy NaN where unknown. Open, empty and overlapping rows are kept and counted;
    rows that repeat another in every cell, or have no house or plug-in, are left out and counted.
    """
    options = options or SessionOptions()
    table = with_units_in_names(read_table(path, options))
    columns = find_session_columns(table, options)
    _note_columns(table, columns)
    table = _usable_rows(table, columns)

    faults: list[str] = []
    try:
        energy_kwh = _energy_kwh(table, columns.energy_kwh, options)
    except InputError as error:
        faults = error.faults
    try:
        plug_in, plug_out = _times(table, columns, options, default_timezone)
    except InputError as error:
        faults = error.faults + faults
    if faults:
        raise InputError(path, faults)

    if columns.plug_out or columns.stay:
        table.warn(np.isnan(plug_out), "without a plug-out", "kept as open")
    backwards = plug_out < plug_in
    if backwards.sum() > max(len(backwards) / 2, 3):
        fault = "most plug-outs are before their plug-in, so the columns may be the wrong ones"
        raise InputError(path, f"{fault}; give {option('columns', 'plug_in=A,plug_out=B')}")
    table.warn(backwards, "with the plug-out before the plug-in", "kept as open")
    plug_out[backwards] = np.nan
    table.warn(plug_out == plug_in, "with no time between plug-in and plug-out", "kept")
    house = table.cells[columns.house] if columns.house else Path(path).stem
    sessions = pd.DataFrame({"plug_in": plug_in, "plug_out": plug_out, "energy_kwh": energy_kwh})
    sessions.insert(0, "house", pd.Series(house, table.cells.index, dtype="str").array)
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
    for name in ("plug_in", "plug_out"):
        sessions[name] = as_times(sessions[name].to_numpy())
    return ReadResult(sessions, table.notes, table.warnings)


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
    unit = meter_unit(options.unit or names[0]) or _unit_in_column(table)
    if unit and unit.is_energy and unit.to_kilo != 1:
        energy = (energy * unit.to_kilo).round(9)
        table.notes.append(f"Energy is converted from {'Wh' if unit.to_kilo < 1 else 'MWh'}.")
    if (large := energy > _MAX_TYPICAL_KWH).mean() > 0.5:
        if not unit:
            fault = f"column {names[0]!r} states no unit, and its values are large for kWh"
            raise InputError(table.source, f"{fault}; give {option('unit', 'Wh or kWh')}")
        remedy = f"for a meter's readings give {option('columns', 'energy_kwh=END-START')}"
        table.warn(large, f"with over {_MAX_TYPICAL_KWH} kWh", f"kept; {remedy}")
    table.warn(np.isnan(energy), "without energy", "kept, with the energy empty")
    table.warn(energy == 0, "with 0 kWh", "kept")
    table.warn(energy < 0, "with negative energy", "kept, with the energy empty")
    return np.where(energy < 0, np.nan, energy)


def _unit_in_column(table: TextTable) -> MeterUnit | None:
    for name in table.names:
        if re.search(UNIT_COLUMN, words_of(name)):
            values = table.cells[name][~table.missing(name)].unique()
            units = {unit for unit in map(meter_unit, values) if unit and unit.is_energy}
            if len(units) > 1:
                fault = f"column {name!r} holds {listed(values)}; keep one of them"
                raise InputError(table.source, f"{fault} with {option('where', f'{name}=VALUE')}")
            return next(iter(units), None)
    return None


def _times(
    table: TextTable, columns: SessionColumns, options: SessionOptions, default_timezone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Plug-in and plug-out in UTC. A repeated hour is its first pass, unless that cannot be."""
    sides = [names for names in (columns.plug_in, columns.plug_out) if names]
    shares_date = len(sides) == 2 and sides[0][0] == sides[1][0]
    stamps = [
        read_stamps(table, names[0], names[1] if names[1:] else None, may_lack_clock=i > 0)[0]
        for i, names in enumerate(sides)
    ]
    if not stamps[0].has_time.any():
        fault = f"column {sides[0][0]!r} has dates but no times of day"
        raise InputError(table.source, f"{fault}; give {option('columns', 'plug_in=DATE+TIME')}")

    def breaks(order: str) -> float:
        walls = [wall_seconds(each, order) for each in stamps]
        stays = walls[-1] - walls[0]
        return np.sum((stays < -DAY) | (stays > 20 * DAY)) + (
            days_skipped(walls[0], least_days=5) > 20
        )

    dated = {names[0]: each for names, each in zip(sides, stamps, strict=True)}
    order = settle_date_order(table, dated, options.date_order, breaks)
    walls = [wall_seconds(each, order) for each in stamps]
    if shares_date:
        walls[1] += DAY * (walls[1] < walls[0])
        table.notes.append("A plug-out earlier in the day than its plug-in is on the next day.")
        if columns.stay and _states_unit(table, columns.stay):
            beyond = _stay_seconds(table, columns.stay, options.decimal) - (walls[1] - walls[0])
            walls[1] += DAY * np.nan_to_num(np.round(beyond / DAY)).clip(min=0)
            table.notes.append(f"Stays of more than a day are told from {columns.stay!r}.")
    # A zone in the name of one time holds for both, unless each names its own.
    both = [name for names in sides for name in names]
    readings = [
        LocalTime(
            table,
            names if stated_zone(own := " ".join(names)) or "local" in own.lower() else both,
            options.timezone,
            default_timezone,
        ).to_utc(wall, each)
        for names, wall, each in zip(sides, walls, stamps, strict=True)
    ]
    table.warn(
        np.any([before > after for before, after in readings], axis=0),
        "with a time in the hour that the clocks skip",
        "read as winter time",
    )
    table.warn(
        np.any([before < after for before, after in readings], axis=0),
        "with a time in the hour that the clocks repeat",
        "read as its first pass, unless the session would then end before it begins",
    )
    plug_in = readings[0][0]
    if columns.plug_out:
        before, after = readings[1]
        return plug_in, np.where((before < plug_in) & (before < after), after, before)
    if columns.stay:
        return plug_in, plug_in + np.round(_stay_seconds(table, columns.stay, options.decimal))
    return plug_in, np.full(len(plug_in), np.nan)


def _seconds_in(name: str) -> int:
    return next((s for words, s in _SECONDS_IN.items() if re.search(words, words_of(name))), 0)


def _states_unit(table: TextTable, name: str) -> bool:
    return table.kind(name) != CellKind.NUMBER or bool(_seconds_in(name))


def _stay_seconds(table: TextTable, name: str, decimal: str | None) -> np.ndarray:
    if not _states_unit(table, name):
        raise InputError(
            table.source,
            f"column {name!r} states no unit; add hours, minutes or seconds to its name, or "
            f"do without it with {option('columns', 'plug_out=')}",
        )
    if table.kind(name) == CellKind.NUMBER:
        seconds = read_numbers(table, name, decimal) * _seconds_in(name)
    else:
        parts = table.cells[name].str.lower().str.extract(_DURATION).astype(float)
        seconds = (parts * _DURATION_SECONDS).sum(axis=1, min_count=1).to_numpy()
    bad = ~(np.abs(seconds) < 10_000 * HOUR) & ~table.missing(name)
    if bad.any():
        fault = "is not a time plugged in, such as 12:30:00; correct it"
        raise InputError(table.source, table.cell_faults(name, bad, fault))
    return seconds
