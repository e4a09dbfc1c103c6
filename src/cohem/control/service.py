"""The service's heart: it keeps the time, takes up schedules, and has every slot decided."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from starlette.websockets import WebSocket

from cohem.control.demands import LEAD_SECONDS, Demands
from cohem.control.limits import CHARGER_RATE, RateLimit
from cohem.control.link import ChargerLink
from cohem.control.metrics import ServiceMetrics
from cohem.control.planner import Plans, Schedule
from cohem.control.record import ControlRecord
from cohem.control.rows import Charger, Demand
from cohem.control.schedules import Schedules
from cohem.model.grid import utc_text
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.schema import Portfolio
from cohem.store.control_record import record_path

log = logging.getLogger(__name__)
LOOK_SECONDS, HOUSEKEEPING_SECONDS = 2, 60
# A new request waits this long for its decision, and then goes by its first plan.
FIRST_DECISION_SECONDS = 1.0
# Decisions for new requests take at most one part in so many of the time.
REST_FACTOR = 3
# So many plans are stored, and their chargers woken, before messages are answered again.
PLANS_AT_ONCE = 20
_Result = TypeVar("_Result")
_Planning = Callable[[ControlRecord, Schedule, float], tuple[list[Demand], Plans]]


class ServiceClock(NamedTuple):
    """The time, and how many real seconds may pass before it is read again."""

    now: Callable[[], float] = time.time
    tick_seconds: float = 0.5


class Service:
    """Lives on one event loop. Decisions and the reading of schedules go to one worker thread."""

    def __init__(self, portfolio: Portfolio, days: Path, clock: ServiceClock) -> None:
        self.portfolio, self.now, self._tick_seconds = portfolio, clock.now, clock.tick_seconds
        self.record = ControlRecord(record_path(days), create=True)
        self.schedules = Schedules(days, MarketClock(portfolio))
        self.demands = Demands(self.record, portfolio, self.schedules, self.now)
        self.links: dict[str, ChargerLink] = {}
        self.charger_rate, self.metrics = RateLimit(CHARGER_RATE), ServiceMetrics()
        # The time up to which all that was due is done, and what went wrong last.
        self.reached, self.fault = self.now(), ""
        self._worker = ThreadPoolExecutor(1, "decisions")
        self._alarm, self._decided = asyncio.Event(), asyncio.Event()
        self._looked = self._kept_house = self._rest_until = 0.0
        self._slot_decided = self._data_version = 0
        self._is_deciding = False

    @property
    def is_busy(self) -> bool:
        deciding = self._is_deciding or self.demands.undecided
        return deciding or any(link.is_busy for link in self.links.values())

    async def start(self) -> None:
        await self._look(self.now())
        if not self.schedules.at(self.now()):
            log.warning("no schedule covers the present, so everything starts on request")
        if any(usage.departure == "known" for usage in self.portfolio.usage):
            log.warning(
                "a charger does not tell when its car will leave, so one with no preferences "
                'charges at once; to learn that, set departure = "learnt" under [[usage]]'
            )

    async def run(self) -> None:
        while True:
            now = self.now()
            try:
                await self._tick(now)
            except OSError as error:
                self._report(f"{error.filename}: {error.strerror}")
            except Exception as error:  # the profiles are safe, and the next tick may do better
                self._report(f"a decision failed: {error!r}", trace=True)
            self.reached = now
            with suppress(TimeoutError):
                async with asyncio.timeout(self._tick_seconds):
                    await self._alarm.wait()
            self._alarm.clear()

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)
        with suppress(OSError):
            self.record.mark_time(self.now())
        self.record.close()

    async def connect(self, charger: Charger, socket: WebSocket) -> None:
        """Serve a charger. Its earlier connection may be dead without our knowing."""
        earlier = self.links.get(charger.id)
        link = self.links[charger.id] = ChargerLink(self, charger, socket)
        try:
            if earlier:
                await earlier.close("The charger has connected again.")
            await link.serve()
        finally:
            if self.links.get(charger.id) is link:
                del self.links[charger.id]
                with suppress(OSError), self.record.transaction(flush=False):
                    seen = "UPDATE chargers SET seen = ? WHERE id = ?"
                    self.record.db.execute(seen, (self.now(), charger.id))

    async def first_decision(self) -> None:
        """Wait a moment for the decision on new requests, if it can come so soon."""
        if self._rest_until < time.monotonic() + FIRST_DECISION_SECONDS:
            self._alarm.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(FIRST_DECISION_SECONDS):
                    while self.demands.undecided or self._is_deciding:
                        await self._decided.wait()

    def wake(self, request_number: int | None) -> None:
        """Have the charger of a request, if there is one, look at its plan again."""
        session = self.record.sessions.get(request_number)
        if session and (link := self.links.get(session.charger)):
            link.wake()

    async def drop_revoked(self) -> None:
        for link in list(self.links.values()):
            if not link.charger():
                await link.close("The password has ended.")
            await asyncio.sleep(0)

    async def _tick(self, now: float) -> None:
        if abs(now - self._looked) >= LOOK_SECONDS:
            await self._look(now)
        schedule = self.schedules.at(now + LEAD_SECONDS)
        if not schedule:
            self.demands.undecided = False
        else:
            slot = schedule.slot_after(now)
            is_due = slot != self._slot_decided and slot - now <= LEAD_SECONDS
            if self.demands.undecided and (is_due or time.monotonic() >= self._rest_until):
                began, self.demands.undecided = time.monotonic(), False
                await self._decide(self._plan_new, schedule, now)
                took = time.monotonic() - began
                self._rest_until = time.monotonic() + (REST_FACTOR * took if took > 0.1 else 0)
            if is_due:
                self._slot_decided = slot
                with self.metrics.decision_seconds.time():
                    await self._decide(self._plan_slot, schedule, now)
        # Another process, such as `cohem revoke`, has written.
        if (version := self.record.db.execute("PRAGMA data_version").fetchone()[0]) != (
            self._data_version
        ):
            self._data_version = version
            await self.drop_revoked()
        if abs(now - self._kept_house) >= HOUSEKEEPING_SECONDS:
            self._kept_house = now
            self.record.prune(now)
            self.record.mark_time(now)

    async def _look(self, now: float) -> None:
        self._looked = now
        await self._in_worker(lambda: self.schedules.look(now))

    async def _decide(self, plan: _Planning, schedule: Schedule, now: float) -> None:
        def work() -> tuple[list[Demand], Plans]:
            # Through a connection of its own, so that the fleet is read beside the event loop.
            with closing(ControlRecord(self.record.path)) as record:
                return plan(record, schedule, now)

        self._is_deciding = True
        try:
            asked, plans = await self._in_worker(work)
            if plans.fallback:
                self._report(f"at {utc_text(now)}, {plans.fallback}")
            elif asked or plans.devices:
                self.fault = ""
            with self.record.transaction(flush=False):
                self.record.set_setpoints(plans.devices)
            for first in range(0, len(asked), PLANS_AT_ONCE):
                with self.record.transaction(flush=False):
                    for demand in asked[first : first + PLANS_AT_ONCE]:
                        self.demands.apply(plans, demand)
                for demand in asked[first : first + PLANS_AT_ONCE]:
                    self.wake(demand.number)
                await asyncio.sleep(0)
        finally:
            self._is_deciding = False
            self._decided.set()
            self._decided = asyncio.Event()

    @staticmethod
    def _plan_new(
        record: ControlRecord, schedule: Schedule, now: float
    ) -> tuple[list[Demand], Plans]:
        houses = record.undecided_houses(now)
        demands = [one for house in houses for one in record.open_requests(now, house)]
        is_whole = any(not (one.decided or one.pausable) for one in demands)
        plans = schedule.decide_new(demands, record.planned(now) if is_whole else [], now)
        return [one for one in demands if one.number in plans.requests or not one.decided], plans

    @staticmethod
    def _plan_slot(
        record: ControlRecord, schedule: Schedule, now: float
    ) -> tuple[list[Demand], Plans]:
        demands = record.open_requests(now)
        asked = [one for one in demands if one.is_movable(now)]
        devices = record.devices.where("read_at > ?", now - schedule.slot_seconds)
        return asked, schedule.decide_slot(demands, devices, now) if asked or devices else Plans()

    def _report(self, fault: str, trace: bool = False) -> None:
        self.metrics.fallbacks.inc()
        if fault != self.fault:
            log.error("%s", fault, exc_info=trace)
        self.fault = fault

    async def _in_worker(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._worker, work)
