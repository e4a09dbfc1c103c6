"""Ask the dispatcher when each request should draw.

Every decision is made by a new dispatcher, which is told how things stand. So the record stays the
only memory, and a car that leaves, a changed wish or a restart needs no undoing.
"""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from cohem.control.rows import Demand, HomeDevice, Segments
from cohem.live.directory import Unknown
from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Measurement, Request
from cohem.live.plans import OpenPlan
from cohem.model.devices import group_type

# Half of the time by which a decision comes before its slot.
TIME_LIMIT_SECONDS = 30


@dataclass
class Plans:
    """By the number of each request that could be moved, and of each device that has reported."""

    requests: dict[int, Segments] = field(default_factory=dict)
    devices: dict[int, Segments] = field(default_factory=dict)
    fallback: str | None = None


class Schedule:
    """A day's schedule, read whole and ready to decide."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._plan = folder, OpenPlan(folder)
        grid = self._plan.grid
        self.slot_seconds, self.begins = grid.slot_seconds, grid.start_second
        self.ends = self.begins + grid.slots * grid.slot_seconds
        self.supply_kw = np.asarray(self._plan.market.supply_kw)
        self.base_load_kw = self._plan.base_load_kw
        # A trial finds damage now, and loads the kernels before a car waits for them.
        trial = Demand(0, "-", "-", "-", "-", self.begins, self.ends, 1, 1)
        trial.plan = run_from(trial, self.begins + self.slot_seconds, self.slot_seconds)
        self.decide([trial], [], self.begins, time_limit_seconds=None)

    def slot_after(self, now: float) -> int:
        """The start of the next slot."""
        return int(now - (now - self.begins) % self.slot_seconds) + self.slot_seconds

    def figures(self, request: Request) -> tuple[list[float], float]:
        """The power by slot of a request for a mode, and when it must be finished."""
        with Dispatcher(self._plan) as dispatcher:
            dispatcher.submit(request)
            (job,) = dispatcher.jobs()
        return np.frombuffer(job.power)[: job.run_slots].tolist(), job.latest + job.seconds

    def unsteerable(self, device: HomeDevice) -> str | None:
        """Why this schedule cannot use a device's reading, if it cannot."""
        try:
            kind, _ = self._plan.directory.find(device.house, device.name)
        except Unknown as unknown:
            return str(unknown)
        if not (wanted := getattr(group_type(kind), "measured", None)):
            return f"{device.name!r} is neither a battery nor a heater"
        return None if getattr(device, wanted) is not None else f"give {wanted} for this device"

    def decide(
        self,
        demands: list[Demand],
        devices: list[HomeDevice],
        now: float,
        time_limit_seconds: float | None = TIME_LIMIT_SECONDS,
    ) -> Plans:
        """Decide the next slot, and plan the rest."""
        now, slot = int(now), self.slot_after(now)
        # What is to start before the slot is as good as running.
        movable = {str(one.number): one for one in demands if one.is_movable(slot - 1)}
        with Dispatcher(self._plan, time_limit_seconds=time_limit_seconds) as dispatcher:
            for demand in demands:
                if str(demand.number) not in movable and (fixed := self._fixed(demand, now)):
                    dispatcher.submit(fixed)
            dispatcher.advance(_moment(slot - 1))
            for demand in movable.values():
                dispatcher.submit(self._waiting(demand, now, slot))
            measured = {(one.house, one.name): one for one in devices if not self.unsteerable(one)}
            for device in measured.values():
                dispatcher.measure(_measurement(device))
            decision = dispatcher.advance(_moment(slot))
        starts = decision.planned | {start.id: start.start for start in decision.starts}
        plans = Plans(fallback=decision.fallback)
        for number, demand in movable.items():
            plans.requests[int(number)] = run_from(
                demand, _second(starts[number]), self.slot_seconds
            )
        for setpoint in decision.setpoints:
            if reported := measured.get((setpoint.house, setpoint.device)):
                running = [one for one in reported.setpoints if now < one[1] <= slot]
                coming = _second(setpoint.start), _second(setpoint.end), setpoint.power_kw
                plans.devices[reported.number or 0] = [*running, coming]
        return plans

    def _fixed(self, demand: Demand, now: int) -> Request | None:
        """A request that nobody moves, as the load that it has yet to draw."""
        if demand.idle:
            return None
        if demand.profile_kw is not None:
            ahead = [segment for segment in demand.plan if segment[1] > now]
            rest = replace(demand, profile_kw=[power_kw for _, _, power_kw in ahead])
            return _request(rest, max(now, ahead[0][0]), None) if ahead else None
        # A car that has had what was expected, and still draws, is good for another slot.
        least_kwh = demand.metered * demand.power_kw * self.slot_seconds / 3600
        return _request(demand, max(now, demand.start), demand.remaining_kwh(now) or least_kwh)

    def _waiting(self, demand: Demand, now: int, slot: int) -> Request:
        assert demand.deadline is not None
        deadline = _moment(demand.deadline - demand.slack_seconds)
        return _request(demand, slot, demand.remaining_kwh(now), deadline=deadline)


def run_from(demand: Demand, start: float, slot_seconds: int) -> Segments:
    """The plan of a request that starts then, and does not pause."""
    if demand.profile_kw is not None:
        edges = [start + index * slot_seconds for index in range(len(demand.profile_kw) + 1)]
        return list(zip(edges, edges[1:], demand.profile_kw, strict=False))
    wanted_kwh = (demand.energy_kwh or 0.0) - demand.delivered_kwh
    return [(start, start + max(round(3600 * wanted_kwh / demand.power_kw), 1), demand.power_kw)]


def _request(demand: Demand, time: float, energy_kwh: float | None, **more: Any) -> Request:
    if demand.profile_kw is None:
        more |= {"energy_kwh": energy_kwh, "power_kw": demand.power_kw}
    return Request(
        id=str(demand.number),
        house=demand.house,
        appliance=demand.machine,
        time=_moment(time),
        profile_kw=demand.profile_kw,
        **more,
    )


def _measurement(device: HomeDevice) -> Measurement:
    return Measurement(
        house=device.house,
        device=device.name,
        time=_moment(device.read_at),
        charge_kwh=device.charge_kwh,
        temperature_c=device.temperature_c,
    )


def _moment(second: float) -> datetime:
    return datetime.fromtimestamp(int(second), UTC)


def _second(time: datetime | int) -> float:
    assert isinstance(time, datetime), "a portfolio's plan has a date"
    return time.timestamp()
