"""A simulated charger with a car, which speaks OCPP 1.6J over a real socket.

It has no clock: `run_until` moves it on. Like a real one, it follows its profile while it is
offline, and keeps each message of a transaction until that has been answered.
"""

import asyncio
import base64
import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from ocpp import exceptions
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from cohem.control.rpc import OcppPeer, Payload
from cohem.model.grid import utc_text

ANSWER_SECONDS = 60


@dataclass
class SimulatedCar:
    plug_in: float
    wanted_kwh: float
    power_kw: float
    drawn_kwh: float = 0.0
    transaction_id: int | None = None

    @property
    def phases(self) -> int:
        return 3 if self.power_kw > 7.4 else 1


class SimulatedCharger:
    def __init__(self, id: str, password: str, time: float, meter_seconds: int = 300) -> None:
        self.id, self.password, self.time, self.meter_seconds = id, password, time, meter_seconds
        self.register_wh = 1_000_000.0
        self.car: SimulatedCar | None = None
        self.profile: Payload | None = None
        self.queue: deque[tuple[str, Payload, SimulatedCar]] = deque()
        self._socket: ClientConnection | None = None
        self._listening: asyncio.Task[None] | None = None
        self._peer: OcppPeer

    @property
    def is_online(self) -> bool:
        return self._listening is not None and not self._listening.done()

    async def connect(self, url: str, boot: bool = True) -> None:
        """`url` is the service's, as it prints it. Raises `ConnectionError` if that is away."""
        await self.disconnect()
        secret = base64.b64encode(f"{self.id}:{self.password}".encode()).decode()
        try:
            socket = self._socket = await connect(
                f"ws{url.removeprefix('http')}/ocpp/{self.id}",
                subprotocols=[Subprotocol("ocpp1.6")],
                additional_headers={"Authorization": f"Basic {secret}"},
                open_timeout=ANSWER_SECONDS,
                ping_interval=None,
                compression=None,
                proxy=None,
            )
        except (OSError, WebSocketException) as error:
            raise ConnectionError(str(error)) from error
        self._peer = OcppPeer(socket.send, self.answer)
        self._listening = asyncio.create_task(self._listen(socket))
        if boot:
            about = {"chargePointVendor": "cohem", "chargePointModel": "simulated"}
            await self.call("BootNotification", about)

    async def disconnect(self) -> None:
        if self._socket and self._listening:
            await self._socket.close()
            await self._listening
        self._socket = self._listening = None

    async def call(self, action: str, payload: Payload) -> Payload:
        if not self._listening:
            raise ConnectionError
        calling = asyncio.create_task(self._peer.call(action, payload, ANSWER_SECONDS))
        await asyncio.wait([calling, self._listening], return_when=asyncio.FIRST_COMPLETED)
        if not calling.done():
            calling.cancel()
            raise ConnectionError
        try:
            return calling.result()
        except WebSocketException as error:
            raise ConnectionError from error

    async def flush(self) -> None:
        """Send what is queued."""
        while self.queue:
            action, payload, car = self.queue[0]
            if action == "StartTransaction":
                car.transaction_id = (await self.call(action, payload))["transactionId"]
            else:
                await self.call(action, payload | {"transactionId": car.transaction_id})
            self.queue.popleft()

    def plug_in(self, wanted_kwh: float, power_kw: float) -> SimulatedCar:
        car = self.car = SimulatedCar(self.time, wanted_kwh, power_kw)
        start = {"connectorId": 1, "idTag": "home", "meterStart": round(self.register_wh)}
        self.queue.append(("StartTransaction", start | {"timestamp": self.stamp()}, car))
        return car

    def unplug(self) -> None:
        assert self.car
        stop = {"meterStop": round(self.register_wh), "timestamp": self.stamp()}
        self.queue.append(("StopTransaction", stop, self.car))
        if self.profile and self.profile["chargingProfilePurpose"] == "TxProfile":
            self.profile = None
        self.car = None

    def run_until(self, time: float) -> None:
        """Draw what the car wants and the profile allows, and queue the meter values."""
        while (car := self.car) and self.time < time:
            report_at = (self.time // self.meter_seconds + 1) * self.meter_seconds
            power_kw, changes_at = self.power_kw(), self._limit()[1]
            until = min(time, report_at, changes_at)
            drawn_kwh = min(power_kw * (until - self.time) / 3600, car.wanted_kwh - car.drawn_kwh)
            car.drawn_kwh += drawn_kwh
            self.register_wh += 1000 * drawn_kwh
            self.time = until
            if until == report_at:
                self.report()
        self.time = max(self.time, time)

    def report(self) -> None:
        assert self.car
        values = [{"timestamp": self.stamp(), "sampledValue": self.sampled_values()}]
        self.queue.append(("MeterValues", {"connectorId": 1, "meterValue": values}, self.car))

    def power_kw(self) -> float:
        if not (car := self.car) or car.drawn_kwh >= car.wanted_kwh - 1e-9:
            return 0.0
        amps = self._limit()[0]
        return 0.0 if amps < 6 else min(car.power_kw, amps * 0.23 * car.phases)

    def clock(self) -> float:
        return self.time

    def stamp(self) -> str:
        return utc_text(self.clock())

    def sampled_values(self) -> list[Payload]:
        return [
            {"value": f"{self.register_wh:.0f}", "measurand": "Energy.Active.Import.Register"},
            {"value": f"{1000 * self.power_kw():.0f}", "measurand": "Power.Active.Import"},
        ]

    def answer(self, action: str, payload: Payload) -> Payload:
        if action == "SetChargingProfile":
            self.profile = payload["csChargingProfiles"]
        elif action == "ClearChargingProfile":
            self.profile = None
        elif action == "GetConfiguration":
            keys = [{"key": k, "readonly": True, "value": v} for k, v in self.settings().items()]
            return {"configurationKey": keys}
        elif action == "ChangeConfiguration":
            return {"status": "Rejected"}
        else:
            raise exceptions.NotImplementedError
        return {"status": "Accepted"}

    def settings(self) -> dict[str, str]:
        return {
            "ChargingScheduleAllowedChargingRateUnit": "Current",
            "ChargingScheduleMaxPeriods": "12",
        }

    def _limit(self) -> tuple[float, float]:
        """The amps that the profile allows now, and when that changes."""
        if not self.profile or not self.car:
            return math.inf, math.inf
        schedule, offset = self.profile["chargingSchedule"], self.clock() - self.time
        origin = self.car.plug_in
        if self.profile["chargingProfileKind"] == "Absolute":
            origin = datetime.fromisoformat(schedule["startSchedule"]).timestamp() - offset
        amps_a_unit = 1 if schedule["chargingRateUnit"] == "A" else 1 / 230 / self.car.phases
        steps = [
            (origin + period["startPeriod"], period["limit"] * amps_a_unit)
            for period in schedule["chargingSchedulePeriod"]
        ]
        steps.append((origin + schedule.get("duration", math.inf), math.inf))
        amps = next((amps for since, amps in reversed(steps) if since <= self.time), math.inf)
        return amps, next((since for since, _ in steps if since > self.time), math.inf)

    async def _listen(self, socket: ClientConnection) -> None:
        with suppress(WebSocketException):
            async for frame in socket:
                await self._peer.receive(frame)
