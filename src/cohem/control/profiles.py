"""From a plan to a charging profile that real chargers take, and that ends in full power."""

import math
from typing import Any, NamedTuple

from cohem.control.rows import Limits, Segments
from cohem.model.grid import utc_text

VOLTS, MIN_AMPS, FULL_AMPS = 230, 6, 32
# A charger whose clock is a little behind would find that the schedule has not yet begun.
EARLY_SECONDS = 60
# The last period lasts this long. Then the profile expires, and the charger is its own master.
TAIL_SECONDS = 900
DEFAULT_PERIODS, MAX_PERIODS = 6, 24
# Power this close to the car's own is not worth a limit, nor a change this small a new profile.
NEARLY_FULL, SMALL_CHANGE = 0.9, 0.2
# A wait or a run that is shorter is not worth a switch.
SHORTEST_SECONDS = 120


class ProfileForm(NamedTuple):
    purpose: str
    kind: str
    stack_level: int = 0
    full_amps: int = FULL_AMPS


# In the order in which they are tried. The first kind ends with its transaction.
FORMS = (
    ProfileForm("TxProfile", "Absolute"),
    ProfileForm("TxProfile", "Relative"),
    ProfileForm("TxDefaultProfile", "Absolute"),
    ProfileForm("TxDefaultProfile", "Relative"),
    ProfileForm("TxProfile", "Absolute", stack_level=1),
    ProfileForm("TxProfile", "Absolute", full_amps=16),
    ProfileForm("ChargePointMaxProfile", "Absolute"),
)


def least_kw(unit: str, phases: int) -> float:
    """Cars stop below 6 A. A charger that is told watts may share them among three phases."""
    return MIN_AMPS * VOLTS * (3 if unit == "W" else phases) / 1000


def limits_for(
    plan: Segments, now: float, power_kw: float, min_kw: float, max_periods: int
) -> Limits:
    """Limits from `now` under which a car is never behind its plan. The last lifts them."""
    limits: Limits = [(now, 0.0)]

    def change(time: float, kw: float | None) -> None:
        if time <= limits[-1][0] or (
            limits[-1][1] == 0 and time - limits[-1][0] < SHORTEST_SECONDS and len(limits) > 1
        ):
            time = limits.pop()[0]
        if not limits or limits[-1][1] != kw:
            limits.append((time, kw))

    runs = _runs(plan, now, power_kw, min(min_kw, power_kw))
    for start, end, kw in runs:
        change(start, None if kw >= NEARLY_FULL * power_kw else kw)
        change(end, 0.0)
    change(limits[-1][0], None)
    # With one period, the profile's end lifts the limit.
    if len(limits) > (kept := max(max_periods, 2)):
        del limits[kept:]
        change(limits[-1][0], None)
    return limits


def _runs(plan: Segments, now: float, power_kw: float, min_kw: float) -> Segments:
    """The plan from `now`, with each stretch of low power drawn in one go at the least there is."""
    runs: Segments = []
    low_until = None
    for start, end, kw in plan:
        if (start := max(start, now)) >= end or kw <= 1e-3 * power_kw:
            continue
        if kw < min_kw:
            seconds = (end - start) * kw / min_kw
            first, last = runs.pop()[:2] if low_until == start else (start, start)
            runs.append((first, last + seconds, min_kw))
            low_until = end
        elif runs and runs[-1][1] == start and 0 <= runs[-1][2] - kw < SMALL_CHANGE * power_kw / 2:
            runs[-1] = (runs[-1][0], end, runs[-1][2])
        else:
            runs.append((start, end, kw))
    return [(a, max(math.ceil(b - 1e-6), a + SHORTEST_SECONDS), kw) for a, b, kw in runs]


def limit_at(limits: Limits, time: float) -> float | None:
    return next((kw for since, kw in reversed(limits) if since <= time), limits[0][1])


def allowed_kwh(limits: Limits, first: float, last: float, power_kw: float) -> float:
    edges = [first, *(time for time, _ in limits if first < time < last), max(last, first)]
    powers = [power_kw if (kw := limit_at(limits, time)) is None else kw for time in edges]
    return sum(kw * (b - a) for a, b, kw in zip(edges, edges[1:], powers, strict=False)) / 3600


def differs_before(held: Limits, wanted: Limits, soon: float, power_kw: float) -> bool:
    now = wanted[0][0]
    for time in {now, *(time for time, _ in held + wanted if now < time < soon)}:
        old, new = (
            power_kw if (kw := limit_at(one, time)) is None else kw for one in (held, wanted)
        )
        if abs(old - new) > SMALL_CHANGE * power_kw:
            return True
    return False


def behind_kwh(
    held: Limits, wanted: Limits, times: list[float], needed_kwh: float, power_kw: float
) -> float:
    """The most that a car would lack at one of these times, under `held` in place of `wanted`."""
    now = wanted[0][0]
    return max(
        min(allowed_kwh(wanted, now, time, power_kw), needed_kwh)
        - allowed_kwh(held, now, time, power_kw)
        for time in times
    )


class ProfileTerms(NamedTuple):
    """What a profile depends on beside its limits. `shift` is for the charger's clock."""

    form: ProfileForm
    unit: str
    phases: int
    max_periods: int
    power_kw: float
    connector: int
    transaction_id: int
    plug_in: float
    shift: float


def profile_payload(limits: Limits, terms: ProfileTerms) -> dict[str, Any]:
    """The payload of `SetChargingProfile`."""
    form, relative = terms.form, terms.form.kind == "Relative"
    origin = math.floor(
        min(terms.plug_in, limits[0][0]) if relative else limits[0][0] - EARLY_SECONDS
    )
    periods = [
        {"startPeriod": int(time - origin) if index else 0, "limit": _limit(kw, terms)}
        for index, (time, kw) in enumerate(limits)
    ]
    ends = limits[-1][0] + TAIL_SECONDS
    if len(periods) > terms.max_periods:
        periods, ends = periods[:-1], limits[-1][0]
    schedule = {
        "duration": int(ends - origin),
        "chargingRateUnit": terms.unit,
        "chargingSchedulePeriod": periods,
    }
    if not relative:
        schedule["startSchedule"] = utc_text(origin + terms.shift)
    profile = {
        "chargingProfileId": profile_id(terms.connector),
        "stackLevel": form.stack_level,
        "chargingProfilePurpose": form.purpose,
        "chargingProfileKind": form.kind,
        "chargingSchedule": schedule,
    }
    if form.purpose == "TxProfile":
        profile["transactionId"] = terms.transaction_id
    else:
        # It outlives the session, and must not hold back the next car.
        profile["validTo"] = utc_text(ends + terms.shift)
    connector = 0 if form.purpose == "ChargePointMaxProfile" else terms.connector
    return {"connectorId": connector, "csChargingProfiles": profile}


def profile_id(connector: int) -> int:
    """One for each connector, so that a new profile replaces the last."""
    return 100 + connector


def _limit(kw: float | None, terms: ProfileTerms) -> int:
    """Whole numbers, since some chargers take no fraction."""
    if kw is None:
        amps = max(terms.form.full_amps, math.ceil(terms.power_kw * 1000 / VOLTS / 3))
        return amps if terms.unit == "A" else amps * VOLTS * 3
    if terms.unit == "W" or not kw:
        return math.ceil(kw * 1000)
    return max(MIN_AMPS, math.ceil(kw * 1000 / VOLTS / terms.phases - 1e-6))
