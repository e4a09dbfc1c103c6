"""The problem of one delivery day, on a horizon from now to about noon of the day after."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from cohem.devices.charging.sampled import SampledSessions
from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints
from cohem.model.market import Bid, Market
from cohem.model.problem import Problem
from cohem.model.tables import DeviceTable
from cohem.portfolio.as_of import AsOf, as_of
from cohem.portfolio.charging import CARS_HOUSE, ChargingOutlook
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.fleet import BASE_LOAD_HOUSE, PortfolioFleet
from cohem.portfolio.forecasts import Forecast, PriceForecast, base_load_forecast, price_forecast
from cohem.portfolio.habits import Habits, fit_habits
from cohem.portfolio.inputs import Log
from cohem.portfolio.promise import Trials
from cohem.portfolio.reading import read_inputs
from cohem.portfolio.requests import no_requests, unscheduled
from cohem.portfolio.series import TimeSeries
from cohem.portfolio.stores import StoreOutlook, StoreState, WithStores

KWH_A_MWH = 1000


def bid_problem(path: Path, day: date) -> Problem:
    """The bid for a day, from what was known at its gate closure and with nothing yet delayed."""
    return Outlook.of(as_of(read_inputs(path, day), day)).with_charging(None, {}).problem()


@dataclass(frozen=True)
class Outlook:
    """What is expected of a horizon: habits, base load, prices and stores."""

    view: AsOf
    edges: Ints
    habits: list[Habits]
    base_load: Forecast
    prices: PriceForecast
    stores: StoreOutlook
    fitted_logs: list[Log]
    charging: Sequence[ChargingOutlook] = ()

    @classmethod
    def of(cls, view: AsOf) -> Self:
        """From the files alone. Every request is a whole job in it, until `with_charging`."""
        edges = view.clock.edges(view.now, view.end)
        view.warnings.extend(one.text for one in view.findings if one.text not in view.warnings)
        fitted = [(log, found) for log in view.logs if (found := fit_habits(log, view.clock))]
        logs, habits = [log for log, _ in fitted], [found for _, found in fitted]
        if not (habits or len(view.batteries) or view.heating):
            raise InputError(
                ", ".join(log.source for log in view.logs),
                f"no history for {view.day}: no request before it has any energy; check the column",
            )
        stores = StoreOutlook.of(view, edges)
        base_load = stores.with_held_homes(base_load_forecast(view, edges))
        return cls(view, edges, habits, base_load, price_forecast(view, edges), stores, logs)

    def with_charging(self, sessions: pd.DataFrame | None, trials: dict[str, Trials]) -> Self:
        """With the cars that get setpoints as such.

        `sessions` are those dispatched so far. `trials` keeps what is found of each log.
        """
        view, charging = self.view, []
        for log, habits in zip(self.fitted_logs, self.habits, strict=True):
            if "leaves" in log.requests:
                own = trials.setdefault(log.source, Trials(view.clock))
                charging.append(ChargingOutlook.of(view, log, habits, sessions, own))
        return replace(self, charging=charging)

    def problem(
        self,
        jobs: pd.DataFrame | None = None,
        bought_kw: Sequence[TimeSeries] = (),
        stores: StoreState | None = None,
        idle_until: int | None = None,
    ) -> Problem:
        """`jobs` run or wait now; by default each has started when it was requested.

        The supply is given where one of `bought_kw` has it, and is bid for elsewhere. `stores`
        are left to themselves up to `idle_until`, by default until the delivery day.
        """
        view, clock = self.view, self.view.clock
        delivery = np.searchsorted(self.edges, clock.day_edges(view.day)[[0, -1]])
        market = self._market(bought_kw)
        if faults := market.faults():
            raise InputError(view.name, faults)
        fleet = self._fleet(jobs)
        idle_until = clock.midnight(view.day) if idle_until is None else idle_until
        price = self.prices.day_ahead / KWH_A_MWH
        tables: list[DeviceTable] = [*self.stores.tables(fleet.house_id, stores, idle_until, price)]
        if self.charging:
            cars = [
                one.table(fleet.house_id, self.edges, price, jobs is None) for one in self.charging
            ]
            tables.append(SampledSessions.pooled(cars))
        return Problem(
            name=f"{view.name}, {view.day}",
            grid=clock.grid(view.now, view.end),
            fleet=WithStores(fleet, tables) if tables else fleet,
            market=market,
            currency=view.currency,
            delivery_slots=(int(delivery[0]), int(delivery[1])),
            warnings=tuple(view.warnings),
        )

    def _fleet(self, jobs: pd.DataFrame | None) -> PortfolioFleet:
        view, now = self.view, self.view.now
        logs = [log.requests.iloc[: 0 if log.table.typical else None] for log in view.logs]
        logs = [log for log in logs if not (self.charging and "leaves" in log)] or [no_requests()]
        if jobs is None:
            jobs = pd.concat([unscheduled(requests, now, now) for requests in logs])
        staying = pd.concat([requests[requests.stays_until > now] for requests in logs])
        machines = [habits.machines for habits in self.habits]
        houses = [one.house for one in machines] + [jobs.house.to_numpy(object)]
        houses.append(self.stores.house_id)
        if sampled := [one.habits.machines for one in self.charging]:
            machines = [one for one in machines if not any(one is other for other in sampled)]
            houses.append(np.array([CARS_HOUSE], object))
        if view.meters or view.heating:
            houses.append(np.array([BASE_LOAD_HOUSE], object))
        slots, slot_seconds = len(self.edges) - 1, view.clock.slot_seconds
        return PortfolioFleet(
            house_id=np.sort(pd.unique(np.concatenate(houses))),
            machines=machines,
            jobs=jobs,
            occupied=staying.groupby(["house", "machine"]).stays_until.max(),
            edges=self.edges,
            week_slots=view.clock.week_slots(now + slot_seconds * np.arange(-slots, slots)),
            base_load_kw=self.base_load.mean,
        )

    def _market(self, bought_kw: Sequence[TimeSeries]) -> Market:
        clock, edges = self.view.clock, self.edges
        supply_kw = np.full(len(edges) - 1, np.nan)
        for bought in bought_kw:
            supply_kw = np.where(np.isnan(supply_kw), bought.on(edges), supply_kw)
        first, slots = self._blocks()
        price = self.prices.day_ahead / KWH_A_MWH
        block_price = np.add.reduceat(price, first) / slots
        unbought = np.logical_or.reduceat(np.isnan(supply_kw), first)
        may_sell = any(m.generates or (m.power_kw.value < 0).any() for m in self.view.meters)
        bid = Bid(
            first[unbought],
            slots[unbought],
            block_price[unbought],
            np.zeros(unbought.sum()),
            may_sell or len(self.view.batteries) > 0,
        )
        limit_kw = clock.portfolio.feeder_limit_kw
        fee, feed_in = (
            clock.time_of_use(given, edges) / KWH_A_MWH if given else None
            for given in (
                clock.portfolio.prices.grid_fee_per_mwh,
                clock.portfolio.prices.feed_in_per_mwh,
            )
        )
        return Market(
            shortfall_price_per_kwh=price + self.prices.buy_spread / KWH_A_MWH,
            surplus_price_per_kwh=self.prices.sell_spread / KWH_A_MWH - price,
            supply_kw=np.nan_to_num(supply_kw),
            supply_price_per_kwh=price,
            bid=bid if unbought.any() else None,
            feeder_limit_kw=np.full(len(price), limit_kw) if limit_kw else None,
            load_error_kw=self._load_error_kw(),
            feed_in_per_kwh=feed_in,
            grid_fee_per_kwh=fee,
        )

    def _blocks(self) -> tuple[Ints, Ints]:
        """The first slot and the length of each block. They are counted from each midnight."""
        clock, starts = self.view.clock, self.edges[:-1]
        midnights = np.array([clock.midnight(self.view.day + n * ONE_DAY) for n in (-1, 0, 1, 2)])
        into_day = starts - midnights[np.searchsorted(midnights, starts, "right") - 1]
        first = np.flatnonzero((into_day % clock.block_seconds == 0) | (starts == starts[0]))
        return first, np.diff(first, append=len(starts))

    def _load_error_kw(self) -> Floats:
        slots = self.view.clock.week_slots(self.edges[:-1])
        errors = [habits.error_share * habits.mean_kw[slots] for habits in self.habits]
        return np.asarray(
            np.linalg.norm([self.base_load.sd, self.stores.error_kw(), *errors], axis=0)
        )
