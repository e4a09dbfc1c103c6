"""What batteries and heat pumps do with their setpoints, slot by slot.

A house cannot be run again. What it drew is kept as its own heating, and the model gives the
difference that other power makes to its temperature:

    capacity · d(warmer)/dt = cop · (power − own power) − loss · warmer
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np
import pandas as pd

from cohem.live.messages import Measurement, Setpoint
from cohem.model.arrays import Floats, Ints
from cohem.portfolio.heat_forecast import ASSUMED_OUTDOOR_C
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.series import DAY, HOUR
from cohem.portfolio.stores import StoreState
from cohem.portfolio.thermal import (
    PRIOR_CAPACITY_KWH_PER_K,
    PRIOR_COP,
    PRIOR_COP_PER_K,
    PRIOR_TIME_CONSTANT_HOURS,
    cop_at,
)
from cohem.portfolio.warmth import MOST_CREDIT_HOURS
from cohem.portfolio.weather import outdoor_c

KEY = ["house", "device"]
# What a schedule stores of each home's model, and what stands in for a home that it does not know.
MODEL_DEFAULTS = {
    "capacity_kwh_per_k": PRIOR_CAPACITY_KWH_PER_K,
    "loss_kw_per_k": PRIOR_CAPACITY_KWH_PER_K / PRIOR_TIME_CONSTANT_HOURS,
    "cop_at_0_c": PRIOR_COP,
    "cop_per_k": PRIOR_COP_PER_K,
    "max_kw": 0.0,
}


def store_keys(inputs: Inputs) -> pd.DataFrame:
    """The `house` and `device` of every store: the batteries, then the heat pumps."""
    batteries = inputs.batteries[["house", "name"]].set_axis(KEY, axis=1)
    homes = [inputs.heating.homes[KEY]] if inputs.heating else []
    return pd.concat([batteries, *homes], ignore_index=True).astype(object)


def charge_readings(inputs: Inputs) -> tuple[Floats, Ints, Floats]:
    """In time order: when a battery was read, its row, and its charge."""
    known = pd.MultiIndex.from_frame(inputs.batteries[["house", "name"]].astype(object))
    readings = inputs.charge_readings.sort_values("time", kind="stable")
    row = known.get_indexer(pd.MultiIndex.from_frame(readings[["house", "name"]].astype(object)))
    time, charge_kwh = (readings[n].to_numpy(float)[row >= 0] for n in ("time", "charge_kwh"))
    return time, row[row >= 0], charge_kwh


@dataclass(frozen=True)
class StoreRun:
    """Every store's power between `edges`, and its level at each of them: (store, time).

    A battery's level is its charge. A home's is how much warmer it is than it would have been.
    """

    edges: Ints
    power_kw: Floats
    level: Floats

    def between(self, first: int, last: int) -> Self:
        begin, end = np.searchsorted(self.edges, [first, last])
        edges = slice(begin, end + 1)
        return type(self)(self.edges[edges], self.power_kw[:, begin:end], self.level[:, edges])

    @classmethod
    def untouched(cls, inputs: Inputs, first: int, last: int) -> Self:
        """With no schedule, ever."""
        edges, heating = inputs.clock.edges(first, last), inputs.heating
        charge_kwh, warmer_k, _ = StoreState.untouched(inputs.batteries, heating)
        power_kw = np.zeros((len(charge_kwh) + len(warmer_k), len(edges) - 1))
        if heating:
            power_kw[len(charge_kwh) :] = np.nan_to_num(heating.own_kw_on(edges))
        return cls(edges, power_kw, np.outer([*charge_kwh, *warmer_k], np.ones(len(edges))))

    def overlay(self, other: Self) -> None:
        """Take what another run knows of the same time."""
        first, last = max(self.edges[0], other.edges[0]), min(self.edges[-1], other.edges[-1])
        if first < last:
            mine, theirs = self.between(first, last), other.between(first, last)
            np.copyto(mine.power_kw, theirs.power_kw, where=~np.isnan(theirs.power_kw))
            np.copyto(mine.level, theirs.level, where=~np.isnan(theirs.level))


class StoreSimulation:
    """The stores from `begins` on. `models` has the `MODEL_DEFAULTS` of each home, and for one that
    the plan moves its `usual_c` at each edge.

    With no setpoint, or before `idle_until`, a battery rests and a home heats as it did. Neither
    follows a setpoint beyond its limits: a battery stops, and a thermostat takes over. Where a
    store's level was really measured, that replaces the simulated one.
    """

    def __init__(
        self, inputs: Inputs, begins: int, state: StoreState, models: pd.DataFrame, idle_until: int
    ) -> None:
        self._inputs, self._begins, self._idle_until = inputs, begins, idle_until
        self._step, self._count = inputs.clock.slot_seconds, len(inputs.batteries)
        self._keys = list(store_keys(inputs).itertuples(index=False, name=None))
        self._row = {key: row for row, key in enumerate(self._keys)}
        homes = [inputs.heating.homes.drop(columns="max_kw")] if inputs.heating else []
        self._battery, self._home = (
            {str(name): column.to_numpy() for name, column in table.items()}
            for table in (inputs.batteries, pd.concat([models, *homes], axis=1))
        )
        self._moved = [n for n, usual in enumerate(models.usual_c) if np.ndim(usual)]
        self._readings = charge_readings(inputs)
        self._just_read: list[int] = []
        self._warmth_k_hours = state.warmth_k_hours
        self._power_kw: list[Floats] = []
        self._level = [np.concatenate([state.charge_kwh, state.warmer_k])]
        self._cop: tuple[int, Floats] | None = None

    @property
    def now(self) -> int:
        return self._begins + self._step * len(self._power_kw)

    def measurements(self) -> list[Measurement]:
        """The levels that the dispatcher cannot know: a battery's model is exact, until read."""
        time, level = datetime.fromtimestamp(self.now, UTC), self._level[-1]
        found = {row: {"charge_kwh": level[row]} for row in self._just_read}
        for home in self._moved:
            usual_c, row = self._home["usual_c"][home][len(self._power_kw)], self._count + home
            found[row] = {"temperature_c": usual_c + level[row]}
        return [
            Measurement(house=self._keys[row][0], device=self._keys[row][1], time=time, **value)
            for row, value in found.items()
        ]

    def follow(self, setpoints: Iterable[Setpoint] = ()) -> None:
        """Run the slot that starts now."""
        wanted_kw, time = np.full(len(self._keys), np.nan), datetime.fromtimestamp(self.now, UTC)
        for one in setpoints if self.now >= self._idle_until else ():
            if one.start == time and (row := self._row.get((one.house, one.device))) is not None:
                wanted_kw[row] = one.power_kw
        count, level = self._count, self._level[-1]
        parts = [self._charge(wanted_kw[:count], level[:count])] if count else []
        if self._inputs.heating:
            parts.append(self._heat(wanted_kw[count:], level[count:]))
        power_kw, level = np.hstack(parts)
        self._power_kw.append(power_kw)
        self._level.append(level)

    def run(self, until: int) -> StoreRun:
        """From the beginning. Slots that were given no setpoints so far get none."""
        while self.now < until:
            self.follow()
        edges = self._inputs.clock.edges(self._begins, self.now)
        power_kw = np.reshape(self._power_kw, (-1, len(self._keys))).T
        return StoreRun(edges, power_kw, np.transpose(self._level)).between(self._begins, until)

    def state(self, time: int) -> StoreState:
        level = self.run(time).level
        warmth = level[self._count :, 1:].sum(axis=1) * self._step / HOUR
        credit = MOST_CREDIT_HOURS * self._home.get("band_k", 0)
        warmth = np.minimum(self._warmth_k_hours + warmth, credit)
        return StoreState(level[: self._count, -1], level[self._count :, -1], warmth)

    def _charge(self, wanted_kw: Floats, charge_kwh: Floats) -> Floats:
        battery, hours = self._battery, self._step / HOUR
        stored, spent = (
            hours * battery["charge_efficiency"],
            hours / battery["discharge_efficiency"],
        )
        power_kw = np.nan_to_num(wanted_kw).clip(
            -np.minimum(battery["discharge_kw"], charge_kwh / spent),
            np.minimum(battery["charge_kw"], (battery["capacity_kwh"] - charge_kwh) / stored),
        )
        after = charge_kwh + power_kw * np.where(power_kw > 0, stored, spent)
        time, row, read_kwh = self._readings
        new = slice(*np.searchsorted(time, [self.now, self.now + self._step], "right"))
        still_to_come = (self.now + self._step - time[new]) / self._step
        after[row[new]] = read_kwh[new] + still_to_come * (after - charge_kwh)[row[new]]
        self._just_read = row[new].tolist()
        return np.array([power_kw, after.clip(0, battery["capacity_kwh"])])

    def _heat(self, wanted_kw: Floats, warmer_k: Floats) -> Floats:
        heating, home, now = self._inputs.heating, self._home, self.now
        assert heating
        own_kw = heating.own_kw_on(np.array([now, now + self._step]))[:, 0]
        wanted_kw = np.where(np.isnan(wanted_kw + own_kw), np.nan_to_num(own_kw), wanted_kw)
        own_kw = np.nan_to_num(own_kw)
        loss = home["loss_kw_per_k"] * home["loss_factor"]
        capacity = home["capacity_kwh_per_k"] * home["capacity_factor"]
        kept = np.exp(-self._step / HOUR * loss / capacity)
        less = (1 - kept) / loss * self._cop_now()
        more, drifted_k = less * home["boost_cop_factor"], kept * warmer_k
        # A thermostat only ever gives back some of the home's own heating, so it has the power.
        change_kw = (wanted_kw.clip(0, np.maximum(home["max_kw"], own_kw)) - own_kw).clip(
            np.minimum((-home["band_k"] - drifted_k) / less, 0),
            np.maximum((home["band_k"] - drifted_k) / more, 0),
        )
        after_k = drifted_k + change_kw * np.where(change_kw > 0, more, less)
        if (steered := heating.is_steered(now)).any():
            read_k = heating.measured_warmer_k(now + self._step, self._inputs.clock)
            # Beyond the band it is the sun's doing, or the household's, and no plan can undo it.
            read_k = np.where(np.isnan(read_k), after_k, read_k).clip(
                -home["band_k"], home["band_k"]
            )
            return np.array([own_kw + change_kw * ~steered, np.where(steered, read_k, after_k)])
        return np.array([own_kw + change_kw, after_k])

    def _cop_now(self) -> Floats:
        heating, home = self._inputs.heating, self._home
        assert heating
        hour = heating.hour_at(self.now)
        if not self._cop or self._cop[0] != hour:
            last_day = outdoor_c(heating, self._inputs.weather, hour - DAY + HOUR, 24)
            known_c = np.nan_to_num(last_day[:, -1:], nan=ASSUMED_OUTDOOR_C)
            self._cop = hour, cop_at(home["cop_at_0_c"], home["cop_per_k"], known_c)[:, 0]
        return self._cop[1]
