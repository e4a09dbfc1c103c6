"""Ask the dispatcher when each request should draw.

Every decision is made by a new dispatcher, which is told how things stand. So the record stays the
only memory, and a car that leaves, a changed wish or a restart needs no undoing.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from cohem.control.rows import (
    BEFORE_PAUSE_KWH,
    UNMETERED_SECONDS,
    Demand,
    HomeDevice,
    Segments,
    joined,
    mean_kw,
)
from cohem.devices.charging.intake import prospect_for
from cohem.errors import InputError
from cohem.live.directory import Unknown
from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Measurement, Request, Revision
from cohem.live.plans import OpenPlan
from cohem.model.devices import group_type

# Half of the time by which a decision comes before its slot.
TIME_LIMIT_SECONDS = 30


@dataclass
class Plans:
    """By the number of each request that could be moved, and of each device that has reported."""

    requests: dict[int, Segments] = field(default_factory=dict)
    devices: dict[int, Segments] = field(default_factory=dict)
    expected_kwh: dict[int, float] = field(default_factory=dict)
    fallback: str | None = None


class Schedule:
    """A day's schedule, read whole and ready to decide."""

    def __init__(self, folder: Path, pausable: bool) -> None:
        self.folder, self._plan = folder, OpenPlan(folder)
        grid = self._plan.grid
        self.slot_seconds, self.begins = grid.slot_seconds, grid.start_second
        self.ends = self.begins + grid.slots * grid.slot_seconds
        self.supply_kw = np.asarray(self._plan.market.supply_kw)
        self.base_load_kw = self._plan.base_load_kw
        # A trial finds damage now, and loads the kernels before a car waits for them.
        whole = Demand(0, "-", "-", "-", "-", self.begins, self.ends, 1, 1)
        whole.plan = run_from(whole, self.begins + self.slot_seconds, self.slot_seconds)
        stated = replace(whole, number=1, house="1", pausable=True, metered=True)
        learnt = replace(stated, number=2, house="2", deadline=None, energy_kwh=None)
        trials = [whole, stated, learnt] if pausable else [whole]
        self.decide_slot(trials, [], self.begins, time_limit_seconds=None)

    def slot_after(self, now: float) -> int:
        """The start of the next slot."""
        return int(now - (now - self.begins) % self.slot_seconds) + self.slot_seconds

    def figures(self, request: Request) -> tuple[list[float], float]:
        """The power by slot of a request for a mode, and when it must be finished."""
        with Dispatcher(self._plan) as dispatcher:
            dispatcher.submit(request)
            (job,) = dispatcher.jobs()
        if not hasattr(job, "power"):
            raise InputError(f"request {request.id!r}", "give energy_kwh and power_kw, not a mode")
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

    def decide_new(self, demands: list[Demand], others: Segments, now: float) -> Plans:
        """Plan the undecided of some houses' requests, without planning the fleet again.

        `others` is the load of all that are decided. A whole job answers that. A pausable one
        answers the load that the schedule expects, as it does on arrival in a backtest.
        """
        now, plans = int(now), Plans()
        new = [one for one in demands if not one.decided and one.is_movable(now)]
        if machines := {(one.house, one.machine) for one in new if not one.pausable}:
            lines = [one for one in demands if (one.house, one.machine) in machines]
            own = [part for one in lines if one.decided and not one.idle for part in one.plan]
            edges = np.arange(self.begins, self.ends + 1, self.slot_seconds)
            others_kw = mean_kw(others, edges) - mean_kw(own, edges)
            plans = self.decide_slot(lines, [], now, others_kw=others_kw.tolist())
        if pausable := [one for one in new if one.pausable]:
            with Dispatcher(self._plan, time_limit_seconds=TIME_LIMIT_SECONDS) as dispatcher:
                dispatcher.advance(_moment(now))
                for demand in pausable:
                    self._hand_over(dispatcher, demand, now)
                dispatcher.advance(_moment(now))
                self._take_power(dispatcher, pausable, now, plans)
        return plans

    def decide_slot(
        self,
        demands: list[Demand],
        devices: list[HomeDevice],
        now: float,
        time_limit_seconds: float | None = TIME_LIMIT_SECONDS,
        others_kw: list[float] | None = None,
    ) -> Plans:
        """Decide the next slot, and plan the rest."""
        now, slot = int(now), self.slot_after(now)
        # What is to start before the slot is as good as running.
        movable = {str(one.number): one for one in demands if _has_choice(one, slot)}
        with Dispatcher(self._plan, time_limit_seconds=time_limit_seconds) as dispatcher:
            if others_kw:
                base_load_kw = (self.base_load_kw + others_kw).tolist()
                dispatcher.revise(Revision(time=_moment(self.begins), base_load_kw=base_load_kw))
            for demand in demands:
                if str(demand.number) not in movable and (fixed := self._fixed(demand, now)):
                    with suppress(InputError):
                        dispatcher.submit(fixed)
            dispatcher.advance(_moment(slot - 1))
            for demand in movable.values():
                self._hand_over(dispatcher, demand, slot)
            measured = {(one.house, one.name): one for one in devices if not self.unsteerable(one)}
            for device in measured.values():
                dispatcher.measure(_measurement(device))
            decision = dispatcher.advance(_moment(slot))
            plans = Plans(fallback=decision.fallback)
            pausable = [one for one in movable.values() if one.pausable]
            self._take_power(dispatcher, pausable, slot, plans)
        starts = decision.planned | {start.id: start.start for start in decision.starts}
        for number, demand in movable.items():
            if not demand.pausable and number in starts:
                start = _second(starts[number])
                plans.requests[int(number)] = run_from(demand, start, self.slot_seconds)
        for setpoint in decision.setpoints:
            if reported := measured.get((setpoint.house, setpoint.device)):
                running = [one for one in reported.setpoints if now < one[1] <= slot]
                coming = _second(setpoint.start), _second(setpoint.end), setpoint.power_kw
                plans.devices[reported.number or 0] = [*running, coming]
        return plans

    def _hand_over(self, dispatcher: Dispatcher, demand: Demand, time: int) -> None:
        """Submit a request that may be moved, as it will stand at a time."""
        more: dict[str, Any] = {"pausable": demand.pausable}
        if demand.deadline is not None:
            more["deadline"] = _moment(max(demand.deadline - demand.slack_seconds, 0))
        drawn_kwh = demand.drawn_kwh(time)
        # One that is refused keeps the plan that it has, and holds up no other.
        with suppress(InputError):
            if not demand.pausable:
                dispatcher.submit(_request(demand, time, demand.remaining_kwh(time), **more))
            elif demand.is_stated:
                left_kwh = max(demand.wanted_kwh - drawn_kwh, 0.0)
                dispatcher.submit(_request(demand, time, left_kwh, **more))
            else:
                # What is learnt depends on when the car came, and on what it has had since.
                came = min(demand.requested, time)
                dispatcher.submit(_request(demand, came, demand.energy_kwh, **more))
                if drawn_kwh > BEFORE_PAUSE_KWH:
                    names = {"house": demand.house, "device": demand.machine}
                    dispatcher.measure(
                        Measurement(**names, time=_moment(time), delivered_kwh=drawn_kwh)
                    )

    def _take_power(
        self, dispatcher: Dispatcher, demands: list[Demand], time: int, plans: Plans
    ) -> None:
        """Add the plans of pausable requests, which the dispatcher has made from a time on."""
        if not demands:
            return
        planned = dispatcher.planned_power()
        unknown = any(one.energy_kwh is None and one.expected_kwh is None for one in demands)
        jobs = {job.id: job for job in dispatcher.jobs()} if unknown else {}
        for demand in demands:
            if not (setpoints := planned.get(name := str(demand.number))):
                continue
            wanted_kwh = demand.wanted_kwh
            if demand.energy_kwh is None and demand.expected_kwh is None:
                outcomes = prospect_for(jobs[name], self._plan).outcomes
                wanted_kwh = round(float(outcomes.energy_kwh @ outcomes.chance), 1)
                plans.expected_kwh[int(name)] = wanted_kwh
            runs = [
                (_second(one.start), _second(one.end), round(one.power_kw, 3))
                for one in setpoints
                if one.power_kw >= 1e-3
            ]
            left_kwh = wanted_kwh - demand.drawn_kwh(time)
            if not demand.is_stated:
                after = _second(setpoints[-1].end)
                runs = self._likely([*runs, (after, np.inf, demand.power_kw)], left_kwh, time)
            elif (left_kwh := left_kwh - sum(kw * (b - a) for a, b, kw in runs) / 3600) > 0.05:
                # The schedule ends before the car's stay does.
                after = _second(setpoints[-1].end)
                more = round(3600 * left_kwh / demand.power_kw)
                runs.append((after, after + more, demand.power_kw))
            before = demand.plan
            if demand.metered:
                before = [one for one in before if one[1] > time - UNMETERED_SECONDS]
            if runs:
                plans.requests[int(name)] = joined(before, time, runs)

    def _likely(self, runs: Segments, left_kwh: float, time: int) -> Segments:
        """The runs until the car is likely to be full, and at least a slot's worth.

        A profile lifts its limit after the last. Later pauses are sent when they come near.
        """
        likely, decided_until = [], self.slot_after(time)
        seconds = max(round(3600 * left_kwh / runs[0][2]), self.slot_seconds)
        for start, end, power_kw in runs:
            likely.append((start, min(end, max(start + seconds, decided_until)), power_kw))
            if (seconds := seconds - int(likely[-1][1] - start)) <= 0:
                break
        return likely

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


def _has_choice(demand: Demand, slot: int) -> bool:
    if demand.pausable and demand.energy_kwh is not None:
        return demand.is_movable(slot) and demand.energy_kwh > demand.drawn_kwh(slot) + 0.01
    return demand.is_movable(slot - 1)


def run_from(demand: Demand, start: float, slot_seconds: int) -> Segments:
    """The plan of a request that starts then, and does not pause."""
    if demand.profile_kw is not None:
        edges = [start + index * slot_seconds for index in range(len(demand.profile_kw) + 1)]
        return list(zip(edges, edges[1:], demand.profile_kw, strict=False))
    wanted_kwh = demand.wanted_kwh - demand.delivered_kwh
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
