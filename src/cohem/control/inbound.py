"""Answer a charger's messages, and record what they tell."""

from collections.abc import Callable

from ocpp import exceptions
from ocpp.v16.enums import Action

from cohem.control.demands import Demands
from cohem.control.limits import MAX_CONNECTORS
from cohem.control.metering import ChargerClock, number_of, samples_of, stamp_of, whole_number_of
from cohem.control.rows import Charger, ChargingSession
from cohem.control.rpc import Payload
from cohem.control.sessions import Sessions
from cohem.model.grid import utc_text

HEARTBEAT_SECONDS = 300
_ACCEPTED = {"status": "Accepted"}
_FIXED_ANSWERS: dict[str, Payload] = {
    # Who may use a charger is its owner's business.
    Action.authorize: {"idTagInfo": _ACCEPTED},
    Action.data_transfer: {"status": "UnknownVendorId"},
    Action.diagnostics_status_notification: {},
    Action.firmware_status_notification: {},
    Action.security_event_notification: {},
    Action.log_status_notification: {},
    Action.signed_firmware_status_notification: {},
}


class Inbound:
    """One connection's messages. An answer is given only once the message is in the record.

    `news` is set when a profile may be due, and `booted` when the charger has started afresh.
    """

    def __init__(self, demands: Demands) -> None:
        self._record, self._now, self._sessions = demands.record, demands.now, Sessions(demands)
        self.clock = ChargerClock()
        self.news = self.booted = False

    def answer(self, charger: Charger, action: str, payload: Payload) -> Payload:
        if action in _FIXED_ANSWERS:
            return _FIXED_ANSWERS[action]
        if action == Action.heartbeat:
            return {"currentTime": utc_text(self._now())}
        if not (handle := _HANDLERS.get(action)):
            raise exceptions.NotImplementedError(description="cohem does not take this message.")
        # A register is a running total, so the next value makes up for one that a power cut took.
        with self._record.transaction(
            action in (Action.start_transaction, Action.stop_transaction)
        ):
            return handle(self, charger, payload)

    def boot(self, charger: Charger, payload: Payload) -> Payload:
        self.news = self.booted = True
        self.clock = ChargerClock()
        for session in self._record.open_sessions(charger.id):
            session.held = None  # it may have forgotten its profile
            self._record.sessions.save(session)
        return _ACCEPTED | {"currentTime": utc_text(self._now()), "interval": HEARTBEAT_SECONDS}

    def start(self, charger: Charger, payload: Payload) -> Payload:
        connector, meter_start = _connector(payload) or 1, number_of(payload.get("meterStart"))
        stamp = stamp_of(payload.get("timestamp"))
        # With no stamp, a repeat can be told only from its meter, and only for a while.
        key = f"{connector} {meter_start} {self._now() // 600 if stamp is None else stamp}"
        session = self._sessions.plug_in(charger, connector, self._time(stamp), meter_start, key)
        self.news = True
        return {"transactionId": session.transaction_id, "idTagInfo": _ACCEPTED}

    def meter_values(self, charger: Charger, payload: Payload) -> Payload:
        samples = samples_of(payload.get("meterValue"))
        if not samples:
            return {}
        error, now = self.clock.error, self._now()
        self.clock.observe(samples[-1].stamp, now)
        self.news |= error != self.clock.error
        if session := self._metered(charger, payload, self.clock.time_of(samples[0].stamp, now)):
            for stamp, register_wh, power_kw in samples:
                time, ahead = self.clock.time_of(stamp, now), self.clock.error or 0.0
                self.news |= self._sessions.read(session, time, register_wh, power_kw, ahead)
        return {}

    def stop(self, charger: Charger, payload: Payload) -> Payload:
        time = self._time(stamp_of(payload.get("timestamp")))
        transaction_id = whole_number_of(payload.get("transactionId"))
        session = self._sessions.find(charger.id, transaction_id)
        if not session and (transaction_id or 0) <= 0:
            # It began offline, and never learnt its id.
            begun = [one for one in self._record.open_sessions(charger.id) if one.plug_in <= time]
            session = begun[0] if len(begun) == 1 else None
        if session and not session.stopped:
            for stamp, register_wh, _ in samples_of(payload.get("transactionData")):
                self._sessions.read(session, self.clock.time_of(stamp, time), register_wh, None)
            self._sessions.stop(session, time, number_of(payload.get("meterStop")))
            self.news = True
        return {"idTagInfo": _ACCEPTED}

    def status(self, charger: Charger, payload: Payload) -> Payload:
        # The stamp is that of the last change, however long ago, and tells nothing of the clock.
        time = self.clock.time_of(stamp_of(payload.get("timestamp")), self._now())
        status = str(payload.get("status")).lower()
        session = self._on(charger, _connector(payload))
        if not session or time < session.read_at:
            return {}
        if status == "available":
            self._sessions.unplug(session, time)
            self.news = True
        elif session.trouble in (None, "faulted"):
            session.trouble = "faulted" if status == "faulted" else None
            self._record.sessions.save(session)
        return {}

    def _metered(self, charger: Charger, payload: Payload, time: float) -> ChargingSession | None:
        """The session that meter values belong to."""
        transaction_id, connector = (
            whole_number_of(payload.get("transactionId")),
            _connector(payload),
        )
        if session := self._sessions.find(charger.id, transaction_id):
            return session
        session = self._on(charger, connector)
        if (transaction_id or 0) <= 0:
            return session if session and session.plug_in <= time else None
        if session or not connector:
            return None
        # It was charging before it came to us. What it draws from here on counts.
        return self._sessions.plug_in(charger, connector, time, None, None, transaction_id)

    def _on(self, charger: Charger, connector: int | None) -> ChargingSession | None:
        sessions = self._record.open_sessions(charger.id)
        return next((one for one in sessions if one.connector == connector), None)

    def _time(self, stamp: float | None) -> float:
        self.clock.observe(stamp, now := self._now())
        return self.clock.time_of(stamp, now)


def _connector(payload: Payload) -> int | None:
    connector = whole_number_of(payload.get("connectorId", 1))
    return connector if connector is not None and 0 <= connector <= MAX_CONNECTORS else None


_HANDLERS: dict[str, Callable[[Inbound, Charger, Payload], Payload]] = {
    Action.boot_notification: Inbound.boot,
    Action.start_transaction: Inbound.start,
    Action.meter_values: Inbound.meter_values,
    Action.stop_transaction: Inbound.stop,
    Action.status_notification: Inbound.status,
}
