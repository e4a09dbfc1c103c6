"""How the fleet stands, for the operator's page and for Prometheus."""

from collections import defaultdict
from contextlib import closing
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from cohem.control.bodies import ChargerState, RequestState, Stamp, is_at_risk
from cohem.control.profiles import limit_at
from cohem.control.record import ControlRecord
from cohem.control.rows import Charger, ChargingSession, Demand, mean_kw
from cohem.control.service import Service
from cohem.store.control_record import drawn_kw

HOURS_BACK, HOURS_AHEAD = 12, 18
MAX_LISTED = 100
# A meter value that is older says nothing of the present.
FRESH_SECONDS = 900
CLOCK_TROUBLE_SECONDS = 300


class SlotLoad(BaseModel):
    start: Stamp
    purchase_kw: float | None = Field(description="The schedule's supply, less its base load.")
    metered_kw: float | None = Field(description="By the chargers' meters, for past slots.")
    planned_kw: float | None = Field(description="For the requests that are known, from now on.")


class FleetState(BaseModel):
    name: str | None
    time: Stamp
    timezone: str
    figures: dict[str, float | None] = Field(description="The same as the gauges of `/metrics`.")
    faults: list[str]
    slots: list[SlotLoad]
    cars: list[RequestState] = Field(
        description=f"At risk first, then waiting: {MAX_LISTED} at most."
    )
    chargers: list[ChargerState] = Field(
        description="Those that are in trouble or offline, likewise."
    )


class _Snapshot(NamedTuple):
    demands: list[Demand]
    cars: list[tuple[Demand, ChargingSession]]
    chargers: list[ChargerState]


def charger_state(service: Service, charger: Charger, open_: list[ChargingSession]) -> ChargerState:
    link = service.links.get(charger.id)
    trouble: str | None = next((one.trouble for one in open_ if one.trouble), None)
    if link and not trouble and abs(error := link.inbound.clock.error or 0) > CLOCK_TROUBLE_SECONDS:
        trouble = f"its clock is {abs(error) / 60:.0f} minutes {'fast' if error > 0 else 'slow'}"
    return ChargerState(
        id=charger.id, house=charger.house, online=bool(link), seen=charger.seen, trouble=trouble
    )


def fleet_figures(service: Service) -> dict[str, float | None]:
    """Reads through a connection of its own, so that it can run beside the event loop."""
    with closing(ControlRecord(service.record.path)) as record:
        return _figures(service, _snapshot(service, record), service.now())


def fleet_state(service: Service) -> FleetState:
    """Reads through a connection of its own, as `fleet_figures` does."""
    now, step = service.now(), 60 * service.portfolio.slot_minutes
    present = int(now - (now - service.demands.slot_phase(now)) % step)
    past = HOURS_BACK * 3600 // step
    edges = present + step * np.arange(-past, HOURS_AHEAD * 3600 // step + 1)
    with closing(ControlRecord(service.record.path)) as record:
        snapshot, metered_kw = _snapshot(service, record), drawn_kw(record.db, edges[: past + 1])
    planned_kw = mean_kw(
        [part for one in snapshot.demands if not one.idle for part in one.plan], edges
    )
    cars = sorted(
        snapshot.cars,
        key=lambda car: (not is_at_risk(car[0], car[1], now), not _waits(car[1], now)),
    )
    chargers = [one for one in snapshot.chargers if one.trouble or not one.online]
    return FleetState(
        name=service.portfolio.name,
        time=now,
        timezone=service.portfolio.timezone,
        figures=_figures(service, snapshot, now),
        faults=[*service.schedules.faults.values(), *filter(None, [service.fault])],
        slots=[
            SlotLoad(
                start=start,
                purchase_kw=_purchase_kw(service, start),
                metered_kw=round(metered_kw[index], 2) if index < past else None,
                planned_kw=round(planned_kw[index], 2) if index >= past else None,
            )
            for index, start in enumerate(edges[:-1].tolist())
        ],
        cars=[RequestState.of(*car, now) for car in cars[:MAX_LISTED]],
        chargers=sorted(chargers, key=lambda one: not one.trouble)[:MAX_LISTED],
    )


def _snapshot(service: Service, record: ControlRecord) -> _Snapshot:
    demands = record.open_requests(service.now())
    sessions = {one.number: one for one in record.sessions.where("plug_out IS NULL")}
    by_charger = defaultdict(list)
    for session in sessions.values():
        by_charger[session.charger].append(session)
    chargers = record.chargers.where("password_hash NOTNULL")
    return _Snapshot(
        demands,
        [(one, sessions[one.number]) for one in demands if one.number in sessions],
        [charger_state(service, one, by_charger[one.id]) for one in chargers],
    )


def _figures(service: Service, snapshot: _Snapshot, now: float) -> dict[str, float | None]:
    sessions = [session for _, session in snapshot.cars]
    fresh = [one.power_kw or 0.0 for one in sessions if now - one.read_at < FRESH_SECONDS]
    return {
        "chargers": len(snapshot.chargers),
        "chargers_online": sum(one.online for one in snapshot.chargers),
        "chargers_in_trouble": sum(one.trouble is not None for one in snapshot.chargers),
        "cars_plugged_in": len(sessions),
        "cars_waiting": sum(_waits(one, now) for one in sessions),
        "cars_at_risk": sum(is_at_risk(*car, now) for car in snapshot.cars),
        "load_kw": round(sum(fresh), 2),
        "purchase_kw": _purchase_kw(service, now),
        "schedule_seconds_left": round(max(service.schedules.last_end - now, 0)),
    }


def _waits(session: ChargingSession, now: float) -> bool:
    return session.held is not None and limit_at(session.held, now) == 0


def _purchase_kw(service: Service, time: float) -> float | None:
    if not (schedule := service.schedules.at(time)):
        return None
    slot = int(time - schedule.begins) // schedule.slot_seconds
    return round(float(schedule.supply_kw[slot] - schedule.base_load_kw[slot]), 2)
