"""A charger's transactions become requests, and its meter says how they go."""

import logging
from datetime import time as time_of_day

from cohem.control.demands import SESSION_PREFIX, Demands
from cohem.control.metering import final_wh, session_wh
from cohem.control.profiles import FORMS, VOLTS, limit_at
from cohem.control.rows import BEFORE_PAUSE_KWH, Charger, ChargingSession, Demand, Trouble

log = logging.getLogger(__name__)

# A car is planned to be full this long before it is wanted; longer if one has failed to wake.
SLACK_SECONDS, SLEEPY_SLACK_SECONDS = 900, 3600
# Power is judged over a window, which must begin this long after the last change of limit.
WINDOW_SECONDS, SETTLING_SECONDS = 300, 60
IDLE_KW, LEAST_CHARGING_KW = 0.3, 1.0
SINGLE_PHASE_KW = 32 * VOLTS / 1000 + 0.3
SLOW_CHARGER_KW = 3.6
RECENT_SESSIONS, SURE_SESSIONS, SLEEPY_SESSIONS = 20, 5, 5


class Sessions:
    """Methods expect to be inside a transaction. Times are by our clock."""

    def __init__(self, demands: Demands) -> None:
        self._demands, self._record = demands, demands.record

    def plug_in(
        self,
        charger: Charger,
        connector: int,
        time: float,
        meter_start: float | None,
        start_key: str | None,
        transaction_id: int | None = None,
    ) -> ChargingSession:
        """Begin a session, unless this is a repeat. One with an id was begun without us."""
        record = self._record
        if known := record.sessions.first("charger = ? AND start_key = ?", charger.id, start_key):
            return known
        for other in record.open_sessions(charger.id):
            if other.connector == connector:
                self.unplug(other, time)
        recent = record.sessions.where(
            "charger = ? ORDER BY transaction_id DESC LIMIT ?", charger.id, RECENT_SESSIONS
        )
        demand = self._request(charger, time, recent)
        demand.at_once = transaction_id is not None
        self._demands.plan_afresh(demand)
        number = demand.number = record.requests.add(demand)
        demand.id = f"{SESSION_PREFIX}{number}"
        record.requests.save(demand)
        phases = max([_phases(demand.power_kw), *(one.phases for one in recent[:1])])
        session = ChargingSession(
            number=number,
            charger=charger.id,
            connector=connector,
            transaction_id=number if transaction_id is None else transaction_id,
            start_key=start_key,
            plug_in=time,
            meter_start=meter_start,
            read_at=time,
            window_at=time,
            phases=phases,
        )
        record.sessions.add(session)
        return session

    def find(self, charger: str, transaction_id: int | None) -> ChargingSession | None:
        condition = "charger = ? AND transaction_id = ? ORDER BY number DESC"
        return self._record.sessions.first(condition, charger, transaction_id)

    def read(
        self,
        session: ChargingSession,
        time: float,
        register_wh: float | None,
        power_kw: float | None,
        clock_offset: float = 0.0,
    ) -> bool:
        """Take a meter value. Returns whether the profile must be looked at again."""
        if not (demand := self._record.requests.get(session.number)):
            return False
        most_kw = self._demands.max_power_kw(demand.appliance)
        time = max(time, session.plug_in)
        if session.stopped:
            time = min(time, session.plug_out or time)
        if register_wh is not None:
            energy_wh = session_wh(session, register_wh, time, most_kw)
            if energy_wh is not None and (not session.stopped or energy_wh <= session.energy_wh):
                self._count(session, time, energy_wh)
        if session.plug_out is not None and session.read_at > session.plug_out + WINDOW_SECONDS:
            self._reopen(session, demand)
        before = (demand.plan, session.held)
        demand.delivered_kwh, demand.delivered_at = session.energy_wh / 1000, session.read_at
        if session.plug_out is None and time >= session.read_at:
            self._measure(
                session, demand, time, power_kw, most_kw, max(clock_offset - session.held_shift, 0)
            )
        self._record.requests.save(demand)
        self._record.sessions.save(session)
        return (demand.plan, session.held) != before

    def stop(self, session: ChargingSession, time: float, meter_stop: float | None) -> None:
        if session.stopped or not (demand := self._record.requests.get(session.number)):
            return
        time = max(time, session.read_at)
        if meter_stop is not None:
            most_kw = self._demands.max_power_kw(demand.appliance)
            self._count(session, time, final_wh(session, meter_stop, time, most_kw))
        session.stopped = True
        self.unplug(session, time)

    def unplug(self, session: ChargingSession, time: float) -> None:
        """End a session. Unless it was `stopped`, the charger may yet say more of it."""
        session.plug_out, session.power_kw = max(time, session.read_at), None
        self._record.sessions.save(session)
        if demand := self._record.requests.get(session.number):
            demand.ends, demand.delivered_kwh = session.plug_out, session.energy_wh / 1000
            self._record.requests.save(demand)

    def give_up(self, session: ChargingSession, demand: Demand, trouble: Trouble) -> None:
        """Steer a session no more, and let the car have all that it takes."""
        if session.trouble != trouble:
            log.warning("charger %r %s", session.charger, trouble)
        session.trouble, demand.at_once = trouble, True
        self._demands.plan_afresh(demand)
        self._record.requests.save(demand)
        self._record.sessions.save(session)

    def _request(self, charger: Charger, time: float, recent: list[ChargingSession]) -> Demand:
        demands, house = self._demands, self._record.houses.get(charger.house)
        usage, open_now = (
            demands.usage(charger.appliance),
            self._record.open_requests(time, charger.house),
        )
        # Too low a guess only starts the car early. A few fast cars may have been guests'.
        peaks_kw = [one.peak_kw for one in recent if one.peak_kw]
        doubts_kw = [usage.power_kw if usage else SLOW_CHARGER_KW] * (len(peaks_kw) < SURE_SESSIONS)
        power_kw = min(peaks_kw + doubts_kw + [SLOW_CHARGER_KW] * (not peaks_kw))
        deadline = None
        if house and house.ready_by:
            deadline = demands.next_time(time_of_day.fromisoformat(house.ready_by), time)
        sleepy = any(one.trouble == "does not draw" for one in recent[:SLEEPY_SESSIONS])
        taken = {one.machine for one in open_now}
        names = [charger.appliance, *(f"{charger.appliance} #{n + 2}" for n in range(len(taken)))]
        return Demand(
            number=None,
            house=charger.house,
            id="",
            appliance=charger.appliance,
            machine=next(name for name in names if name not in taken),
            requested=time,
            deadline=deadline,
            energy_kwh=house.energy_kwh if house else None,
            power_kw=power_kw,
            metered=True,
            slack_seconds=SLEEPY_SLACK_SECONDS if sleepy else SLACK_SECONDS,
        )

    def _count(self, session: ChargingSession, time: float, energy_wh: float) -> None:
        """A session's energy only ever rises, so a repeat or a late message adds nothing."""
        add = self._record.add_reading
        if energy_wh > session.energy_wh:
            if session.first_drawn is None and energy_wh > 1000 * BEFORE_PAUSE_KWH:
                session.first_drawn = session.read_at
            # The end of a flat stretch is stored only now that it is known to be the end.
            add(session.number, session.read_at, session.energy_wh)
            session.energy_wh, session.read_at = energy_wh, max(time, session.read_at)
            add(session.number, session.read_at, energy_wh)
        elif time < session.read_at:
            add(session.number, time, energy_wh)
        elif energy_wh == session.energy_wh:
            session.read_at = time

    def _reopen(self, session: ChargingSession, demand: Demand) -> None:
        """The charger said that it was free, and yet the session goes on."""
        others = self._record.open_sessions(session.charger)
        if any(other.connector == session.connector for other in others):
            session.plug_out = demand.ends = session.read_at
        else:
            session.plug_out = demand.ends = None
        self._record.requests.save(demand)

    def _measure(
        self,
        session: ChargingSession,
        demand: Demand,
        time: float,
        power_kw: float | None,
        most_kw: float,
        clock_ahead: float,
    ) -> None:
        """Believe the meter: learn the car's power, and see whether the limit is kept."""
        # After a boot, nobody knows whether the charger still holds the car back.
        knows_limit = session.held is not None or not session.held_back
        if power_kw is not None and 0 <= power_kw <= most_kw:
            session.power_kw = power_kw
            limits = session.held or [(time, None)]
            if power_kw >= IDLE_KW or (knows_limit and session.held_at < time - SETTLING_SECONDS):
                is_free = 0 not in (limit_at(limits, at) for at in (time - SETTLING_SECONDS, time))
                _note_draw(session, power_kw, is_free)
        since = session.window_at
        if time - since < WINDOW_SECONDS:
            return
        mean_kw = 3.6 * (session.energy_wh - session.window_wh) / (time - since)
        session.window_at, session.window_wh = time, session.energy_wh
        if session.read_at <= since and power_kw is not None:
            mean_kw = power_kw  # it has no register
        if mean_kw > most_kw or (session.read_at <= since and power_kw is None):
            return
        if power_kw is None:
            session.power_kw = mean_kw
        held, first = session.held or [(since, None)], since - SETTLING_SECONDS
        last = time + clock_ahead + SETTLING_SECONDS
        changed = session.held_at > first or any(first < at <= last for at, _ in held[1:])
        if changed or not knows_limit:
            return
        limit_kw = limit_at(held, since)
        demand.idle = limit_kw != 0 and mean_kw < IDLE_KW
        if power_kw is None:
            _note_draw(session, mean_kw, limit_kw != 0)
        if demand.idle:
            self._notice_sleep(session, demand, since)
        elif limit_kw is None:
            # A window in which the car stopped shows too little.
            if power_kw is None or power_kw >= IDLE_KW:
                self._learn_power(session, demand, mean_kw)
        elif limit_kw and mean_kw > 2 * limit_kw and session.phases == 1:
            session.phases, session.held = 3, None
        elif mean_kw > 1.3 * limit_kw + LEAST_CHARGING_KW:
            self.give_up(session, demand, "ignores its profile")
            if charger := self._record.chargers.get(session.charger):
                charger.form = (charger.form + 1) % len(FORMS)
                self._record.chargers.save(charger)

    def _learn_power(self, session: ChargingSession, demand: Demand, mean_kw: float) -> None:
        if mean_kw < max(LEAST_CHARGING_KW, 1.02 * (session.peak_kw or 0)):
            return
        session.peak_kw = demand.power_kw = round(mean_kw, 2)
        session.phases = max(session.phases, _phases(mean_kw))

    def _notice_sleep(self, session: ChargingSession, demand: Demand, since: float) -> None:
        """A car that may draw and does not is full or, if it drew nothing since a pause, asleep."""
        if demand.at_once:
            return
        if session.held_back and not session.full and demand.remaining_kwh(since) > 1:
            self.give_up(session, demand, "does not draw")
        else:
            demand.at_once = True
            self._demands.plan_afresh(demand)


def _note_draw(session: ChargingSession, power_kw: float, is_free: bool) -> None:
    """A car is full if it stopped by itself, and not for a pause."""
    if power_kw >= IDLE_KW:
        session.paused = session.full = False
    elif not is_free:
        session.paused = True
    elif not session.paused and session.energy_wh > 1000 * BEFORE_PAUSE_KWH:
        session.full = True


def _phases(power_kw: float) -> int:
    return 3 if power_kw > SINGLE_PHASE_KW else 1
