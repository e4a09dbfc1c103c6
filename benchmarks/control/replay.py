"""Play a portfolio's log through simulated chargers, under the schedules of its backtest.

Where the backtest knows departures, drivers state their true departure and energy; otherwise they
state nothing. The clock jumps from event to event, and waits at each until all that is due is done.
"""

import asyncio
import random
import shutil
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np
import pandas as pd

import cohem
from benchmarks.control.process import ServiceProcess
from cohem.control.access import enrol_houses
from cohem.control.record import ControlRecord
from cohem.control.rows import energy_kwh
from cohem.control.simulator import SimulatedCar, SimulatedCharger
from cohem.devices.charging.uncertain import SHORT_KWH
from cohem.model.grid import utc_text
from cohem.operation.car_scores import refill_cost
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.reading import read_inputs
from cohem.portfolio.requests import between
from cohem.store.control_record import drawn_kw, record_path

ROUNDING_KWH = 0.05
_AWAY = (ConnectionError, httpx.TransportError)


class Mishaps(NamedTuple):
    """`drop_chance` is for each charger and step."""

    kills: int = 0
    drop_chance: float = 0.0
    nights: bool = False


class CountingCharger(SimulatedCharger):
    profiles = 0
    away_until = 0.0

    def answer(self, action, payload):
        self.profiles += action == "SetChargingProfile"
        return super().answer(action, payload)


@dataclass
class Visit:
    request: Any
    charger: CountingCharger
    car: SimulatedCar | None = None
    # What its plan would have given it, if it leaves while the service is stopped.
    planned_kwh: float = 0.0

    @property
    def is_known(self) -> bool:
        return getattr(self.request, "is_known", True) is not False

    @property
    def missing_kwh(self) -> float:
        """How much less it left with than charging on plug-in would have given it."""
        return 0.0 if self.car is self.charger.car else self.car.wanted_kwh - self.car.drawn_kwh


