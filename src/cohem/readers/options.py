"""What a user can say about a file. Each field is an option of `inspect` and a portfolio key."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cohem.readers.units import meter_unit, price_unit
from cohem.readers.zones import parse_zone

SessionRole = Literal[
    "house",
    "plug_in",
    "plug_out",
    "energy_kwh",
    "stated_departure",
    "stated_energy_kwh",
    "stated_at",
]


def option(key: str, example: str = "") -> str:
    """Name an option in a message, for the command line and for a portfolio alike."""
    return f"--{key.replace('_', '-')} {example}".rstrip() + f" (`{key}` in a portfolio)"


def where_option(name: str, *values: str) -> str:
    """The option that keeps these values of a column, ready to paste into a shell."""
    conditions = (f"{name}={value}".replace("'", "'\"'\"'") for value in values)
    return option("where", " --where ".join(f"'{each}'" for each in conditions))


def listed(names: Iterable[str], limit: int = 30) -> str:
    """Quote names for a message."""
    names = list(names)
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(f"{name!r:.100}" for name in names[:limit]) + more


def each_of(given: str | list[str] | None) -> list[str]:
    """The values of an option that may be given several times."""
    return [given] if isinstance(given, str) else given or []


def _pairs(given: Any, form: str, separator: str | None = None) -> Any:
    """A mapping, from one KEY=VALUE or a list of them. A key with several values gets a list."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple):
        return given
    pairs: dict[str, list[str]] = {}
    for text in map(str, texts):
        for item in re.split(separator, text) if separator else [text]:
            key, equals, value = (part.strip() for part in item.partition("="))
            if not (key and equals):
                raise ValueError(f"{item!r} is not of the form {form}")
            pairs[key] = list(dict.fromkeys([*pairs.get(key, []), value]))
    return {key: values if values[1:] else values[0] for key, values in pairs.items()}


class TableOptions(BaseModel):
    """How to read any table."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    timezone: str | None = Field(
        default=None,
        description="Zone of the times, where the file states none: a name such as Europe/Oslo, "
        "UTC, or an offset such as +10:00.",
    )
    where: dict[str, str | list[str]] = Field(
        default_factory=dict,
        description="Keep only the rows with these values in these columns. Several values of one "
        "column are joined.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order of day, month and year in a date such as 03/04/2025."
    )
    day: date | None = Field(
        default=None, description="The date of a table that has only times of day, as 2025-03-31."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="Decimal mark, for a number such as 1,234."
    )
    encoding: str | None = Field(
        default=None,
        description="Text encoding, such as cp1250, where it is not told from the content.",
    )
    sheet: str | list[str] | None = Field(
        default=None,
        description="Which sheet of a workbook, file of a ZIP archive, list of a JSON file or "
        "table of a text. Several, or a pattern with *, are joined.",
    )

    @field_validator("where", mode="before")
    @classmethod
    def _conditions(cls, where: Any) -> Any:
        return _pairs(where, "COLUMN=VALUE, such as Area=DK1")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r}; give one such as cp1252") from None
        return name


class SeriesOptions(TableOptions):
    """How to read a table of values over time."""

    column: str | None = Field(
        default=None,
        description="Column of the values: its name, the start of its name, or its number. For a "
        "meter, A+B adds two.",
    )
    time_column: str | None = Field(
        default=None, description="Column of the times, or DATE+TIME where they are in two columns."
    )
    stamp: Literal["start", "end"] | None = Field(
        default=None, description="Whether a time marks the start or the end of its interval."
    )
    interval_minutes: int | None = Field(
        default=None,
        ge=1,
        le=1440,
        description="Length of an interval, where the times do not show it.",
    )


class PriceOptions(SeriesOptions):
    """How to read prices."""

    unit: str | None = Field(
        default=None, description="Unit of the prices, such as EUR/MWh, EUR/kWh, ct/kWh or p/kWh."
    )

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and price_unit(unit) is None:
            raise ValueError(f"unknown unit {unit!r}; give one such as EUR/MWh, EUR/kWh or p/kWh")
        return unit


class MeterOptions(SeriesOptions):
    """How to read measured power or energy."""

    unit: str | None = Field(
        default=None,
        description="Unit of the values: W, kW or MW, or Wh, kWh or MWh in each interval.",
    )
    cumulative: bool | None = Field(
        default=None, description="Whether the values are a meter's running total of energy."
    )
    on_change: bool | None = Field(
        default=None,
        description="Whether a logger writes power only when it changes, so that a value holds.",
    )

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and meter_unit(unit) is None:
            raise ValueError(f"unknown unit {unit!r}; give W, kW, MW, Wh, kWh or MWh")
        return unit


class LoadOptions(MeterOptions):
    """How to read base load or local generation."""


class TraceOptions(MeterOptions):
    """How to read an appliance's power trace, and what counts as a cycle in it."""

    threshold_kw: float = Field(
        default=0.02, ge=0, allow_inf_nan=False, description="The appliance runs above this power."
    )
    min_cycle_minutes: int = Field(default=15, ge=1, description="A shorter run is not a cycle.")
    max_pause_minutes: int = Field(default=30, ge=0, description="A longer pause ends a cycle.")


class SessionOptions(TableOptions):
    """How to read charging sessions, or another appliance's requests."""

    columns: dict[SessionRole, str] = Field(
        default_factory=dict,
        description="Columns of house, plug_in, plug_out and energy_kwh, and of a driver's "
        "stated_departure, stated_energy_kwh and stated_at, where their names do not show it. "
        "DATE+TIME joins two columns, END-START subtracts a meter's readings, and an empty name "
        "says that the file has none.",
    )
    unit: str | None = Field(default=None, description="Unit of the energy: Wh, kWh or MWh.")

    @field_validator("columns", mode="before")
    @classmethod
    def _roles(cls, columns: Any) -> Any:
        # A column's name may hold a comma, so only a comma before the next role splits.
        roles = _pairs(columns, "ROLE=COLUMN, such as house=User", r",(?= *\w+ *=)")
        for role, name in roles.items() if isinstance(roles, dict) else ():
            if isinstance(name, list):
                raise ValueError(f"{role!r} is given twice; keep one")
        return roles

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not ((found := meter_unit(unit)) and found.is_energy):
            raise ValueError(f"unknown unit {unit!r}; give Wh, kWh or MWh")
        return unit
