"""Take, change and withdraw requests. Each has a plan from its first moment.

That first plan waits for the next slot at most, so it is safe if no decision ever follows.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, time
from typing import Any

from cohem.control.planner import Plans, run_from
from cohem.control.record import ControlRecord
from cohem.control.rows import Demand, joined
from cohem.control.schedules import Schedules
from cohem.errors import InputError
from cohem.live.messages import Request
from cohem.model.grid import local_moment
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.portfolio.requests import MAX_RUN_DAYS
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.tables import Usage

# A slot is decided this long before it begins, so that chargers have their profiles by then.
LEAD_SECONDS = 60
MAX_OPEN_REQUESTS = 100
MAX_POWER_KW = 50
SESSION_PREFIX = "session-"


class ConflictError(InputError):
    """What is asked does not go with how the request stands."""


class Demands:
    """Methods that change the record expect to be inside a transaction."""

    def __init__(
        self,
        record: ControlRecord,
        portfolio: Portfolio,
        schedules: Schedules,
        now: Callable[[], float],
    ) -> None:
        self.record, self.portfolio, self.now = record, portfolio, now
        self._schedules, self._clock = schedules, MarketClock(portfolio)
        # Whether a request waits for its first decision.
        self.undecided = True

    def usage(self, appliance: str) -> Usage | None:
        return next((one for one in self.portfolio.usage if one.appliance == appliance), None)

    def learns(self, appliance: str) -> bool:
        """Whether schedules hold what the drivers' history says of departure and energy."""
        return (usage := self.usage(appliance)) is not None and usage.departure != "known"

    def max_power_kw(self, appliance: str) -> float:
        usage = self.usage(appliance)
        return max(usage.max_power_kw, usage.power_kw) if usage else MAX_POWER_KW

    def slot_phase(self, now: float) -> int:
        """How far past a multiple of their length the slots begin."""
        schedule = self._schedules.at(now)
        return schedule.begins % schedule.slot_seconds if schedule else 0

    def next_time(self, ready_by: time, after: float) -> float:
        """When the local clock next shows this."""
        day, zone = self._clock.day_of(after), self.portfolio.timezone
        moments = (local_moment(day + n * ONE_DAY, ready_by, zone).timestamp() for n in range(3))
        return next(moment for moment in moments if moment > after)

    def submit(self, fields: dict[str, Any]) -> tuple[Demand, bool]:
        """Take a household's request. Returns it, and whether it is new."""
        now = self.now()
        request = Request(**fields, time=datetime.fromtimestamp(int(now), UTC))
        fingerprint = request.model_dump_json(exclude={"time", "deadline"}, exclude_defaults=True)
        deadline = request.deadline.timestamp() if isinstance(request.deadline, datetime) else None
        fingerprint += str(deadline)
        place = f"request {request.id!r}"
        if known := self.record.requests.first("house = ? AND id = ?", request.house, request.id):
            if known.fingerprint != fingerprint:
                raise ConflictError(place, "another request has this id; give each its own")
            return known, False
        if request.id.startswith(SESSION_PREFIX) and request.id[len(SESSION_PREFIX) :].isdigit():
            raise ConflictError(place, "ids of this form are for charging sessions; choose another")
        if len(self.record.open_requests(now, request.house)) >= MAX_OPEN_REQUESTS:
            fault = f"the house has {MAX_OPEN_REQUESTS} open requests; withdraw some, or wait"
            raise ConflictError(place, fault)
        if request.pausable and request.mode is None and request.energy_kwh is None:
            raise InputError(
                place, "only a charger's meter can tell when it is full; give energy_kwh"
            )
        profile_kw, energy_kwh, power_kw = request.profile_kw, request.energy_kwh, request.power_kw
        if request.mode is not None and (schedule := self._schedules.at(now)):
            profile_kw, deadline = schedule.figures(request)
        if profile_kw is not None:
            energy_kwh, power_kw = (
                sum(profile_kw) * self._clock.slot_seconds / 3600,
                max(profile_kw),
            )
        demand = Demand(
            number=None,
            house=request.house,
            id=request.id,
            appliance=request.appliance,
            machine=f"{request.appliance} #{request.id}" if request.pausable else request.appliance,
            requested=now,
            deadline=deadline,
            energy_kwh=energy_kwh or 0.0,
            power_kw=power_kw or 1.0,
            profile_kw=profile_kw,
            pausable=request.pausable and profile_kw is None,
            fingerprint=fingerprint,
        )
        self._check_figures(demand)
        self.plan_afresh(demand)
        demand.number = self.record.requests.add(demand)
        return demand, True

    def withdraw(self, demand: Demand) -> None:
        now, place = self.now(), f"request {demand.id!r}"
        if demand.metered and demand.ends is None:
            raise ConflictError(place, "it is a car's; unplug the car, or ask to charge now")
        if demand.status(now) == "started" and not demand.pausable:
            raise ConflictError(place, "it has started, and a started job runs to its end")
        if demand.status(now) in ("waiting", "started"):
            drawn = joined(demand.plan, now, [])
            # What a pausable job has drawn is still to be settled.
            demand.cancelled, demand.plan, demand.ends = not drawn, drawn, now
            if drawn:
                demand.energy_kwh = demand.drawn_kwh(now)
            self.record.requests.save(demand)

    def start_now(self, demand: Demand) -> None:
        """Give up moving it."""
        self._check_open(demand)
        if demand.is_movable(self.now()) or demand.metered:
            demand.at_once = True
            self.plan_afresh(demand)
            self.record.requests.save(demand)

    def change(self, demand: Demand, deadline: float | None, energy_kwh: float | None) -> None:
        """Take another deadline or energy. A car that was charging at once may then wait again."""
        self._check_open(demand)
        if not demand.metered and not demand.is_movable(self.now()):
            raise ConflictError(f"request {demand.id!r}", "it has started, and runs to its end")
        if energy_kwh is not None and demand.profile_kw is not None:
            raise ConflictError(f"request {demand.id!r}", "its profile fixes its energy; omit that")
        demand.deadline = demand.deadline if deadline is None else deadline
        demand.energy_kwh = demand.energy_kwh if energy_kwh is None else energy_kwh
        demand.at_once = demand.idle = False
        self._check_figures(demand)
        self.plan_afresh(demand)
        self.record.requests.save(demand)

    def plan_afresh(self, demand: Demand) -> None:
        """Wait for a decision if there is time and a schedule, and otherwise start."""
        now, slot_seconds = self.now(), self._clock.slot_seconds
        if demand.metered and (usage := self.usage(demand.appliance)):
            demand.pausable = usage.pausable if demand.is_stated else self.learns(usage.appliance)
        ahead = [] if demand.metered or demand.pausable else self._ahead_of(demand, now)
        free = int(max([now, *(one.end for one in ahead)]))
        # With no meter, the plan so far is all that says what a pausable job has had.
        drawn = joined(demand.plan, int(now), []) if demand.pausable and not demand.metered else []
        rest = replace(demand, delivered_kwh=demand.drawn_kwh(int(now))) if drawn else demand
        plan, demand.decided = run_from(rest, free, slot_seconds), True
        if (schedule := self._schedules.at(now)) and not demand.at_once:
            if demand.deadline is not None and demand.is_stated:
                slot = schedule.slot_after(now + LEAD_SECONDS / 2)
                waiting = run_from(rest, max(slot, free), slot_seconds)
                fits = waiting[-1][1] <= demand.deadline - demand.slack_seconds
                if fits and (rest.wanted_kwh > rest.delivered_kwh):
                    plan, demand.decided = waiting, False
            elif demand.metered and demand.pausable:
                demand.decided = False
        self.undecided |= not demand.decided
        if demand.decided and any(one.is_movable(now) for one in ahead):
            # It cannot wait, so neither can those that it waits behind.
            for one in ahead:
                self.start_now(one)
            plan = run_from(demand, int(max(now, *(one.end for one in ahead))), slot_seconds)
        demand.plan = drawn + plan
        may_pause = demand.pausable and (demand.metered or demand.deadline is not None)
        demand.at_once |= demand.decided and not may_pause
        if not demand.metered:
            demand.ends = demand.end

    def apply(self, plans: Plans, before: Demand) -> None:
        """Take a decision, unless the request has changed or started since it was asked."""
        number = before.number or 0
        plan = plans.requests.get(number, before.plan)
        if before.decided and plan == before.plan and number not in plans.expected_kwh:
            return
        demand = self.record.requests.get(number)
        if demand and demand.is_movable(self.now()) and _wishes(demand) == _wishes(before):
            demand.plan, demand.decided = plan, True
            demand.expected_kwh = plans.expected_kwh.get(number, demand.expected_kwh)
            if not demand.metered:
                demand.ends = demand.end
            self.record.requests.save(demand)

    def _ahead_of(self, demand: Demand, now: float) -> list[Demand]:
        """One appliance runs one job at a time, in the order of the requests."""
        return [
            one
            for one in self.record.open_requests(now, demand.house)
            if one.machine == demand.machine
            and not (one.metered or one.pausable)
            and (demand.number is None or (one.number or 0) < demand.number)
        ]

    def _check_open(self, demand: Demand) -> None:
        if demand.status(self.now()) in ("cancelled", "ended"):
            raise ConflictError(f"request {demand.id!r}", "it is over; make a new request")

    def _check_figures(self, demand: Demand) -> None:
        place, most_kw = f"request {demand.id!r}", self.max_power_kw(demand.appliance)
        if demand.power_kw > most_kw:
            fault = f"{demand.power_kw:g} kW is over the limit of {most_kw:g}; give kW, not W"
            raise InputError(place, fault)
        seconds = 3600 * (demand.energy_kwh or 0) / demand.power_kw
        seconds = max(seconds, len(demand.profile_kw or ()) * self._clock.slot_seconds)
        if seconds > MAX_RUN_DAYS * 86400:
            fault = f"it would run for over {MAX_RUN_DAYS} days; give kWh and kW, not Wh and W"
            raise InputError(place, fault)


def _wishes(demand: Demand) -> tuple[object, ...]:
    return demand.deadline, demand.energy_kwh, demand.power_kw, demand.plan
