"""A retailer's three daily steps: bid, schedule and settle.

The commands, the flows and the backtest all take them here. They differ only in when.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cohem.bidding.day import make_offer, write_offer
from cohem.bidding.offer import Offer
from cohem.coordination.executor import DirectExecutor, Executor
from cohem.coordination.outcome import Outcome
from cohem.coordination.settings import Settings
from cohem.coordination.shards import Placed
from cohem.devices.charging.drivers import SHORT_MEMORY_DAYS
from cohem.model.problem import Problem
from cohem.operation.auction import accepted_profile, cleared_kw
from cohem.operation.car_history import as_jobs, power_table, with_sessions
from cohem.operation.car_scores import undelivered
from cohem.operation.forecast import Expectation, expect, unscheduled_forecast
from cohem.operation.history import DispatchHistory, write_jobs
from cohem.operation.older_data import cause, older_inputs
from cohem.operation.power import power_rows, write_power
from cohem.operation.recorded import Recorded
from cohem.operation.records import (
    FORECAST_FILE,
    SETTLED_FILE,
    STARTS_FILE,
    Records,
    Stage,
    write_record,
)
from cohem.operation.settlement import (
    day_totals,
    settle_slots,
    settlement_faults,
    settlement_warnings,
)
from cohem.operation.simulation import store_keys
from cohem.operation.store_history import write_stores
from cohem.operation.store_scores import store_limits
from cohem.operation.tables import starts_table
from cohem.planning.runner import StepRunner
from cohem.planning.steps import BID_FILE, make_plan
from cohem.portfolio.as_of import AsOf, as_of
from cohem.portfolio.clock import ONE_DAY, check_date
from cohem.portfolio.day import Outlook
from cohem.portfolio.inputs import Inputs, NotReadyError
from cohem.portfolio.promise import Trials
from cohem.portfolio.reading import file_hash
from cohem.portfolio.requests import load_kw
from cohem.portfolio.series import DAY, TimeSeries
from cohem.store.csv_output import write_csv
from cohem.store.folders import new_folder


class PlanInput(NamedTuple):
    """A day's problem. `attach` adds the day's own files to the folder of its plan."""

    problem: Problem
    attach: Callable[[Path], None]
    outlook: Outlook


class DailySteps:
    """A portfolio's files as they are now, and the folder of its days."""

    def __init__(self, inputs: Inputs, folder: Path, settings: Settings | None = None) -> None:
        self.recorded = Recorded(inputs, folder)
        inputs = self.recorded.inputs
        self.inputs, self.records, self.settings = inputs, Records(folder), settings or Settings()
        self.history = DispatchHistory(inputs, self.records)
        # Why and from what the step is planned on older data, if it is.
        self.stand_ins: list[str] = []
        self._older: Inputs | None = None
        self.expected_ahead: Callable[[], Expectation] | None = None
        self.trials: dict[str, Trials] = {}

    def check(self, day: date, stage: Stage) -> None:
        """Raise `NotReadyError` if the files, or the days before, do not yet allow a step."""
        check_date(day)
        inputs, faults = self.inputs, []
        if stage is Stage.SETTLEMENT:
            faults += settlement_faults(inputs, day)
        else:
            self._view(day, stage)
        if stage is not Stage.BID and not self._is_bought(day):
            faults.append(
                f"{self.records.folder(day, Stage.BID)}: there is no bid; bid for {day} first, "
                "with the same --out, or give the [accepted] volumes in the portfolio"
            )
        elif stage is not Stage.BID:
            faults += self._bought_kw(day).gap(inputs.clock.day_edges(day), f"the {stage} of {day}")
        if faults:
            raise NotReadyError(inputs.path, faults)

    def use_older_data(self, day: date, stage: Stage, faults: list[str]) -> None:
        """Plan this step in spite of these faults, or raise `NotReadyError` if nothing helps."""
        self._older, made_from = older_inputs(self.inputs, day, stage is Stage.SCHEDULE)
        accepted, edges = self.inputs.accepted_kw, self.inputs.clock.day_edges(day)
        if stage is Stage.SCHEDULE and accepted and accepted.gap(edges, ""):
            self.inputs = replace(self.inputs, accepted_kw=None)
            made_from.append("The whole bid was taken as accepted.")
        self.check(day, stage)
        self.stand_ins = [*(f"{cause(fault)}." for fault in faults), *made_from]

    def plan(
        self,
        day: date,
        stage: Stage,
        executor: Executor,
        runner: StepRunner,
        overwrite: bool = False,
        finish: Callable[[Path], None] | None = None,
    ) -> xr.Dataset:
        """Make a day's bid or schedule. `finish` is given its folder before that appears."""
        problem, attach, outlook = runner.run(
            "fit and forecast", self.plan_input, day, stage, executor
        )
        offers: list[Offer] = []

        def offer(placed: Placed, outcome: Outcome) -> None:
            if stage is Stage.BID:
                offers.append(runner.run("offer", make_offer, outlook, placed, outcome, executor))

        def complete(folder: Path) -> None:
            if offers:
                write_offer(offers[0], self.inputs.portfolio, day, folder)
            attach(folder)
            if finish:
                finish(folder)

        out = self.records.folder(day, stage)
        return make_plan(problem, self.settings, executor, out, overwrite, complete, runner, offer)

    def plan_input(self, day: date, stage: Stage, executor: Executor) -> PlanInput:
        """The problem of a day's bid at its gate closure, or of its schedule after its auction."""
        self.check(day, stage)
        cleared = stage is Stage.SCHEDULE
        if self.expected_ahead:
            outlook, forecast = self.expected_ahead()
        else:
            outlook, forecast = expect(self._view(day, stage), stage, self.settings, executor)
        view = outlook.view
        jobs = self.recorded.with_starts(self.history.since_last_schedule(view.now), view.now)
        past = self.history.store_past(view.now) if self.inputs.has_stores else None
        bought_before = self._bought_before(day, view.warnings)
        # Stores would otherwise trade in hours for which nothing was bid.
        idle_until = 0 if bought_before else view.clock.midnight(day)
        view.warnings.extend(self.history.warnings)
        spell = None
        if self.inputs.sessions is not None:
            since = view.now - SHORT_MEMORY_DAYS * DAY
            sessions = self.recorded.as_metered(self.history.sessions(since, view.now), view.now)
            spell = self.history.last_spell(view.now)
            outlook = outlook.with_charging(sessions, self.trials)
        problem = outlook.problem(
            jobs[~(jobs.start + jobs.run_seconds <= view.now)],
            [*bought_before, self._bought_kw(day)] if cleared else bought_before,
            past.state if past else None,
            idle_until,
        )

        def attach(folder: Path) -> None:
            about: dict[str, Any] = {"settings": self.settings.model_dump(mode="json")}
            if forecast is None:
                write_jobs(jobs, folder)
                if spell:
                    spell.write(folder)
                for number, charging in enumerate(outlook.charging):
                    charging.write_drivers(folder, number)
                if past:
                    write_stores(self.inputs, outlook.stores, past, idle_until, folder)
                bought = self._bought_kw(day)
                about["accepted_profile"] = accepted_profile(
                    self.records, day, bought, view.warnings
                )
            else:
                write_csv(forecast, folder / FORECAST_FILE)
            self._record(folder, day, stage, **about, warnings=view.warnings)

        return PlanInput(problem, attach, outlook)

    def settle(self, day: date, finish: Callable[[Path], None] | None = None) -> pd.DataFrame:
        """Price what happened on a day, write it down, and return it by slot."""
        self.check(day, Stage.SETTLEMENT)
        inputs, edges = self.inputs, self.inputs.clock.day_edges(day)
        jobs = self.recorded.with_starts(self.history.jobs(edges[0], edges[-1]), edges[-1])
        if self.records.has(day, Stage.BID):
            forecast = self.records.slots(day, Stage.BID, FORECAST_FILE)
        else:
            outlook = Outlook.of(self._view(day, Stage.BID))
            forecast = unscheduled_forecast(outlook, self.settings, DirectExecutor())
        stores = self.history.stores(edges[0], edges[-1]) if inputs.has_stores else None
        replayed, recorded_kw = self.recorded.others(jobs), self.recorded.load_kw(edges)
        bought_kw = self._bought_kw(day)
        power = [power_rows(store_keys(inputs), edges, stores.power_kw)] if stores else []
        of_cars = {}
        if inputs.sessions is not None:
            sessions = self.history.sessions(edges[0], edges[-1])
            sessions = self.recorded.as_metered(sessions, edges[-1])
            rows = self.recorded.others(self.history.charged(edges[0], edges[-1]))
            jobs = with_sessions(jobs, sessions[sessions.open | ~(sessions.end < edges[0])])
            replayed = pd.concat([replayed, as_jobs(rows)])
            of_cars = {"charging_load_kw": load_kw(as_jobs(rows), edges)}
            if not inputs.sessions.is_known.all():
                of_cars |= undelivered(sessions, inputs.day_ahead, edges)
            power.append(power_table(rows))
        slots = settle_slots(inputs, day, replayed, bought_kw, forecast, stores, recorded_kw)
        slots = slots.assign(**{name: values.round(6) for name, values in of_cars.items()})
        warnings = settlement_warnings(inputs, day) + self.history.warnings
        warnings += self.recorded.settlement_warnings(edges)
        if not self.records.has(day, Stage.SCHEDULE):
            warnings.append(f"No schedule was made for {day}.")
        with new_folder(self.records.folder(day, Stage.SETTLEMENT), overwrite=True) as folder:
            write_csv(slots, folder / SETTLED_FILE)
            write_csv(starts_table(jobs), folder / STARTS_FILE)
            if power:
                write_power(power, folder)
            about = {"currency": inputs.currency, "timezone": inputs.portfolio.timezone}
            totals = day_totals(slots) | store_limits(inputs)
            self._record(folder, day, Stage.SETTLEMENT, **about, **totals, warnings=warnings)
            if finish:
                finish(folder)
        return slots

    def _view(self, day: date, stage: Stage) -> AsOf:
        return as_of(self._older or self.inputs, day, cleared=stage is Stage.SCHEDULE)

    def _is_bought(self, day: date) -> bool:
        return bool(self.inputs.accepted_kw) or self.records.has(day, Stage.BID)

    def _bought_before(self, day: date, warnings: list[str]) -> list[TimeSeries]:
        """The volumes of the day before. Its own bid stands in where `[accepted]` has none."""
        before, found = day - ONE_DAY, []
        if self.inputs.accepted_kw:
            accepted = self._bought_kw(before)
            missing = np.isnan(accepted.on(self.inputs.clock.day_edges(before)))
            found = [] if missing.all() else [accepted]
            if not (missing.any() and self.records.has(before, Stage.BID)):
                return found
            warnings.append(
                f"{accepted.source}: Does not cover {before}; that day's bid is taken as accepted."
            )
        if self.records.has(before, Stage.BID):
            found.append(cleared_kw(self.records, before, self.inputs.day_ahead))
        return found

    def _bought_kw(self, day: date) -> TimeSeries:
        if accepted := self.inputs.accepted_kw:
            # The file may go on into days whose auction has not yet cleared.
            return accepted.until(self.inputs.clock.midnight(day + ONE_DAY))
        return cleared_kw(self.records, day, self.inputs.day_ahead)

    def _record(self, folder: Path, day: date, stage: Stage, **contents: Any) -> None:
        inputs = self.inputs
        about = {"portfolio": inputs.name, "day": day.isoformat(), "input_sha256": inputs.hashes}
        if stage is not Stage.BID and self.records.has(day, Stage.BID):
            about["bid_sha256"] = file_hash(self.records.folder(day, Stage.BID) / BID_FILE)
        write_record(folder, stage, {**about, "fallback": None, **contents})
        self.records.keep_copy(day, stage)
