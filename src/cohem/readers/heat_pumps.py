"""A heat pump's history of power and temperatures, and a series of outdoor temperatures."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd
from pydantic import Field, field_validator

from cohem.errors import InputError
from cohem.readers.local_time import utc_text
from cohem.readers.meters import in_kw, no_unit, stated_unit
from cohem.readers.options import MeterOptions, SeriesOptions, listed
from cohem.readers.result import ReadResult
from cohem.readers.samples import are_samples, held_samples
from cohem.readers.series import (
    Paths,
    SeriesFile,
    each_file,
    interval_result,
    open_series,
    without_overlaps,
)
from cohem.readers.stamps import HOUR
from cohem.readers.text import Source
from cohem.readers.units import words_of

HeatPumpRole = Literal["house", "electric", "heat", "indoor", "outdoor"]
TemperatureUnit = Literal["C", "F", "K"]

# What a working sensor can show, in °C. Broken ones report such values as -127, 0, 85 and 999.
PLAUSIBLE_C = {"indoor": (1.0, 45.0), "outdoor": (-60.0, 55.0)}
# A home's heat pump that draws more than this is in W, and one that never draws less is in kW.
MOST_KW, LEAST_PEAK_KW = 200.0, 0.02
_UNIT_FIELD = Field(
    default=None, description="`C`, `F` or `K`. By default what the header says, or else `C`."
)


class HeatPumpOptions(MeterOptions):
    """How to read heat pumps' histories."""

    columns: dict[HeatPumpRole, str] = Field(
        description="Columns of `electric` power, and where there are any of `heat` output, "
        "`indoor` and `outdoor` temperature. With a column of the `house`, a file may hold many."
    )
    temperature_unit: TemperatureUnit | None = _UNIT_FIELD

    @field_validator("columns")
    @classmethod
    def _has_power(cls, columns: dict[str, str]) -> dict[str, str]:
        columns = {role: name for role, name in columns.items() if name}
        if "electric" not in columns:
            raise ValueError('name the column of the electric power, as in { electric = "Power" }')
        if len(set(columns.values())) < len(columns):
            raise ValueError("one column has two roles; correct one")
        return columns

    @field_validator("column")
    @classmethod
    def _by_role(cls, column: str) -> str:
        raise ValueError(f"write it as columns = {{ electric = {column!r} }}")


class TemperatureOptions(SeriesOptions):
    """How to read outdoor temperatures."""

    unit: TemperatureUnit | None = _UNIT_FIELD


class HomeReadings(NamedTuple):
    """By house and role, intervals of `start`, `end` in seconds and `value` in kW or °C.

    Where a file has no column of the house, its one house is "".
    """

    houses: dict[str, dict[str, pd.DataFrame]]
    notes: list[str]
    warnings: list[str]


def read_heat_pumps(
    path: Path, options: HeatPumpOptions, *, default_timezone: str | None = None
) -> HomeReadings:
    """Read one file, of one home or of many."""
    file = open_series(path, options, default_timezone, may_lose_rows=True)
    table = file.table
    names = {role: table.find(name, "columns") for role, name in options.columns.items()}
    parts = {"": file}
    if house := names.pop("house", None):
        table.refuse(house, (table.cells[house] == "").to_numpy(), "names no house; fill it in")
        parts = {
            str(name): replace(file, table=replace(table, cells=cells))
            for name, cells in table.cells.groupby(house, sort=False)
        }
    houses = {name: _home(part, names, options) for name, part in parts.items()}
    if not (houses := {name: home for name, home in houses.items() if "electric" in home}):
        raise InputError(path, f"column {names['electric']!r} has too few values; choose another")
    if silent := [name for name in parts if name not in houses]:
        table.warnings.append(f"Houses with hardly any electric power, left out: {listed(silent)}.")
    return HomeReadings(houses, *(list(dict.fromkeys(t)) for t in (table.notes, table.warnings)))


