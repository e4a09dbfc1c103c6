"""The cars of a log under one dispatcher. It is told of each end only when that comes."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Measurement, Observation, Request, Setpoint
from cohem.portfolio.charging import KEY, at_once, rows_in
from cohem.portfolio.series import HOUR

STATE = [*KEY, "given_kwh", "start", "end", "open"]
ROWS = [*KEY, "start", "end", "power_kw"]
# Less than this is the rounding of a setpoint.
_FULL_KWH = 1e-4


@dataclass(slots=True)
class _Car:
    """`session` is its row of the log. Its setpoints have been followed up to `reached`."""

    session: Any
    given_kwh: float
    reached: float
    has_stated: bool = False


def as_stored(sessions: pd.DataFrame, state: pd.DataFrame, now: float) -> pd.DataFrame:
    """Sessions with the columns of `STATE`. One that it lacks has charged from its plug-in."""
    sessions = at_once(sessions, now)
    run = np.rint(HOUR * sessions.given_kwh / sessions.power_kw)
    sessions = sessions.assign(start=sessions.requested, end=sessions.requested + run)
    row = rows_in(state, sessions)
    for name in STATE[len(KEY) :] if len(state) else ():
        sessions[name] = np.where(row >= 0, state[name].to_numpy()[row], sessions[name])
    return sessions.assign(dispatched=row >= 0)


class CarSimulation:
    """`sessions` are those of `Inputs.sessions`, and `state` is how they stood at `begins`."""

    def __init__(
        self, sessions: pd.DataFrame, state: pd.DataFrame, begins: int, dispatcher: Dispatcher
    ) -> None:
        self._dispatcher, self._begins = dispatcher, begins
        first = np.searchsorted(sessions.requested, begins)
        earlier = as_stored(sessions.iloc[:first], state, begins)
        carried = earlier[earlier.open & (earlier.leaves > begins)]
        later = sessions.iloc[first:].assign(given_kwh=0.0, start=np.nan, end=np.nan)
        self._sessions = pd.concat([carried, later])[list(later)]
        self._requested, self._told = self._sessions.requested.to_numpy(), 0
        self._cars: dict[str, _Car] = {}
        self._ended: dict[int, float] = {}
        self._rows: list[tuple[int, float, float, float]] = []

    def arrive(self, now: int) -> bool:
        """Submit the cars that have come by now. Returns whether there are any."""
        first, self._told = self._told, int(np.searchsorted(self._requested, now, "right"))
        if first < self._told:
            for session in self._sessions.iloc[first : self._told].itertuples():
                self._plug_in(session)
        return first < self._told

    def report(self, now: int) -> None:
        """Tell of the statements that have been made by now, and the cars that have left."""
        for name, car in list(self._cars.items()):
            session = car.session
            if not (session.is_known or car.has_stated) and session.stated_at <= now:
                car.has_stated = True
                stated = {"departure": session.stated_departure}
                stated = {key: moment(v) for key, v in stated.items() if not np.isnan(v)}
                if not np.isnan(energy_kwh := session.stated_energy_kwh):
                    stated["energy_kwh"] = max(energy_kwh, 0.0)
                if stated:
                    self._observe(name, session.stated_at, "stated", **stated)
            if session.leaves <= now:
                self._end(name, session.leaves, "unplugged")

    def follow(self, setpoints: list[Setpoint]) -> None:
        """Each car draws what it is offered, until it is full or leaves."""
        for setpoint in setpoints:
            if not (setpoint.power_kw and (car := self._cars.get(name := setpoint.id or ""))):
                continue
            session, power_kw = car.session, setpoint.power_kw
            start, end = max(second_of(setpoint.start), car.reached), second_of(setpoint.end)
            full = start + HOUR * (session.energy_kwh - car.given_kwh) / power_kw
            if (stop := min(end, session.leaves, full)) > start:
                self._rows.append((session.Index, start, stop, power_kw))
                car.given_kwh += power_kw * (stop - start) / HOUR
            car.reached = max(end, car.reached)
            if session.energy_kwh - car.given_kwh < _FULL_KWH and stop >= start:
                self._end(name, np.ceil(stop), "full")

    def rows(self, until: float) -> pd.DataFrame:
        """The columns of `ROWS`, indexed as the sessions: what was drawn before a time."""
        index, start, end, power_kw = np.reshape(self._rows, (-1, 4)).T
        rows = self._sessions.loc[index.astype(int), KEY]
        rows = rows.assign(start=start, end=np.minimum(end, until), power_kw=power_kw)
        return rows[rows.start < until]

    def state(self, until: float) -> pd.DataFrame:
        """The columns of `STATE`, for the cars that have come before a time."""
        sessions, rows = self._sessions[self._sessions.requested < until], self.rows(until)
        drawn = rows.assign(kwh=rows.power_kw * (rows.end - rows.start) / HOUR).groupby(level=0)
        found = drawn.agg({"kwh": "sum", "start": "min", "end": "max"}).reindex(sessions.index)
        ended = pd.Series(self._ended, dtype=float).reindex(sessions.index)
        return sessions.assign(
            given_kwh=sessions.given_kwh + found.kwh.fillna(0),
            start=np.fmin(sessions.start, found.start),
            end=np.fmax(sessions.end, found.end),
            open=np.fmin(ended, sessions.leaves) > until,
        )[STATE]

    def _plug_in(self, session: Any) -> None:
        name, names = f"car {session.Index}", {"house": session.house}
        self._cars[name] = _Car(session, session.given_kwh, self._begins)
        known = {"energy_kwh": session.energy_kwh, "deadline": moment(session.deadline)}
        request = names | {
            "id": name,
            "appliance": session.machine,
            "time": moment(session.requested),
            "power_kw": session.power_kw,
            "pausable": True,
        }
        self._dispatcher.submit(Request(**request, **known if session.is_known else {}))
        if session.requested < self._begins:
            measured = {"time": moment(self._begins), "delivered_kwh": session.given_kwh}
            self._dispatcher.measure(Measurement(**names, **measured, device=session.machine))

    def _end(self, name: str, time: float, event: str) -> None:
        self._ended[self._cars.pop(name).session.Index] = time
        self._observe(name, time, event)

    def _observe(self, name: str, time: float, event: str, **figures: Any) -> None:
        observation = {"id": name, "time": moment(time), "event": event, **figures}
        self._dispatcher.observe(Observation.model_validate(observation))


def moment(second: float) -> datetime:
    return datetime.fromtimestamp(second, UTC)


def second_of(time: datetime | int) -> float:
    assert isinstance(time, datetime), "a portfolio's plan has a date"
    return time.timestamp()
