"""Live dispatch of devices that take no requests: a setpoint for each, in every slot."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cohem.live.horizons import Horizon, Horizons
from cohem.live.interface import Commands, LiveDevices, Proposal
from cohem.live.messages import Setpoint
from cohem.live.state import State
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments

_SCHEMA = """
CREATE TABLE IF NOT EXISTS commanded (
    kind TEXT, time INTEGER, power_kw REAL, PRIMARY KEY (kind, time)
) WITHOUT ROWID;
"""


@dataclass(frozen=True)
class _AsPlanned:
    power_kw: Floats
    give: Callable[[Floats], None]
    continuous, swing_kw, own_cost = False, 0.0, 0.0

    def has_options(self) -> bool:
        return False

    def load(self) -> Moments:
        return Moments(self.power_kw.sum(axis=0, dtype=float), np.zeros(self.power_kw.shape[1]))

    def steered(self, costs: Costs, others: Moments, blur_kw: float) -> Proposal:
        return self

    def by_policy(self) -> Proposal:
        return self

    def commit(self, issued: int) -> None:
        self.give(self.power_kw)


class LiveSetpoints(LiveDevices):
    """Gives the planned power. Where no plan covers a time, the devices run by themselves."""

    def __init__(self, kind: str, state: State, horizons: Horizons) -> None:
        super().__init__(kind, state, horizons)
        state.add_tables(_SCHEMA)
        self._given: list[Setpoint] = []

    def rewind(self, until: int) -> None:
        self.state.db.execute("DELETE FROM commanded WHERE time > ?", (until,))

    def begin_advance(self, until: int) -> None:
        self._given = []
        # Before a dispatcher's first advance, nobody was there to command anything.
        self._from = until - self.horizons.slot_seconds if self.state.clock() is None else None

    def next_concern(self, now: int) -> int | None:
        now = now if self._from is None else max(now, self._from)
        return self.horizons.next_slot_with(self.kind, now)

    def is_due(self, horizon: Horizon, now: int) -> bool:
        return horizon.origin <= now < horizon.end and self.kind in horizon.plan.policies.kinds

    def propose(self, horizon: Horizon, now: int) -> Proposal | None:
        if not self.is_due(horizon, now):
            return None
        slot = horizon.slot(now)
        power_kw = horizon.plan.policies.kinds[self.kind].policy
        return _AsPlanned(power_kw, lambda kw: self.give(horizon, now, kw[:, slot]))

    def give(self, horizon: Horizon, now: int, power_kw: Floats) -> None:
        """Command each device's power for the slot that starts `now`."""
        row = (self.kind, now, float(power_kw.sum(dtype=float)))
        self.state.db.execute("INSERT OR REPLACE INTO commanded VALUES (?, ?, ?)", row)
        self._given += self._setpoints(horizon, now, power_kw)

    def standing_kw(self, horizon: Horizon, slot: int) -> Floats | None:
        """What was commanded for the latest slot."""
        power_kw: Floats = horizon.plan.policies.kinds[self.kind].policy[:, slot]
        return power_kw

    def commands(self, clock: int) -> Commands:
        """An advance that decides no slot repeats the setpoints in force, which is harmless."""
        now = self.horizons.boundary_from(clock + 1) - self.horizons.slot_seconds
        if self._given or not self.is_due(horizon := self.horizons.at(now), now):
            return Commands(setpoints=self._given)
        power_kw = self.standing_kw(horizon, horizon.slot(now))
        return Commands(
            setpoints=() if power_kw is None else self._setpoints(horizon, now, power_kw)
        )

    def drawn_kw(self, start: int, end: int) -> float:
        query = "SELECT total(power_kw) FROM commanded WHERE kind = ? AND time = ?"
        return float(self.state.db.execute(query, (self.kind, start)).fetchone()[0])

    def _setpoints(self, horizon: Horizon, now: int, power_kw: Floats) -> list[Setpoint]:
        directory, to_time = horizon.plan.directory, self.horizons.time
        start, end = to_time(now), to_time(now + self.horizons.slot_seconds)
        values = (power_kw.astype(float).round(6) + 0.0).tolist()  # adding 0 turns -0.0 into 0.0
        rows = zip(directory.house_ids[self.kind], directory.names[self.kind], values, strict=True)
        return [Setpoint(house, name, start, end, value) for house, name, value in rows]
