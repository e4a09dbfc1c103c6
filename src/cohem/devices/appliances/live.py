"""Appliances under the dispatcher: requests become jobs, and jobs get their starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from cohem.devices.appliances.intake import job_for
from cohem.devices.appliances.job_store import JobStore
from cohem.devices.appliances.jobs import Job, running_load
from cohem.devices.appliances.live_steering import expected_load, steer_slot
from cohem.devices.appliances.machines import Machines
from cohem.devices.appliances.shared_live import SteeredDelays
from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.devices.appliances.situation import Situation, observe
from cohem.devices.appliances.waiting import Choice
from cohem.live.horizons import Horizon, Horizons
from cohem.live.interface import Commands, LiveDevices
from cohem.live.messages import Observation, Request, Start, Status
from cohem.live.state import State
from cohem.live.steering import Steer, impatient
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments

Controller = Callable[[Situation, Costs, Moments], Choice]


@dataclass(frozen=True)
class PlannedStarts:
    """A start for each of the waiting `jobs`, in the slot that begins `now`."""

    situation: Situation
    choice: Choice
    jobs: list[Job]
    machines: Machines
    delays: SteeredDelays
    horizon: Horizon
    now: int
    continuous, swing_kw, own_cost = False, 0.0, 0.0

    def has_options(self) -> bool:
        return self.situation.has_options()

    @cached_property
    def _load(self) -> Moments:
        return expected_load(self.situation, self.choice)

    def load(self) -> Moments:
        return self._load

    def steered(
        self, costs: Costs, others: Moments, blur_kw: float, controller: Controller | None = None
    ) -> "PlannedStarts":
        situation, costs = self.situation, impatient(costs)
        if controller:
            choice = controller(situation, costs, others)
        else:
            choice, shared = steer_slot(situation, costs, others)
            situation = replace(situation, shared=shared)
        return replace(self, situation=situation, choice=situation.within_windows(choice))

    def by_policy(self) -> "PlannedStarts":
        return replace(self, choice=self.situation.by_policy)

    def commit(self, issued: int) -> None:
        starts = self.horizon.origin + self.choice.start * self.horizon.plan.grid.slot_seconds
        chosen = zip(self.jobs, starts.tolist(), self.choice.profile.tolist(), strict=True)
        for job, start, profile in chosen:
            self.machines.plan(job, start, profile, self.now, issued)
        if self.situation.shared:
            self.delays.keep(self.horizon, self.situation.shared.delay)


def steering_by(controller: Controller) -> Steer:
    """Another controller in place of steering, for a plan of appliances alone."""

    def steer(proposals: list, costs: Costs, base_load_kw: Floats) -> list:
        certain = Moments(base_load_kw, 0 * base_load_kw)
        return [one.steered(costs, certain, 0.0, controller) for one in proposals]

    return steer


class LiveAppliances(LiveDevices):
    """A job starts at the start of a slot or, if it cannot wait for one, as soon as its machine is
    free. Once started it is never moved.
    """

    def __init__(self, kind: str, state: State, horizons: Horizons) -> None:
        super().__init__(kind, state, horizons)
        self._store = JobStore(state)
        self._delays = SteeredDelays(state)
        self._handed_out: list[str] = []
        self._again: dict[str, Job] = {}

    def recall(self, clock: int | None) -> None:
        self._machines = Machines(self._store.active_jobs(clock))
        self._delays.recall()

    def rewind(self, until: int) -> None:
        self._store.take_back_starts(until)
        self._handed_out = []

    def known(self, request_id: str) -> tuple[str, Status] | None:
        job = self._store.job(request_id)
        return (job.fingerprint, job.status) if job else None

    def prepare(self, request: Request) -> Job:
        return job_for(request, self.horizons)

    def add(self, job: Job, cancelled: bool) -> Status:
        if cancelled:
            job.status = "cancelled"
        self._store.add(job)
        if job.status == "waiting":
            self._machines.add(job)
        return job.status

    def cancel(self, request_id: str) -> Status | None:
        if job := self._machines.waiting.get(request_id):
            self._machines.cancel(job)
            self._store.update([job])
        job = job or self._store.job(request_id)
        return job.status if job else None

    def observe(self, observation: Observation) -> bool:
        if not (job := self._store.job(observation.id)):
            return False
        if observation.event in ("drawing", "stated"):
            return True
        if job.status == "started":
            line = self._machines.lines.get((job.house, job.appliance), [])
            job = next((held for held in line if held.id == job.id), job)
            job.cut_short(
                time := self.horizons.seconds(observation.time), self.horizons.slot_seconds
            )
            if observation.event == "unplugged":
                job.quiet = min(job.quiet, time)
            self._store.replace(job)
        elif observation.event != "not_drawing":  # a job that waits is not meant to draw
            self.cancel(job.id)
        return True

    def drawn_kw(self, start: int, end: int) -> float:
        return float(running_load(self._store.jobs_during(start, end), start, end - start, 1)[0])

    def begin_advance(self, until: int) -> None:
        self._machines.changed.clear()
        self._store.confirm(self._handed_out)
        again = self._store.unconfirmed() + self._store.issued_at(until)
        self._again = {job.id: job for job in again}

    def next_concern(self, now: int) -> int | None:
        return self._machines.next_concern(now)

    def admit(self, now: int, until: int, boundary: int, issued: int, drop: bool) -> None:
        self._machines.admit(now, until, boundary, issued, drop)

    def is_due(self, horizon: Horizon, now: int) -> bool:
        self._machines.tidy(now)
        return any(line[-1].status == "waiting" for line in self._machines.lines.values())

    def propose(self, horizon: Horizon, now: int) -> PlannedStarts | None:
        kinds = horizon.plan.policies.kinds
        if not (self._machines.lines or self.kind in kinds or SharedModeAppliances.kind in kinds):
            return None
        situation, jobs = observe(*horizon, now, self._machines.lines)
        if shared := situation.shared:
            delay = self._delays.under(horizon, shared.group, shared.delay)
            situation = replace(situation, shared=replace(shared, delay=delay))
        machines, delays = self._machines, self._delays
        return PlannedStarts(situation, situation.choice, jobs, machines, delays, horizon, now)

    def without_plan(self, now: int, issued: int) -> None:
        self._machines.keep_planned(now, issued)

    def save(self) -> None:
        self._store.update(list(self._machines.changed.values()))
        self._delays.save()

    def commands(self, clock: int) -> Commands:
        machines, again = self._machines, self._again
        due = [*again.values(), *(j for j in machines.changed.values() if j.issued is not None)]
        due.sort(key=lambda job: (job.start or 0, job.number))
        self._handed_out = [job.id for job in due]
        to_time, undecided = self.horizons.time, self.horizons.boundary_from(clock + 1)
        return Commands(
            [self._start(job, job.id in again) for job in due if job.status == "started"],
            [
                (job.id, to_time(undecided if job.start is None else job.start))
                for job in machines.waiting.values()
                if job.requested <= clock
            ],
            [job.id for job in due if job.status == "dropped"],
        )

    def confirm(self) -> None:
        if self._handed_out:
            with self.state.transaction():
                self._store.confirm(self._handed_out)
            self._handed_out = []

    def unconfirmed(self) -> list[Start]:
        jobs = [job for job in self._store.unconfirmed() if job.status == "started"]
        self._handed_out = [job.id for job in jobs]
        return [self._start(job, repeat=True) for job in jobs]

    def jobs(self, clock: int) -> list[Job]:
        active = self._store.active_jobs(clock)
        return [job for job in active if job.status == "waiting" or job.end > clock]

    def _start(self, job: Job, repeat: bool) -> Start:
        assert job.start is not None
        start, end = self.horizons.time(job.start), self.horizons.time(job.end)
        late = job.start > job.latest
        return Start(job.id, job.house, job.appliance, start, end, job.profile, late, repeat)
