"""Turn a pausable request into a session, and find what may become of it."""

from typing import Any

import numpy as np

from cohem.devices.charging.drivers import Drivers, PlugIn
from cohem.devices.charging.outcomes import AT_ONCE, Outcomes, Prospect
from cohem.devices.charging.session import HOUR, Session
from cohem.devices.charging.table import Chargers
from cohem.errors import InputError
from cohem.live.directory import Unknown
from cohem.live.horizons import Horizons
from cohem.live.messages import Request
from cohem.live.plans import OpenPlan
from cohem.model.problem import MAX_SLOTS


def session_for(request: Request, horizons: Horizons) -> Session | None:
    """None if the request is for a whole job."""
    if not request.pausable and request.mode is None:
        return None
    requested, step = horizons.seconds(request.time), horizons.slot_seconds
    deadline = None if request.deadline is None else horizons.seconds(request.deadline)
    energy_kwh, power_kw = request.energy_kwh, request.power_kw
    if request.mode is not None:
        if not (found := _pausable_mode(request, horizons.at(requested).plan)):
            return None
        energy_kwh, power_kw, stay_slots = found
        deadline = requested + stay_slots * step if deadline is None else deadline
    assert power_kw is not None
    if request.mode is None and HOUR * (energy_kwh or 0) / power_kw > MAX_SLOTS * step:
        fault = f"it would run for over {MAX_SLOTS} slots; check the units of energy and power"
        raise InputError(f"request {request.id!r}", fault)
    names = (request.id, request.house, request.appliance, request.mode, request.fingerprint())
    return Session(*names, requested, deadline, energy_kwh, power_kw)


def _pausable_mode(request: Request, plan: OpenPlan) -> tuple[float, float, int] | None:
    assert request.mode is not None
    if Chargers.kind in plan.policies.kinds or request.pausable:
        try:
            kind, device, position = plan.directory.mode(
                request.house, request.appliance, request.mode
            )
        except Unknown as unknown:
            fault = f"{unknown}; correct the name, or give energy_kwh and power_kw"
            raise InputError(f"request {request.id!r}", fault) from None
        if kind == Chargers.kind:
            table: Any = plan.policies.kinds[kind].group.table
            mode = table.charger(device).modes[position]
            return mode.energy_kwh, max(mode.max_kw, 1e-9), mode.stay_slots
    if request.pausable:
        fault = f"mode {request.mode!r} is a whole job in the plan; leave `pausable` out"
        raise InputError(f"request {request.id!r}", fault)
    return None


def prospect_for(session: Session, plan: OpenPlan) -> Prospect:
    """From what the plan holds of the driver. With nothing to learn from, it charges at once."""

    def fit(drivers: Drivers) -> tuple[bool, bool]:
        named = session.appliance.split(" #")[0] == drivers.settings.appliance
        return drivers.knows(session.house), named

    outcomes, care = Outcomes(*np.empty((3, 0))), AT_ONCE
    if logs := plan.derived(_drivers):
        stated = (session.stated_departure, session.stated_kwh)
        given = (session.deadline, session.energy_kwh)
        seen = PlugIn(session.house, session.requested, session.previous, *stated, *given)
        outcomes, care = max(logs, key=fit).prospect(seen)
    return Prospect(session.requested, session.power_kw, session.given_kwh, outcomes, care)


def _drivers(plan: OpenPlan) -> list[Drivers]:
    return Drivers.read_all(plan.stored.folder)