class Replay:
    def __init__(self, portfolio: Path, dates: list[date], backtest: Path, days: Path) -> None:
        self._portfolio, self._dates, self._backtest, self._days = portfolio, dates, backtest, days
        if not backtest.exists():
            cohem.backtest(portfolio, dates[0], dates[-1], backtest)
        shutil.copytree(backtest / "days", days, ignore=shutil.ignore_patterns("settlement"))
        self._inputs = inputs = read_inputs(portfolio)
        self._begins = inputs.clock.auction_results(dates[0])
        self._ends = inputs.clock.midnight(dates[-1] + ONE_DAY)
        requests = between(inputs.requests, self._begins, self._ends).query("energy_kwh > 0")
        machines = sorted(set(zip(requests.house, requests.machine, strict=True)))
        with closing(ControlRecord(record_path(days), create=True)) as record:
            rows = {str(n): (house, f"cp{n}") for n, (house, _) in enumerate(machines)}
            secrets = enrol_houses(record, inputs.portfolio, rows, portfolio)
        self._tokens = {one["house"]: one["token"] for one in secrets}
        self._chargers = {
            machine: CountingCharger(one["charger"], one["password"], self._begins, self._slot)
            for machine, one in zip(machines, secrets, strict=True)
        }
        self.visits = [Visit(r, self._chargers[r.house, r.machine]) for r in requests.itertuples()]
        self._service = ServiceProcess(portfolio, days)
        self._unstated: list[Visit] = []
        self._random = random.Random(0)
        self.killed = self.drops = self.left_waiting = 0

    @property
    def _slot(self) -> int:
        return self._inputs.clock.slot_seconds

    async def run(self, mishaps: Mishaps) -> None:
        comes, goes = defaultdict(list), defaultdict(list)
        for visit in self.visits:
            comes[visit.request.requested].append(visit)
            goes[visit.request.stays_until].append(visit)
        edges = range(self._begins, self._ends + 1, self._slot)
        times = {*edges, *(edge - 30 for edge in edges[1:]), *comes, *goes}
        times = sorted(time for time in times if time <= self._ends)
        # Far enough apart for the service to be back, and at steps in which it has work.
        busy = [n for n, time in enumerate(times[:-8]) if time in comes or time % self._slot == 0]
        fatal = set(self._random.sample(busy[::4], mishaps.kills))
        back_at = 0
        async with httpx.AsyncClient(trust_env=False, timeout=120) as self._http:
            try:
                for step, time in enumerate(times):
                    self._live(time, goes.get(time, []), comes.get(time, []))
                    if mishaps.nights and self._is_night(time) and step < len(times) - 1:
                        self._stop_for_the_night(time)
                    elif not self._service.process and step >= back_at:
                        await self._service.start()
                    if step < len(times) - 1:
                        await self._drop_some(time, mishaps.drop_chance)
                    talking = asyncio.create_task(self._talk(time, step == len(times) - 1))
                    if step in fatal:
                        await asyncio.sleep(self._random.uniform(0, 0.02))
                        self.killed += bool(self._service.process)
                        self._service.kill()
                        back_at = step + self._random.randint(1, 3)
                    await talking
                # The service notes once a minute that it is watching.
                self._service.clock.value = self._ends + 60
                await self._talk(self._ends + 60, True)
            finally:
                self._service.kill()
                for charger in self._chargers.values():
                    await charger.disconnect()

    def costs(self) -> tuple[float, float, float]:
        """Settled from the record, by the backtest, and unscheduled."""
        settled = [cohem.settle(self._portfolio, day, self._days).attrs for day in self._dates]
        backtest = pd.read_csv(self._backtest / "days.csv").set_index("date")
        backtest = backtest.loc[[str(day) for day in self._dates]]
        # What a car did not get is bought later, as in the backtest.
        first = self._inputs.clock.midnight(self._dates[0])
        left = pd.DataFrame(
            one.request._asdict() | {"missing_kwh": one.missing_kwh}
            for one in self.visits
            if one.request.stays_until > first
        )
        cost = sum(one["cost"] for one in settled) + refill_cost(left, self._inputs.day_ahead).sum()
        return cost, *backtest[["cost", "unscheduled_cost"]].sum()

    def short(self) -> list[Visit]:
        """Cars that lack anything, if their drivers had spoken, and otherwise over 1 kWh."""
        return [
            one
            for one in self.visits
            if one.missing_kwh > (ROUNDING_KWH if one.is_known else SHORT_KWH)
        ]

    def behind_plan(self) -> list[Visit]:
        return [one for one in self.short() if one.car.drawn_kwh < one.planned_kwh - SHORT_KWH]

    def profiles_a_session(self) -> float:
        return sum(charger.profiles for charger in self._chargers.values()) / len(self.visits)

    def record_faults(self) -> list[str]:
        """Where the record differs from what the cars drew, by more than the meters' rounding."""
        with closing(ControlRecord(record_path(self._days))) as record:
            sessions = {(s.charger, s.transaction_id): s for s in record.sessions.where("1")}
            edges = np.arange(self._begins, self._ends + 1, self._slot)
            settled_kwh = drawn_kw(record.db, edges).sum() * self._slot / 3600
        faults = []
        for visit in self.visits:
            session = sessions.pop((visit.charger.id, visit.car.transaction_id), None)
            if not session or abs(session.energy_wh - 1000 * visit.car.drawn_kwh) > 1.01:
                faults.append(f"{visit.car} is recorded as {session}")
        faults += [f"{session} never happened" for session in sessions.values()]
        drawn_kwh = sum(visit.car.drawn_kwh for visit in self.visits)
        if abs(settled_kwh - drawn_kwh) > len(self.visits) / 1000:
            faults.append(f"{drawn_kwh:.3f} kWh were drawn, and {settled_kwh:.3f} are settled")
        return faults

    def _live(self, time: float, going: list[Visit], coming: list[Visit]) -> None:
        for charger in self._chargers.values():
            charger.run_until(time)
        self._service.clock.value = time
        for visit in going:
            visit.charger.unplug()
        for visit in coming:
            wanted_kwh, seconds = visit.request.energy_kwh, visit.request.run_seconds
            visit.car = visit.charger.plug_in(wanted_kwh, 3600 * wanted_kwh / seconds)
            self._unstated += [visit] * visit.is_known

    def _is_night(self, time: float) -> bool:
        hour = pd.Timestamp(time, unit="s", tz=self._inputs.portfolio.timezone).hour
        return not 8 <= hour < 21

    def _stop_for_the_night(self, time: float) -> None:
        if not self._service.process:
            return
        self._service.kill()
        with closing(ControlRecord(record_path(self._days))) as record:
            plans = {one.number: one.plan for one in record.open_requests(time)}
        for visit in self.visits:
            if (car := visit.car) and car is visit.charger.car:
                self.left_waiting += car.drawn_kwh < car.wanted_kwh and not visit.charger.power_kw()
                if (leaves := visit.request.stays_until) <= time + 11 * 3600:
                    plan = plans.get(car.transaction_id, [])
                    more_kwh = energy_kwh(plan, leaves) - energy_kwh(plan, time)
                    visit.planned_kwh = min(car.drawn_kwh + more_kwh, car.wanted_kwh)

    async def _drop_some(self, time: float, chance: float) -> None:
        for charger in self._chargers.values():
            if charger.is_online and self._random.random() < chance:
                self.drops += 1
                charger.away_until = time + self._random.expovariate(1 / 1800)
                await charger.disconnect()

    async def _talk(self, time: float, is_last: bool) -> None:
        async def report(charger: CountingCharger) -> None:
            with suppress(*_AWAY):
                if (
                    not charger.is_online
                    and charger.queue
                    and (is_last or charger.away_until <= time)
                ):
                    await charger.connect(self._service.url, boot=self._random.random() < 0.5)
                if charger.is_online:
                    await charger.flush()

        if not self._service.process:
            return
        await asyncio.gather(*(report(one) for one in self._chargers.values() if one.queue))
        with suppress(*_AWAY):
            for visit in [one for one in self._unstated if one.car.transaction_id]:
                await self._state(visit)
                self._unstated.remove(visit)
            while self._service.process:
                health = (await self._http.get(f"{self._service.url}/health")).json()
                if health["time"] == utc_text(time) and not health["busy"]:
                    break
                await asyncio.sleep(0.015)

    async def _state(self, visit: Visit) -> None:
        request = visit.request
        answer = await self._http.patch(
            f"{self._service.url}/v1/requests/session-{visit.car.transaction_id}",
            json={"deadline": utc_text(request.deadline), "energy_kwh": request.energy_kwh},
            headers={"Authorization": f"Bearer {self._tokens[request.house]}"},
        )
        if answer.status_code != 409:  # the car has left
            answer.raise_for_status()
