"""What the HTTP API takes and gives."""

from datetime import datetime, time
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    PlainSerializer,
    WithJsonSchema,
    model_validator,
)

from cohem.control.metering import MAX_SESSION_WH
from cohem.control.rows import ChargingSession, Demand, Segments, Trouble
from cohem.live.messages import GivenTime, Message, Request, Status
from cohem.model.grid import utc_text
from cohem.portfolio.tables import ClockTime

_DATE_TIME = WithJsonSchema({"type": "string", "format": "date-time"})


def _dated(time: datetime | int) -> datetime:
    if not isinstance(time, datetime):
        raise ValueError(f"{time} is no time; write 2024-10-27T18:00:00Z")
    return time


def _printable(name: Any) -> Any:
    if isinstance(name, str) and not name.isprintable():
        raise ValueError("it has a character that cannot be printed; remove that")
    return name


Moment = Annotated[GivenTime, AfterValidator(_dated), _DATE_TIME]
# Seconds since 1970, written as UTC.
Stamp = Annotated[float, PlainSerializer(utc_text), _DATE_TIME]
Id = Annotated[
    str,
    Field(min_length=1, max_length=200, coerce_numbers_to_str=True),
    BeforeValidator(_printable),
]
TimeOfDay = Annotated[
    ClockTime,
    PlainSerializer(lambda clock: f"{clock:%H:%M}"),
    WithJsonSchema({"type": "string", "pattern": r"^([01]?\d|2[0-3]):[0-5]\d(:00)?$"}),
]
CarEnergy = Annotated[float, Field(gt=0, le=MAX_SESSION_WH / 1000)]


def _as_in_request(name: str, **more: Any) -> Any:
    return Field(description=Request.model_fields[name].description, **more)


class NewRequest(Message):
    """One job: a `mode` of the schedule, or `energy_kwh` with `power_kw`, or `profile_kw`."""

    id: Id = _as_in_request("id", examples=["dishes-2024-10-27"])
    house: Id = _as_in_request("house")
    appliance: Id = _as_in_request("appliance", examples=["dishwasher"])
    mode: Id | None = _as_in_request("mode", default=None)
    energy_kwh: float | None = _as_in_request("energy_kwh", default=None, ge=0, le=1e6)
    power_kw: float | None = _as_in_request("power_kw", default=None, ge=1e-3, le=1e6)
    profile_kw: list[Annotated[float, Field(ge=0, le=1e6)]] | None = _as_in_request(
        "profile_kw", default=None, min_length=1, max_length=2016
    )
    deadline: Moment | None = _as_in_request("deadline", default=None)
    pausable: bool = Field(False, description="It takes any power up to `power_kw`: see `plan`.")


class Preferences(Message):
    """For the sessions that begin from now on. What is left out is learnt."""

    ready_by: TimeOfDay | None = Field(None, description="A local time of day.", examples=["07:00"])
    energy_kwh: CarEnergy | None = Field(
        None, description="What the car must have had by then. It may take more."
    )


class RequestChange(Message):
    """For this request alone."""

    ready_by: TimeOfDay | None = Field(
        None, description="The next such local time is the deadline."
    )
    deadline: Moment | None = Field(None, description="In place of `ready_by`.")
    energy_kwh: CarEnergy | None = Field(None, description="What it needs in all.")

    @model_validator(mode="after")
    def _one_deadline(self) -> Self:
        if isinstance(self.ready_by, time) and self.deadline is not None:
            raise ValueError("give ready_by or deadline, not both")
        return self


class PlanPeriod(BaseModel):
    start: Stamp
    end: Stamp
    power_kw: float


def periods_of(plan: Segments) -> list[PlanPeriod]:
    return [PlanPeriod(start=start, end=end, power_kw=round(kw, 3)) for start, end, kw in plan]


class RequestState(BaseModel):
    """A request, or a charging session. Its plan may move while it waits."""

    id: str
    house: str
    appliance: str
    status: Status
    requested: Stamp
    deadline: Stamp | None
    energy_kwh: float | None
    expected_kwh: float | None = Field(description="Learnt, where no energy was stated.")
    start: Stamp | None = Field(description="The planned or the real start.")
    end: Stamp | None
    plan: list[PlanPeriod] = Field(description="When it is to draw, and how much.")
    at_once: bool = Field(description="It is not held back.")
    at_risk: bool = Field(description="It may not be finished by its deadline.")
    charger: str | None = Field(description="For a charging session.")
    delivered_kwh: float | None = Field(description="By the charger's meter.")
    power_kw: float | None = Field(description="By the charger's meter.")
    plug_out: Stamp | None
    trouble: Trouble | None

    @classmethod
    def of(cls, demand: Demand, session: ChargingSession | None, now: float) -> Self:
        return cls(
            id=demand.id,
            house=demand.house,
            appliance=demand.appliance,
            status=demand.status(now),
            requested=demand.requested,
            deadline=demand.deadline,
            energy_kwh=demand.energy_kwh,
            expected_kwh=demand.expected_kwh if demand.energy_kwh is None else None,
            start=demand.start if demand.plan else None,
            end=demand.end if demand.plan else None,
            plan=periods_of(demand.plan),
            at_once=demand.at_once,
            at_risk=is_at_risk(demand, session, now),
            charger=session.charger if session else None,
            delivered_kwh=round(session.energy_wh / 1000, 3) if session else None,
            power_kw=session.power_kw if session else None,
            plug_out=session.plug_out if session else None,
            trouble=session.trouble if session else None,
        )


def is_at_risk(demand: Demand, session: ChargingSession | None, now: float) -> bool:
    if not session:
        return demand.deadline is not None and not demand.cancelled and demand.end > demand.deadline
    if session.plug_out is not None:
        return False
    if session.trouble == "faulted" or (session.trouble == "does not draw" and demand.idle):
        return True
    if demand.deadline is None or demand.energy_kwh is None or demand.idle:
        return False
    # From the last meter value, since a charger that is out of reach goes on by its profile.
    possible_kwh = demand.power_kw * max(demand.deadline - session.read_at, 0) / 3600
    return demand.remaining_kwh(now) > possible_kwh + 0.5


class ChargerState(BaseModel):
    id: str
    house: str
    online: bool
    seen: Stamp | None = Field(description="When its last connection ended.")
    trouble: str | None


class HouseState(BaseModel):
    house: str
    time: Stamp
    timezone: str
    preferences: Preferences
    learns: bool = Field(description="Otherwise, a car waits only with both preferences.")
    chargers: list[ChargerState]
    requests: list[RequestState] = Field(description="Those that are open.")


class Holder(BaseModel):
    house: str | None = Field(description="Null for an operator.")


class Health(BaseModel):
    status: str
    time: Stamp = Field(description="All that was due by then has been decided.")
    busy: bool = Field(description="A decision or a command is under way.")


class Refusal(BaseModel):
    detail: str = Field(description="What is wrong, and the remedy.")
