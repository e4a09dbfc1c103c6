"""The rows of the record. Times are seconds since 1970."""

from dataclasses import dataclass, field
from typing import Literal

from cohem.live.messages import Status

# (start, end, kW), in time order.
Segments = list[tuple[float, float, float]]
# (from when, kW). None lifts the limit.
Limits = list[tuple[float, float | None]]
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
    leaves, and is `idle` while the car may draw and does not.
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

    @property
    def start(self) -> float:
        return self.plan[0][0] if self.plan else self.requested

    @property
    def end(self) -> float:
        return self.plan[-1][1] if self.plan else self.requested

    def status(self, now: float) -> Status:
        if self.cancelled:
            return "cancelled"
        if self.start <= min(now, self.ends or now) or self.delivered_kwh >= 1:
            return "started"
        return "cancelled" if self.metered and self.ends else "waiting"

    def remaining_kwh(self, now: float) -> float:
        """By the meter or, where there is none, by the plan."""
        drawn = self.delivered_kwh if self.metered else energy_kwh(self.plan, now)
        return max((self.energy_kwh or 0.0) - drawn, 0.0)

    def is_movable(self, now: float) -> bool:
        fixed = self.at_once or self.cancelled or (self.ends is not None and self.ends <= now)
        return not fixed and (self.pausable or self.start > now)


@dataclass(slots=True)
class ChargingSession:
    """A charger's transaction. It shares its `number` with its request.

    A register's value times `meter_scale`, less `meter_zero`, is the session's `energy_wh`. Power
    is measured over a window that began at `window_at`. `held` is the limits that the charger
    accepted at `held_at`, in the form `held_form`, moved by `held_shift` for its clock.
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


def energy_kwh(plan: Segments, until: float) -> float:
    return sum(kw * (min(end, until) - start) for start, end, kw in plan if start < until) / 3600
