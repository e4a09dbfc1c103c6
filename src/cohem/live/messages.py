"""What goes into the dispatcher, and what comes out.

A time is an aware `datetime` under a portfolio's plan. Under a scenario's, which has no date, it
is a slot, counted from the start of the first plan.
"""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cohem.model.problem import MAX_SLOTS

Time = datetime | int
Status = Literal["waiting", "started", "cancelled", "dropped", "ended"]


def _time(value: object) -> Time:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            raise ValueError(f"{value!r:.40} is no time; write 2024-10-27T18:00:00Z") from None
    if isinstance(value, datetime):
        if value.tzinfo is None:
            raise ValueError(f"{value} has no zone; add Z or an offset")
        if not 1970 <= value.year <= 2200:
            raise ValueError(f"{value} is not in the years 1970 to 2200; correct it")
        return value
    if (
        isinstance(value, bool)
        or not hasattr(value, "__index__")
        or not 0 <= value.__index__() < 1e9
    ):
        raise ValueError(f"{value!r:.40} is no time; give a slot from 0, or a time with its zone")
    return int(value.__index__())


GivenTime = Annotated[AwareDatetime | int, BeforeValidator(_time)]
Name = Annotated[str, Field(min_length=1, max_length=1000, coerce_numbers_to_str=True)]
_Kilowatts = Annotated[float, Field(ge=0, le=1e9)]
_Values = Annotated[list[Annotated[float, Field(ge=-1e12, le=1e12)]], Field(max_length=MAX_SLOTS)]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Request(Message):
    """A household asks for one job: a `mode` of the plan, or one with its own figures."""

    id: Name = Field(description="Names the job for good. A request sent twice counts once.")
    house: Name = Field(
        description="With its own figures, a house that the plan never saw will do."
    )
    appliance: Name = Field(description="One appliance of a house runs one job at a time.")
    time: GivenTime = Field(description="When it was asked for. It is not looked at before then.")
    mode: Name | None = Field(None, description="A mode of this appliance in the plan.")
    energy_kwh: _Kilowatts | None = Field(None, description="In place of `mode`: what it needs.")
    power_kw: _Kilowatts | None = Field(None, gt=0, description="The power at which it draws that.")
    profile_kw: list[_Kilowatts] | None = Field(
        None, min_length=1, max_length=MAX_SLOTS, description="In place of both: power by slot."
    )
    deadline: GivenTime | None = Field(
        None,
        description="When it must be finished. With none, a job with own figures starts at once.",
    )
    pausable: bool = Field(
        False,
        description="It takes any power up to `power_kw`, and gets setpoints in place of a start. "
        "An `energy_kwh` or a `deadline` that is left out is learnt from the driver's history.",
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        figures = [self.energy_kwh is not None, self.power_kw is not None]
        if (self.mode is not None) + any(figures) + (self.profile_kw is not None) != 1 or (
            any(figures) and not all(figures) and not self.pausable
        ):
            raise ValueError("give one of: mode; energy_kwh with power_kw; profile_kw")
        if self.pausable and self.mode is None and self.power_kw is None:
            raise ValueError("a pausable request needs its greatest power; give power_kw")
        return self

    def fingerprint(self) -> str:
        """Equal for the same request, however its times are spelled."""
        # Stored states hold fingerprints, so a later field counts only where it is set.
        values = [value for name, value in vars(self).items() if name != "pausable" or value]
        return json.dumps([v.timestamp() if isinstance(v, datetime) else v for v in values])


class Revision(Message):
    """News about consecutive slots from `time` on. Each list has one value a slot."""

    time: GivenTime = Field(description="The start of the first slot that the lists describe.")
    shortfall_price_per_kwh: _Values | None = Field(None, description="Revised prices.")
    surplus_price_per_kwh: _Values | None = Field(None, description="Revised prices.")
    supply_kw: _Values | None = Field(None, description="Revised supply.")
    base_load_kw: _Values | None = Field(None, description="A revised forecast of the base load.")
    metered_load_kw: _Values | None = Field(
        None,
        description="The total load as metered. What it shows beyond the known jobs carries on.",
    )


class Measurement(Message):
    """What a device reports of itself. The dispatcher plans on from there."""

    house: Name = Field(description="The house's id.")
    device: Name = Field(description="The name of a battery, heater or charger of that house.")
    time: GivenTime = Field(description="When it was measured. It is not looked at before then.")
    charge_kwh: _Kilowatts | None = Field(None, description="A battery: the energy that it holds.")
    temperature_c: float | None = Field(
        None, ge=-100, le=200, description="A heater: the temperature of its room or tank."
    )
    delivered_kwh: _Kilowatts | None = Field(
        None, description="A charger: the energy that it has given in this session."
    )

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        if [self.charge_kwh, self.temperature_c, self.delivered_kwh].count(None) != 2:
            raise ValueError("give one of: charge_kwh; temperature_c; delivered_kwh")
        return self


class Observation(Message):
    """What has become of a request: its car has left or stopped, or its driver has spoken."""

    id: Name = Field(description="The request's id.")
    time: GivenTime = Field(description="When it happened.")
    event: Literal["unplugged", "full", "not_drawing", "drawing", "stated"] = Field(
        description="The first three end a whole job. A pausable one that is `not_drawing` is "
        "offered full power until it is `drawing` again."
    )
    departure: GivenTime | None = Field(None, description="`stated`: when the driver will leave.")
    energy_kwh: _Kilowatts | None = Field(None, description="`stated`: what the driver asks for.")

    @model_validator(mode="after")
    def _figures_are_stated(self) -> Self:
        if (self.event == "stated") == (self.departure is None and self.energy_kwh is None):
            raise ValueError('give departure or energy_kwh with the event "stated", and only then')
        return self


@dataclass(frozen=True)
class Start:
    """A command to start the job with this id, on its `profile`-th alternate.

    `late` says that it cannot keep its deadline. `repeat` says that it may have been given before.
    """

    id: str
    house: str
    appliance: str
    start: Time
    end: Time
    profile: int
    late: bool
    repeat: bool = False


@dataclass(frozen=True, slots=True)
class Setpoint:
    """A command to draw `power_kw` in [start, end). Below 0, it is fed in.

    At `end` it expires, and without another the device runs by itself. `id` names a pausable job.
    """

    house: str
    device: str
    start: Time
    end: Time
    power_kw: float
    id: str | None = None


@dataclass(frozen=True)
class Decision:
    """What is due by `time`, and when each waiting job is now planned to start.

    `fallback` says why the stored policy decided in place of steering, if it did, or what is wrong
    with the clock.
    """

    time: Time
    starts: list[Start]
    planned: dict[str, Time]
    dropped: list[str]
    fallback: str | None
    setpoints: list[Setpoint] = field(default_factory=list)
