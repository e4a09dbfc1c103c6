"""The plans that a dispatcher has been given, the time that each covers, and news about it."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cohem.errors import InputError
from cohem.live.messages import Revision, Time
from cohem.live.plans import OpenPlan
from cohem.live.state import Slots, State
from cohem.locations import absolute, locate
from cohem.model.arrays import Floats
from cohem.model.market import Market

# A meter's surprise is taken to halve in this time.
METER_HALF_LIFE_SECONDS = 2 * 3600
_MARKET_SERIES = ("shortfall_price_per_kwh", "surplus_price_per_kwh", "supply_kw")


class Horizon(NamedTuple):
    plan: OpenPlan
    origin: int

    @property
    def end(self) -> int:
        return self.origin + self.plan.grid.slots * self.plan.grid.slot_seconds

    def slot(self, seconds: int) -> int:
        return (seconds - self.origin) // self.plan.grid.slot_seconds


def _slots_of(plan: OpenPlan) -> Slots:
    grid = plan.grid
    return Slots(grid.slot_seconds, grid.start_second % grid.slot_seconds, grid.start is not None)


class Horizons:
    """At any time the plan in force is the last one opened that has begun.

    `drawn_kw` gives the mean power that the devices were told to draw between two past times.
    """

    def __init__(
        self, state: State, first: OpenPlan, drawn_kw: Callable[[int, int], float]
    ) -> None:
        self._drawn_kw = drawn_kw
        self._state, folder = state, str(absolute(first.stored.folder))
        # By folder and origin, since a folder may be planned again for another day.
        self._open: dict[tuple[str, int], OpenPlan] = {}
        self.slot_seconds, self._phase, self._dated = state.slots(_slots_of(first))
        self._check_fit(first)
        # Jobs hold all their own figures, so a plan that was moved or deleted can be passed over.
        recorded = state.runs()
        self._runs = [run for run in recorded if locate(run[0]).exists()]
        if self._dated or not recorded:
            self._add(first, first.grid.start_second)
        elif mine := [run for run in self._runs if run[0] == folder]:
            self._open = dict.fromkeys(mine, first)
        elif recorded[-1] in self._runs:
            fault = f"the state belongs to {recorded[-1][0]}; name that, then open this one"
            raise InputError(first.stored.folder, fault)
        else:
            self._add(first, recorded[-1][1])

    def seconds(self, time: Time) -> int:
        if isinstance(time, datetime) != self._dated:
            wanted = "a time with its zone" if self._dated else "a slot: this plan has no date"
            raise InputError("time", f"{time} does not suit the plan; give {wanted}")
        return int(time.timestamp()) if isinstance(time, datetime) else time * self.slot_seconds

    def time(self, seconds: int) -> Time:
        """The inverse of `seconds`, rounded up to a slot where there is no date."""
        return (
            datetime.fromtimestamp(seconds, UTC)
            if self._dated
            else -(-seconds // self.slot_seconds)
        )

    def boundary_from(self, seconds: int) -> int:
        """The first start of a slot at or after a time."""
        return seconds + (self._phase - seconds) % self.slot_seconds

    def open(self, folder: Path, begins: Time | None) -> None:
        plan = OpenPlan(folder)
        self._check_fit(plan)
        if self._dated == (begins is not None):
            fault = (
                "leave `time` out: the plan has a date"
                if self._dated
                else "give the slot in which it begins as `time`"
            )
            raise InputError(folder, fault)
        self._add(plan, plan.grid.start_second if begins is None else self.seconds(begins))

    def at(self, seconds: int) -> Horizon:
        """The plan in force, which may have ended; or the first, if none has begun."""
        begun = [run for run in self._runs if run[1] <= seconds]
        folder, origin = run = begun[-1] if begun else self._runs[0]
        if run not in self._open:
            plan = OpenPlan(Path(folder))
            if self._dated and plan.grid.start_second != origin:
                self._runs.remove(run)  # the folder now holds another day
                return self.at(seconds)
            self._open[run] = plan
        return Horizon(self._open[run], origin)

    def last_end(self) -> int | None:
        """When the plan that begins last ends, if plans have dates."""
        return self.at(max(origin for _, origin in self._runs)).end if self._dated else None

    def next_slot_with(self, kind: str, seconds: int) -> int | None:
        """The first start of a slot after a time, under a plan that has this kind of device."""
        first = self.boundary_from(seconds + 1)
        for time in sorted({first, *(origin for _, origin in self._runs if origin > first)}):
            horizon = self.at(time)
            if horizon.origin <= time < horizon.end and kind in horizon.plan.policies.kinds:
                return time
        return None

    def forget_before(self, seconds: int) -> None:
        """Free the memory of plans that have been succeeded."""
        current = max((i for i, run in enumerate(self._runs) if run[1] <= seconds), default=0)
        self._open = {run: self._open[run] for run in self._runs[current:] if run in self._open}

    def revise(self, revision: Revision) -> None:
        first, step = self.seconds(revision.time), self.slot_seconds
        series = {name: values for name, values in revision if isinstance(values, list) and values}
        if first != self.boundary_from(first):
            raise InputError("time", f"{revision.time} is within a slot; give a slot's start")
        if not series:
            raise InputError("revision", "it has no values; give at least one list")
        self._state.revise(
            (name, first + index * step, value)
            for name, values in series.items()
            for index, value in enumerate(values)
        )
        last = first + (max(map(len, series.values())) - 1) * step
        for horizon in {self.at(first), self.at(last)}:
            if faults := self.outlook(horizon, horizon.origin)[0].faults():
                raise InputError("revision", faults)

    def outlook(self, horizon: Horizon, now: int) -> tuple[Market, Floats]:
        """The plan's market and base load, as revised."""
        plan, step = horizon.plan, self.slot_seconds
        series = {name: np.array(getattr(plan.market, name), float) for name in _MARKET_SERIES}
        base_load_kw = series["base_load_kw"] = plan.base_load_kw.copy()
        metered = None
        for name, time, value in self._state.revisions(horizon.origin, horizon.end):
            if name in series:
                series[name][(time - horizon.origin) // step] = value
            elif time < now:
                metered = (time, value)
        if metered:
            time, value = metered
            slot = (time - horizon.origin) // step
            ahead = np.arange(len(base_load_kw) - slot) * step
            surprise_kw = value - self._drawn_kw(time, time + step) - base_load_kw[slot]
            base_load_kw[slot:] += surprise_kw * 0.5 ** (ahead / METER_HALF_LIFE_SECONDS)
        revised: dict[str, Any] = {name: series[name] for name in _MARKET_SERIES}
        return replace(plan.market, **revised), base_load_kw

    def _add(self, plan: OpenPlan, origin: int) -> None:
        run = str(absolute(plan.stored.folder)), origin
        self._state.add_run(*run)
        self._open[run] = plan
        if run not in self._runs:
            self._runs.append(run)

    def _check_fit(self, plan: OpenPlan) -> None:
        if _slots_of(plan) != (self.slot_seconds, self._phase, self._dated):
            raise InputError(
                plan.stored.folder,
                "its slots do not line up with those of the other plans of this state; plan with "
                "the same slot length, or use a new state",
            )
