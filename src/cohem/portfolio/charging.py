"""A portfolio's cars that get setpoints, as the sessions of one horizon."""

from dataclasses import dataclass, replace
from datetime import time
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from cohem.devices.charging.drivers import Drivers
from cohem.devices.charging.outcomes import Care, Outcomes, Prospect, mean_ahead, visits_of
from cohem.devices.charging.sampled import SampledSessions
from cohem.model.arrays import Floats, Ints, Texts
from cohem.portfolio.as_of import AsOf
from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.departures import drivers_of, plug_in_of
from cohem.portfolio.habits import Habits
from cohem.portfolio.inputs import Log
from cohem.portfolio.promise import MARGIN_SESSIONS, STANDING_SHORT_SHARE, Trials, aim, thinned
from cohem.portfolio.requests import between
from cohem.portfolio.series import DAY, HOUR
from cohem.portfolio.tables import Usage

CARS_HOUSE = "(cars)"
KEY = ["house", "machine", "requested"]
# Sessions to come are drawn from these many of the last, several for each one that is expected.
SAMPLE_DAYS, SAMPLE_FROM, SAMPLES_A_SESSION, FEWEST_SAMPLES, MOST_SAMPLES = 28, 3000, 3, 200, 3000
_ALIKE_HOURS, _OTHER_DAY = 0.75, 0.1
# So many times the price of a kWh makes a known session take all its energy.
_NEVER_SHORT = 1e4


