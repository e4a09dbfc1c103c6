"""Read the tables `[[batteries]]` and `[[heat_pumps]]`, and tell what their files lack."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.model.grid import utc_text
from cohem.portfolio.heating import Heating, Home
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import DAY, HOUR
from cohem.portfolio.tables import BatteryFiles, HeatPumps
from cohem.readers.batteries import KEYS, read_batteries, stated_battery
from cohem.readers.heat_pumps import read_heat_pumps
from cohem.readers.options import listed
from cohem.readers.result import ReadResult

LEAST_HISTORY_DAYS = 2
# A battery may hold a little more than the capacity that is to be used.
OVERFULL_SHARE = 1.3
_NAMES_SHOWN = 5


def battery_rows(table: BatteryFiles, paths: Sequence[Path]) -> ReadResult:
    """A row for each battery of a table."""
    if not paths:
        rows = stated_battery(table.stated)
        if table.houses > 1:
            ids = np.array([f"{table.house}-{n + 1}" for n in range(table.houses)], object)
            rows = rows.loc[[0] * table.houses].assign(house=ids)
        return ReadResult(rows)
    parts = [read_batteries(path, table, table.stated) for path in paths]
    return ReadResult(
        pd.concat([part.table for part in parts]),
        [note for part in parts for note in part.notes],
        [warning for part in parts for warning in part.warnings],
    )


def all_batteries(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=KEYS)


def no_charges() -> pd.DataFrame:
    return pd.DataFrame(columns=["house", "name", "time", "charge_kwh"])


def charges_of(batteries: pd.DataFrame, parts: Sequence[pd.DataFrame], path: Path) -> ReadResult:
    """The readings of these batteries. One with no name is of its house's only battery."""
    rows = pd.concat(parts, ignore_index=True)
    only = batteries.drop_duplicates("house", keep=False).set_index("house")["name"]
    rows["name"] = rows["name"].where(rows["name"].notna(), rows.house.map(only)).astype(object)
    keys = ["house", "name"]
    rows = rows.astype({"house": object}).merge(batteries[[*keys, "capacity_kwh"]], "left", keys)
    if len(over := rows[rows.charge_kwh > OVERFULL_SHARE * rows.capacity_kwh]):
        first = over.iloc[0]
        raise InputError(
            path,
            f"house {first.house!r} holds {first.charge_kwh:g} kWh at {utc_text(first.time)}, and "
            f"its capacity is {first.capacity_kwh:g}; give the charge in kWh, not in per cent",
        )
    known, warnings = rows.capacity_kwh.notna(), []
    if not known.all():
        houses = listed(rows.house[~known].unique(), _NAMES_SHOWN)
        warnings.append(f"Readings of no one battery of the portfolio, not used: {houses}.")
    return ReadResult(rows[known].drop(columns="capacity_kwh"), [], warnings)


def read_homes(
    source: str, table: HeatPumps, paths: Sequence[Path], zone: str
) -> tuple[list[Home], list[str], list[str]]:
    """The homes of a table, then notes and warnings. A file's home is named as the file is."""
    folder = os.path.commonpath([os.path.abspath(path.parent) for path in paths])  # noqa: PTH100
    found: dict[str, list[dict[str, pd.DataFrame]]] = {}
    notes: dict[str, list[str]] = {}
    warnings, errors = [], []
    for path in dict.fromkeys(paths):
        try:
            houses, file_notes, file_warnings = read_heat_pumps(path, table, default_timezone=zone)
        except InputError as error:
            errors.append(error)
            continue
        name = Path(os.path.relpath(path, folder))
        for house, readings in houses.items():
            found.setdefault(house or name.with_suffix("").as_posix(), []).append(readings)
        for note in file_notes:
            notes.setdefault(note, []).append(name.as_posix())
        warnings += [f"{name.as_posix()}: {warning}" for warning in file_warnings]
    if len(errors) > 1:
        faults = [f"{error.source}: {fault}" for error in errors for fault in error.faults]
        raise InputError(f"{len(errors)} files", faults)
    if errors:
        raise errors[0]
    homes = [Home(source, table, house, _joined(parts)) for house, parts in found.items()]
    said = [
        note if len(names) == len(paths) else f"{listed(names, _NAMES_SHOWN)}: {note}"
        for note, names in notes.items()
    ]
    return homes, said, warnings


def _joined(parts: list[dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """One home's readings from several exports. Where they overlap, the earlier interval holds."""
    if len(parts) == 1:
        return parts[0]
    joined = {}
    for role in {role for part in parts for role in part}:
        rows = pd.concat([part[role] for part in parts if role in part], ignore_index=True)
        rows = rows.sort_values("start", kind="stable")
        joined[role] = rows[~(rows.start < rows.end.cummax().shift())]
    return joined


def shared_names(portfolio: Portfolio, batteries: pd.DataFrame, homes: list[Home]) -> Iterator[str]:
    """Faults of stores that could not be told from another device of their house."""
    keys = [*zip(batteries.house, batteries["name"], strict=True)]
    keys += [(home.house, home.table.name) for home in homes]
    again = pd.Series(keys, dtype=object)
    for house, name in again[again.duplicated()].drop_duplicates()[:_NAMES_SHOWN]:
        yield f"house {house!r} has two devices named {name!r}; remove one, or set its `name`"
    appliances = {log.appliance for log in portfolio.usage} | {
        t.appliance for t in portfolio.traces
    }
    for name in sorted(appliances & {name for _, name in keys}):
        yield f"an appliance and a battery or heat pump are both named {name!r}; rename one"


def history_faults(heating: Heating, day: object, now: int) -> Iterator[str]:
    """A few silent homes do not stop a day. Most of a table do: then its export has failed."""
    begins, ends = heating.recorded()
    homes = heating.homes.assign(begins=begins, ends=ends)
    for source, table in homes.groupby("source", sort=False):
        allowed = table.max_age_hours.iloc[0]
        if not table.ends.max() - table.begins.min() >= LEAST_HISTORY_DAYS * DAY:
            yield (
                f"{source}: no history for {day}, which needs {LEAST_HISTORY_DAYS} days of it "
                f"before {utc_text(now)}; choose a later date (`cohem check` lists them), or add "
                "older data"
            )
        elif now - (last := _usual_end(table.ends, now)) > allowed * HOUR:
            yield (
                f"{source}: no recent history for {day}: most homes end by {utc_text(last)}, over "
                f"{allowed:.0f} hours before {utc_text(now)}; update the files, choose an earlier "
                "date (`cohem check` lists them), or set max_age_hours"
            )


def settlement_gaps(heating: Heating, until: int, purpose: str) -> Iterator[str]:
    homes = heating.homes.assign(ends=heating.recorded()[1])
    for source, table in homes.groupby("source", sort=False):
        if (last := _usual_end(table.ends, until)) < until:
            ending = f"most homes end by {utc_text(last)}" if np.isfinite(last) else "is too old"
            yield (
                f"{source}: {ending}, and {purpose} needs them up to {utc_text(until)}; update "
                "the files, or choose an earlier date"
            )


def steered_faults(heating: Heating, day: object, until: int) -> Iterator[str]:
    for source in heating.homes.source[heating.is_steered(until - 1)].unique():
        yield (
            f"{source}: on {day} the homes were steered, so their own heating is not known; "
            "backtest the days before steered_from"
        )


def _usual_end(ends: pd.Series, now: int) -> float:
    """The time that half of the homes reach. Those that left weeks ago have no say."""
    recent = ends[ends > min(ends.max(), now) - 14 * DAY]
    return float(recent.quantile(0.5, interpolation="higher")) if len(recent) else -np.inf
