"""The rows of the record. Times are seconds since 1970."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cohem.live.messages import Status
from cohem.model.arrays import Floats, Ints

# (start, end, kW), in time order.
Segments = list[tuple[float, float, float]]
# (from when, kW). None lifts the limit.
Limits = list[tuple[float, float | None]]
# A car may draw so much before its first profile holds it back.
BEFORE_PAUSE_KWH = 0.25
# A car is taken to have kept to its plan since its last meter value, for so long at most.
UNMETERED_SECONDS = 1200
Trouble = Literal["refuses its profile", "ignores its profile", "does not draw", "faulted"]


@dataclass(slots=True)
class EnrolledHouse:
    id: str
    token_hash: str | None = None
    ready_by: str | None = None
    energy_kwh: float | None = None


@dataclass(slots=True)
class Operator:
    id: str
    token_hash: str | None = None


@dataclass(slots=True)
class Charger:
    """`unit` and `max_periods` are as it states them. `form` is the profile's that it last took."""

    id: str
    house: str
    password_hash: str | None
    appliance: str
    unit: str | None = None
    max_periods: int | None = None
    form: int = 0
    seen: float | None = None


@dataclass(slots=True)
class Demand:
    """A request as the service keeps it: a household's, or the one that a plug-in became.

    `plan` is when it is to draw. It is `decided` once it is more than a wait for the dispatcher.
    One that is `at_once` is moved no more. A `metered` one has a session: it `ends` when the car
    leaves, and is `idle` while the car may draw and does not. A `pausable` one is planned slot by
    slot. `expected_kwh` is what the driver's history suggests, where no energy was stated.
    """

    number: int | None
    house: str
    id: str
    appliance: str
    machine: str
    requested: float
    deadline: float | None
    energy_kwh: float | None
    power_kw: float
    profile_kw: list[float] | None = None
    pausable: bool = False
    fingerprint: str = ""
    metered: bool = False
    slack_seconds: float = 0.0
    plan: Segments = field(default_factory=list)
    decided: bool = False
    at_once: bool = False
    cancelled: bool = False
    delivered_kwh: float = 0.0
    idle: bool = False
    ends: float | None = None
    delivered_at: float = 0.0
    expected_kwh: float | None = None

    @property
    def is_stated(self) -> bool:
        """Whether nothing about it has to be learnt."""
        return self.deadline is not None and self.energy_kwh is not None

    @property
    def wanted_kwh(self) -> float:
        return (self.expected_kwh or 0.0) if self.energy_kwh is None else self.energy_kwh

    @property
    def start(self) -> float:
        return self.plan[0][0] if self.plan else self.requested

    @property
    def end(self) -> float:
        return self.plan[-1][1] if self.plan else self.requested

    def status(self, now: float) -> Status:
        if self.cancelled:
            return "cancelled"
        if (self.metered or self.pausable) and self.ends is not None and self.ends <= now:
            return "ended"
        started = self.start <= now or self.delivered_kwh > BEFORE_PAUSE_KWH
        return "started" if started else "waiting"

    def remaining_kwh(self, now: float) -> float:
        """By the meter or, where there is none, by the plan."""
        drawn = self.delivered_kwh if self.metered else energy_kwh(self.plan, now)
        return max(self.wanted_kwh - drawn, 0.0)

    def drawn_kwh(self, time: float) -> float:
        """What it will have had by a time that is near: by its meter, and then by its plan."""
        if not self.metered:
            return energy_kwh(self.plan, time)
        since = min(max(self.delivered_at, time - UNMETERED_SECONDS), time)
        return self.delivered_kwh + energy_kwh(self.plan, time) - energy_kwh(self.plan, since)

    def is_movable(self, now: float) -> bool:
        fixed = self.at_once or self.cancelled or (self.ends is not None and self.ends <= now)
        return not fixed and (self.pausable or self.start > now)


@dataclass(slots=True)
class ChargingSession:
    """A charger's transaction. It shares its `number` with its request.

    A register's value times `meter_scale`, less `meter_zero`, is the session's `energy_wh`. Power
    is measured over a window that began at `window_at`. `held` is the limits that the charger
    accepted at `held_at`, in the form `held_form`, moved by `held_shift` for its clock. A car
    that was `held_back` and left before it was `full` has wanted more than it got. It is
    `paused` from a limit of 0 until it draws again.
    """

    number: int
    charger: str
    connector: int
    transaction_id: int
    start_key: str | None
    plug_in: float
    plug_out: float | None = None
    stopped: bool = False
    meter_start: float | None = None
    meter_scale: float | None = None
    meter_zero: float | None = None
    energy_wh: float = 0.0
    first_drawn: float | None = None
    read_at: float = 0.0
    window_at: float = 0.0
    window_wh: float = 0.0
    power_kw: float | None = None
    peak_kw: float | None = None
    phases: int = 1
    held: Limits | None = None
    held_at: float = 0.0
    held_shift: float = 0.0
    held_form: int | None = None
    trouble: Trouble | None = None
    held_back: bool = False
    paused: bool = False
    full: bool = False


@dataclass(slots=True)
class HomeDevice:
    """A battery or a heater: its last reading, and the power that it is to draw."""

    number: int | None
    house: str
    name: str
    read_at: float
    charge_kwh: float | None = None
    temperature_c: float | None = None
    setpoints: Segments = field(default_factory=list)


def joined(before: Segments, time: float, after: Segments) -> Segments:
    """One plan until a time, and another from then."""
    plan: Segments = []
    for start, end, kw in [*((a, min(b, time), kw) for a, b, kw in before if a < time), *after]:
        if plan and plan[-1][1:] == (start, kw):
            start = plan.pop()[0]
        plan.append((start, end, kw))
    return plan


def mean_kw(segments: Segments, edges: Ints) -> Floats:
    """The total of segments that may overlap, between edges."""
    start, end, power_kw = np.array(segments, float).reshape(-1, 3).T
    drawn = [power_kw @ (np.clip(edge, start, end) - start) for edge in edges]
    return np.asarray(np.diff(drawn) / np.diff(edges))


def energy_kwh(plan: Segments, until: float) -> float:
    return sum(kw * (min(end, until) - start) for start, end, kw in plan if start < until) / 3600
