"""Batteries, given by keys or by a file with a row for each, and readings of their charge."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from cohem.errors import InputError, Location, validation_faults
from cohem.readers.numbers import read_numbers
from cohem.readers.options import SeriesOptions, TableOptions, listed
from cohem.readers.result import ReadResult
from cohem.readers.series import open_series
from cohem.readers.table import read_table
from cohem.readers.text_table import TextTable, squeezed

# A battery that fills in under three minutes has its power in W, or its capacity in MWh.
MOST_CHARGES_AN_HOUR = 20
_SUM = r"(grand )?(total[et]?|totaal|sum(m[ae])?|gesamt(summe)?|i alt|yhteensä):?"

_Amount = Annotated[float, Field(ge=0, le=1e9, allow_inf_nan=False)]
_Share = Annotated[float, Field(gt=0, le=1)]


class BatteryFigures(BaseModel):
    """A battery's figures. Beside a file, each stands in for a column or a cell that it lacks."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    house: str | None = Field(None, min_length=1, description="Id of its house. Required.")
    name: str = Field("battery", min_length=1, description="Tells apart the batteries of a house.")
    capacity_kwh: _Amount | None = Field(
        None, gt=0, description="The energy that may be used. Required."
    )
    initial_kwh: _Amount | None = Field(
        None, description="Its charge when the first day begins. By default half the capacity."
    )
    final_kwh: _Amount | None = Field(
        None, description="The least charge at the end of each horizon. By default `initial_kwh`."
    )
    charge_kw: _Amount | None = Field(None, description="The most that it draws. Required.")
    discharge_kw: _Amount | None = Field(
        None, description="The most that it delivers. By default `charge_kw`."
    )
    charge_efficiency: _Share = Field(0.95, description="The share of what it draws that it keeps.")
    discharge_efficiency: _Share = Field(
        0.95, description="The share of what it gives up that reaches the grid."
    )
    wear_price_per_kwh: _Amount = Field(0, description="The cost of each kWh that it delivers.")


class _WholeBattery(BatteryFigures):
    house: str = Field(min_length=1)
    capacity_kwh: _Amount = Field(gt=0)
    charge_kw: _Amount

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for key in ("initial_kwh", "final_kwh"):
            if (getattr(self, key) or 0) > self.capacity_kwh:
                raise ValueError(f"{key} is above capacity_kwh; give it in kWh, not in per cent")
        if max(self.charge_kw, self.discharge_kw or 0) > MOST_CHARGES_AN_HOUR * self.capacity_kwh:
            raise ValueError("the power is out of proportion to capacity_kwh; give it in kW")
        return self


KEYS = list(BatteryFigures.model_fields)
_TEXT_KEYS = ("house", "name")


def stated_battery(keys: Mapping[str, Any]) -> pd.DataFrame:
    """One row with every key. Raises `ValidationError`."""
    return _completed([_WholeBattery.model_validate(keys)])


def read_batteries(path: Path, options: TableOptions, defaults: Mapping[str, Any]) -> ReadResult:
    """A row for each battery, with a column for every key."""
    names = read_table(path, options, columns=["house"]).names
    found = [key for key in KEYS if squeezed(key) in map(squeezed, names)]
    table = _without_units_or_sum(read_table(path, options, columns=found))
    if table.cells.empty:
        raise InputError(path, "has no batteries below its header; add a row for each")
    needed = (key for key, field in _WholeBattery.model_fields.items() if field.is_required())
    if lacking := [key for key in needed if key not in found and key not in defaults]:
        raise InputError(path, f"has no column {listed(lacking)}; add it, or give it as a key")
    if unused := [name for name in table.names if name not in found]:
        table.warnings.append(f"Columns that are no key of a battery, not used: {listed(unused)}.")
    cells = pd.DataFrame(
        {
            key: table.cells[key].mask(table.cells[key] == "").to_numpy(object)
            if key in _TEXT_KEYS
            else read_numbers(table, key, options.decimal)
            for key in found
        }
    )
    rows = [
        {**defaults, **{key: value for key, value in row.items() if not pd.isna(value)}}
        for row in cells.to_dict("records")
    ]

    def place(location: Location) -> str:
        return ", column ".join([table.line(int(location[0])), *map(repr, location[1:])])

    try:
        batteries = _completed(TypeAdapter(list[_WholeBattery]).validate_python(rows))
    except ValidationError as error:
        raise InputError(path, validation_faults(error, place)) from None
    if (again := batteries.duplicated(list(_TEXT_KEYS)).to_numpy()).any():
        fault = "has a battery above too; remove one, or give each its own in a column `name`"
        raise InputError(path, table.cell_faults("house", again, fault))
    return ReadResult(batteries, table.notes, table.warnings)


def read_charges(
    path: Path, options: SeriesOptions, *, default_timezone: str | None = None
) -> ReadResult:
    """Readings of `house`, `name` where a column has it, `time` in seconds, and `charge_kwh`."""
    file = open_series(path, options, default_timezone, may_lose_rows=True)
    table = file.table
    house, charge = (
        table.find(name, "column") for name in ("house", options.column or "charge_kwh")
    )
    rows = file.rows(charge, strict_clock=False).dropna(subset="value")
    negative = np.isin(np.arange(len(table.cells)), rows.row[rows.value < 0])
    table.refuse(charge, negative, "is below 0; give the energy that the battery holds")
    name = next((name for name in table.names if name.lower() == "name"), None)
    readings = {
        "house": table.cells[house].to_numpy(object)[rows.row],
        "name": table.cells[name].to_numpy(object)[rows.row] if name else None,
        "time": rows.start.to_numpy(float),
        "charge_kwh": rows.value.to_numpy(),
    }
    return ReadResult(pd.DataFrame(readings), table.notes, table.warnings)


def _without_units_or_sum(table: TextTable) -> TextTable:
    """A spreadsheet's row of totals would be one more battery, as large as all the others."""
    house, row = table.cells["house"], np.arange(len(table.cells))
    has_digits = np.any([table.cells[name].str.contains(r"\d") for name in table.names], axis=0)
    units = (row == 0) & ~has_digits & house.isin(["", "-"]).to_numpy()
    total = (row == len(row) - 1) & (row > 0) & house.str.fullmatch(_SUM, case=False).to_numpy(bool)
    table.warn(total, "with the sum of the others", "left out")
    return table.rows(~(units | total))


def _completed(batteries: list[_WholeBattery]) -> pd.DataFrame:
    rows = pd.DataFrame([vars(battery) for battery in batteries], columns=KEYS)
    rows = rows.astype({key: object if key in _TEXT_KEYS else float for key in KEYS})
    rows = rows.fillna({"initial_kwh": rows.capacity_kwh / 2, "discharge_kw": rows.charge_kw})
    return rows.fillna({"final_kwh": rows.initial_kwh})
