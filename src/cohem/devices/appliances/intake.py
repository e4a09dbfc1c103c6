"""Turn a request into a job."""

import math

import numpy as np

from cohem.devices.appliances.jobs import Job
from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.devices.appliances.situation import AppliancePlan
from cohem.devices.appliances.table import Appliances
from cohem.errors import InputError
from cohem.live.directory import Unknown
from cohem.live.horizons import Horizons
from cohem.live.messages import Request
from cohem.model.grid import resample
from cohem.model.problem import MAX_SLOTS


def job_for(request: Request, horizons: Horizons) -> Job:
    requested, step = horizons.seconds(request.time), horizons.slot_seconds
    deadline = None if request.deadline is None else horizons.seconds(request.deadline)
    plan = horizons.at(requested).plan.derived(AppliancePlan)
    if request.mode is not None:
        try:
            found = plan.directory.mode(request.house, request.appliance, request.mode)
        except Unknown as unknown:
            fault = f"{unknown}; correct the name, or give energy_kwh and power_kw"
            raise InputError(f"request {request.id!r}", fault) from None
        table: Appliances | SharedModeAppliances
        if plan.shared and found.kind == SharedModeAppliances.kind:
            table = plan.shared.table
            row = table.modes(found.device).start + found.position
            power_kw = table.profiles_kw(found.device, row)
        else:
            table, row = plan.table, plan.first_mode[found.device] + found.position
            power_kw = table.profiles_kw(row)
        run_slots = int(table.run_slots[row])
        seconds, quiet = run_slots * step, requested + int(table.quiet_slots[row]) * step
        latest = requested + int(table.max_delay_slots[row]) * step
    else:
        power_kw, seconds = _own_profile(request, step)
        run_slots, latest, quiet = len(power_kw), requested, requested + seconds
        # A charger brings no new request until the car has left.
        if deadline is not None and _is_charger(plan, request.house, request.appliance):
            quiet = max(quiet, deadline)
    return Job(
        id=request.id,
        house=request.house,
        appliance=request.appliance,
        mode=request.mode,
        fingerprint=request.fingerprint(),
        requested=requested,
        latest=latest if deadline is None else deadline - seconds,
        quiet=quiet,
        seconds=seconds,
        run_slots=run_slots,
        power=np.asarray(power_kw, float).tobytes(),
    )


def _is_charger(plan: AppliancePlan, house: str, name: str) -> bool:
    if plan.shared_appliance(house, name) >= 0:
        return True
    appliance = plan.appliance(house, name)
    modes = slice(plan.first_mode[appliance], plan.first_mode[appliance + 1])
    return bool((plan.table.quiet_slots[modes] > plan.table.run_slots[modes]).any())


def _own_profile(request: Request, slot_seconds: int) -> tuple[np.ndarray, int]:
    """Power by slot, and the job's length in seconds."""
    if request.profile_kw is not None:
        return np.array(request.profile_kw), len(request.profile_kw) * slot_seconds
    assert request.energy_kwh is not None and request.power_kw is not None
    exact = 3600 * request.energy_kwh / request.power_kw
    if exact > MAX_SLOTS * slot_seconds:
        fault = f"it would run for over {MAX_SLOTS} slots; check the units of energy and power"
        raise InputError(f"request {request.id!r}", fault)
    # Rounding must not make a job that just fits its stay a second too long for it.
    seconds = max(math.ceil(exact - 1e-3), 1)
    return resample(np.array([3600 * request.energy_kwh / seconds]), seconds, slot_seconds), seconds
