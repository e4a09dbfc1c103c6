"""Pausable sessions under the dispatcher: each gets a setpoint in every slot of its stay."""

import heapq
import math
from functools import cache, partial
from itertools import groupby

import numpy as np

from cohem.devices.charging.intake import prospect_for, session_for
from cohem.devices.charging.outcomes import Prospect
from cohem.devices.charging.proposal import PlannedCharging
from cohem.devices.charging.session import HOUR, Report, Session, SessionStore
from cohem.live.horizons import Horizon, Horizons
from cohem.live.interface import Commands, LiveDevices
from cohem.live.messages import Measurement, Observation, Request, Setpoint, Status
from cohem.live.plans import OpenPlan
from cohem.live.state import State
from cohem.model.arrays import Floats
from cohem.model.costs import Moments, costs_of

# A session whose end is never reported is given up after this long.
LONGEST_STAY_SECONDS = 7 * 24 * HOUR
_OPEN = ("waiting", "started")


class LiveCharging(LiveDevices):
    """A charger serves one car. A request in its own figures ends the session before it, and one
    for a mode is dropped during another's stay.
    """

    def __init__(self, kind: str, state: State, horizons: Horizons) -> None:
        super().__init__(kind, state, horizons)
        self._store = SessionStore(state)

    def recall(self, clock: int | None) -> None:
        self._unused = self._store.is_empty()
        self._open = {session.id: session for session in self._store.active()}
        self._plugged: dict[tuple[str, str], Session] = {}
        self._coming: list[tuple[int, int, Session]] = []
        for session in self._open.values():
            self._enter(session)
        self._reports = self._store.held()
        self._prospects: dict[str, tuple[Horizon, Prospect]] = {}
        self.begin_advance(0)

    def rewind(self, until: int) -> None:
        for session in self._open.values():
            self._store.take_back(session, until)
            if session.requested > until:
                session.status, session.planned_from = "waiting", None
            session.given_until, session.plan = min(session.given_until, until), b""
        self._store.update(list(self._open.values()))

    def known(self, request_id: str) -> tuple[str, Status] | None:
        session = self._find(request_id)
        return (session.fingerprint, session.status) if session else None

    def prepare(self, request: Request) -> Session | None:
        return session_for(request, self.horizons)

    def add(self, job: Session, cancelled: bool) -> Status:
        before = self._store.latest(job.house, job.appliance, job.requested - 1)
        job.previous = before.requested if before else None
        job.status, self._unused = "cancelled" if cancelled else "waiting", False
        self._store.add(job)
        if not cancelled:
            self._open[job.id] = job
            self._enter(job)
        return job.status

    def cancel(self, request_id: str) -> Status | None:
        if (session := self._find(request_id)) and session.status in _OPEN:
            self._close(session, "cancelled")
            self._store.update([session])
        return session.status if session else None

    def measure(self, measurement: Measurement) -> bool:
        if measurement.delivered_kwh is None:
            return False
        time = self.horizons.seconds(measurement.time)
        if session := self._store.latest(measurement.house, measurement.device, time):
            self._hold(Report(session.id, time, "delivered", None, measurement.delivered_kwh))
        return session is not None

    def observe(self, observation: Observation) -> bool:
        if session := self._find(observation.id):
            seconds, (time, departure) = (
                self.horizons.seconds,
                (observation.time, observation.departure),
            )
            stated = None if departure is None else seconds(departure)
            event, energy_kwh = observation.event, observation.energy_kwh
            self._hold(Report(session.id, seconds(time), event, stated, energy_kwh))
        return session is not None

    def drawn_kw(self, start: int, end: int) -> float:
        return self._store.charged_kwh(start, end) * HOUR / (end - start)

    def begin_advance(self, until: int) -> None:
        self._given: list[tuple[Session, int, int, float]] = []
        self._changed: dict[str, Session] = {}
        self._reported, self._now = False, until

    def next_concern(self, now: int) -> int | None:
        if self._plugged:
            return now
        return max(self._coming[0][0], now) if self._coming else None

    def admit(self, now: int, until: int, boundary: int, issued: int, drop: bool) -> None:
        while self._coming and self._coming[0][0] <= until:
            session = heapq.heappop(self._coming)[2]
            at = max(session.requested, now)
            self._take_reports(at)
            if session.status not in _OPEN or not self._plug_in(session, at):
                continue
            # The slot's own decision serves a car that is handed over just before it.
            if at < boundary - (session.requested < now):
                self._serve_arrival(session, at)
        self._take_reports(until)
        for session in [one for one in self._plugged.values() if _is_over(one, until)]:
            self._close(session, "ended")

    def is_due(self, horizon: Horizon, now: int) -> bool:
        return bool(self._plugged)

    def propose(self, horizon: Horizon, now: int) -> PlannedCharging | None:
        sessions, is_planned = self._in_order(), self.kind in horizon.plan.policies.kinds
        if not (sessions or is_planned):
            return None
        self._offer_all([one for one in sessions if one.asleep], now)
        proposal = self._proposal(horizon, now, [one for one in sessions if not one.asleep])
        return proposal.with_requests_to_come(horizon, now, sessions) if is_planned else proposal

    def without_plan(self, now: int, issued: int) -> None:
        self._offer_all(self._in_order(), now)

    def save(self) -> None:
        if self._changed or self._reported:
            self._store.update(list(self._changed.values()))
            self._store.forget(self._now, self._reports if self._reported else None)

    def commands(self, clock: int) -> Commands:
        """An advance that gives no new setpoint repeats those in force, which is harmless."""
        to_time, plugged = cache(self.horizons.time), self._in_order()
        given = self._given or [
            (one, one.given_from, one.given_until, one.given_kw)
            for one in plugged
            if one.given_until > clock
        ]
        step, planned = self.horizons.slot_seconds, []
        for session in (one for one in plugged if one.status == "waiting"):
            if session.planned_from is not None and (kw := np.frombuffer(session.plan)).any():
                start = session.planned_from + step * int((kw > 0).argmax())
                planned.append((session.id, to_time(start)))
        return Commands(
            planned=planned,
            dropped=[one.id for one in self._changed.values() if one.status == "dropped"],
            setpoints=[
                Setpoint(one.house, one.appliance, to_time(start), to_time(end), kw, one.id)
                for one, start, end, kw in given
            ],
        )

    def planned_power(self, clock: int) -> dict[str, list[Setpoint]]:
        return {session.id: self._profile(session, clock) for session in self._in_order()}

    def jobs(self, clock: int) -> list[Session]:
        return self._store.active()

    def _find(self, session_id: str) -> Session | None:
        if self._unused:
            return None
        return self._open.get(session_id) or self._store.session(session_id)

    def _in_order(self) -> list[Session]:
        """The cars that are plugged in, in an order that owes nothing to how they were told."""
        return [self._plugged[charger] for charger in sorted(self._plugged)]

    def _enter(self, session: Session) -> None:
        if session.planned_from is None:
            heapq.heappush(self._coming, (session.requested, session.number, session))
        else:
            self._plugged[session.house, session.appliance] = session

    def _plug_in(self, session: Session, at: int) -> bool:
        if other := self._plugged.get((session.house, session.appliance)):
            if session.mode is not None and at < (other.deadline or 0):
                self._close(session, "dropped")
                return False
            earlier = session if session.requested < other.requested else other
            self._store.take_back(earlier, at)
            self._close(earlier, "ended")
            if earlier is session:
                return False
        self._plugged[session.house, session.appliance] = self._changed[session.id] = session
        session.planned_from = self.horizons.boundary_from(at + 1) - self.horizons.slot_seconds
        return True

    def _close(self, session: Session, status: Status) -> None:
        session.status, session.plan = status, b""
        self._changed[session.id] = self._open.pop(session.id)
        self._prospects.pop(session.id, None)
        if self._plugged.get(charger := (session.house, session.appliance)) is session:
            del self._plugged[charger]

    def _hold(self, report: Report) -> None:
        if report.session in self._open:
            self._store.hold(report)
            self._reports.append(report)

    def _take_reports(self, until: int) -> None:
        if not (due := [report for report in self._reports if report.time <= until]):
            return
        self._reports = [report for report in self._reports if report.time > until]
        self._reported = True
        for report in sorted(due, key=lambda report: report.time):
            if session := self._open.get(report.session):
                self._changed[session.id] = session
                self._take(session, report)

    def _take(self, session: Session, report: Report) -> None:
        if report.event == "stated":
            session.stated_departure, session.stated_kwh = report.departure, report.energy_kwh
            self._prospects.pop(session.id, None)
        elif report.event == "delivered":
            since_kwh = self._store.charged_kwh(report.time, session.given_until, session)
            total_kwh = (report.energy_kwh or 0.0) + max(since_kwh, 0.0)
            session.asleep &= total_kwh <= session.given_kwh + 0.1
            session.given_kwh = total_kwh
        elif report.event == "drawing":
            session.asleep = False
        else:
            self._store.take_back(session, report.time)
            session.asleep = report.event == "not_drawing"
            if not session.asleep:
                self._close(session, "ended")

    def _proposal(self, horizon: Horizon, now: int, sessions: list[Session]) -> PlannedCharging:
        prospects = []
        for session in (one for one in sessions if not one.is_certain):
            kept = self._prospects.get(session.id)
            if not kept or kept[0] != horizon:
                kept = self._prospects[session.id] = (horizon, prospect_for(session, horizon.plan))
            prospects.append(kept[1]._replace(given_kwh=session.given_kwh))
        return PlannedCharging.of(
            horizon, now, sessions, prospects, partial(self._give, horizon, now)
        )

    def _serve_arrival(self, session: Session, now: int) -> None:
        """Decide the rest of a slot for one car, against the load that the plan expects."""
        horizon = self.horizons.at(now)
        if session.asleep or not horizon.origin <= now < horizon.end:
            self._offer_all([session], now)
            return
        plan, (market, base_load_kw) = horizon.plan, self.horizons.outlook(horizon, now)
        expected = plan.derived(_expected_load)
        others = Moments(expected.mean + base_load_kw - plan.base_load_kw, expected.variance)
        costs = costs_of(market, plan.grid.slot_hours)
        self._proposal(horizon, now, [session]).steered(costs, others, 0.0).commit(now)

    def _give(self, horizon: Horizon, now: int, proposal: PlannedCharging) -> None:
        slot = horizon.slot(now)
        self._command([(session, kw[slot:]) for session, kw in proposal.plans()], now)

    def _offer_all(self, sessions: list[Session], now: int) -> None:
        self._command([(one, np.array([one.power_kw])) for one in sessions], now)

    def _command(self, plans: list[tuple[Session, Floats]], now: int) -> None:
        """Give each session its setpoint for the rest of the slot, from its plan by slot."""
        step, drawing = self.horizons.slot_seconds, []
        slot_end = self.horizons.boundary_from(now + 1)
        for session, planned_kw in plans:
            end, power_kw = _setpoint(session, planned_kw[0], now, slot_end, step, session.left_kwh)
            session.planned_from, session.plan = slot_end - step, planned_kw.tobytes()
            session.given_from, session.given_until, session.given_kw = now, end, power_kw
            if power_kw and not session.asleep:
                session.given_kwh += power_kw * (end - now) / HOUR
                session.status = "started"
                drawing.append(session)
            self._changed[session.id] = session
            self._given.append((session, now, end, power_kw))
        self._store.log(drawing)

    def _profile(self, session: Session, clock: int) -> list[Setpoint]:
        """The setpoint in force and the plan after it, as runs of equal power."""
        step, left_kwh = self.horizons.slot_seconds, session.left_kwh
        runs = [(session.given_from, session.given_until, session.given_kw)]
        start = self.horizons.boundary_from(session.given_until)
        for planned_kw in session.planned_kw(start, step).tolist():
            if not left_kwh and start >= (session.deadline or 0):
                break
            end, power_kw = _setpoint(session, planned_kw, start, start + step, step, left_kwh)
            runs.append((start, end, power_kw))
            start, left_kwh = start + step, left_kwh - power_kw * (end - start) / HOUR
            left_kwh = left_kwh if left_kwh > 1e-4 else 0.0
        time, names = self.horizons.time, (session.house, session.appliance)
        return [
            Setpoint(*names, time(same[0][0]), time(same[-1][1]), power_kw, session.id)
            for power_kw, group in groupby((r for r in runs if r[1] > clock), lambda run: run[2])
            for same in [list(group)]
        ]


def _setpoint(
    session: Session, planned_kw: float, start: int, end: int, step: int, left_kwh: float
) -> tuple[int, float]:
    """The end and the power of a setpoint within a slot, for the slot's planned mean power."""
    if session.is_certain:
        planned_kwh, deadline = min(planned_kw * step / HOUR, left_kwh), session.deadline or 0
        # A car that is late goes on past its deadline, until it has its energy.
        late = start + math.ceil(HOUR * planned_kwh / session.power_kw - 1e-3)
        end = min(end, max(deadline, late, start + 1))
        planned_kw = min(planned_kwh * HOUR / (end - start), session.power_kw)
    return end, round(float(min(planned_kw, left_kwh * HOUR / (end - start))), 6) + 0.0


def _is_over(session: Session, now: int) -> bool:
    if session.given_until > now:
        return False
    if session.energy_kwh is None or session.asleep:
        return now > max(session.requested + LONGEST_STAY_SECONDS, session.deadline or 0)
    return now >= (session.deadline or 0) and (session.mode is not None or not session.left_kwh)


def _expected_load(plan: OpenPlan) -> Moments:
    results = plan.stored.results
    return Moments(results["expected_load_kw"].to_numpy(), results["load_sd_kw"].to_numpy() ** 2)
