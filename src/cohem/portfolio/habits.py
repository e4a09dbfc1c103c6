"""Learn from a log when each household asks, and for what.

The fleet's weekly pattern has the most data behind it, so it sets the total. Each machine's own
history, shrunk toward the fleet's, sets its share of that total.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.model.arrays import Floats, Ints, Texts, offsets
from cohem.portfolio.activity import fading, fit_activity
from cohem.portfolio.as_of import recorded
from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.inputs import Log
from cohem.portfolio.modes import SharedMode, fit_modes
from cohem.portfolio.requests import MAX_RUN_DAYS, between, grouped_order, load_kw, machine_codes
from cohem.portfolio.series import DAY, HOUR

HISTORY_DAYS = 182
# How fast the pattern of the week is forgotten.
PATTERN_HALF_LIFE_DAYS = 56
# Widths of the bell that smooths times of day.
FLEET_SMOOTHING_HOURS, OWN_SMOOTHING_HOURS = 0.5, 1.0
# How much the broader estimate counts for, against a narrower one's own data.
PRIOR_WEEKS, PRIOR_REQUESTS = 6.0, 8.0
GONE_BELOW = 0.01
ERROR_DAYS = 28
_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class RequestRates:
    """The machines of one log, and the requests that each has made. Small enough to send.

    Machine u made the requests `first[u]` to `last[u]`, each a `cell` of (mode, weekend or not,
    slot of the day) with a `weight`. `prior` is the fleet's share of each cell, and `gain`
    (mode, slot of the week) brings the sum over machines to the fleet's pattern.
    """

    modes: list[SharedMode]
    prior: Floats
    gain: Floats
    house: Texts
    name: Texts
    requests_a_day: Floats
    power_scale: Floats
    first: Ints
    last: Ints
    cell: Ints
    weight: Floats

    def take(self, rows: Ints) -> Self:
        counts = self.last[rows] - self.first[rows]
        # Copies of one typical machine share their requests.
        starts, index, copy = np.unique(self.first[rows], return_index=True, return_inverse=True)
        bounds = offsets(counts[index])
        made = np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], counts[index])
        columns = ("house", "name", "requests_a_day", "power_scale")
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in columns},
            first=bounds[:-1][copy],
            last=bounds[1:][copy],
            cell=self.cell[made],
            weight=self.weight[made],
        )

    def appliances(
        self, rows: Ints, owned: Ints, free_slot: Ints, week_slots: Ints
    ) -> SharedModeAppliances:
        """These machines, of houses that have `owned` each, in the later half of `week_slots`."""
        slots, slots_a_day, modes = len(week_slots) // 2, self.prior.shape[-1], self.modes
        counts = (self.last - self.first)[rows]
        bounds = offsets(counts)
        made = np.arange(bounds[-1]) + np.repeat(self.first[rows] - bounds[:-1], counts)
        weight = self.weight[made]
        level = self.requests_a_day[rows] / (np.add.reduceat(weight, bounds[:-1]) + PRIOR_REQUESTS)
        names = np.array([*(mode.name for mode in modes), *self.name[rows]], object)
        codes, labels = pd.factorize(names)
        profiles = [mode.profile_kw[:slots] for mode in modes]
        weekend, slot = _day_type_and_slot(week_slots, slots_a_day)

        def by_mode(values: Iterable[int]) -> Ints:
            return np.fromiter(values, np.int32).clip(0, slots)

        return SharedModeAppliances(
            appliance_count=owned.astype(np.int32),
            appliance_label=codes[len(modes) :].astype(np.int32),
            appliance_log=np.zeros(len(rows), np.int32),
            level=level.astype(np.float32),
            power_scale=self.power_scale[rows].astype(np.float32),
            free_slot=free_slot.astype(np.int32),
            request_count=counts.astype(np.int32),
            request_cell=self.cell[made].astype(np.int16),
            request_weight=weight.astype(np.float32),
            mode_count=np.array([len(modes)], np.int32),
            smoothing=_bell(slots_a_day, 24, OWN_SMOOTHING_HOURS)[None].astype(np.float32),
            cell_of_slot=(weekend * slots_a_day + slot)[None].astype(np.int32),
            mode_label=codes[: len(modes)].astype(np.int32),
            max_delay_slots=by_mode(mode.max_delay_slots for mode in modes),
            run_slots=by_mode(map(len, profiles)),
            quiet_slots=by_mode(mode.quiet_slots for mode in modes),
            prior=(PRIOR_REQUESTS * self.prior.reshape(len(modes), -1)).astype(np.float32),
            gain=self.gain[:, week_slots].astype(np.float32),
            power_kw=np.concatenate(profiles),
            label=np.asarray(labels, object),
        )

    def rates(self, week_slots: Ints) -> Floats:
        """The chance of a request in each (machine, mode, slot)."""
        starts, copy = np.unique(self.first, return_inverse=True)
        owner = np.searchsorted(starts, np.arange(len(self.cell)), "right") - 1
        size = self.prior.size
        counts = np.bincount(owner * size + self.cell, self.weight, len(starts) * size)
        own = _smoothed(counts.reshape(-1, *self.prior.shape), 24, OWN_SMOOTHING_HOURS)
        total = np.bincount(owner, self.weight)[:, None, None] + PRIOR_REQUESTS
        weekend, slot = _day_type_and_slot(week_slots, self.prior.shape[-1])
        share = (own[:, :, weekend, slot] + PRIOR_REQUESTS * self.prior[:, weekend, slot]) / total
        return np.asarray(
            share[copy] * self.gain[:, week_slots] * self.requests_a_day[:, None, None]
        )


@dataclass(frozen=True)
class Habits:
    """`mean_kw` is the unscheduled load by slot of the week, and `asked_kwh` what is requested.

    Whole days run above or below it by more than independent households would. `error_share` is
    that extra standard deviation, as a share of the load.
    """

    machines: RequestRates
    mean_kw: Floats
    error_share: float
    asked_kwh: Floats


def fit_habits(log: Log, clock: MarketClock) -> Habits | None:
    """The habits in a log as it stood, or None if nobody in it draws any energy."""
    began, until = recorded(log)
    requests = between(log.requests, until - HISTORY_DAYS * DAY, np.inf)
    drawing = np.flatnonzero(requests.energy_kwh.to_numpy() > 0)
    if not len(drawing):
        return None
    # Only the columns in use are copied, and none if every request draws energy.
    kept = slice(None) if len(drawing) == len(requests) else drawing
    requested, energy_kwh = (requests[n].to_numpy()[kept] for n in ("requested", "energy_kwh"))
    machine, house, name = machine_codes(requests, kept)
    edges = clock.edges_before(until, min(HISTORY_DAYS, (until - began) / DAY))
    seen = np.isfinite(log.observed.on(edges)) if log.observed else np.ones(len(edges) - 1, bool)
    weight = fading(until - requested, PATTERN_HALF_LIFE_DAYS)
    modes, mode = fit_modes(requests, drawing, weight, machine, clock.slot_seconds)
    mode_kwh = np.array([one.profile_kw.sum() for one in modes]) * clock.slot_seconds / HOUR

    week, shape = 7 * clock.slots_a_day, (len(modes), 2, clock.slots_a_day)
    asked, cell = np.zeros(len(modes) * week), np.empty(len(mode), np.int16)
    own_kwh, own_mode_kwh = np.zeros((2, len(house)))
    for first in range(0, len(mode), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        # A plan starts jobs on the edges of slots, so a request counts at the nearest one.
        week_slot = clock.week_slots(requested[rows] + clock.slot_seconds / 2)
        faded_kwh, some = weight[rows] * energy_kwh[rows], mode[rows].astype(int)
        np.add.at(asked, some * week + week_slot, faded_kwh)
        np.add.at(own_kwh, machine[rows], faded_kwh)
        np.add.at(own_mode_kwh, machine[rows], weight[rows] * mode_kwh[some])
        cell[rows] = np.ravel_multi_index((some, *_day_type_and_slot(week_slot, shape[2])), shape)
    edge_slots = clock.week_slots(edges[:-1])
    exposure = np.bincount(
        edge_slots, seen * fading(until - edges[1:], PATTERN_HALF_LIFE_DAYS), week
    )
    pattern = _weekly_pattern(asked, exposure)
    # A weekend's silence says little of an office's drivers.
    busy = pattern.sum(axis=0) * week / pattern.sum()
    activity = fit_activity(requested, energy_kwh, machine, edges, seen * busy[edge_slots])
    pattern *= 7 * activity.kwh_a_day / pattern.sum() / mode_kwh[:, None]

    # The likeliest to be present stays in any case, so that a log never yields an empty fleet.
    stay = np.flatnonzero(activity.present >= min(GONE_BELOW, activity.present.max()))
    prior_kwh = own_kwh.sum() / weight.sum()
    order, bounds = grouped_order(machine), offsets(np.bincount(machine))
    by_day = pattern.reshape(len(modes), 7, -1)
    prior = np.stack([by_day[:, kind == IS_WEEKEND].sum(axis=1) for kind in (0, 1)], axis=1)
    machines = RequestRates(
        modes=modes,
        prior=prior / prior.sum(),
        gain=pattern,
        house=house,
        name=name,
        requests_a_day=activity.requests_a_day * activity.present,
        power_scale=(own_kwh + prior_kwh) / (own_mode_kwh + prior_kwh),
        first=bounds[:-1],
        last=bounds[1:],
        cell=cell[order],
        weight=weight.astype(np.float32)[order],
    ).take(stay)
    machines = replace(machines, gain=_gain(machines, pattern))
    mean_kw, asked_kwh = _weekly_load(pattern, modes, power=1), mode_kwh @ pattern
    if log.table.typical:
        copies = getattr(log.table, "houses", 1)
        return Habits(_copied(machines, copies), mean_kw * copies, 0.0, asked_kwh * copies)
    recent = edges[-ERROR_DAYS * clock.slots_a_day - 1 :]
    observed = seen[1 - len(recent) :]
    slots = edge_slots[1 - len(recent) :][observed]
    jobs = between(log.requests, recent[0] - (MAX_RUN_DAYS + 1) * DAY, recent[-1])
    actual_kw = load_kw(jobs.assign(start=jobs.requested), recent)[observed]
    variance = _weekly_load(pattern, modes, power=2)
    error_share = _error_share(actual_kw, mean_kw[slots], variance[slots])
    return Habits(machines, mean_kw, error_share, asked_kwh)


def _day_type_and_slot(week_slots: Ints, slots_a_day: int) -> tuple[Ints, Ints]:
    weekday, slot = np.divmod(week_slots, slots_a_day)
    return IS_WEEKEND[weekday], slot


def _smoothed(values: np.ndarray, period_hours: float, width_hours: float) -> Floats:
    """Blur the last axis, which goes round."""
    bell = _bell(values.shape[-1], period_hours, width_hours)
    return np.maximum(np.fft.irfft(np.fft.rfft(values) * np.fft.rfft(bell), len(bell)), 0)


def _bell(slots: int, period_hours: float, width_hours: float) -> Floats:
    """Weights by distance round the period. They end at four widths, to keep sums short."""
    widths = (
        np.minimum(np.arange(slots), slots - np.arange(slots)) * period_hours / slots / width_hours
    )
    bell = np.exp(-0.5 * widths**2) * (widths <= 4)
    return np.asarray(bell / bell.sum())


def _weekly_pattern(asked: np.ndarray, exposure: np.ndarray) -> Floats:
    """What is asked by (mode, slot of the week): each weekday shrunk toward its kind of day."""
    week = len(exposure)
    asked = _smoothed(asked.reshape(-1, week), 168, FLEET_SMOOTHING_HOURS).reshape(-1, 7, week // 7)
    exposure = _smoothed(exposure, 168, FLEET_SMOOTHING_HOURS).reshape(7, -1)
    any_day = asked.sum(axis=1) / np.maximum(exposure.sum(axis=0), 0.5)
    pattern = np.empty_like(asked)
    for days in (IS_WEEKEND == 0, IS_WEEKEND == 1):
        alike = (asked[:, days].sum(axis=1) + any_day) / (exposure[days].sum(axis=0) + 1)
        pattern[:, days] = (asked[:, days] + PRIOR_WEEKS * alike[:, None]) / (
            exposure[days] + PRIOR_WEEKS
        )
    return pattern.reshape(-1, week)


def _gain(machines: RequestRates, pattern: Floats) -> Floats:
    """What `RequestRates.rates` must be multiplied by for the fleet to draw as in `pattern`."""
    size = machines.requests_a_day * machines.power_scale
    size = size / (np.add.reduceat(machines.weight, machines.first) + PRIOR_REQUESTS)
    scaled = machines.weight * np.repeat(size, machines.last - machines.first)
    own = np.bincount(machines.cell, scaled, machines.prior.size)
    total = _smoothed(own.reshape(machines.prior.shape), 24, OWN_SMOOTHING_HOURS)
    total += PRIOR_REQUESTS * size.sum() * machines.prior
    by_week = total[:, IS_WEEKEND].reshape(pattern.shape)
    return np.asarray(pattern / np.maximum(by_week, 1e-9 * by_week.max()))


def _copied(machines: RequestRates, copies: int) -> RequestRates:
    if copies == 1:
        return machines
    number, rows = np.divmod(np.arange(copies * len(machines.house)), len(machines.house))
    ids = [f"{house}-{n + 1}" for house, n in zip(machines.house[rows], number, strict=True)]
    return replace(machines.take(rows), house=np.array(ids, object))


def _weekly_load(pattern: Floats, modes: list[SharedMode], power: int) -> Floats:
    """The mean (power 1) or the variance (2) of the load, if requests were all independent."""
    total = np.zeros(pattern.shape[1])
    for rate, mode in zip(pattern, modes, strict=True):
        for slots_in, value in enumerate(mode.profile_kw**power):
            total += value * np.roll(rate, slots_in)
    return total


def _error_share(actual_kw: Floats, mean_kw: Floats, variance: Floats) -> float:
    if not actual_kw.any():
        return 0.0
    level = actual_kw.sum() / mean_kw.sum()
    unexplained = ((actual_kw - level * mean_kw) ** 2 - level * variance).sum()
    return float(np.sqrt(max(unexplained, 0) / ((level * mean_kw) ** 2).sum()))
