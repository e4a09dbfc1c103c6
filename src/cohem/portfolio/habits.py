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
from cohem.portfolio.as_of import recorded
from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.inputs import Log
from cohem.portfolio.modes import SharedMode, fit_modes
from cohem.portfolio.requests import between, load_kw, unscheduled
from cohem.portfolio.series import DAY, HOUR

HISTORY_DAYS = 182
# How fast the past is forgotten: for the pattern of the week, and for how much is asked.
PATTERN_HALF_LIFE_DAYS, LEVEL_HALF_LIFE_DAYS = 56, 10
# Widths of the bell that smooths times of day.
FLEET_SMOOTHING_HOURS, OWN_SMOOTHING_HOURS = 0.5, 1.0
# How much the broader estimate counts for, against a narrower one's own data.
PRIOR_DAYS, PRIOR_WEEKS, PRIOR_REQUESTS = 3.0, 6.0, 8.0
# A household leaves about once in this many days. Absences come in spells, so a silence counts
# as this share of the requests that it missed.
TENURE_DAYS, SILENCE_WEIGHT = 1000, 0.25
GONE_BELOW = 0.01
ERROR_DAYS = 28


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
    drawing = log.requests[log.requests.energy_kwh > 0]
    requests = between(drawing, until - HISTORY_DAYS * DAY, np.inf)
    if requests.empty:
        return None
    edges = clock.edges_before(until, min(HISTORY_DAYS, (until - began) / DAY))
    seen = np.isfinite(log.observed.on(edges)) if log.observed else np.ones(len(edges) - 1, bool)
    machine = requests.groupby(["house", "machine"], sort=True).ngroup().to_numpy()
    requested, energy_kwh = requests.requested.to_numpy(), requests.energy_kwh.to_numpy()
    weight = _fading(until - requested, PATTERN_HALF_LIFE_DAYS)
    modes, mode = fit_modes(requests, weight, machine, clock.slot_seconds)
    mode_kwh = np.array([one.profile_kw.sum() for one in modes]) * clock.slot_seconds / HOUR

    # A plan starts jobs on the edges of slots, so a request counts at the nearest one.
    week_slot = clock.week_slots(requested + clock.slot_seconds / 2)
    week = 7 * clock.slots_a_day
    exposure = seen * _fading(until - edges[1:], PATTERN_HALF_LIFE_DAYS)
    pattern = _weekly_pattern(
        np.bincount(mode * week + week_slot, weight * energy_kwh, len(modes) * week),
        np.bincount(clock.week_slots(edges[:-1]), exposure, week),
    )
    requests_a_day, kwh_a_day, present = _activity(requested, energy_kwh, machine, edges, seen)
    copies = getattr(log.table, "houses", 1)
    pattern *= 7 * (kwh_a_day * present).sum() / pattern.sum() / mode_kwh[:, None]

    prior_kwh = np.average(energy_kwh, weights=weight)
    power_scale = (np.bincount(machine, weight * energy_kwh) + prior_kwh) / (
        np.bincount(machine, weight * mode_kwh[mode]) + prior_kwh
    )
    weekend, slot = _day_type_and_slot(week_slot, clock.slots_a_day)
    order, bounds = np.argsort(machine, kind="stable"), offsets(np.bincount(machine))
    by_day = pattern.reshape(len(modes), 7, -1)
    prior = np.stack([by_day[:, kind == IS_WEEKEND].sum(axis=1) for kind in (0, 1)], axis=1)
    machines = RequestRates(
        modes=modes,
        prior=prior / prior.sum(),
        gain=pattern,
        house=requests.house.iloc[order[bounds[:-1]]].to_numpy(object),
        name=requests.machine.iloc[order[bounds[:-1]]].to_numpy(object),
        requests_a_day=requests_a_day * present,
        power_scale=power_scale,
        first=bounds[:-1],
        last=bounds[1:],
        cell=np.ravel_multi_index((mode, weekend, slot), prior.shape)[order].astype(np.int32),
        weight=weight[order],
    )
    # The likeliest to be present stays in any case, so that a log never yields an empty fleet.
    machines = machines.take(np.flatnonzero(present >= min(GONE_BELOW, present.max())))
    machines = replace(machines, gain=_gain(machines, pattern))
    mean_kw = _weekly_load(pattern, modes, power=1)
    asked_kwh = mode_kwh @ pattern
    if log.table.typical:
        return Habits(_copied(machines, copies), mean_kw * copies, 0.0, asked_kwh * copies)
    recent = edges[-ERROR_DAYS * clock.slots_a_day - 1 :]
    slots = clock.week_slots(recent[:-1])[seen[1 - len(recent) :]]
    actual_kw = load_kw(unscheduled(drawing, recent[0], recent[-1]), recent)[
        seen[1 - len(recent) :]
    ]
    variance = _weekly_load(pattern, modes, power=2)
    error_share = _error_share(actual_kw, mean_kw[slots], variance[slots])
    return Habits(machines, mean_kw, error_share, asked_kwh)


def _fading(age_seconds: Floats, half_life_days: float) -> Floats:
    return np.asarray(0.5 ** (np.maximum(age_seconds, 0) / (half_life_days * DAY)))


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


def _activity(
    requested: Floats, energy_kwh: Floats, machine: Ints, edges: Ints, seen: np.ndarray
) -> tuple[Floats, Floats, Floats]:
    """Each machine's requests and kWh a day since it joined, and the chance that it is still there.

    That chance is the one of a customer who asks at a steady rate and may leave at any time.
    """
    until, slot_days = edges[-1], (edges[1] - edges[0]) / DAY
    times = pd.Series(requested).groupby(machine)

    def days_since(moments: pd.Series, weights: Floats) -> Floats:
        left = np.append(np.cumsum(weights[::-1])[::-1], 0) * slot_days
        return np.interp(moments, edges, left)

    weight = _fading(until - requested, LEVEL_HALF_LIFE_DAYS)
    days = days_since(times.min(), seen * _fading(until - edges[1:], LEVEL_HALF_LIFE_DAYS))

    fleet_days = max(days.sum(), 1)
    # Where requests are rare, a newcomer's first must not pass for one every few days.
    prior_days = max(PRIOR_DAYS, fleet_days / weight.sum())

    def a_day(amount: Floats) -> Floats:
        own = np.bincount(machine, weight * amount)
        return np.asarray((own + prior_days * own.sum() / fleet_days) / (days + prior_days))

    silent_days = days_since(times.max(), seen.astype(float))
    active_days = days_since(times.min(), seen.astype(float)) - silent_days
    rate = 1 / TENURE_DAYS + SILENCE_WEIGHT * np.bincount(machine) / (active_days + 2 * PRIOR_DAYS)
    present = 1 / (1 + np.expm1(np.minimum(rate * silent_days, 50)) / (rate * TENURE_DAYS))
    return a_day(np.ones(len(machine))), a_day(energy_kwh), present


def _gain(machines: RequestRates, pattern: Floats) -> Floats:
    """What `RequestRates.rates` must be multiplied by for the fleet to draw as in `pattern`."""
    owner = np.repeat(np.arange(len(machines.house)), machines.last - machines.first)
    size = machines.requests_a_day * machines.power_scale
    size = size / (np.bincount(owner, machines.weight) + PRIOR_REQUESTS)
    own = np.bincount(machines.cell, machines.weight * size[owner], machines.prior.size)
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
