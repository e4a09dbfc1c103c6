"""The fleet of one horizon: each household's habits, and the jobs that are already known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.devices.appliances.table import Appliances
from cohem.model.arrays import Floats, Ints, Texts, offsets
from cohem.model.fleet import Fleet
from cohem.portfolio.habits import RequestRates
from cohem.portfolio.requests import energy_curve
from cohem.portfolio.series import HOUR

BASE_LOAD_HOUSE = "(base load)"
MOST_HAZARD = 0.95
_MACHINES_AT_ONCE = 512


class _Unsorted(NamedTuple):
    """The columns of some appliances, in any order of houses."""

    house: Texts
    name: Texts
    mode_count: Ints
    mode_name: Texts
    request_probability: Floats
    max_delay_slots: Ints
    run_slots: Ints
    quiet_slots: Ints
    power_kw: Floats


@dataclass(frozen=True)
class PortfolioFleet:
    """A fleet that is laid out a shard at a time, where it is needed.

    `jobs` are the requests that run (with a `start`) or wait (with none) at the first of `edges`.
    `occupied` gives `stays_until` by (house, machine). `week_slots` place the slots in the week,
    from some days before the horizon to its end. The base load belongs to a house of its own.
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
        parts = [self._known_jobs()]
        for machines in self.machines:
            count = len(machines.house)
            for first in range(0, count, _MACHINES_AT_ONCE):
                rows = np.arange(first, min(first + _MACHINES_AT_ONCE, count))
                parts.append(self._habitual(machines.take(rows)))
        found = _Unsorted(*map(np.concatenate, zip(*parts, strict=True)))
        house = pd.Index(self.house_id, object).get_indexer(pd.Index(found.house, object))
        appliance = np.argsort(house, kind="stable")
        mode = _members(found.mode_count, appliance)
        codes, labels = pd.factorize(np.concatenate([found.name[appliance], found.mode_name[mode]]))
        table = Appliances(
            appliance_count=np.bincount(house, minlength=self.houses).astype(np.int32),
            appliance_label=codes[: len(appliance)].astype(np.int32),
            mode_count=found.mode_count[appliance].astype(np.int32),
            mode_label=codes[len(appliance) :].astype(np.int32),
            request_probability=found.request_probability[mode],
            max_delay_slots=found.max_delay_slots[mode].clip(0, self._slots).astype(np.int32),
            run_slots=found.run_slots[mode].astype(np.int32),
            quiet_slots=found.quiet_slots[mode].astype(np.int32),
            profile_count=np.ones(len(mode), np.int32),
            power_kw=found.power_kw[_members(found.run_slots, mode)],
            label=np.asarray(labels, object),
        )
        base_load_kw = np.outer(self.house_id == BASE_LOAD_HOUSE, self.base_load_kw)
        return Fleet(self.house_id, base_load_kw, [table])

    @property
    def _slots(self) -> int:
        return len(self.edges) - 1

    def _habitual(self, machines: RequestRates) -> _Unsorted:
        modes, count, slots = machines.modes, len(machines.house), self._slots
        profiles = [mode.profile_kw[:slots] for mode in modes]
        quiet = np.array([min(mode.quiet_slots, slots) for mode in modes])
        chance = hazards(machines.rates(self.week_slots), quiet, slots)
        keys = pd.MultiIndex.from_arrays([machines.house, machines.name])
        taken = self.edges[:-1] < self.occupied.reindex(keys).to_numpy(float)[:, None]
        return _Unsorted(
            machines.house,
            machines.name,
            np.full(count, len(modes)),
            np.tile(np.array([mode.name for mode in modes], object), count),
            (chance * ~taken[:, None]).astype(np.float32).reshape(-1, slots),
            np.tile([mode.max_delay_slots for mode in modes], count),
            np.tile([len(profile) for profile in profiles], count),
            np.tile(quiet, count),
            np.outer(machines.power_scale, np.concatenate(profiles)).ravel(),
        )

    def _known_jobs(self) -> _Unsorted:
        """Each is an appliance of its own, requested for certain in the first slot."""
        jobs, now, slot = self.jobs, self.edges[0], self.edges[1] - self.edges[0]
        profiles = []
        for job in jobs.itertuples():
            start = now if np.isnan(job.start) else job.start
            slots = int(np.ceil((start + job.run_seconds - now) / slot))
            curve = energy_curve(job.run_seconds, job.energy_kwh, job.profile_kw)
            profiles.append(
                np.diff(np.interp(self.edges[: slots + 1] - start, *curve)) * HOUR / slot
            )
        run_slots = np.array([len(profile) for profile in profiles], int)
        waiting = jobs.start.isna().to_numpy()
        turn = jobs.groupby(["house", "machine"]).cumcount()
        return _Unsorted(
            jobs.house.to_numpy(object),
            (
                jobs.machine
                + " (known"
                + turn.map(lambda n: f" {n + 1})" if n else ")").astype("str")
            ).to_numpy(object),
            np.ones(len(jobs), int),
            np.where(waiting, "waiting", "running").astype(object),
            np.outer(np.ones(len(jobs)), np.arange(self._slots) == 0).astype(np.float32),
            (waiting * (jobs.latest_start.to_numpy() - now) // slot).astype(int),
            run_slots,
            run_slots,
            np.concatenate([np.empty(0), *profiles]),
        )


def hazards(rates: Floats, quiet_slots: Ints, slots: int) -> Floats:
    """The chance of a request given that the machine is not quiet, in the last `slots` slots.

    `rates` (machine, mode, slot) are chances without that condition. They begin earlier, by the
    longest quiet time, because the requests of those slots still hold the machine.
    """
    lead = rates.shape[2] - slots
    before = np.cumsum(rates, axis=2) - rates
    held = np.zeros((len(rates), slots))
    for mode, quiet in enumerate(quiet_slots):
        since = (np.arange(lead, lead + slots) - quiet + 1).clip(0)
        held += before[:, mode, lead:] - before[:, mode, since]
    rates = rates[:, :, lead:]
    free = np.maximum(np.maximum(1 - held, 0.05), rates.sum(axis=1) / MOST_HAZARD)
    return np.asarray(rates / free[:, None])


def _members(counts: Ints, order: Ints) -> Ints:
    """The rows of consecutive groups of these sizes, with the groups in another order."""
    moved = offsets(counts[order])
    return np.arange(moved[-1]) + np.repeat(offsets(counts)[order] - moved[:-1], counts[order])
