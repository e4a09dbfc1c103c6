"""How careful to be with cars that may leave at any time, so that few of them leave short.

Recent sessions are tried again at day-ahead prices, each with what was known at its plug-in, and at
several prices of leaving short. The price that would have kept the promise is taken. Prices and
habits drift, so the aim is set lower or higher until dispatch's own count meets the promise.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cohem.devices.charging.drivers import Drivers
from cohem.devices.charging.outcomes import Prospect, visits_of
from cohem.devices.charging.trials import answer_at_levels
from cohem.devices.charging.uncertain import SHORT_KWH
from cohem.model.arrays import Floats
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.departures import plug_in_of
from cohem.portfolio.requests import between
from cohem.portfolio.series import DAY, HOUR, TimeSeries

# The prices of leaving short that are tried, in kWh at the usual price.
LEVELS = np.geomspace(0.25, 1024, 13)
TRIAL_DAYS, LONGEST_TRIAL_DAYS, TRIAL_SECONDS = 28, 112, 30 * HOUR
FEWEST_TRIALS, MOST_TRIALS = 500, 3000
# Few sessions prove little, so this many more are taken to have left short.
MARGIN_SESSIONS = 3
# What the last days had above or below the promise is made up for within so many days.
REVIEW_DAYS, CATCH_UP_DAYS = 28, 3
LOWEST_AIM, HIGHEST_AIM = 0.3, 1.7
# At a standing time, all but this share of the cars that stay until then are full.
STANDING_SHORT_SHARE = 0.01
# An app asks for the departure in the minutes after the plug-in.
STATEMENT_SECONDS = 15 * 60


class Tried(NamedTuple):
    """Sessions by row, and `short_prices` by column. `cost` includes what is bought later."""

    requested: Floats
    short_prices: Floats
    short: Floats
    cost: Floats
    cost_at_once: Floats

    def level_for(self, share: float, rows: Any = slice(None)) -> float:
        """Where among the prices so many would be short."""
        short = self.short[rows]
        shares = (short.sum(axis=0) + MARGIN_SESSIONS) / (len(short) + MARGIN_SESSIONS)
        shares = np.maximum.accumulate(shares[::-1])[::-1]
        order = np.arange(len(shares))
        return float(np.interp(-np.log(share), -np.log(shares) + 1e-9 * order, order))

    def price_for(self, share: float) -> float:
        order = np.arange(len(self.short_prices))
        return float(np.exp(np.interp(self.level_for(share), order, np.log(self.short_prices))))


def aim(promise: float, sessions: pd.DataFrame, now: float) -> float:
    """The share short to aim for, given which `dispatched` sessions left `short`."""
    recent = between(sessions, now - REVIEW_DAYS * DAY, now)
    dispatched = recent[recent.dispatched]
    excess = dispatched.short.sum() - promise * len(dispatched)
    # In a small log, one session's bad luck must not swing the aim from end to end.
    coming = len(recent) * CATCH_UP_DAYS / REVIEW_DAYS + MARGIN_SESSIONS / promise
    return float(np.clip(promise - excess / coming, LOWEST_AIM * promise, HIGHEST_AIM * promise))


def thinned(sessions: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most about so many, and the same ones from day to day."""
    if len(sessions) <= most:
        return sessions
    every = 2 ** int(np.ceil(np.log2(len(sessions) / most)))
    mixed = pd.util.hash_array(sessions.requested.to_numpy(float))
    return sessions[mixed % np.uint64(every) == 0]


