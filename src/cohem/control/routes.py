"""The routes of the HTTP API. They are coroutines, so that all run on the record's thread."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.security import HTTPBearer

from cohem.control.access import Caller
from cohem.control.bodies import (
    Holder,
    HouseState,
    NewRequest,
    Preferences,
    Refusal,
    RequestChange,
    RequestState,
)
from cohem.control.houses import erase_house, export_house
from cohem.control.overview import charger_state
from cohem.control.rows import Demand, EnrolledHouse
from cohem.control.service import Service

REFUSALS: dict[int | str, dict[str, Any]] = {
    status: {"model": Refusal, "description": meaning}
    for status, meaning in {
        400: "The body cannot be read",
        401: "No valid token",
        403: "The token does not reach this",
        404: "There is no such thing",
        409: "It does not go with how things stand",
        413: "The body is too large",
        422: "Bad input",
        429: "Too many calls",
        503: "The record cannot be written",
    }.items()
}
# The guard has checked the token. This only tells the API's page to ask for one.
BEARER = Depends(HTTPBearer(auto_error=False))
router = APIRouter(prefix="/v1", dependencies=[BEARER], responses=REFUSALS)


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


TheService = Annotated[Service, Depends(_service)]
TheCaller = Annotated[Caller, Depends(_caller)]


async def _house(house: str, service: TheService, caller: TheCaller) -> EnrolledHouse:
    if not caller.reaches(house):
        raise HTTPException(403, "The token is another house's.")
    if not (enrolled := service.record.houses.get(house)):
        raise HTTPException(404, "No such house is enrolled.")
    return enrolled


async def _demand(
    id: str,
    service: TheService,
    caller: TheCaller,
    house: Annotated[
        str | None, Query(description="For an operator, where several houses use this id.")
    ] = None,
) -> Demand:
    if house is not None and not caller.reaches(house):
        raise HTTPException(403, "The token is another house's.")
    if owner := caller.house or house:
        found = service.record.requests.where("house = ? AND id = ?", owner, id)
    else:
        found = service.record.requests.where("id = ? LIMIT 2", id)
    if not found:
        raise HTTPException(404, "There is no such request.")
    if len(found) > 1:
        raise HTTPException(409, "Several houses use this id; add ?house=.")
    return found[0]


async def _operator(caller: TheCaller) -> None:
    if caller.house is not None:
        raise HTTPException(403, "This takes an operator's token.")


TheHouse = Annotated[EnrolledHouse, Depends(_house)]
TheDemand = Annotated[Demand, Depends(_demand)]
OPERATOR = Depends(_operator)


def _state(service: Service, demand: Demand) -> RequestState:
    return RequestState.of(demand, service.record.sessions.get(demand.number), service.now())


async def _passed_on(service: Service, demand: Demand) -> RequestState:
    """A request's state, once it has been decided and its charger is being told."""
    if not demand.decided:
        await service.first_decision()
    service.wake(demand.number)
    return _state(service, service.record.requests.get(demand.number) or demand)


@router.post(
    "/requests",
    status_code=201,
    responses={200: {"model": RequestState, "description": "A repeat"}},
    tags=["requests"],
)
async def make_request(
    body: NewRequest, response: Response, service: TheService, caller: TheCaller
) -> RequestState:
    """Ask for a job. Poll it, and start the appliance when its `status` is `started`."""
    await _house(body.house, service, caller)
    with service.record.transaction():
        demand, is_new = service.demands.submit(body.model_dump(exclude_none=True))
    if not is_new:
        response.status_code = 200
    return await _passed_on(service, demand)


@router.post("/requests/{id:path}/start", tags=["requests"])
async def start_now(demand: TheDemand, service: TheService) -> RequestState:
    """Charge, or run, now."""
    with service.record.transaction():
        service.demands.start_now(demand)
    return await _passed_on(service, demand)


@router.get("/requests/{id:path}", tags=["requests"])
async def read_request(demand: TheDemand, service: TheService) -> RequestState:
    return _state(service, demand)


@router.patch("/requests/{id:path}", tags=["requests"])
async def change_request(
    demand: TheDemand, body: RequestChange, service: TheService
) -> RequestState:
    """Give a session, or a job that waits, another deadline or energy."""
    deadline = body.deadline.timestamp() if isinstance(body.deadline, datetime) else None
    if body.ready_by is not None:
        deadline = service.demands.next_time(body.ready_by, service.now())
    with service.record.transaction():
        service.demands.change(demand, deadline, body.energy_kwh)
    return await _passed_on(service, demand)


@router.delete("/requests/{id:path}", tags=["requests"])
async def withdraw_request(demand: TheDemand, service: TheService) -> RequestState:
    """Withdraw a job that has not started, or the rest of a pausable one."""
    with service.record.transaction():
        service.demands.withdraw(demand)
    return _state(service, demand)


@router.get("/me", tags=["houses"])
async def whose_token(caller: TheCaller) -> Holder:
    return Holder(house=caller.house)


@router.put("/houses/{house:path}/preferences", tags=["houses"])
async def set_preferences(house: TheHouse, body: Preferences, service: TheService) -> Preferences:
    house.ready_by, house.energy_kwh = body.model_dump()["ready_by"], body.energy_kwh
    with service.record.transaction():
        # Not the whole row: the token may have been revoked since it was read.
        query = "UPDATE houses SET ready_by = ?, energy_kwh = ? WHERE id = ?"
        service.record.db.execute(query, (house.ready_by, house.energy_kwh, house.id))
    return body


@router.get("/houses/{house:path}/preferences", tags=["houses"])
async def read_preferences(house: TheHouse) -> Preferences:
    return Preferences.model_validate({"ready_by": house.ready_by, "energy_kwh": house.energy_kwh})


@router.get("/houses/{house:path}/export", tags=["houses"])
async def export(house: TheHouse, service: TheService) -> dict[str, Any]:
    """All that the record holds about the house."""
    return export_house(service.record, house.id)


@router.get("/houses/{house:path}", tags=["houses"])
async def read_house(house: TheHouse, service: TheService) -> HouseState:
    """Its chargers, its preferences and its open requests."""
    record, now = service.record, service.now()
    chargers = record.chargers.where("house = ? AND password_hash NOTNULL", house.id)
    return HouseState(
        house=house.id,
        time=now,
        timezone=service.portfolio.timezone,
        preferences=await read_preferences(house),
        learns=any(service.demands.learns(one.appliance) for one in chargers),
        chargers=[charger_state(service, one, record.open_sessions(one.id)) for one in chargers],
        requests=[_state(service, one) for one in record.open_requests(now, house.id)],
    )


@router.delete("/houses/{house:path}", status_code=204, dependencies=[OPERATOR], tags=["fleet"])
async def erase(house: TheHouse, service: TheService) -> None:
    """Erase a house, with its chargers, requests and readings, for good."""
    erase_house(service.record, house.id)
    await service.drop_revoked()
