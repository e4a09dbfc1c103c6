"""From requests and measurements to starts and setpoints, decided again in every slot."""

import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar, cast

from cohem.errors import InputError
from cohem.live.horizons import Horizons
from cohem.live.interface import LiveDevices, Proposal
from cohem.live.messages import (
    Decision,
    Measurement,
    Observation,
    Request,
    Revision,
    Setpoint,
    Start,
    Status,
    Time,
)
from cohem.live.plans import OpenPlan
from cohem.live.state import State
from cohem.live.steering import Steer, steer_live
from cohem.model.costs import costs_of
from cohem.model.devices import group_type, kind_names
from cohem.model.grid import utc_text

_LONG_AGO = -(1 << 60)
_DAY = 86400
# A wrong month or year is further ahead than this.
MAX_LEAP_DAYS = 21
# So much is taken for watts, unless the plan has devices of that order.
SUSPECT_POWER_KW = 1000
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _in_turn(method: _Method) -> _Method:
    @wraps(method)
    def call(dispatcher: "Dispatcher", *arguments: Any, **keywords: Any) -> Any:
        with dispatcher._state.access():
            return method(dispatcher, *arguments, **keywords)

    return cast(_Method, call)


@contextmanager
def _garbage_left() -> Iterator[None]:
    """Put off Python's collection, which walks every job, until the starts have been given."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class Dispatcher:
    """Serves every request in time, and runs every device as cheaply as steering can.

    A job starts at the start of a slot or, if it cannot wait for one, as soon as its machine is
    free. Once started it is never moved. With a `state` file, each call is stored whole or not at
    all, and a new dispatcher on that file goes on where this one stopped. If a slot's steering
    fails, or takes longer than `time_limit_seconds`, the stored policy decides that slot. Any
    thread may call it; calls are taken one at a time.
    """

    def __init__(
        self,
        run: Path | str | OpenPlan,
        state: Path | str | None = None,
        *,
        time_limit_seconds: float | None = None,
        _steer: Steer = steer_live,
    ) -> None:
        plan = run if isinstance(run, OpenPlan) else OpenPlan(Path(run))
        self._steer, self._time_limit = _steer, time_limit_seconds
        self._state = State(Path(state) if state else None)
        try:
            with self._state.access():
                self._horizons = Horizons(self._state, plan, self._drawn_kw)
                self._kinds: list[LiveDevices] = [
                    group_type(kind).live_type(kind, self._state, self._horizons)
                    for kind in kind_names()
                ]
        except BaseException:
            self._state.close()
            raise
        self._steering: threading.Thread | None = None
        self._clock: int
        self._recall()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if kind is None:
            self.confirm()
        self.close()

    def close(self) -> None:
        """Release the state. The end of a `with` block confirms the last starts, and closes."""
        self._state.close()

    @property
    def time(self) -> Time | None:
        """The latest time that was advanced to."""
        return None if self._clock == _LONG_AGO else self._horizons.time(self._clock)

    @_in_turn
    def submit(self, request: Request) -> Status:
        """Take a request, and say how its job stands. A repeat changes nothing."""
        if known := next(filter(None, (kind.known(request.id) for kind in self._kinds)), None):
            if known[0] != request.fingerprint():
                fault = "another request has this id; give each its own"
                raise InputError(f"request {request.id!r}", fault)
            return known[1]
        self._check_power(request)
        # The first kind takes whatever no later one does, or says what is wrong with it.
        offers = ((kind, kind.prepare(request)) for kind in reversed(self._kinds))
        kind, job = next(offer for offer in offers if offer[1] is not None)
        with self._transaction():
            return kind.add(job, self._state.is_cancelled_early(request.id))

    @_in_turn
    def cancel(self, request_id: str) -> Status:
        """Withdraw a waiting job, and say how it stands: one that has started stays started.

        A pausable job can be withdrawn at any time.
        A cancellation may overtake its request; it is then kept until the request comes.
        """
        with self._transaction():
            for kind in self._kinds:
                if status := kind.cancel(request_id):
                    return status
            self._state.cancel_early(request_id)
        return "cancelled"

    @_in_turn
    def measure(self, measurement: Measurement) -> None:
        """Take a device's measured charge, temperature or delivered energy."""
        with self._transaction():
            taken = any(kind.measure(measurement) for kind in self._kinds)
        if not taken:
            raise InputError(
                f"device {measurement.device!r} of house {measurement.house!r}",
                "the plan has no such device, or it has no such value; give charge_kwh for a "
                "battery, temperature_c for a heater, or delivered_kwh for a pausable job",
            )

    @_in_turn
    def observe(self, observation: Observation) -> None:
        """Take that a car was unplugged, is full or draws nothing, or what its driver stated."""
        with self._transaction():
            taken = any(kind.observe(observation) for kind in self._kinds)
        if not taken:
            fault = "no request has this id; correct it, or send the request first"
            raise InputError(f"request {observation.id!r}", fault)

    @_in_turn
    def planned_power(self) -> dict[str, list[Setpoint]]:
        """By id, the power now planned for each pausable job, if its car stays and is not full."""
        plans = (kind.planned_power(self._clock) for kind in self._kinds)
        return {job_id: setpoints for plan in plans for job_id, setpoints in plan.items()}

    @_in_turn
    def revise(self, revision: Revision) -> None:
        """Take revised prices, supply or base load, or a meter's readings."""
        with self._state.transaction():
            self._horizons.revise(revision)

    @_in_turn
    def open(self, run: Path | str, time: Time | None = None) -> None:
        """Go on under another plan from its start. One without a date begins in the slot `time`."""
        self._horizons.open(Path(run), time)

    @_in_turn
    @_garbage_left()
    def advance(self, time: Time) -> Decision:
        """Decide every slot up to `time`, and give the starts and setpoints that have come due.

        Starts that were given before but never confirmed, because of a crash, are given again.
        So are those of an earlier advance to the same time. A time that lies weeks beyond every
        plan is refused, and a clock that has run beyond them goes back to a true time.
        """
        until, fallback = self._horizons.seconds(time), None
        with self._transaction():
            if abs(until - self._clock) > _DAY:
                fallback = self._check_leap(until)
            for kind in self._kinds:
                kind.begin_advance(until)
            if until >= self._clock:
                unsteered = self._run_until(until)
                fallback = fallback or unsteered
                for kind in self._kinds:
                    kind.save()
                self._state.set_clock(until)
                self._clock = until
        decision = Decision(time, [], {}, [], fallback)
        for commands in (kind.commands(self._clock) for kind in self._kinds):
            decision.starts.extend(commands.starts)
            decision.planned.update(commands.planned)
            decision.dropped.extend(commands.dropped)
            decision.setpoints.extend(commands.setpoints)
        self._horizons.forget_before(self._clock)
        return decision

    @_in_turn
    def confirm(self) -> None:
        """Say that the last starts have been passed on. The next advance does so too."""
        for kind in self._kinds:
            kind.confirm()

    @_in_turn
    def unconfirmed(self) -> list[Start]:
        """The starts that were decided before a crash, and may never have been passed on."""
        return [start for kind in self._kinds for start in kind.unconfirmed()]

    @_in_turn
    def jobs(self) -> list[Any]:
        """The jobs that wait or run, with times in seconds."""
        return [job for kind in self._kinds for job in kind.jobs(self._clock)]

    def _check_power(self, request: Request) -> None:
        power_kw = request.power_kw or max(request.profile_kw or [0])
        if power_kw >= SUSPECT_POWER_KW:
            most_kw = self._horizons.at(self._horizons.seconds(request.time)).plan.most_power_kw
            if power_kw > 10 * most_kw:
                fault = f"{power_kw:g} kW, where the plan's most is {most_kw:g}; give kW, not W"
                raise InputError(f"request {request.id!r}", fault)

    def _check_leap(self, until: int) -> str | None:
        """Refuse a leap far ahead, or undo one. Returns what is to be said of a leap back."""
        if (end := self._horizons.last_end()) is None:
            return None
        if until > max(end, self._clock) + MAX_LEAP_DAYS * _DAY:
            raise InputError(
                "time",
                f"{utc_text(until)} is over {MAX_LEAP_DAYS} days after the last plan ends, at "
                f"{utc_text(end)}; correct it, or open a plan for that time first",
            )
        if until > self._clock:
            return None
        stood = utc_text(self._clock)
        if self._clock <= end or until < self._horizons.at(until).origin:
            return f"the clock stands at {stood}, and nothing is decided before that"
        for kind in self._kinds:
            kind.rewind(until)
        self._state.set_clock(until - 1)
        self._recall()
        return f"the clock had leapt to {stood}, beyond every plan, and was set back"

    def _drawn_kw(self, start: int, end: int) -> float:
        return sum(kind.drawn_kw(start, end) for kind in self._kinds)

    def _next_concern(self, now: int) -> int | None:
        concerns = (kind.next_concern(now) for kind in self._kinds)
        return min((concern for concern in concerns if concern is not None), default=None)

    def _run_until(self, until: int) -> str | None:
        """Step from slot to slot, passing over those in which nothing is to be decided."""
        now, fallback = self._clock, None
        while (concern := self._next_concern(now)) is not None and concern <= until:
            boundary = self._horizons.boundary_from(max(concern, now + 1))
            drop = self._horizons.at(concern).plan.stored.drop
            for kind in self._kinds:
                kind.admit(now, min(until, boundary - 1), boundary, until, drop)
            if boundary > until:
                break
            for kind in self._kinds:
                kind.admit(boundary, boundary, boundary, until, drop)
            fallback = self._decide(boundary, until) or fallback
            now = boundary
            if now == until and not fallback:
                break  # steering has started all that cannot wait for the next slot
        return fallback

    def _decide(self, now: int, issued: int) -> str | None:
        """Plan every device at the start of a slot. Returns why steering did not."""
        horizon, fallback = self._horizons.at(now), None
        if not [kind for kind in self._kinds if kind.is_due(horizon, now)]:
            return None
        if not horizon.origin <= now < horizon.end:
            for kind in self._kinds:
                kind.without_plan(now, issued)
            return "no plan covers this time; open one"
        proposals = [found for kind in self._kinds if (found := kind.propose(horizon, now))]
        if any(proposal.has_options() for proposal in proposals):
            market, base_load_kw = self._horizons.outlook(horizon, now)
            costs = costs_of(market, horizon.plan.grid.slot_hours)
            try:
                proposals = self._in_time(partial(self._steer, proposals, costs, base_load_kw))
            except TimeoutError:
                fallback = f"steering took over {self._time_limit:g} s"
            except Exception as error:  # whatever went wrong, jobs must start
                fallback = f"steering failed: {error!r}"
        for proposal in proposals:
            (proposal.by_policy() if fallback else proposal).commit(issued)
        return fallback

    def _in_time(self, steer: Callable[[], list[Proposal]]) -> list[Proposal]:
        if self._time_limit is None:
            return steer()
        if self._steering and self._steering.is_alive():
            raise TimeoutError  # an earlier slot's is still at work; do not pile them up
        answer: Future[list[Proposal]] = Future()

        def work() -> None:
            try:
                answer.set_result(steer())
            except Exception as error:
                answer.set_exception(error)

        self._steering = threading.Thread(target=work, daemon=True)
        self._steering.start()
        self._steering.join(self._time_limit)
        return answer.result(timeout=0)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._state.transaction():
                yield
        except BaseException:
            self._recall()
            raise

    def _recall(self) -> None:
        """Rebuild memory from the state."""
        clock = self._state.clock()
        self._clock = _LONG_AGO if clock is None else clock
        for kind in self._kinds:
            kind.recall(clock)
