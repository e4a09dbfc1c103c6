"""Each machine's line of jobs: who is admitted, who must start now, and who has finished."""

import heapq
from bisect import insort
from collections.abc import Iterable

from cohem.devices.appliances.jobs import Job

Machine = tuple[str, str]


def _place_in_line(job: Job) -> tuple[bool, int, int]:
    return job.status == "waiting", job.requested, job.number


class Machines:
    """Holds nothing that the stored jobs do not determine, so a restart rebuilds it exactly."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self.lines: dict[Machine, list[Job]] = {}
        self.waiting: dict[str, Job] = {}
        self.changed: dict[str, Job] = {}
        self._coming: list[tuple[int, int, Job]] = []
        for job in jobs:
            self.add(job)

    def add(self, job: Job) -> None:
        if job.status == "waiting":
            self.waiting[job.id] = job
        if job.start is None:
            heapq.heappush(self._coming, (job.requested, job.number, job))
        else:
            insort(self.lines.setdefault((job.house, job.appliance), []), job, key=_place_in_line)

    def cancel(self, job: Job) -> None:
        job.status = "cancelled"
        del self.waiting[job.id]
        if job in (line := self.lines.get((job.house, job.appliance), [])):
            line.remove(job)

    def next_concern(self, now: int) -> int | None:
        """The first time from `now` at which any job waits."""
        if any(line and line[-1].status == "waiting" for line in self.lines.values()):
            return now
        return max(self._coming[0][0], now) if self._coming else None

    def admit(self, now: int, until: int, boundary: int, issued: int, drop: bool) -> None:
        """Let in the requests up to `until`, and start those that cannot wait for `boundary`."""
        while self._coming and self._coming[0][0] <= until:
            job = heapq.heappop(self._coming)[2]
            if job.status != "waiting":
                continue
            at = max(job.requested, now)
            line = self.lines.setdefault((job.house, job.appliance), [])
            if line and at < boundary:
                self._rush(line, now, at, boundary, issued)
            if drop and job.mode is not None and any(_holds(other, at) for other in line):
                job.status, job.issued = "dropped", issued
                self.changed[job.id] = self.waiting.pop(job.id)
                continue
            insort(line, job, key=_place_in_line)
            if at < boundary:
                self._rush(line, at, at, boundary, issued)
        if until < boundary:
            for line in self.lines.values():
                if line and line[-1].status == "waiting":
                    self._rush(line, now, until, boundary, issued)

    def _rush(self, line: list[Job], now: int, until: int, boundary: int, issued: int) -> None:
        for index, job in enumerate(line):
            if job.status != "waiting":
                now = max(now, job.end)
                continue
            due = line[-1].latest
            for ahead in reversed(line[index:-1]):
                due = min(ahead.latest, due - ahead.seconds)
            now = max(now, job.requested)
            if now > until or due >= boundary:
                return
            self.plan(job, now, job.profile, now, issued)
            now = job.end

    def plan(self, job: Job, start: int, profile: int, now: int, issued: int) -> None:
        """Set a waiting job's start. If that is `now`, the job is started for good."""
        if start == now:
            job.status, job.issued = "started", issued
            del self.waiting[job.id]
        elif start == job.start and profile == job.profile:
            return
        job.start, job.profile = start, profile
        self.changed[job.id] = job

    def tidy(self, now: int) -> None:
        """Forget what is over, and put the machines in an order that owes nothing to history."""
        # In place: a new list for every machine would set off a full garbage collection.
        lines = self.lines
        for line in lines.values():
            for job in line:
                if not _holds(job, now):
                    line[:] = [kept for kept in line if _holds(kept, now)]
                    break
        self.lines = {machine: lines[machine] for machine in sorted(lines) if lines[machine]}

    def keep_planned(self, now: int, issued: int) -> None:
        """With no plan to steer by: keep each planned start, and start the rest when they can."""
        for line in self.lines.values():
            free = now
            for job in line:
                if job.status == "waiting":
                    self.plan(job, max(job.start or now, free), job.profile, now, issued)
                free = max(free, job.end)


def _holds(job: Job, time: int) -> bool:
    return job.quiet > time or job.status == "waiting" or job.end > time