@dataclass
class Trials:
    """One log's past sessions, tried. What is found of a session holds for good, and is kept."""

    clock: MarketClock
    _prospects: dict[Any, Prospect] = field(default_factory=dict)
    _results: dict[Any, Floats] = field(default_factory=dict)

    def prospects(self, drivers: Drivers, sessions: pd.DataFrame) -> list[Prospect]:
        """Of sessions that have ended, as of their plug-in, where leaving short has the price 1."""
        found = []
        for one in sessions.itertuples():
            if (key := _key(one)) not in self._prospects:
                seen = plug_in_of(one, one.requested + STATEMENT_SECONDS)
                self._prospects[key] = Prospect(
                    seen.time, one.power_kw, 0.0, *drivers.prospect(seen)
                )
            found.append(self._prospects[key])
        while len(self._prospects) > 4 * MOST_TRIALS:
            del self._prospects[next(iter(self._prospects))]
        return found

    def recent(self, drivers: Drivers, log: pd.DataFrame, price: TimeSeries) -> Tried:
        """The last weeks' sessions for which the prices are known."""
        ended = log[log.plug_out.notna() & (log.requested + TRIAL_SECONDS <= price.last_second)]
        last = ended.requested.to_numpy().max(initial=0)
        sessions = between(ended, last - TRIAL_DAYS * DAY, np.inf)
        if len(sessions) < FEWEST_TRIALS:
            sessions = between(ended, last - LONGEST_TRIAL_DAYS * DAY, np.inf).tail(FEWEST_TRIALS)
        return self.tried(drivers, thinned(sessions, MOST_TRIALS), price)

    def tried(self, drivers: Drivers, sessions: pd.DataFrame, price: TimeSeries) -> Tried:
        unit = self._usual_price(price)
        keys = [(unit, *_key(one)) for one in sessions.itertuples()]
        if any(new := [key not in self._results for key in keys]):
            prospects = self.prospects(drivers, sessions[new])
            results = self._try(drivers, sessions[new], prospects, price, unit * LEVELS)
            self._results |= zip(
                (k for k, n in zip(keys, new, strict=True) if n), results, strict=True
            )
        table = np.reshape([self._results[key] for key in keys], (-1, 2 * len(LEVELS) + 1))
        short, cost, at_once = np.split(table, [len(LEVELS), -1], axis=1)
        return Tried(sessions.requested.to_numpy(), unit * LEVELS, short, cost, at_once[:, 0])

    def short_if_believed(
        self, drivers: Drivers, sessions: pd.DataFrame, price: TimeSeries
    ) -> Floats:
        """Which would leave short if each statement were taken for the truth."""
        prospects = []
        for one in sessions.itertuples():
            seen = plug_in_of(one, one.requested + STATEMENT_SECONDS)
            deadline, energy_kwh = (
                None if pd.isna(stated) else stated
                for stated in (seen.stated_departure, seen.stated_kwh)
            )
            found = drivers.prospect(seen._replace(deadline=deadline, energy_kwh=energy_kwh))
            prospects.append(Prospect(seen.time, one.power_kw, 0.0, *found))
        dearest = self._usual_price(price) * LEVELS[-1:]
        return self._try(drivers, sessions, prospects, price, dearest)[:, 0]

    def _usual_price(self, price: TimeSeries) -> float:
        """Per kWh. A power of two, so that it seldom changes, and with it what has been found."""
        week = np.abs(price.on(self.clock.edges_before(price.last_second, 7)))
        return float(2.0 ** np.rint(np.log2(max(np.nanmean(week) / 1000, 1e-6))))

    def _try(
        self,
        drivers: Drivers,
        sessions: pd.DataFrame,
        prospects: list[Prospect],
        price: TimeSeries,
        short_prices: Floats,
    ) -> Floats:
        """A row a session: if it is short at each price, its cost at each, and its cost at once."""
        step, slots = self.clock.slot_seconds, TRIAL_SECONDS // self.clock.slot_seconds
        began, power_kw = sessions.requested.to_numpy(), sessions.power_kw.to_numpy()
        days = (price.last_second - began.min()) // DAY + 2
        edges = self.clock.edges_before(price.last_second, days)
        first = np.rint((began - edges[0]) / step).astype(int)
        by_slot = _filled(price.on(edges) / 1000, self.clock.slots_a_day)
        prices = by_slot.take(first[:, None] + np.arange(slots), mode="clip")
        refill = prices[:, : self.clock.slots_a_day].mean(axis=1).clip(0)
        visits = visits_of(prospects, began, 0, step, np.zeros(1))
        visits = visits._replace(refill_price_per_kwh=refill)
        on = answer_at_levels(visits, prices * step / HOUR, short_prices)
        on = np.concatenate([on, np.ones_like(on[:, :1])], axis=1)
        standing = np.array([drivers.standing_deadline(time) for time in began], float)
        stay = (np.where(np.isnan(standing), sessions.plug_out, standing) - began) / step
        there_kwh = (stay[:, None] - np.arange(slots)).clip(0, 1) * power_kw[:, None] * step / HOUR
        offered = (on * there_kwh[:, None]).cumsum(axis=2)
        charged = np.minimum(offered, sessions.energy_kwh.to_numpy()[:, None, None])
        missing = charged[:, -1:, -1] - charged[:, :, -1]
        cost = np.einsum("nlt,nt->nl", np.diff(charged, prepend=0), prices)
        refill = np.maximum(refill, cost[:, -1] / charged[:, -1, -1].clip(1e-9))
        return np.hstack([missing[:, :-1] > SHORT_KWH, cost + missing * refill[:, None]])


def _key(session: Any) -> tuple[Any, ...]:
    return session.house, session.requested, session.plug_out, session.energy_kwh


def _filled(price: Floats, slots_a_day: int) -> Floats:
    """A slot with no price takes that of the next day that has one."""
    days = pd.DataFrame(price.reshape(-1, slots_a_day)).bfill().ffill()
    return np.asarray(days.fillna(np.nanmean(price)).to_numpy().ravel())
