"""Read every file that a portfolio names, and report the faults of all of them at once."""

import glob
import hashlib
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.model.grid import utc_text
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.exchange import Exchange
from cohem.portfolio.heating import Heating, Home
from cohem.portfolio.inputs import Inputs, Log, Metered, NotReadyError
from cohem.portfolio.price_checks import scale_warnings, swap_warnings, without_placeholders
from cohem.portfolio.requests import (
    MAX_RUN_DAYS,
    cycle_requests,
    session_requests,
    too_large,
)
from cohem.portfolio.schema import Portfolio, read_portfolio
from cohem.portfolio.series import DAY, TimeSeries
from cohem.portfolio.store_inputs import (
    all_batteries,
    battery_rows,
    charges_of,
    no_charges,
    read_homes,
    shared_names,
)
from cohem.portfolio.tables import (
    BatteryFiles,
    ChargeFiles,
    Files,
    HeatPumps,
    Meter,
    Predictor,
    PriceSeries,
    Trace,
    Usage,
    Volumes,
    WeatherFiles,
)
from cohem.readers.auction_result import is_auction_result, read_auction_results
from cohem.readers.batteries import read_charges
from cohem.readers.heat_pumps import read_temperatures
from cohem.readers.long_logs import LONG_LOG_BYTES, read_long_log
from cohem.readers.meters import read_load
from cohem.readers.predictors import read_predictor
from cohem.readers.prices import read_prices
from cohem.readers.result import ReadResult
from cohem.readers.sessions import read_sessions
from cohem.readers.traces import find_cycles, read_trace

# Habits are learnt from 26 weeks, and a stand-in bid may look back from some weeks earlier.
HELD_DAYS = 240
_Found = TypeVar("_Found")


def read_inputs(path: Path, first_day: date | None = None) -> Inputs:
    """Read a portfolio and its files. A long log keeps only what days from `first_day` need."""
    portfolio = read_portfolio(path)
    files = _Reader(path, portfolio, first_day)
    logs = files.each("usage", files.sessions) + files.each("traces", files.trace)
    meters = files.each("base_load", files.meter) + files.each("generation", files.meter)
    batteries = all_batteries(files.each("batteries", files.batteries))
    charges = portfolio.battery_charge and files.attempt(
        "battery_charge", portfolio.battery_charge, partial(files.charges, batteries)
    )
    homes = [home for table in files.each("heat_pumps", files.homes) for home in table]
    forecasts = portfolio.weather
    weather = files.attempt("weather", forecasts, files.weather) if forecasts else None
    prices = {
        key: files.attempt(f"prices.{key}", table, files.prices)
        for key, table in portfolio.prices
        if isinstance(table, PriceSeries)
    }
    predictors = [
        files.attempt(f"prices.predictors[{index}]", table, files.predictor)
        for index, table in enumerate(portfolio.prices.predictors)
    ]
    accepted, metered = (
        files.attempt(key, table, files.volumes) if table else None
        for key, table in (("accepted", portfolio.accepted), ("metered", portfolio.metered))
    )
    day_ahead = prices["day_ahead"]
    if files.faults or day_ahead is None:
        raise NotReadyError(path, files.faults)
    if faults := _shared_machines(logs) + files.mixed_currencies():
        raise InputError(path, faults)
    if faults := list(shared_names(portfolio, batteries, homes)):
        raise InputError(path, faults)
    files.warnings += scale_warnings(portfolio.prices, prices, day_ahead)
    files.warnings += swap_warnings(prices.get("imbalance_buy"), prices.get("imbalance_sell"))
    return Inputs(
        path=path,
        portfolio=portfolio,
        currency=portfolio.currency or next(iter(files.currencies), ""),
        logs=logs,
        meters=meters,
        batteries=batteries,
        charge_readings=no_charges() if charges is None else charges,
        heating=Heating.of(homes, MarketClock(portfolio), day_ahead) if homes else None,
        weather=weather,
        day_ahead=day_ahead,
        imbalance_buy=prices.get("imbalance_buy") or prices.get("imbalance"),
        imbalance_sell=prices.get("imbalance_sell") or prices.get("imbalance"),
        price_forecast=prices.get("forecast"),
        price_predictors=list(filter(None, predictors)),
        accepted_kw=accepted,
        metered_kw=metered,
        hashes={path.name: file_hash(path), **files.hashes},
        notes=files.notes,
        warnings=list(dict.fromkeys(files.warnings)),
    )


