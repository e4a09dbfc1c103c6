"""The fleet of one horizon: each household's habits, and the jobs that are already known."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.devices.appliances.table import Appliances
from cohem.model.arrays import Floats, Ints, Texts
from cohem.model.fleet import Fleet
from cohem.model.tables import DeviceTable
from cohem.portfolio.habits import RequestRates
from cohem.portfolio.requests import energy_curve
from cohem.portfolio.series import HOUR

BASE_LOAD_HOUSE = "(base load)"


@dataclass(frozen=True)
class PortfolioFleet:
    """A fleet that is laid out a shard at a time, where it is needed.

    `jobs` are the requests that run (with a `start`) or wait (with none) at the first of `edges`.
    `occupied` gives `stays_until` by (house, machine). `week_slots` place the slots in the week,
    from a horizon's length before it to its end. The base load belongs to a house of its own.
    """

    house_id: Texts
    machines: list[RequestRates]
    jobs: pd.DataFrame
    occupied: pd.Series
    edges: Ints
    week_slots: Ints
    base_load_kw: Floats

    @property
    def houses(self) -> int:
        return len(self.house_id)

    def part(self, first: int, last: int) -> Callable[[], Fleet]:
        ids = pd.Index(self.house_id[first:last], object)

        def among(houses: Texts) -> np.ndarray:
            return np.asarray(ids.get_indexer(pd.Index(houses, object)) >= 0)

        return replace(
            self,
            house_id=self.house_id[first:last],
            machines=[one.take(np.flatnonzero(among(one.house))) for one in self.machines],
            jobs=self.jobs[among(self.jobs.house)],
            occupied=self.occupied[among(self.occupied.index.get_level_values(0))],
        ).lay_out

    def lay_out(self) -> Fleet:
        general, shared = [self._known_jobs()], []
        for machines in (one for one in self.machines if len(one.house)):
            table = self.habitual(machines)
            # A job that can outlast its quiet time may hold up the next, which is each house's own.
            longest = np.minimum(table.max_delay_slots + table.run_slots, self._slots)
            if (longest <= table.quiet_slots).all():
                shared.append(table)
            else:
                general.append(table.spelled_out())
        tables: list[DeviceTable] = [Appliances.interleaved(general)]
        if shared:
            tables.append(SharedModeAppliances.interleaved(shared))
        base_load_kw = np.zeros((self.houses, self._slots), np.float32)
        if (is_base := self.house_id == BASE_LOAD_HOUSE).any():
            base_load_kw = np.outer(is_base, self.base_load_kw)
        return Fleet(self.house_id, base_load_kw, tables)

    @property
    def _slots(self) -> int:
        return len(self.edges) - 1

    def _house(self, ids: Texts) -> Ints:
        return np.asarray(pd.Index(self.house_id, object).get_indexer(pd.Index(ids, object)))

    def habitual(self, machines: RequestRates) -> SharedModeAppliances:
        """The requests that are still to come from the machines of one log."""
        house = self._house(machines.house)
        order = np.argsort(house, kind="stable")
        keys = pd.MultiIndex.from_arrays([machines.house, machines.name])
        occupied = self.occupied.reindex(keys).fillna(0).to_numpy(float)
        return machines.appliances(
            order,
            np.bincount(house, minlength=self.houses),
            np.searchsorted(self.edges[:-1], occupied[order]),
            self.week_slots,
        )

    def _known_jobs(self) -> Appliances:
        """Each is an appliance of its own, requested for certain in the first slot."""
        now, slot = self.edges[0], self.edges[1] - self.edges[0]
        house = self._house(self.jobs.house)
        jobs = self.jobs.iloc[np.argsort(house, kind="stable")]
        profiles = []
        for job in jobs.itertuples():
            start = now if np.isnan(job.start) else job.start
            slots = int(np.ceil((start + job.run_seconds - now) / slot))
            curve = energy_curve(job.run_seconds, job.energy_kwh, job.profile_kw)
            profiles.append(
                np.diff(np.interp(self.edges[: slots + 1] - start, *curve)) * HOUR / slot
            )
        run_slots = np.array([len(profile) for profile in profiles], np.int32)
        waiting, ones = jobs.start.isna().to_numpy(), np.ones(len(jobs), np.int32)
        turns = jobs.groupby(["house", "machine"]).cumcount()
        names = [
            f"{machine} (known {turn + 1})" if turn else f"{machine} (known)"
            for machine, turn in zip(jobs.machine, turns, strict=True)
        ]
        codes, labels = pd.factorize(np.array(["running", "waiting", *names], object))
        max_delay = waiting * (jobs.latest_start.to_numpy() - now) // slot
        return Appliances(
            appliance_count=np.bincount(house, minlength=self.houses).astype(np.int32),
            appliance_label=codes[2:].astype(np.int32),
            mode_count=ones,
            mode_label=waiting.astype(np.int32),
            request_probability=np.outer(ones, np.arange(self._slots) == 0).astype(np.float32),
            max_delay_slots=max_delay.clip(0, self._slots).astype(np.int32),
            run_slots=run_slots,
            quiet_slots=run_slots,
            profile_count=ones,
            power_kw=np.concatenate([np.empty(0), *profiles]),
            label=np.asarray(labels, object),
        )
