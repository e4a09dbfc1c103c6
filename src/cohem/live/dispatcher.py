"""From requests to start commands, deciding again at the start of every slot."""

import gc
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Self

from cohem.errors import InputError
from cohem.kernels.waiting import Choice
from cohem.live.horizons import Horizons
from cohem.live.intake import job_for
from cohem.live.jobs import Job
from cohem.live.machines import Machines
from cohem.live.messages import Decision, Request, Revision, Start, Status, Time
from cohem.live.situation import Controller, OpenPlan, Situation, observe
from cohem.live.state import State
from cohem.live.steering import steer_live

_LONG_AGO = -(1 << 60)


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
    """Starts every job in time, and as cheaply as steering can.

    A job starts at the start of a slot or, if it cannot wait for one, as soon as its machine is
    free. Once started it is never moved. With a `state` file, each call is stored whole or not at
    all, and a new dispatcher on that file goes on where this one stopped. If a slot's steering
    fails, or takes longer than `time_limit_seconds`, the stored policy decides that slot.
    """

    def __init__(
        self,
        run: Path | str | OpenPlan,
        state: Path | str | None = None,
        *,
        time_limit_seconds: float | None = None,
        _controller: Controller = steer_live,
    ) -> None:
        plan = run if isinstance(run, OpenPlan) else OpenPlan(Path(run))
        self._controller, self._time_limit = _controller, time_limit_seconds
        self._state = State(Path(state) if state else None)
        try:
            self._horizons = Horizons(self._state, plan)
        except BaseException:
            self._state.close()
            raise
        self._handed_out: list[str] = []
        self._steering: threading.Thread | None = None
        self._clock: int
        self._machines: Machines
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

    def submit(self, request: Request) -> Status:
        """Take a request, and say how its job stands. A repeat changes nothing."""
        if known := self._state.job(request.id):
            if known.fingerprint != request.fingerprint():
                fault = "another request has this id; give each its own"
                raise InputError(f"request {request.id!r}", fault)
            return known.status
        job = job_for(request, self._horizons)
        with self._transaction():
            if self._state.is_cancelled_early(job.id):
                job.status = "cancelled"
            self._state.add(job)
            if job.status == "waiting":
                self._machines.add(job)
        return job.status

    def cancel(self, request_id: str) -> Status:
        """Withdraw a waiting job, and say how it stands: one that has started stays started.

        A cancellation may overtake its request; it is then kept until the request comes.
        """
        with self._transaction():
            if job := self._machines.waiting.get(request_id):
                self._machines.cancel(job)
                self._state.update([job])
            elif not (job := self._state.job(request_id)):
                self._state.cancel_early(request_id)
        return job.status if job else "cancelled"

    def revise(self, revision: Revision) -> None:
        """Take revised prices, supply or base load, or a meter's readings."""
        with self._state.transaction():
            self._horizons.revise(revision)

    def open(self, run: Path | str, time: Time | None = None) -> None:
        """Go on under another plan from its start. One without a date begins in the slot `time`."""
        self._horizons.open(Path(run), time)

    @_garbage_left()
    def advance(self, time: Time) -> Decision:
        """Decide every slot up to `time`, and give the starts that have come due.

        Starts that were given before but never confirmed, because of a crash, are given again.
        So are those of an earlier advance to the same time.
        """
        until, machines, fallback = self._horizons.seconds(time), self._machines, None
        machines.changed.clear()
        with self._transaction():
            self._state.confirm(self._handed_out)
            again = {
                job.id: job for job in self._state.unconfirmed() + self._state.issued_at(until)
            }
            if until >= self._clock:
                fallback = self._run_until(until)
                self._state.update(list(machines.changed.values()))
                self._state.set_clock(until)
                self._clock = until
        due = [
            *again.values(),
            *(job for job in machines.changed.values() if job.issued is not None),
        ]
        due.sort(key=lambda job: (job.start or 0, job.number))
        self._handed_out = [job.id for job in due]
        self._horizons.forget_before(self._clock)
        to_time, undecided = self._horizons.time, self._horizons.boundary_from(self._clock + 1)
        return Decision(
            time,
            [self._command(job, job.id in again) for job in due if job.status == "started"],
            {
                job.id: to_time(undecided if job.start is None else job.start)
                for job in machines.waiting.values()
                if job.requested <= self._clock
            },
            [job.id for job in due if job.status == "dropped"],
            fallback,
        )

    def confirm(self) -> None:
        """Say that the last starts have been passed on. The next advance does so too."""
        if self._handed_out:
            with self._state.transaction():
                self._state.confirm(self._handed_out)
            self._handed_out = []

    def unconfirmed(self) -> list[Start]:
        """The starts that were decided before a crash, and may never have been passed on."""
        jobs = [job for job in self._state.unconfirmed() if job.status == "started"]
        self._handed_out = [job.id for job in jobs]
        return [self._command(job, repeat=True) for job in jobs]

    def jobs(self) -> list[Job]:
        """The jobs that wait or run, with times in seconds."""
        kept = self._state.active_jobs(self._clock)
        return [job for job in kept if job.status == "waiting" or job.end > self._clock]

    def _run_until(self, until: int) -> str | None:
        """Step from slot to slot, passing over those in which nothing waits."""
        machines, now, fallback = self._machines, self._clock, None
        while (concern := machines.next_concern(now)) is not None and concern <= until:
            boundary = self._horizons.boundary_from(max(concern, now + 1))
            drop = self._horizons.at(concern).plan.stored.drop
            machines.admit(now, min(until, boundary - 1), boundary, until, drop)
            if boundary > until:
                break
            machines.admit(boundary, boundary, boundary, until, drop)
            fallback = self._decide(boundary, until) or fallback
            now = boundary
            if now == until and not fallback:
                break  # steering has started all that cannot wait for the next slot
        return fallback

    def _decide(self, now: int, issued: int) -> str | None:
        """Plan every waiting job at the start of a slot. Returns why steering did not."""
        machines, horizon = self._machines, self._horizons.at(now)
        machines.tidy(now)
        if not any(line[-1].status == "waiting" for line in machines.lines.values()):
            return None
        if not horizon.origin <= now < horizon.end:
            machines.keep_planned(now, issued)
            return "no plan covers this time; open one"
        situation, jobs = observe(
            *horizon, now, *self._horizons.outlook(horizon, now), machines.lines
        )
        choice, fallback = situation.choice, None
        if situation.has_options():
            try:
                choice = situation.within_windows(self._consult(situation))
            except TimeoutError:
                choice, fallback = situation.by_policy, f"steering took over {self._time_limit:g} s"
            except Exception as error:  # whatever went wrong, jobs must start
                choice, fallback = situation.by_policy, f"steering failed: {error!r}"
        starts = horizon.origin + choice.start * self._horizons.slot_seconds
        for job, start, profile in zip(jobs, starts.tolist(), choice.profile.tolist(), strict=True):
            machines.plan(job, start, profile, now, issued)
        return fallback

    def _consult(self, situation: Situation) -> Choice:
        if self._time_limit is None:
            return self._controller(situation)
        if self._steering and self._steering.is_alive():
            raise TimeoutError  # an earlier slot's is still at work; do not pile them up
        answer: Future[Choice] = Future()

        def work() -> None:
            try:
                answer.set_result(self._controller(situation))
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
        self._machines = Machines(self._state.active_jobs(clock))

    def _command(self, job: Job, repeat: bool) -> Start:
        assert job.start is not None
        start, end = self._horizons.time(job.start), self._horizons.time(job.end)
        late = job.start > job.latest
        return Start(job.id, job.house, job.appliance, start, end, job.profile, late, repeat)
