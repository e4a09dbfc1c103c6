"""Make sense of what chargers say of time and energy, however they spell it."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from cohem.control.rows import ChargingSession

# No car takes more in one session; a larger figure is a meter's lifetime total.
MAX_SESSION_WH = 250_000
# A stamp that is older is from a clock that was never set, and not from a queue.
MAX_AGE_SECONDS = 30 * 86400
CLOCK_TOLERANCE_SECONDS = 30
_ENERGY, _POWER = "energy.active.import.register", "power.active.import"


class Sample(NamedTuple):
    """One `meterValue`. `register_wh` may be a lifetime's total or the session's."""

    stamp: float | None
    register_wh: float | None
    power_kw: float | None


def number_of(value: Any) -> float | None:
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and abs(number) < 1e15 else None


def whole_number_of(value: Any) -> int | None:
    return None if (number := number_of(value)) is None else int(number)


def stamp_of(value: Any) -> float | None:
    """Seconds since 1970. OCPP asks for UTC, so that is what a time with no zone is in."""
    try:
        moment = datetime.fromisoformat(value.strip().upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (AttributeError, ValueError, OverflowError):
        return None


def samples_of(meter_values: Any) -> list[Sample]:
    samples = []
    for entry in _objects(meter_values):
        values = _objects(entry.get("sampledValue"))
        register, power = _measured(values, _ENERGY), _measured(values, _POWER)
        power_kw = None if power is None else power / 1000
        samples.append(Sample(stamp_of(entry.get("timestamp")), register, power_kw))
    return sorted(samples, key=lambda sample: sample.stamp or math.inf)


def _objects(value: Any) -> list[dict[str, Any]]:
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, dict)]


def _measured(values: list[dict[str, Any]], measurand: str) -> float | None:
    """In Wh or W: the total if there is one, and otherwise the sum of the phases."""
    by_phase: dict[str, float] = {}
    # A meter at the inlet may count the house too.
    for value in sorted(values, key=lambda value: value.get("location") in (None, "Outlet")):
        unit = str(value.get("unit") or "").lower()
        named = str(
            value.get("measurand") or (_ENERGY if unit in ("", "wh", "kwh") else "")
        ).lower()
        number = number_of(value.get("value"))
        if named == measurand and number is not None and value.get("format") != "SignedData":
            phase = str(value.get("phase") or "")[:2]
            by_phase[phase] = number * (1000 if unit.startswith("k") else 1)
    by_phase.pop("N", None)
    return by_phase.get("", sum(by_phase.values())) if by_phase else None


def session_wh(session: ChargingSession, value: float, time: float, most_kw: float) -> float | None:
    """The session's energy that a register shows. Learns how the register is to be read."""
    if value <= 0:
        return 0.0 if not session.energy_wh else None
    start = session.meter_start
    if session.meter_scale is not None and session.meter_zero is not None:
        energy_wh = value * session.meter_scale - session.meter_zero
        if 0 <= energy_wh <= max(MAX_SESSION_WH, _possible_wh(session, time, most_kw)):
            return energy_wh
        if -MAX_SESSION_WH < energy_wh < 0 and time <= session.read_at:
            return None
    if start is not None:
        possible_wh = _possible_wh(session, time, most_kw)
        # (scale, zero): Wh since the start; a start in kWh; values in kWh; the session's own total.
        others = [(1.0, 1000 * start), (1000.0, start), (1e-3, start)] * bool(start) + [(1.0, 0.0)]
        readings = [(1.0, start, MAX_SESSION_WH), *((*one, possible_wh) for one in others)]
        if start and value > 100 * start:
            readings.insert(0, (1.0, 1000 * start, possible_wh))
        for scale, zero, most_wh in [
            *readings,
            (1.0, 0.0, MAX_SESSION_WH),
            (1.0, start, possible_wh),
        ]:
            if session.energy_wh <= (energy_wh := value * scale - zero) <= most_wh:
                session.meter_scale, session.meter_zero = scale, zero
                return energy_wh
    if not session.energy_wh:
        # A lifetime's total, with no start to go with it: count from here.
        session.meter_scale, session.meter_zero = 1.0, value
    return None


def final_wh(session: ChargingSession, meter_stop: float, time: float, most_kw: float) -> float:
    """The energy at the stop. `meterStop` need not count as the meter values did."""
    drawn = meter_stop - (session.meter_start or 0.0)
    in_kwh = [1000 * drawn] * (session.energy_wh > 100 * drawn)
    readings = [drawn, *in_kwh, meter_stop - (session.meter_zero or 0.0), meter_stop]
    most_wh = max(MAX_SESSION_WH, _possible_wh(session, time, most_kw))
    # A stop that is rounded may lie a little below the last meter value.
    least_wh = max(session.energy_wh - 1000, session.energy_wh / 2)
    found = next((wh for wh in readings if least_wh <= wh <= most_wh), 0.0)
    return max(found, session.energy_wh)


def _possible_wh(session: ChargingSession, time: float, most_kw: float) -> float:
    return 1000 + most_kw * max(time - session.plug_in, 0) / 3.6


@dataclass
class ChargerClock:
    """Tells a slow clock from a queue of old messages: only the first stays as far behind.

    `error` is how far the clock is ahead, once that is known.
    """

    error: float | None = None
    _offset: float = 0.0
    _since: float | None = None

    def observe(self, stamp: float | None, now: float) -> None:
        if stamp is None:
            return
        if self._since is None or abs(stamp - now - self._offset) > CLOCK_TOLERANCE_SECONDS:
            self._offset, self._since = stamp - now, now
        if abs(self._offset) <= CLOCK_TOLERANCE_SECONDS:
            self.error = 0.0
        elif self._offset > 0 or now - self._since > 1.5 * CLOCK_TOLERANCE_SECONDS:
            self.error = self._offset

    def shift(self, earlier: float | None) -> float:
        """What to add to a profile's times. In doubt, a car starts early and never late."""
        if self.error is not None:
            return min(self.error, 0.0)
        return min(self._offset, 0.0) if earlier is None else earlier

    def time_of(self, stamp: float | None, now: float) -> float:
        """When a stamped event happened, by our clock."""
        if stamp is None or not now - MAX_AGE_SECONDS < (time := stamp - (self.error or 0.0)):
            return now
        return min(time, now)
