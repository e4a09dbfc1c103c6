"""Batteries and heaters: a reading comes in, and a setpoint that expires goes out."""

from typing import Annotated, Self

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field, model_validator

from cohem.control.bodies import Stamp
from cohem.control.routes import BEARER, REFUSALS, TheHouse, TheService
from cohem.control.rows import HomeDevice
from cohem.control.service import Service
from cohem.errors import InputError
from cohem.live.messages import Message

MAX_DEVICES = 20
router = APIRouter(prefix="/v1", dependencies=[BEARER], responses=REFUSALS, tags=["devices"])
_PATH = "/houses/{house:path}/devices/{device}"
_ITS_ROW = "house = ? AND name = ?"


class DeviceReading(Message):
    """What a device holds now."""

    charge_kwh: Annotated[float, Field(ge=0, le=1e4)] | None = Field(
        None, description="A battery: the energy in it."
    )
    temperature_c: Annotated[float, Field(ge=-50, le=120)] | None = Field(
        None, description="A heat pump or a tank: the temperature of its room or water."
    )

    @model_validator(mode="after")
    def _one_value(self) -> Self:
        if (self.charge_kwh is None) == (self.temperature_c is None):
            raise ValueError("give one of charge_kwh and temperature_c")
        return self


class DeviceSetpoint(BaseModel):
    power_kw: float | None = Field(
        description="To draw now; below 0, to feed in. With null, the device runs by itself."
    )
    expires: Stamp | None = Field(description="From then on it runs by itself, unless told again.")
    reason: str | None = Field(description="Why there is no setpoint.")

    @classmethod
    def of(cls, device: HomeDevice, service: Service) -> Self:
        now = service.now()
        current = (one for one in device.setpoints if one[0] <= now < one[1])
        _, end, power_kw = next(current, (None, None, None))
        reason = None
        if power_kw is None:
            schedule = service.schedules.at(now)
            reason = schedule.unsteerable(device) if schedule else "no schedule covers the present"
            reason = reason or "a setpoint needs a reading from the slot before it"
        return cls(power_kw=power_kw, expires=end, reason=reason)


@router.put(_PATH)
async def report_device(
    house: TheHouse, device: str, body: DeviceReading, service: TheService
) -> DeviceSetpoint:
    """Give a reading, about every minute, and get the setpoint."""
    record, now = service.record, service.now()
    reading = HomeDevice(None, house.id, device, now, body.charge_kwh, body.temperature_c)
    with record.transaction(flush=False):
        if known := record.devices.first(_ITS_ROW, house.id, device):
            reading.number, reading.setpoints = known.number, known.setpoints
            record.devices.save(reading)
        elif len(device) > 200 or len(record.devices.where("house = ?", house.id)) >= MAX_DEVICES:
            raise InputError(device, f"a house has {MAX_DEVICES} devices at most; use their names")
        else:
            record.devices.add(reading)
    return DeviceSetpoint.of(reading, service)


@router.get(_PATH)
async def read_setpoint(house: TheHouse, device: str, service: TheService) -> DeviceSetpoint:
    if not (known := service.record.devices.first(_ITS_ROW, house.id, device)):
        raise HTTPException(404, "This device has given no reading.")
    return DeviceSetpoint.of(known, service)
