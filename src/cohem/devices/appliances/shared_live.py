"""Appliances with shared modes under the dispatcher: their requests to come, and those delays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cohem.devices.appliances.shared_group import SharedModeGroup
from cohem.devices.appliances.shared_requests import ExpectedRequests
from cohem.devices.appliances.shared_steering import cohort_load, steer_cohorts
from cohem.live.horizons import Horizon
from cohem.live.state import State
from cohem.model.arrays import Ints
from cohem.model.costs import Costs, Moments

_SCHEMA = "CREATE TABLE IF NOT EXISTS steered_delays (folder TEXT, origin INTEGER, delays BLOB);"


@dataclass(frozen=True)
class RequestsToCome:
    """`entry` is the first slot in which each appliance may ask, and `delay` how it then waits."""

    group: SharedModeGroup
    entry: Ints
    now: int
    delay: Ints

    @cached_property
    def _asked(self) -> ExpectedRequests:
        return self.group.demand_from(self.entry)

    @cached_property
    def load(self) -> Moments:
        return cohort_load(self.group.cohorts, self._asked, self.delay, self.now)

    def steered(self, costs: Costs, load: Moments, blur_kw: float) -> Self:
        """After one round. `load` includes these requests."""
        cohorts, asked, supply_kw = self.group.cohorts, self._asked, costs.given_kw
        delay = steer_cohorts(
            cohorts, asked, self.delay, costs, load, supply_kw, 1, blur_kw, self.now
        )
        moved = replace(self, delay=delay)
        vars(moved)["_asked"] = asked
        return moved


class SteeredDelays:
    """The delays that steering last reached, from which the next slot starts.

    They are part of the state, so a restarted dispatcher decides as one that never stopped.
    """

    def __init__(self, state: State) -> None:
        state.add_tables(_SCHEMA)
        self._db = state.db
        self._row: tuple[str, int, bytes] | None = None
        self._is_saved = True

    def recall(self) -> None:
        self._row = self._db.execute("SELECT * FROM steered_delays").fetchone()
        self._is_saved = True

    def under(self, horizon: Horizon, group: SharedModeGroup, planned: Ints) -> Ints:
        """The last delays under this plan, or else the `planned` ones."""
        if self._row and self._row[:2] == _key(horizon) and len(self._row[2]) == planned.nbytes:
            delay = np.frombuffer(self._row[2], "<i2").reshape(planned.shape).astype(np.int16)
            if group.fits(delay):
                return delay
        return planned

    def keep(self, horizon: Horizon, delay: Ints) -> None:
        self._row, self._is_saved = (*_key(horizon), delay.astype("<i2").tobytes()), False

    def save(self) -> None:
        if self._row and not self._is_saved:
            self._db.execute("DELETE FROM steered_delays")
            self._db.execute("INSERT INTO steered_delays VALUES (?, ?, ?)", self._row)
            self._is_saved = True


def _key(horizon: Horizon) -> tuple[str, int]:
    return str(horizon.plan.stored.folder.resolve()), horizon.origin
