"""`cohem inspect`: show a file as cohem reads it."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from cohem.cli.repeats import OptionsOnce
from cohem.errors import InputError, validation_faults

if TYPE_CHECKING:
    from cohem.readers.options import TableOptions
    from cohem.readers.result import ReadResult

Options = TypeVar("Options", bound="TableOptions")

app = typer.Typer(
    cls=OptionsOnce,
    help="Print a file as a clean CSV table, and on standard error how it was read.\n\n"
    "Example: cohem inspect prices day_ahead.csv --timezone Europe/Berlin",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _text(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, show_default=False)


Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="CSV, Excel, JSON, XML or Parquet; several make one series."
    ),
]
Timezone = Annotated[
    str | None, _text("ZONE", "Zone of times that state none: Europe/Oslo, UTC, +10:00.")
]
Column = Annotated[
    str | None, _text("NAME", "Column of the values: name, start of name or number.")
]
Where = Annotated[
    list[str] | None, _text("COLUMN=VALUE", "Keep only these rows. May be given several times.")
]
Stamp = Annotated[str | None, _text("start|end", "Which end of its interval a time marks.")]
TimeColumn = Annotated[str | None, _text("NAME", "Column of the times, or DATE+TIME.")]
IntervalMinutes = Annotated[int | None, _text("N", "Length of an interval, if the times hide it.")]
DateOrder = Annotated[str | None, _text("dmy|mdy|ymd", "Order in a date such as 03/04/2025.")]
Decimal = Annotated[str | None, _text(".|,", "Decimal mark in a number such as 1,234.")]
Encoding = Annotated[str | None, _text("NAME", "Text encoding, such as cp1250.")]
Sheet = Annotated[
    list[str] | None,
    _text("NAME", "Sheet, packed file, JSON list or table. Several, or a pattern, are joined."),
]
Day = Annotated[str | None, _text("YYYY-MM-DD", "Date of a table that has only times of day.")]
OnChange = Annotated[
    bool | None,
    typer.Option(help="Whether a logger writes power only when it changes.", show_default=False),
]
MeterUnit = Annotated[str | None, _text("UNIT", "W, kW or MW; or Wh, kWh or MWh in each interval.")]
Cumulative = Annotated[
    bool | None,
    typer.Option(help="Whether the values are a meter's running total.", show_default=False),
]


@app.command()
def prices(
    context: typer.Context,
    files: Files,
    timezone: Timezone = None,
    column: Column = None,
    where: Where = None,
    stamp: Stamp = None,
    unit: Annotated[
        str | None, _text("UNIT", "EUR/MWh, EUR/kWh, ct/kWh, p/kWh or the like.")
    ] = None,
    time_column: TimeColumn = None,
    interval_minutes: IntervalMinutes = None,
    date_order: DateOrder = None,
    day: Day = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Print prices as start,end,price_per_mwh.

    Example: cohem inspect prices nyiso.csv --timezone America/New_York --where Name=N.Y.C.
    """
    from cohem.readers.options import PriceOptions
    from cohem.readers.prices import read_prices

    _show(read_prices(files, _options(PriceOptions, context)))


@app.command()
def sessions(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, Excel, JSON or Parquet.")],
    timezone: Timezone = None,
    columns: Annotated[
        list[str] | None,
        _text(
            "ROLE=NAME,...",
            "Columns of house, plug_in, plug_out, energy_kwh, stated_departure, stated_energy_kwh "
            "and stated_at. DATE+TIME joins two, END-START subtracts two, and an empty name says "
            "that there is none.",
        ),
    ] = None,
    where: Where = None,
    unit: Annotated[str | None, _text("UNIT", "Unit of the energy: Wh, kWh or MWh.")] = None,
    date_order: DateOrder = None,
    day: Day = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    statements: Annotated[
        bool, typer.Option("--statements", help="Also print each driver's first statement.")
    ] = False,
) -> None:
    """Print charging sessions or requests as house,plug_in,plug_out,energy_kwh.

    Example: cohem inspect sessions log.csv --timezone Europe/Oslo --columns house=Garage
    """
    from cohem.readers.options import SessionOptions
    from cohem.readers.sessions import read_sessions

    found = read_sessions(file, _options(SessionOptions, context))
    _show(found if statements else replace(found, table=found.table.iloc[:, :4]))


@app.command()
def trace(
    context: typer.Context,
    files: Files,
    timezone: Timezone = None,
    column: Column = None,
    where: Where = None,
    stamp: Stamp = None,
    unit: MeterUnit = None,
    threshold_kw: Annotated[float | None, _text("KW", "Runs above this power; 0.02.")] = None,
    min_cycle_minutes: Annotated[int | None, _text("N", "A shorter run is no cycle; 15.")] = None,
    max_pause_minutes: Annotated[int | None, _text("N", "A longer pause ends a cycle; 30.")] = None,
    cumulative: Cumulative = None,
    on_change: OnChange = None,
    time_column: TimeColumn = None,
    interval_minutes: IntervalMinutes = None,
    date_order: DateOrder = None,
    day: Day = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Print the cycles in a power trace as appliance,start,end,energy_kwh,peak_kw.

    Every appliance's column is searched, unless one is chosen.

    Example: cohem inspect trace house2.csv.gz --timezone Europe/London --column Dishwasher
    """
    from cohem.readers.options import TraceOptions
    from cohem.readers.traces import read_cycles

    _show(read_cycles(files, _options(TraceOptions, context)))


@app.command()
def load(
    context: typer.Context,
    files: Files,
    timezone: Timezone = None,
    column: Column = None,
    where: Where = None,
    stamp: Stamp = None,
    unit: MeterUnit = None,
    cumulative: Cumulative = None,
    on_change: OnChange = None,
    time_column: TimeColumn = None,
    interval_minutes: IntervalMinutes = None,
    date_order: DateOrder = None,
    day: Day = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Print a meter's load or generation as start,end,load_kw.

    Example: cohem inspect load meter.csv --timezone Australia/Sydney --column GC --unit kW
    """
    from cohem.readers.meters import read_load
    from cohem.readers.options import LoadOptions

    _show(read_load(files, _options(LoadOptions, context), drawn=True))


def _options(model: type[Options], context: typer.Context) -> Options:
    """Gather the command's options, which are named as the model's fields."""
    from pydantic import ValidationError

    given = {key: context.params[key] for key in model.model_fields}
    try:
        return model(**{key: value for key, value in given.items() if value not in (None, (), [])})
    except ValidationError as error:
        faults = validation_faults(error, lambda place: f"--{place[0]}".replace("_", "-"))
        raise InputError("options", faults) from None


def _show(reading: "ReadResult") -> None:
    from cohem.store.csv_output import write_csv

    for note in reading.notes:
        print(note, file=sys.stderr)
    for warning in reading.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    write_csv(reading.table, sys.stdout)