def read_temperatures(
    paths: Paths, options: TemperatureOptions | None = None, *, default_timezone: str | None = None
) -> ReadResult:
    """Read outdoor temperatures from one file or several, as `start,end,temperature_c`."""
    given = options or TemperatureOptions()

    def read(path: Source) -> tuple[SeriesFile, pd.DataFrame]:
        file = open_series(path, given, default_timezone)
        name = file.choose_column(r"^(?!.*temp)|apparent|feels|dew|soil|indoor")
        rows = file.intervals(name, strict_clock=False)
        return file, _in_celsius(file, name, rows, "outdoor", given.unit)

    return interval_result(each_file(paths, read), "temperature_c")


def _home(
    file: SeriesFile, names: dict[HeatPumpRole, str], options: HeatPumpOptions
) -> dict[str, pd.DataFrame]:
    """A sensor that has hardly given a value is left out, so that it holds up no other home."""
    found: dict[str, pd.DataFrame] = {}
    for role, name in names.items():
        if (~file.table.missing(name)).sum() < 2:
            continue
        rows = file.rows(name, strict_clock=False)
        if not options.cumulative and are_samples(file, rows, options):
            rows = held_samples(file, rows, 0.0, options)
        else:
            rows = file.with_ends(rows)
        if role in PLAUSIBLE_C:
            rows = _in_celsius(file, name, rows, role, options.temperature_unit)
        else:
            rows = _power(file, name, rows, options, is_drawn=role == "electric")
        if rows.value.notna().any():
            rows = without_overlaps([(file, rows)])
            found[role] = rows[["start", "end", "value"]].dropna()
    return found


def _power(
    file: SeriesFile, name: str, rows: pd.DataFrame, options: HeatPumpOptions, is_drawn: bool
) -> pd.DataFrame:
    table = file.table
    if (unit := stated_unit(file, name, options.unit)) is None:
        raise no_unit(file, name)
    rows = in_kw(file, name, rows, unit, options)
    if (rows.end - rows.start).median() > HOUR and not options.on_change:
        raise InputError(table.source, "its intervals are over an hour long; give finer readings")
    high, low = rows.value.quantile([0.9, 0.1])
    if high > MOST_KW:
        fault = f"column {name!r} often shows {high:,.0f} kW, which is no home's"
        raise InputError(table.source, f'{fault}; set unit = "W" or "Wh"')
    if not is_drawn:
        return _without(file, rows, rows.value.abs() > MOST_KW, f"where {name!r} is implausible")
    if low < -LEAST_PEAK_KW:
        fault = f"column {name!r} is often negative; give the power drawn as a positive number"
        raise InputError(table.source, fault)
    if 0 < rows.value.max() < LEAST_PEAK_KW:
        table.warnings.append(
            f"Column {name!r} never exceeds {LEAST_PEAK_KW:g} kW from "
            f"{utc_text(rows.start.min())} on; check its unit."
        )
    rows = _without(file, rows, rows.value > MOST_KW, f"where {name!r} is implausible")
    return rows.assign(value=rows.value.clip(lower=0))


def _in_celsius(
    file: SeriesFile, name: str, rows: pd.DataFrame, role: str, given: str | None
) -> pd.DataFrame:
    stated = re.search(r"\b(?:deg)?(f|fahrenheit|k|kelvin)$", words_of(name))
    unit = given or (stated[1][0].upper() if stated else "C")
    value = {"C": rows.value, "F": (rows.value - 32) / 1.8, "K": rows.value - 273.15}[unit]
    low, high = PLAUSIBLE_C[role]
    # Indoors, a median near 0 is one home's dead sensor, and not the unit of a whole table.
    if value.median() > high or value.median() < PLAUSIBLE_C["outdoor"][0]:
        key = "temperature_unit" if isinstance(file.options, HeatPumpOptions) else "unit"
        if value.nunique() > 1:
            raise InputError(
                file.table.source,
                f"column {name!r} is mostly near {value.median():.0f} °C, which is no {role} "
                f'temperature; choose another, or set {key} = "F" or "K"',
            )
    odd = value.notna() & ~value.between(low, high)
    what = f"where {name!r} is outside {low:g} to {high:g} °C"
    return _without(file, rows.assign(value=value), odd, what)


def _without(file: SeriesFile, rows: pd.DataFrame, odd: pd.Series, what: str) -> pd.DataFrame:
    file.warn(rows[odd], what, "taken as missing")
    return rows.assign(value=rows.value.mask(odd))
