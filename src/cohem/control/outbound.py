"""Tell a charger what to do: ask what it takes, and keep its profiles true to the plans."""

from collections.abc import Iterator
from dataclasses import replace

from ocpp.v16.enums import Action

from cohem.control.demands import LEAD_SECONDS, Demands
from cohem.control.metering import CLOCK_TOLERANCE_SECONDS, ChargerClock, whole_number_of
from cohem.control.planner import run_from
from cohem.control.profiles import (
    DEFAULT_PERIODS,
    FORMS,
    MAX_PERIODS,
    TAIL_SECONDS,
    ProfileTerms,
    behind_kwh,
    differs_before,
    least_kw,
    limits_for,
    profile_id,
    profile_payload,
)
from cohem.control.rows import Charger, ChargingSession, Demand, Limits, energy_kwh
from cohem.control.rpc import OcppPeer, Payload
from cohem.control.sessions import Sessions

ANSWER_SECONDS, SETTING_SECONDS = 15, 3
METER_SECONDS = 60
# How far a profile may lag its plan: at a stated deadline, and at any time where there is none.
ROUNDING_KWH, BEHIND_KWH = 0.05, 1.0
_UNIT_KEY, _PERIODS_KEY = "ChargingScheduleAllowedChargingRateUnit", "ChargingScheduleMaxPeriods"
_METER_SETTINGS = {
    "MeterValueSampleInterval": str(METER_SECONDS),
    "MeterValuesSampledData": "Energy.Active.Import.Register,Power.Active.Import",
}