def file_hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass
class _Reader:
    path: Path
    portfolio: Portfolio
    first_day: date | None
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)
    currencies: dict[str, str] = field(default_factory=dict)

    def each(self, key: str, read: Callable[[str, Any, list[Path]], _Found]) -> list[_Found]:
        tables = enumerate(getattr(self.portfolio, key))
        found = (self.attempt(f"{key}[{index}]", table, read) for index, table in tables)
        return [one for one in found if one is not None]

    def attempt(
        self, place: str, table: Files, read: Callable[[str, Any, list[Path]], _Found]
    ) -> _Found | None:
        try:
            return read(f"{place} ({', '.join(table.file)})", table, self._paths(table))
        except InputError as error:
            self.faults += [f"{place}: {error.source}: {fault}" for fault in error.faults]
            return None

    def sessions(self, source: str, usage: Usage, paths: list[Path]) -> Log:
        read: Callable[..., ReadResult] = read_sessions
        if sum(path.stat().st_size for path in paths if path.is_file()) > LONG_LOG_BYTES:
            read = partial(read_long_log, since=self._since(usage))
        parts = [self._read(source, read, path, usage).table for path in paths]
        sessions = parts[0] if len(parts) == 1 else self._joined(source, parts)
        del parts
        if len(sessions) and usage.energy_kwh is None and sessions.energy_kwh.isna().all():
            raise InputError(paths[0], "no request states its energy; add the key energy_kwh")
        if too_large(sessions, usage).sum() > (sessions.energy_kwh > 0).sum() / 2:
            raise InputError(
                paths[0],
                f"at {usage.power_kw:g} kW most requests would run for over {MAX_RUN_DAYS} days; "
                'correct power_kw, or set unit = "Wh" if the energy is in that',
            )
        requests, warnings = session_requests(sessions, usage, self.portfolio.max_delay_hours)
        self.warnings += [f"{source}: {warning}" for warning in warnings]
        if usage.departure in ("learnt", "stated") and sessions.plug_out.isna().all():
            fault = "no session has a plug-out to learn from; name that column, or give a standing "
            raise InputError(paths[0], fault + 'time such as departure = "07:00"')
        if usage.departure == "stated" and "stated_at" not in sessions:
            fault = "no session has a statement; name the column stated_departure, or set "
            raise InputError(paths[0], fault + 'departure = "learnt"')
        return Log(source, usage, requests)

    def _since(self, usage: Usage) -> float:
        if self.first_day is None or usage.typical:
            return -math.inf
        return MarketClock(self.portfolio).midnight(self.first_day) - HELD_DAYS * DAY

    def trace(self, source: str, trace: Trace, paths: list[Path]) -> Log:
        minutes = self._read(source, read_trace, paths, trace).table
        cycles = find_cycles(minutes, trace)
        if cycles.empty:
            raise InputError(paths[0], "the trace has no cycle; check column and threshold_kw")
        self.notes.append(f"{source}: {len(cycles):,} cycles.")
        requests = cycle_requests(cycles, trace, self.portfolio.slot_minutes)
        return Log(source, trace, requests, TimeSeries.of(source, minutes, "power_kw"))

    def meter(self, source: str, meter: Meter, paths: list[Path]) -> Metered:
        generates = any(meter is one for one in self.portfolio.generation)
        table = self._read(source, partial(read_load, drawn=not generates), paths, meter).table
        power_kw = TimeSeries.of(source, table, "load_kw", meter.scale)
        if generates and power_kw.value.sum() < 0:
            raise InputError(paths[0], "generation is negative here; list it under [[base_load]]")
        return Metered(meter, power_kw, generates)

    def batteries(self, source: str, table: BatteryFiles, paths: list[Path]) -> pd.DataFrame:
        reading = battery_rows(table, paths)
        self._tell(source, reading.notes, reading.warnings)
        return reading.table

    def charges(
        self, batteries: pd.DataFrame, source: str, table: ChargeFiles, paths: list[Path]
    ) -> pd.DataFrame:
        parts = [self._read(source, read_charges, path, table).table for path in paths]
        reading = charges_of(batteries, parts, paths[0])
        self._tell(source, reading.notes, reading.warnings)
        return reading.table

    def homes(self, source: str, table: HeatPumps, paths: list[Path]) -> list[Home]:
        homes, notes, warnings = read_homes(source, table, paths, self.portfolio.timezone)
        self._tell(source, notes, warnings)
        return homes

    def weather(self, source: str, table: WeatherFiles, paths: list[Path]) -> TimeSeries:
        rows = self._read(source, read_temperatures, paths, table).table
        return TimeSeries.of(source, rows, "temperature_c")

    def volumes(self, source: str, volumes: Volumes, paths: list[Path]) -> TimeSeries:
        is_accepted = volumes is self.portfolio.accepted
        if is_accepted and all(glob.has_magic(path.name) and not path.exists() for path in paths):
            # The first bid comes before any result. A schedule is refused for the gap.
            self.warnings.append(f"{source}: No file matches yet.")
            return TimeSeries(source, np.empty(0), np.empty(0), np.empty(0))
        if is_accepted and any(map(is_auction_result, paths)):
            ours = self.portfolio.exchange or Exchange()
            result = read_auction_results(paths, ours.portfolio, ours.area)
            self._tell(source, result.notes, result.warnings)
            return TimeSeries.of(source, result.table, "load_kw")
        return TimeSeries.of(source, self._read(source, read_load, paths, volumes).table, "load_kw")

    def prices(self, source: str, series: PriceSeries, paths: list[Path]) -> TimeSeries:
        # Imbalance has no tariff. Its scale is held to that of the day-ahead prices instead.
        is_market = series is not self.portfolio.prices.day_ahead
        reading = self._read(source, partial(read_prices, is_market=is_market), paths, series)
        if reading.currency:
            self.currencies.setdefault(reading.currency, source)
        prices = TimeSeries.of(source, reading.table, "price_per_mwh")
        if not series.zero_days:
            prices = without_placeholders(prices, MarketClock(self.portfolio))
        if days := prices.placeholders:
            self.warnings.append(
                f"{source}: Days with nothing but zeros, taken as not published: {len(days):,}, "
                f"the first from {utc_text(days[0][0])}."
            )
        return prices

    def predictor(self, source: str, table: Predictor, paths: list[Path]) -> TimeSeries:
        return TimeSeries.of(
            source, self._read(source, read_predictor, paths, table).table, "value"
        )

    def mixed_currencies(self) -> list[str]:
        stated = self.portfolio.currency or ""
        # Price files name their currency by its code, so a sign such as € cannot be compared.
        wanted = stated.upper() if len(stated) == 3 else next(iter(self.currencies), "")
        return [
            f"{source}: the prices are in {currency}, not {wanted}; choose another column, or "
            "correct the key currency"
            for currency, source in self.currencies.items()
            if currency != wanted
        ]

    def _read(
        self, source: str, read: Callable[..., ReadResult], paths: Any, table: Any
    ) -> ReadResult:
        reading = read(paths, table, default_timezone=self.portfolio.timezone)
        self._tell(source, reading.notes, reading.warnings)
        return reading

    def _tell(self, source: str, notes: list[str], warnings: list[str]) -> None:
        self.notes += [f"{source}: {note}" for note in notes]
        self.warnings += [f"{source}: {warning}" for warning in warnings]

    def _joined(self, source: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
        """Exports overlap, and a later one has the plug-out that an earlier one lacks."""
        rows = pd.concat([part.assign(part=n) for n, part in enumerate(parts)], ignore_index=True)
        rank = rows.part + len(parts) * rows.plug_out.notna()
        kept = rank == rank.groupby([rows.house, rows.plug_in]).transform("max")
        if not kept.all():
            self.warnings.append(f"{source}: Sessions in two files, kept once: {(~kept).sum():,}.")
        return rows[kept].sort_values(["plug_in", "house"], kind="stable", ignore_index=True)

    def _paths(self, table: Files) -> list[Path]:
        folder, names = self.path.parent, []
        for name in table.file:
            if "\0" in name:
                raise InputError(repr(name), "this is no file's name; correct it")
            is_pattern = glob.escape(name) != name and not os.path.lexists(folder / name)
            matches = sorted(glob.glob(name, root_dir=folder)) if is_pattern else []  # noqa: PTH207
            names += matches or [name]
        for name in names:
            try:
                if name not in self.hashes and (folder / name).is_file():
                    self.hashes[name] = file_hash(folder / name)
            except OSError as error:
                raise InputError(folder / name, f"cannot be opened: {error.strerror}") from None
        return [folder / name for name in names]


def _shared_machines(logs: list[Log]) -> list[str]:
    faults = []
    for index, log in enumerate(logs):
        for other in logs[:index]:
            if log.table.appliance == other.table.appliance and len(
                shared := log.requests.house[log.requests.house.isin(other.requests.house)]
            ):
                faults.append(
                    f"{log.source}: the {log.table.appliance!r} of house {shared.iloc[0]!r} is in "
                    f"{other.source} too; list both files in one table, or rename an appliance"
                )
    return faults