@dataclass(frozen=True)
class ChargingOutlook:
    """One log. `sessions` says which were `dispatched`, which are `open`, and which left `short`.

    `drivers` is None if departures are known.
    """

    view: AsOf
    usage: Usage
    habits: Habits
    sessions: pd.DataFrame
    trials: Trials
    drivers: Drivers | None
    short_price: float

    @classmethod
    def of(
        cls, view: AsOf, log: Log, habits: Habits, past: pd.DataFrame | None, trials: Trials
    ) -> Self:
        """`past` has the `KEY`, `given_kwh`, `open` and `short` of the sessions so far."""
        usage, portfolio = log.table, view.clock.portfolio
        assert isinstance(usage, Usage)
        sessions = at_once(log.requests, view.now).assign(dispatched=False, short=False)
        if past is not None and len(past):
            row = rows_in(past, sessions)
            for name in ("given_kwh", "open", "short", "dispatched"):
                sessions[name] = np.where(row >= 0, past[name].to_numpy()[row], sessions[name])
            if "wanted_kwh" in past:
                # A meter shows only what a car got before it left.
                wanted_kwh = np.where(row >= 0, past.wanted_kwh.to_numpy()[row], np.nan)
                sessions["energy_kwh"] = np.fmax(sessions.energy_kwh, wanted_kwh)
        if usage.departure == "known":
            return cls(view, usage, habits, sessions, trials, None, 0.0)
        drivers = drivers_of(sessions, usage, portfolio)
        tried = trials.recent(drivers, sessions, view.day_ahead)
        if isinstance(usage.departure, time):
            share = STANDING_SHORT_SHARE
        else:
            share = aim(usage.max_short_share, sessions, view.now)
            if len(tried.short) * usage.max_short_share < MARGIN_SESSIONS:
                view.warnings.append(
                    f"{log.source}: Too few sessions have ended to show that max_short_share can "
                    "be kept, so cars are delayed only with the greatest care."
                )
        return cls(view, usage, habits, sessions, trials, drivers, tried.price_for(share))

    def write_drivers(self, folder: Path, number: int) -> None:
        """Give a schedule what the dispatcher needs of this log."""
        if drivers := self.drivers:
            settings = drivers.settings.model_copy(update={"short_price": self.short_price})
            replace(drivers, settings=settings).trimmed().write(folder, number)

    def table(
        self, house_id: Texts, edges: Ints, price_per_kwh: Floats, undelayed: bool
    ) -> SampledSessions:
        """With `undelayed`, the cars that are plugged in have charged from their plug-in."""
        step = self.view.clock.slot_seconds
        sessions = at_once(self.sessions, edges[0]) if undelayed else self.sessions
        plugged = sessions[sessions.open & (not self.usage.typical)]
        present = plugged.iloc[:: len(plugged) // MOST_SAMPLES + 1]
        slots, earlier, each_kwh = self._to_come(edges)
        if drivers := self.drivers:
            prospects = [
                Prospect(one.requested, one.power_kw, one.given_kwh, *drivers.prospect(seen))
                for one in present.itertuples()
                for seen in [plug_in_of(one)]
            ] + self.trials.prospects(drivers, earlier)
            short_price = self.short_price
        else:
            prospects = _known(present, edges[0]) + _known(earlier.assign(given_kwh=0.0), 0)
            short_price = _NEVER_SHORT * (np.abs(price_per_kwh).max() or 1.0)
        now = np.concatenate([np.full(len(present), edges[0]), earlier.requested])
        first_slot = np.concatenate([np.zeros(len(present), int), slots])
        visits = visits_of(prospects, now, first_slot, step, mean_ahead(price_per_kwh, DAY // step))
        owner = np.repeat(np.arange(len(now)), np.diff(visits.first_outcome))
        fits_kwh = visits.stay_slots * visits.power_kw[owner] * visits.slot_hours
        kwh = np.bincount(owner, visits.chance * np.minimum(visits.wanted_kwh, fits_kwh), len(now))
        is_present = np.arange(len(now)) < len(present)
        visits = visits._replace(
            count=np.where(is_present, len(plugged) / max(len(present), 1), each_kwh / kwh),
            present=is_present.astype(np.int64),
            short_price=visits.short_price * short_price,
        )
        owned = len(now) * (house_id == CARS_HOUSE).astype(np.int32)
        return SampledSessions.of(visits, [self.usage.appliance] * len(now), owned)

    def _to_come(self, edges: Ints) -> tuple[Ints, pd.DataFrame, float]:
        """Slots that share out the energy to come evenly, a like session each, and the share."""
        clock, sessions = self.view.clock, self.sessions
        ended = sessions[np.isfinite(sessions.leaves) & (sessions.energy_kwh > 0)]
        recent = between(
            ended, ended.requested.to_numpy().max(initial=0) - SAMPLE_DAYS * DAY, np.inf
        )
        pool = thinned(recent if len(recent) > FEWEST_SAMPLES else ended.tail(200), SAMPLE_FROM)
        asked = self.habits.asked_kwh[week_slots := clock.week_slots(edges[:-1])].copy()
        asked[0] /= 2  # a request counts at the nearest edge, and those before the first have come
        if pool.empty or not asked.any():
            return np.empty(0, int), pool.iloc[:0], 0.0
        expected = asked.sum() / pool.energy_kwh.mean()
        count = int(np.clip(SAMPLES_A_SESSION * expected, FEWEST_SAMPLES, MOST_SAMPLES))
        slots = np.searchsorted(asked.cumsum(), (np.arange(count) + 0.5) * asked.sum() / count)
        # In order of their slack, so that even steps through the weights meet all kinds.
        pool = pool.iloc[np.argsort(pool.latest_start - pool.requested, kind="stable")]
        alike = _alike(clock, week_slots, clock.week_slots(pool.requested.to_numpy()))
        weights = (alike * pool.energy_kwh.to_numpy()).cumsum(axis=1)
        steps = (np.arange(count) + 0.5) * 0.6180339887 % 1
        rows = [
            np.searchsorted(weights[slot], step * weights[slot, -1])
            for slot, step in zip(slots, steps, strict=True)
        ]
        return slots, pool.iloc[rows], float(asked.sum() / count)


def at_once(sessions: pd.DataFrame, now: float) -> pd.DataFrame:
    """With `given_kwh`, and whether each is still `open`, had it charged from its plug-in."""
    share = ((now - sessions.requested) / sessions.run_seconds.clip(lower=1)).clip(0, 1)
    given_kwh = np.minimum(
        sessions.power_kw * (now - sessions.requested) / HOUR, sessions.energy_kwh
    )
    return sessions.assign(given_kwh=given_kwh.clip(lower=0), open=share < 1)


def rows_in(table: pd.DataFrame, sessions: pd.DataFrame) -> Ints:
    """Each session's row in a table with their `KEY`, or -1."""
    rows, near = np.full(len(sessions), -1), sessions.requested >= table.requested.min()
    if len(table):
        keys = pd.MultiIndex.from_frame(sessions.loc[near, KEY])
        rows[near] = pd.MultiIndex.from_frame(table[KEY]).get_indexer(keys)
    return rows


def _known(sessions: pd.DataFrame, now: float) -> list[Prospect]:
    prospects, care = [], Care(1.0, 0.0, 1e9, False)
    for one in sessions.itertuples():
        done = now + HOUR * (one.energy_kwh - one.given_kwh) / one.power_kw
        stay = max(one.deadline, one.requested + one.run_seconds, done) - one.requested
        outcomes = Outcomes(*np.array([[stay], [one.energy_kwh], [1.0]]))
        prospects.append(Prospect(one.requested, one.power_kw, one.given_kwh, outcomes, care))
    return prospects


def _alike(clock: MarketClock, week_slots: Ints, others: Ints) -> Floats:
    """(slot, other): by the time of day, and by whether that day and the next are working days."""
    (day, slot), (other_day, other) = (
        np.divmod(s, clock.slots_a_day) for s in (week_slots, others)
    )
    hours = np.abs(slot[:, None] - other) * clock.slot_seconds / HOUR
    weights = 1 / (1 + (np.minimum(hours, 24 - hours) / _ALIKE_HOURS) ** 2 / 8) ** 4
    for ahead in (0, 1):
        same = IS_WEEKEND[(day + ahead) % 7, None] == IS_WEEKEND[(other_day + ahead) % 7]
        weights *= np.where(same, 1.0, _OTHER_DAY)
    return np.asarray(weights)
