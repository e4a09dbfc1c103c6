"""The service on the example portfolio, with simulated chargers and a fast clock."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from pathlib import Path
from typing import Any

import httpx

from cohem import api
from cohem.control.access import enrol_houses, enrol_operator
from cohem.control.record import ControlRecord
from cohem.control.server import Address, serve_control
from cohem.control.service import ServiceClock
from cohem.control.simulator import SimulatedCharger
from cohem.operation.records import default_folder
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.example import write_portfolio
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.reading import read_inputs
from cohem.portfolio.requests import between
from cohem.store.control_record import record_path

FIRST_EVENING, DAYS, START_HOUR = date(2025, 3, 24), 7, 17
TICK_SECONDS = 0.05
# One driver in four has said this on their page. The rest are learnt.
READY_BY = "06:00"
# These only describe a plan.
_BRIEF: dict[str, Any] = {"bound_steps": 0, "max_rollouts": 100}


class Demo:
    """Plans the first night when it is made, and later ones while it runs."""

    def __init__(self, folder: Path, speed: float) -> None:
        self._path = write_portfolio(folder, example=True)[0]
        self._inputs: Inputs = read_inputs(self._path)
        self._days, self._speed = default_folder(self._path), speed
        self._begins = self._inputs.clock.midnight(FIRST_EVENING) + START_HOUR * 3600
        self._ends = self._begins + (DAYS - 1) * 86400 + 18 * 3600
        self._started: float | None = None
        self._plan(FIRST_EVENING + ONE_DAY)
        houses = sorted(set(self._inputs.requests.house))
        with closing(ControlRecord(record_path(self._days), create=True)) as record:
            rows = {house: (house, f"charger-{house.split('-')[-1]}") for house in houses}
            secrets = enrol_houses(record, self._inputs.portfolio, dict(rows), "demo")
            self._operator = enrol_operator(record, "demo")["token"]
        self._secrets = {one["house"]: one for one in secrets}

    def now(self) -> float:
        passed = 0 if self._started is None else time.monotonic() - self._started
        return self._begins + self._speed * passed

    async def run(self, port: int, show: Callable[[str], None]) -> None:
        """Until the example's week is over, or a signal stops the service."""
        ready: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        clock, portfolio = ServiceClock(self.now, TICK_SECONDS), self._inputs.portfolio
        service = serve_control(portfolio, self._days, Address(port=port), clock, ready.set_result)
        tasks = [asyncio.create_task(one) for one in (service, self._live(ready, show))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _live(self, ready: asyncio.Future[str], show: Callable[[str], None]) -> None:
        url = await ready
        await self._state_preferences(url)
        requests = between(self._inputs.requests, self._begins - 3 * 3600, self._ends)
        home = self._secrets[requests.house.iloc[0]]
        chargers = {
            house: SimulatedCharger(one["charger"], one["password"], self._begins)
            for house, one in self._secrets.items()
        }
        for charger in chargers.values():
            await charger.connect(url)
        self._started = time.monotonic()
        show(f"The operator's page:  {url}/#token={self._operator}")
        show(f"A household's page:   {url}/home#token={home['token']}")
        show(f"The API:              {url}/docs")
        visits = {house: deque(mine.itertuples()) for house, mine in requests.groupby("house")}
        await asyncio.gather(
            self._plan_ahead(), *(self._drive(chargers[house], visits[house]) for house in visits)
        )

    async def _state_preferences(self, url: str) -> None:
        past = between(self._inputs.requests, 0, self._begins)
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as client:
            for house, energy_kwh in past.groupby("house").energy_kwh.median()[::4].items():
                await client.put(
                    f"/v1/houses/{house}/preferences",
                    json={"ready_by": READY_BY, "energy_kwh": round(energy_kwh)},
                    headers={"Authorization": f"Bearer {self._secrets[house]['token']}"},
                )

    async def _drive(self, charger: SimulatedCharger, visits: deque[Any]) -> None:
        """Cars come and go as the example's log says."""
        with suppress(ConnectionError):
            while (now := self.now()) < self._ends:
                charger.run_until(now)
                if visits and charger.car and visits[0].stays_until <= now:
                    charger.unplug()
                    visits.popleft()
                elif visits and not charger.car and visits[0].requested <= now:
                    charger.plug_in(visits[0].energy_kwh, self._inputs.portfolio.usage[0].power_kw)
                await charger.flush()
                await asyncio.sleep(4 * TICK_SECONDS)

    async def _plan_ahead(self) -> None:
        for day in (FIRST_EVENING + n * ONE_DAY for n in range(2, DAYS + 1)):
            while self.now() < self._inputs.clock.gate_closure(day):
                await asyncio.sleep(1)
            await asyncio.to_thread(self._plan, day)

    def _plan(self, day: date) -> None:
        api.bid(self._path, day, **_BRIEF)
        api.schedule(self._path, day, **_BRIEF)
