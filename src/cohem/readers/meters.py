"""Base load and local generation, from a meter's power or energy."""

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.readers.options import LoadOptions, MeterOptions, option
from cohem.readers.registers import EXPORT_WORDS, with_registers_added
from cohem.readers.result import ReadResult
from cohem.readers.samples import are_samples, held_samples
from cohem.readers.series import (
    Paths,
    SeriesFile,
    each_file,
    interval_result,
    open_series,
    rescaled,
)
from cohem.readers.stamps import HOUR
from cohem.readers.text import Source
from cohem.readers.units import METER_UNITS, MeterUnit, meter_unit

NOT_POWER = r"cost|price|volt|current|\bamps?\b|temp|quality|status|issues|frequency|[€£$]"


def read_load(
    paths: Paths,
    options: LoadOptions | None = None,
    *,
    default_timezone: str | None = None,
    drawn: bool = False,
) -> ReadResult:
    """Read one meter from one file or several, as `start,end,load_kw`: the mean power.

    The load is NaN where a row has none, and an interval that no row covers is absent. With
    `drawn`, the caller wants what came from the grid, so registers of export are passed over.
    """
    given = options or LoadOptions()

    def read(path: Source) -> tuple[SeriesFile, pd.DataFrame]:
        file = open_series(
            path, given, default_timezone, may_lose_rows=True, passed_over=EXPORT_WORDS * drawn
        )
        file, name, totals = with_registers_added(file, NOT_POWER, drawn)
        unit = stated_unit(file, name, given.unit)
        if unit is None:
            raise no_unit(file, name)
        rows, options = file.rows(name, strict_clock=False), given
        if totals and unit.is_energy and given.cumulative is None:
            options = given.model_copy(update={"cumulative": True})
        if not unit.is_energy and are_samples(file, rows, given):
            rows = held_samples(file, rows, unit.to_kilo, given)
        else:
            rows = file.with_ends(rows)
        return file, in_kw(file, name, rows, unit, options)

    return interval_result(each_file(paths, read), "load_kw")


def stated_unit(file: SeriesFile, name: str, given: str | None) -> MeterUnit | None:
    """The unit that the options or the file give to a column."""
    statements = file.statements(name, METER_UNITS, meter_unit)
    units = [(unit, origin) for text, origin in statements if (unit := meter_unit(text))]
    if unit := meter_unit(given or ""):
        if units and units[0][0] != unit:
            file.table.warnings.append(f"The file states another unit; {given} was used, as given.")
        units = [(unit, "as given")]
    if not units:
        return None
    unit, origin = units[0]
    symbol = {0.001: "W", 1: "kW", 1000: "MW"}[unit.to_kilo] + "h" * unit.is_energy
    file.table.notes.append(f"Values are in {symbol}, {origin}.")
    return unit


def no_unit(file: SeriesFile, name: str) -> InputError:
    """The refusal of a column that could be power or energy."""
    remedy = option("unit", "kW or W for power, kWh or Wh for energy in each interval")
    return InputError(file.table.source, f"column {name!r} states no unit; give {remedy}")


def in_kw(
    file: SeriesFile, name: str, rows: pd.DataFrame, unit: MeterUnit, options: MeterOptions
) -> pd.DataFrame:
    """Turn intervals of power, of energy or of a running total into mean power."""
    table = file.table
    if not unit.is_energy:
        if options.cumulative:
            raise InputError(
                table.source, f"a running total is energy; give {option('unit', 'kWh')}"
            )
        return rows.assign(value=rescaled(rows.value, unit.to_kilo))
    rows = rows.sort_values("start", kind="stable")
    if options.cumulative:
        rows = _between_readings(file, rows)
    elif options.cumulative is None:
        rises = rows.value.dropna().diff().dropna()
        # A few rises will do where they are slight beside the level.
        least = 2 if rises.sum() < rows.value.min() / 20 else 12
        if (rises > 0).sum() >= least and (rises < 0).sum() <= (rises > 0).sum() / 25:
            raise InputError(
                table.source,
                f"column {name!r} keeps rising, like a meter's running total; say if it is one "
                f"with {option('cumulative', 'or --no-cumulative')}",
            )
    return rows.assign(value=rescaled(rows.value, unit.to_kilo * HOUR / (rows.end - rows.start)))


def _between_readings(file: SeriesFile, rows: pd.DataFrame) -> pd.DataFrame:
    table = file.table
    rows = rows.dropna(subset="value").drop_duplicates(["start", "value"])
    misread = _out_of_line(rows.value.to_numpy())
    file.warn(rows[misread], "whose total is far from those before and after it", "left out")
    rows = rows[~misread]
    # A total belongs to the instant of its stamp, whichever end of an interval that was taken for.
    read_at = rows.end.where(rows.stamped_at_end, rows.start)
    rises = rows.value.diff().round(9)
    used = rows.assign(start=read_at.shift(), end=read_at, value=rises).iloc[1:]
    if (twice := used.start == used.end).any():
        place = table.line(used.row[twice].iloc[0])
        fault = f"{place} is a second total for one time; keep one meter with {option('where')}"
        raise InputError(table.source, fault)
    if not (used.value >= 0).any():
        raise InputError(table.source, "a running total needs two rising readings; add more rows")
    file.warn(used[used.value < 0], "where the running total falls", "its interval is kept empty")
    table.notes.append("Values are the rise of a running total from one reading to the next.")
    return used.assign(value=used.value.where(used.value >= 0))


def _out_of_line(totals: np.ndarray) -> np.ndarray:
    """A total that leaps away and back, as when a logger writes 0 for a meter that it misses."""
    changed = np.diff(totals, prepend=np.nan) != 0
    levels = pd.Series(totals[changed])
    before, after = levels.shift(), levels.shift(-1)
    leap = np.maximum(before - levels, levels - after)
    odd = (before <= after) & (leap > 10 * (after - before)) & (leap > before / 2)
    return odd.to_numpy()[np.cumsum(changed) - 1]
