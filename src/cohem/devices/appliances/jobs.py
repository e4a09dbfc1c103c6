"""A request as the dispatcher keeps it. Times are whole seconds."""

from dataclasses import dataclass

import numpy as np

from cohem.live.messages import Status
from cohem.model.arrays import Floats
from cohem.model.job_load import profile_load_kw

BYTES_A_VALUE = 8


@dataclass(slots=True, eq=False)
class Job:
    """`power` holds the alternate profiles end to end, `run_slots` doubles each.

    `latest` is the last start that keeps the deadline. Until `quiet` the machine brings no new
    request. `start` is the planned start while the job waits; it is None until the job is first
    looked at. `issued` is the time that was advanced to when the job was started or dropped.
    `number` counts the requests as they came.
    """

    id: str
    house: str
    appliance: str
    mode: str | None
    fingerprint: str
    requested: int
    latest: int
    quiet: int
    seconds: int
    run_slots: int
    power: bytes
    status: Status = "waiting"
    start: int | None = None
    profile: int = 0
    issued: int | None = None
    number: int = 0

    @property
    def end(self) -> int:
        assert self.start is not None
        return self.start + self.seconds

    def cut_short(self, time: int, slot_seconds: int) -> None:
        """End a started job at a time, if that is sooner."""
        assert self.start is not None
        if (seconds := max(time - self.start, 0)) < self.seconds:
            begins = slot_seconds * np.arange(self.run_slots)
            run = np.clip(self.seconds - begins, 1, slot_seconds)
            power_kw = np.frombuffer(self.power).reshape(-1, self.run_slots)
            self.run_slots, self.seconds = max(-(-seconds // slot_seconds), 1), seconds
            kept = power_kw * np.clip((seconds - begins) / run, 0, 1)
            self.power = kept[:, : self.run_slots].tobytes()


def running_load(jobs: list[Job], origin: int, slot_seconds: int, slots: int) -> Floats:
    """The load of started jobs in the slots from `origin`."""
    sizes = [job.run_slots * BYTES_A_VALUE for job in jobs]
    chosen = (
        j.power[j.profile * n : (j.profile + 1) * n] for j, n in zip(jobs, sizes, strict=True)
    )
    power = np.frombuffer(b"".join(chosen))
    runs = np.array(sizes, np.int64) // BYTES_A_VALUE
    start = np.array([job.start for job in jobs], np.int64) - origin
    return profile_load_kw(power, runs, start, slot_seconds, slots)
