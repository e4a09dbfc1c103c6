"""When each request of the logs started, under the schedules that were made.

The dispatcher's decisions follow from the plan and the requests alone, so they are found by
dispatching the log again. Each schedule stores the jobs as they stood when it came into force, so
only the last is dispatched, unless requests have reached the log late. Without one in force, a job
starts on request.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Decision, Request
from cohem.live.plans import OpenPlan
from cohem.operation.car_history import CarSpell, charged_rows, charged_sessions
from cohem.operation.cars import CarSimulation, moment, second_of
from cohem.operation.records import JOBS_FILE, Records, Stage
from cohem.operation.simulation import StoreRun, StoreSimulation
from cohem.operation.store_history import StorePast, simulation_of, stored_run
from cohem.portfolio.charging import rows_in
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.requests import MAX_RUN_DAYS, between
from cohem.portfolio.series import DAY, HOUR
from cohem.portfolio.tables import MAX_DELAY_HOURS

# No job lasts longer than this from its request.
REACH_SECONDS = MAX_RUN_DAYS * DAY + MAX_DELAY_HOURS * HOUR
_KEY = ["house", "appliance", "requested", "turn"]


class _Handover(NamedTuple):
    """How the requests stood when a schedule came into force."""

    jobs: pd.DataFrame
    cars: CarSpell


class DispatchHistory:
    """`warnings` gathers the times at which the stored policy had to stand in for steering."""

    def __init__(self, inputs: Inputs, records: Records, *, amends: bool = True) -> None:
        self._requests, self._clock, self._records = inputs.whole_jobs, inputs.clock, records
        self._inputs, self._amends = inputs, amends
        self._replay: _ScheduleReplay | None = None
        self._handovers: dict[date, _Handover] = {}
        self.warnings: list[str] = []

    def jobs(self, first: int, until: int) -> pd.DataFrame:
        """The requests made before `until` that had not ended at `first`, each with its `start`.

        That is NaN for one that still waits at `until`.
        """
        days = list(self._schedules(first, until))
        earliest = min([first, *map(self._clock.auction_results, days)])
        jobs = between(self._requests, earliest - REACH_SECONDS, until)
        jobs = jobs.assign(start=jobs.requested, turn=jobs.groupby(_KEY[:-1]).cumcount())
        if days:
            stored = [self._handover(day).jobs for day in days]
            known = pd.concat([*(table.dropna() for table in stored[:-1]), stored[-1]])
            known = known.drop_duplicates(_KEY, keep="last").set_index(_KEY).start
            row = known.index.get_indexer(pd.MultiIndex.from_frame(jobs[_KEY]))
            found = (row >= 0) & (jobs.run_seconds > 0).to_numpy()
            jobs.loc[found, "start"] = known.to_numpy()[row[found]]
            if not self._replay or self._replay.day != days[-1]:
                if self._replay:
                    self._replay.close()
                folder = self._records.folder(days[-1], Stage.SCHEDULE)
                cars = self._handover(days[-1]).cars
                self._replay = _ScheduleReplay(self._inputs, days[-1], folder, cars, self.warnings)
            starts = self._replay.starts(jobs, until)
            jobs.loc[starts.index, "start"] = starts
        return jobs[~(jobs.start + jobs.run_seconds < first)]

    def since_last_schedule(self, now: int) -> pd.DataFrame:
        """What a schedule that comes into force `now` must store."""
        days = list(self._schedules(now, now))
        return self.jobs(self._clock.auction_results(days[-1]) if days else now, now)

    def sessions(self, first: int, until: int) -> pd.DataFrame:
        """The cars with setpoints that were there in [first, until), as they stand at its end."""
        return charged_sessions(self._cars(first, until), self._car_spells(first, until)[0], until)

    def charged(self, first: int, until: int) -> pd.DataFrame:
        """What they drew in [first, until)."""
        return charged_rows(self._cars(first, until), *self._car_spells(first, until))

    def last_spell(self, now: int) -> CarSpell:
        """What a schedule that comes into force `now` must store of them."""
        return self._car_spells(now, now)[0][-1]

    def _cars(self, first: int, until: int) -> pd.DataFrame:
        assert self._inputs.sessions is not None
        sessions = between(self._inputs.sessions, -np.inf, until)
        return sessions[sessions.leaves > first]

    def _car_spells(self, first: int, until: int) -> tuple[list[CarSpell], list[int]]:
        """The spells that bear on [first, until), and their edges. The first has no schedule."""
        days = list(self._schedules(first, until))
        spells = [CarSpell.none(), *(self._handover(day).cars for day in days[1:])]
        if days:
            self.jobs(until, until)  # all devices are dispatched together
            assert self._replay
            cars = self._replay.cars
            assert cars
            spells.append(CarSpell(cars.state(until), cars.rows(until)))
        return spells, [first, *(max(self._clock.auction_results(d), first) for d in days), until]

    def stores(self, first: int, until: int) -> StoreRun:
        """What the batteries and heat pumps did in [first, until)."""
        inputs, run = self._inputs, StoreRun.untouched(self._inputs, first, until)
        if days := list(self._schedules(first, until)):
            for day in days:
                folder = self._records.folder(day, Stage.SCHEDULE)
                run.overlay(stored_run(inputs, folder, self._clock.auction_results(day)))
            run.overlay(self._simulation(until).run(until))
        return run

    def store_past(self, now: int) -> StorePast:
        if not list(self._schedules(now, now)):
            return StorePast.untouched(self._inputs, now)
        simulation = self._simulation(now)
        return StorePast(simulation.state(now), simulation.run(now))

    def _simulation(self, until: int) -> StoreSimulation:
        self.jobs(until, until)  # stores answer to the requests, so both are dispatched together
        assert self._replay
        assert self._replay.stores
        return self._replay.stores

    def _handover(self, day: date) -> _Handover:
        """As the schedule stored it, unless the log then lacked requests that it has now.

        Those would count as started on request, while the day before was settled with them
        waiting, and their energy would be in neither. So the schedule before is dispatched again.
        """
        if day not in self._handovers:
            folder = self._records.folder(day, Stage.SCHEDULE)
            found = _Handover(self._records.jobs(day), CarSpell.read(folder))
            if self._amends and self._lacks_requests(
                found, now := self._clock.auction_results(day)
            ):
                before = DispatchHistory(self._inputs, self._records, amends=False)
                jobs = before.since_last_schedule(now)[[*_KEY, "start"]]
                has_cars = self._inputs.sessions is not None
                found = _Handover(jobs, before.last_spell(now) if has_cars else found.cars)
            self._handovers[day] = found
        return self._handovers[day]

    def _lacks_requests(self, handover: _Handover, now: int) -> bool:
        if not (days := list(self._schedules(now, now))):
            return False
        span, sessions = (self._clock.auction_results(days[-1]), now), self._inputs.sessions
        logged, stored = (
            pd.MultiIndex.from_frame(jobs[_KEY[:-1]])
            for jobs in (between(self._requests, *span), handover.jobs)
        )
        return not logged.isin(stored).all() or (
            sessions is not None
            and bool((rows_in(handover.cars.state, between(sessions, *span)) < 0).any())
        )

    def _schedules(self, first: int, until: int) -> Iterator[date]:
        """The days whose schedules bear on [first, until), in order."""
        clock, found = self._clock, []
        day = clock.day_of(until) + ONE_DAY
        while day >= clock.day_of(first) - timedelta(seconds=REACH_SECONDS):
            if clock.auction_results(day) < until and self._records.has(day, Stage.SCHEDULE):
                found.append(day)
                if clock.auction_results(day) <= first:
                    break
            day -= ONE_DAY
        return reversed(found)


def write_jobs(jobs: pd.DataFrame, folder: Path) -> None:
    jobs[[*_KEY, "start"]].to_parquet(folder / JOBS_FILE, index=False)


class _ScheduleReplay:
    """A dispatcher under one schedule. It goes on from where it was last asked."""

    def __init__(
        self, inputs: Inputs, day: date, folder: Path, cars: CarSpell, warnings: list[str]
    ) -> None:
        plan = OpenPlan(folder)
        self.day, self._warnings = day, warnings
        self._begins = plan.grid.start_second
        self._ends = self._begins + plan.grid.slots * plan.grid.slot_seconds
        self._dispatcher = Dispatcher(plan)
        self.stores = simulation_of(inputs, folder, self._begins) if inputs.has_stores else None
        self.cars, self._step = None, plan.grid.slot_seconds
        if inputs.sessions is not None:
            reach = (self._begins - REACH_SECONDS, self._begins + REACH_SECONDS + 3 * DAY)
            sessions = between(inputs.sessions, *reach)
            self.cars = CarSimulation(sessions, cars.state, self._begins, self._dispatcher)
        self._reached: int | None = None
        self._starts: dict[int, float] = {}

    def close(self) -> None:
        self._dispatcher.close()

    def starts(self, jobs: pd.DataFrame, until: int) -> pd.Series:
        """The starts before `until` of those of `jobs` that this schedule decides."""
        jobs = jobs[(jobs.run_seconds > 0) & (jobs.requested < self._ends)]
        if self._reached is None:
            self._carry_over(jobs[jobs.requested < self._begins])
            self._reached = self._begins
        if until > self._reached:
            for job in between(jobs, self._reached, until).itertuples():
                self._submit(job, job.requested, job.latest_start)
            if self.stores or self.cars:
                next_slot = self._reached + (self._begins - self._reached) % self._step
                for now in range(next_slot, until, self._step):
                    self._take_slot(now)
            if self.cars:
                self.cars.arrive(until - 1)
            self._advance(until - 1)
            self._reached = until
        mine = jobs.index[jobs.start.isna() | (jobs.requested >= self._begins)]
        starts = pd.Series([self._starts.get(row, np.nan) for row in mine], mine, float)
        return starts.where(starts < until)

    def _take_slot(self, now: int) -> None:
        if self.cars:
            # A car may come and be full, or leave, before the slot begins.
            if self.cars.arrive(now - 1) and now > self._begins:
                self._advance(now - 1)
            self.cars.arrive(now)
            self.cars.report(now)
        stores = self.stores if now < self._ends else None
        for measurement in stores.measurements() if stores else ():
            self._dispatcher.measure(measurement)
        setpoints = self._advance(now).setpoints
        if stores:
            stores.follow([one for one in setpoints if one.id is None])

    def _advance(self, time: int) -> Decision:
        decision = self._dispatcher.advance(moment(time))
        if self.cars:
            self.cars.follow(decision.setpoints)
        self._starts |= {int(one.id): second_of(one.start) for one in decision.starts}
        warning = f"Under the schedule for {self.day}, {decision.fallback}."
        if decision.fallback and time < self._ends and warning not in self._warnings:
            self._warnings.append(warning)
        return decision

    def _carry_over(self, jobs: pd.DataFrame) -> None:
        for job in jobs[jobs.start + jobs.run_seconds > self._begins].itertuples():
            self._submit(job, job.start, job.start)
        self._dispatcher.advance(moment(self._begins - 1))
        for job in jobs[jobs.start.isna()].itertuples():
            self._submit(job, self._begins, job.latest_start)

    def _submit(self, job: Any, time: float, latest_start: float) -> None:
        figures = (
            {"energy_kwh": job.energy_kwh, "power_kw": job.energy_kwh * HOUR / job.run_seconds}
            if job.profile_kw is None
            else {"profile_kw": job.profile_kw.clip(0).tolist()}
        )
        request = {
            "id": str(job.Index),
            "house": job.house,
            "appliance": job.machine,
            "time": moment(time),
            "deadline": moment(latest_start + job.run_seconds),
        }
        self._dispatcher.submit(Request.model_validate(request | figures))
