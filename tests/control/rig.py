"""The service on a loopback port, with a clock that the test moves."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress

import httpx
import portfolios
from ocpp.messages import MessageType, get_validator

from cohem.control.access import enrol_houses, enrol_operator
from cohem.control.record import ControlRecord
from cohem.control.server import Address, serve_control
from cohem.control.service import ServiceClock
from cohem.control.simulator import SimulatedCharger
from cohem.model.grid import utc_text
from cohem.portfolio.schema import read_portfolio
from cohem.store.control_record import record_path

MIDNIGHT = portfolios.moment(str(portfolios.DAY)).timestamp()
HOUSES = {"000": "cp0", "001": "cp1"}


def at(hours):
    """So many hours from the midnight of the scheduled night."""
    return MIDNIGHT + 3600 * hours


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class StrictCharger(SimulatedCharger):
    """Holds every command to OCPP's schema, and remembers it. A habit overrides `respond`."""

    def __init__(self, *arguments):
        super().__init__(*arguments, meter_seconds=600)
        self.commands, self.breaches = [], []

    def answer(self, action, payload):
        self.commands.append((action, payload))
        validator = get_validator(MessageType.Call, action, "1.6")
        self.breaches += [error.message for error in validator.iter_errors(payload)]
        return self.respond(action, payload)

    def respond(self, action, payload):
        return super().answer(action, payload)

    def profiles(self):
        return [p["csChargingProfiles"] for a, p in self.commands if a == "SetChargingProfile"]


class Enrolled:
    def __init__(self, portfolio, days):
        self.portfolio, self.days = read_portfolio(portfolio), days
        with closing(ControlRecord(record_path(days), create=True)) as record:
            rows = {house: (house, charger) for house, charger in HOUSES.items()}
            enrolled = enrol_houses(record, self.portfolio, rows, "test")
            self.secrets = {one["house"]: one for one in enrolled}
            self.operator = bearer(enrol_operator(record, "night shift")["token"])


class Rig(Enrolled):
    def __init__(self, portfolio, days, time):
        super().__init__(portfolio, days)
        self.time, self.chargers, self._task = time, [], None

    async def start(self):
        ready = asyncio.get_running_loop().create_future()
        clock = ServiceClock(lambda: self.time, 0.02)
        self._task = asyncio.create_task(
            serve_control(self.portfolio, self.days, Address(port=0), clock, ready.set_result)
        )
        await asyncio.wait([ready, self._task], return_when=asyncio.FIRST_COMPLETED)
        self.url = ready.result() if ready.done() else self._task.result()
        headers = bearer(self.secrets["000"]["token"])
        self.http = httpx.AsyncClient(
            base_url=self.url, headers=headers, trust_env=False, timeout=60
        )
        await self.settled()

    async def stop(self):
        if self._task:
            await self.http.aclose()
            self._task.cancel()
            with suppress(asyncio.CancelledError):
                await self._task
            self._task = None
        for charger in self.chargers:
            await charger.disconnect()

    async def settled(self):
        async with asyncio.timeout(120):
            while self._task:
                health = (await self.http.get("/health")).json()
                if health["time"] == utc_text(self.time) and not health["busy"]:
                    return
                await asyncio.sleep(0.02)

    async def charger(self, kind=StrictCharger, house="000", boot=True):
        charger = kind(HOUSES[house], self.secrets[house]["password"], self.time)
        self.chargers.append(charger)
        await charger.connect(self.url, boot)
        await self.settled()
        return charger

    async def prefer(self, ready_by="07:00", energy_kwh=8, house="000"):
        body = {"ready_by": ready_by, "energy_kwh": energy_kwh}
        path = f"/v1/houses/{house}/preferences"
        (await self.http.put(path, json=body, headers=self.operator)).raise_for_status()

    async def plug_in(self, kind=StrictCharger, wanted_kwh=8, power_kw=4):
        """A charger whose car is wanted at 07:00."""
        await self.prefer(energy_kwh=wanted_kwh)
        charger = await self.charger(kind)
        charger.plug_in(wanted_kwh, power_kw)
        await self.step(self.time)
        return charger

    async def step(self, time):
        for charger in self.chargers:
            charger.run_until(time)
        self.time = time
        for charger in self.chargers:
            if charger.is_online:
                await charger.flush()
        await self.settled()

    async def run_until(self, time):
        """Stop half a minute before every hour, when its slot is decided."""
        while self.time < time:
            await self.step(min(time, (self.time + 30) // 3600 * 3600 + 3570))

    async def car(self, house="000"):
        state = await self.http.get(f"/v1/houses/{house}", headers=self.operator)
        return state.json()["requests"][0]

    async def sessions(self, house="000"):
        exported = await self.http.get(f"/v1/houses/{house}/export", headers=self.operator)
        return json.loads(exported.text)["sessions"]


@asynccontextmanager
async def running(portfolio, days, time=None):
    rig = Rig(portfolio, days, time or at(-2.5))
    await rig.start()
    try:
        yield rig
    finally:
        await rig.stop()
    assert not [breach for charger in rig.chargers for breach in charger.breaches]