class Outbound:
    """Rows are read again after every call, since the charger's messages change them meanwhile."""

    def __init__(self, demands: Demands, charger_id: str, peer: OcppPeer) -> None:
        self._demands, self._record = demands, demands.record
        self._id, self._peer = charger_id, peer
        self._slot_seconds = 60 * demands.portfolio.slot_minutes
        # What the charger has yet to be told of its meter values.
        self.settings: dict[str, str] = {}

    async def ask_limits(self) -> None:
        keys = [_UNIT_KEY, _PERIODS_KEY, *_METER_SETTINGS]
        stated = _stated(await self._try(Action.get_configuration, {"key": keys}))
        if charger := self._record.chargers.get(self._id):
            units = stated.get(_UNIT_KEY, "").lower().replace(" ", "").split(",")
            unit = (
                "A" if {"current", "a"} & {*units} else "W" if {"power", "w"} & {*units} else None
            )
            periods = whole_number_of(stated.get(_PERIODS_KEY)) or 0
            charger.unit = unit or charger.unit or "A"
            charger.max_periods = min(periods, MAX_PERIODS) if periods > 0 else charger.max_periods
            with self._record.transaction(flush=False):
                self._record.chargers.save(charger)
        interval_key, data_key = _METER_SETTINGS
        self.settings = dict(_METER_SETTINGS)
        if 0 < (whole_number_of(stated.get(interval_key)) or 0) <= METER_SECONDS:
            del self.settings[interval_key]
        if _METER_SETTINGS[data_key].split(",")[0] in stated.get(data_key, ""):
            del self.settings[data_key]

    async def send_setting(self) -> None:
        key, value = self.settings.popitem()
        await self._try(Action.change_configuration, {"key": key, "value": value})

    async def clear_leftovers(self) -> None:
        """Take back profiles that have outlived their sessions."""
        now = self._demands.now()
        left = "charger = ? AND start_key IS NOT NULL AND plug_out > ? AND held IS NOT NULL"
        for session in self._record.sessions.where(left, self._id, now - 86400):
            lasts = session.held and session.held[-1][0] + TAIL_SECONDS > now
            if lasts and FORMS[session.held_form or 0].purpose != "TxProfile":
                await self._clear(session, None)

    async def steer(self, number: int, clock: ChargerClock) -> bool:
        """Send a session's profile if it has changed enough. Returns whether one was accepted."""
        record = self._record
        charger, session = record.chargers.get(self._id), record.sessions.get(number)
        demand = record.requests.get(number)
        if not (charger and session and demand) or session.plug_out is not None:
            return False
        if demand.at_once and session.trouble not in (None, "faulted"):
            if session.held_form is not None:
                await self._clear(session, [(self._demands.now(), None)])
            return False
        self._follow_held(session, demand)
        shift = clock.shift(None if session.held is None else session.held_shift)
        if not self._is_due(charger, session, demand, shift):
            return False
        for attempt in _attempts(charger):
            limits = self._limits(attempt, session, demand)
            terms = ProfileTerms(
                form=FORMS[attempt.form],
                unit=attempt.unit or "A",
                phases=session.phases,
                max_periods=attempt.max_periods or DEFAULT_PERIODS,
                power_kw=demand.power_kw,
                connector=session.connector,
                transaction_id=session.transaction_id,
                plug_in=session.plug_in,
                shift=shift,
            )
            payload = profile_payload(limits, terms)
            answer = await self._peer.call(Action.set_charging_profile, payload, ANSWER_SECONDS)
            session, demand = record.sessions.get(number), record.requests.get(number)
            if not session or not demand:
                return False
            if str(answer.get("status")).lower() == "accepted":
                self._hold(attempt, session, limits, terms.shift)
                return True
            if session.plug_out is not None:
                return False
        with record.transaction(flush=False):
            Sessions(self._demands).give_up(session, demand, "refuses its profile")
        await self._clear(session, [(self._demands.now(), None)])
        return False

    def _follow_held(self, session: ChargingSession, demand: Demand) -> None:
        """A car that began by its profile while the charger was out of reach is not stopped."""
        now = self._demands.now()
        waited = session.held and len(session.held) > 1 and session.held[-1][0] < now - LEAD_SECONDS
        if (
            session.held
            and waited
            and not demand.pausable
            and demand.decided
            and demand.start > now
        ):
            demand.plan = run_from(demand, session.held[-1][0], self._slot_seconds)
            with self._record.transaction(flush=False):
                self._record.requests.save(demand)

    def _limits(self, charger: Charger, session: ChargingSession, demand: Demand) -> Limits:
        min_kw = least_kw(charger.unit or "A", session.phases)
        periods, now = charger.max_periods or DEFAULT_PERIODS, self._demands.now()
        if demand.at_once:
            return [(now, None)]
        return limits_for(demand.plan, now, demand.power_kw, min_kw, periods)

    def _is_due(
        self, charger: Charger, session: ChargingSession, demand: Demand, shift: float
    ) -> bool:
        if session.held is None:
            return True
        wanted, now = self._limits(charger, session, demand), self._demands.now()
        if len(wanted) > 1 and abs(shift - session.held_shift) > CLOCK_TOLERANCE_SECONDS:
            return True
        # The next decision comes in time for the slot after the one that is about to begin.
        soon = now + LEAD_SECONDS + self._slot_seconds
        soon -= (soon - self._demands.slot_phase(now)) % self._slot_seconds
        if differs_before(session.held, wanted, soon, demand.power_kw):
            return True
        if demand.deadline is not None and demand.is_stated:
            times, least_kwh = [demand.deadline - demand.slack_seconds], ROUNDING_KWH
        else:
            # The car may leave at any time.
            times, least_kwh = (
                [demand.end, *(time for time, _ in session.held + wanted)],
                BEHIND_KWH,
            )
        needed_kwh = energy_kwh(demand.plan, demand.end) - energy_kwh(demand.plan, now)
        return behind_kwh(session.held, wanted, times, needed_kwh, demand.power_kw) > least_kwh

    def _hold(self, taken: Charger, session: ChargingSession, limits: Limits, shift: float) -> None:
        session.held, session.held_at = limits, self._demands.now()
        session.held_shift, session.held_form = shift, taken.form
        session.held_back |= limits[0][1] is not None or len(limits) > 1
        with self._record.transaction(flush=False):
            self._record.sessions.save(session)
            if charger := self._record.chargers.get(self._id):
                learnt = {key: getattr(taken, key) for key in ("unit", "form", "max_periods")}
                if (changed := replace(charger, **learnt)) != charger:
                    self._record.chargers.save(changed)

    async def _clear(self, session: ChargingSession, held: Limits | None) -> None:
        payload = {"id": profile_id(session.connector)}
        await self._peer.call(Action.clear_charging_profile, payload, ANSWER_SECONDS)
        if current := self._record.sessions.get(session.number):
            current.held, current.held_at, current.held_form = held, self._demands.now(), None
            with self._record.transaction(flush=False):
                self._record.sessions.save(current)

    async def _try(self, action: str, payload: Payload) -> Payload:
        try:
            return await self._peer.call(action, payload, SETTING_SECONDS)
        except TimeoutError:
            return {}


def _attempts(charger: Charger) -> Iterator[Charger]:
    """The terms that last worked, and then every other, with fewer periods last."""
    unit = charger.unit or "A"
    periods = charger.max_periods or DEFAULT_PERIODS
    for most in [charger.max_periods, *(few for few in (2, 1) if few < periods)]:
        for step in range(len(FORMS)):
            for tried in (unit, "W" if unit == "A" else "A"):
                form = (charger.form + step) % len(FORMS)
                yield replace(charger, unit=tried, form=form, max_periods=most)


def _stated(answer: Payload) -> dict[str, str]:
    entries = answer.get("configurationKey")
    entries = entries if isinstance(entries, list) else []
    return {str(one.get("key")): str(one.get("value")) for one in entries if isinstance(one, dict)}
