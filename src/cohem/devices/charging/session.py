"""A pausable request as the dispatcher keeps it, and its tables in the state. Times are seconds."""

from dataclasses import dataclass, fields
from operator import attrgetter

import numpy as np

from cohem.live.messages import Status
from cohem.live.state import State
from cohem.model.arrays import Floats

HOUR = 3600
# Less than this is no energy: a power is given with six decimals.
NOTHING_KWH = 1e-5
_LOG_SECONDS = 7 * 24 * HOUR


@dataclass(slots=True, eq=False)
class Session:
    """A car's stay at a charger. Without a `deadline` or `energy_kwh`, those are not known.

    The latest setpoint is `given_kw` in [`given_from`, `given_until`), and `given_kwh` is the
    energy up to its end. `plan` is the mean power in each slot from `planned_from`, which is None
    until the session is first looked at. `previous` is when this charger's last session began.
    While `asleep`, the car does not take what it is offered.
    """

    id: str
    house: str
    appliance: str
    mode: str | None
    fingerprint: str
    requested: int
    deadline: int | None
    energy_kwh: float | None
    power_kw: float
    previous: int | None = None
    status: Status = "waiting"
    stated_departure: int | None = None
    stated_kwh: float | None = None
    asleep: bool = False
    given_kwh: float = 0.0
    given_from: int = 0
    given_until: int = 0
    given_kw: float = 0.0
    planned_from: int | None = None
    plan: bytes = b""
    number: int = 0

    @property
    def is_certain(self) -> bool:
        return self.deadline is not None and self.energy_kwh is not None

    @property
    def left_kwh(self) -> float:
        left = np.inf if self.energy_kwh is None else self.energy_kwh - self.given_kwh
        return left if left > NOTHING_KWH else 0.0

    def planned_kw(self, first: int, slot_seconds: int) -> Floats:
        """The plan from the slot that starts at `first`."""
        passed = 0 if self.planned_from is None else (first - self.planned_from) // slot_seconds
        return np.frombuffer(self.plan)[max(passed, 0) :]


@dataclass(frozen=True)
class Report:
    """An observation or a measurement whose time has not yet come."""

    session: str
    time: int
    event: str
    departure: int | None = None
    energy_kwh: float | None = None


_NAMES = [column.name for column in fields(Session)]
_CHANGING = _NAMES[_NAMES.index("status") : -1]
_SCHEMA = """
CREATE TABLE IF NOT EXISTS sessions (
    id TEXT UNIQUE, house TEXT, appliance TEXT, mode TEXT, fingerprint TEXT, requested INTEGER,
    deadline INTEGER, energy_kwh REAL, power_kw REAL, previous INTEGER, status TEXT,
    stated_departure INTEGER, stated_kwh REAL, asleep INTEGER, given_kwh REAL, given_from INTEGER,
    given_until INTEGER, given_kw REAL, planned_from INTEGER, plan BLOB, number INTEGER PRIMARY KEY
);
CREATE INDEX IF NOT EXISTS sessions_by_charger ON sessions (house, appliance, requested);
CREATE TABLE IF NOT EXISTS charged (
    until INTEGER, session INTEGER, start INTEGER, power_kw REAL, PRIMARY KEY (until, session)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS reports (
    session TEXT, time INTEGER, event TEXT, departure INTEGER, energy_kwh REAL
);
"""


class SessionStore:
    """`charged` holds the last days' setpoints that drew power."""

    def __init__(self, state: State) -> None:
        state.add_tables(_SCHEMA)
        self._db = state.db

    def _sessions(self, condition: str, *values: object) -> list[Session]:
        query = f"SELECT {', '.join(_NAMES)} FROM sessions WHERE {condition} ORDER BY number"
        return [Session(*row) for row in self._db.execute(query, values)]

    def is_empty(self) -> bool:
        return self._db.execute("SELECT 1 FROM sessions").fetchone() is None

    def session(self, session_id: str) -> Session | None:
        return next(iter(self._sessions("id = ?", session_id)), None)

    def active(self) -> list[Session]:
        return self._sessions("status IN ('waiting', 'started')")

    def latest(self, house: str, appliance: str, time: int) -> Session | None:
        """The charger's last session that was requested by a time."""
        condition = (
            "number = (SELECT number FROM sessions WHERE house = ? AND appliance = ? AND "
            "requested <= ? AND status != 'dropped' ORDER BY requested DESC, number DESC)"
        )
        return next(iter(self._sessions(condition, house, appliance, time)), None)

    def add(self, session: Session) -> None:
        """Store a session, and give it its number."""
        query = f"INSERT INTO sessions VALUES ({'?, ' * (len(_NAMES) - 1)} NULL)"
        session.number = self._db.execute(query, attrgetter(*_NAMES[:-1])(session)).lastrowid or 0

    def update(self, sessions: list[Session]) -> None:
        query = f"UPDATE sessions SET {' = ?, '.join(_CHANGING)} = ? WHERE number = ?"
        self._db.executemany(query, map(attrgetter(*_CHANGING, "number"), sessions))

    def log(self, sessions: list[Session]) -> None:
        """Keep the latest setpoints of these sessions."""
        row = attrgetter("given_until", "number", "given_from", "given_kw")
        self._db.executemany(
            "INSERT OR REPLACE INTO charged VALUES (?, ?, ?, ?)", map(row, sessions)
        )

    def charged_kwh(self, start: int, end: int, session: Session | None = None) -> float:
        query = (
            "SELECT total(power_kw * (min(until, ?2) - max(start, ?1))) FROM charged "
            "WHERE until > ?1 AND start < ?2 AND session = ifnull(?3, session)"
        )
        values = (start, end, session and session.number)
        return float(self._db.execute(query, values).fetchone()[0]) / HOUR

    def take_back(self, session: Session, time: int) -> None:
        """Nothing that the session was given for after `time` is drawn."""
        if time < session.given_until:
            session.given_kwh -= self.charged_kwh(time, session.given_until, session)
            mine, values = "until > ?1 AND session = ?2", (time, session.number)
            self._db.execute(f"DELETE FROM charged WHERE {mine} AND start >= ?1", values)
            self._db.execute(f"UPDATE charged SET until = ?1 WHERE {mine}", values)

    def hold(self, report: Report) -> None:
        self._db.execute("INSERT INTO reports VALUES (?, ?, ?, ?, ?)", tuple(vars(report).values()))

    def held(self) -> list[Report]:
        return [Report(*row) for row in self._db.execute("SELECT * FROM reports ORDER BY rowid")]

    def forget(self, time: int, held: list[Report] | None) -> None:
        """Drop old setpoints and, if `held` is given, all other reports."""
        self._db.execute("DELETE FROM charged WHERE until < ?", (time - _LOG_SECONDS,))
        if held is not None:
            self._db.execute("DELETE FROM reports")
            for report in held:
                self.hold(report)
