"""Steer appliances with shared modes, a cohort at a time.

A *cohort* is one mode of a group of appliances. Its policy is a delay for each request slot, so
a round costs the same for a group of 16 appliances as for one of 16,000.
"""

import math
from typing import NamedTuple

import numpy as np

from cohem.devices.appliances.shared_requests import ExpectedRequests
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints
from cohem.model.costs import Costs, Moments, follow_load, slot_cost

# Costs this close are equal but for rounding, and then the earliest start must win.
_TIE = 1e-12
# An unsigned index spares the test for a negative one, which keeps a loop from being vectorised.
_at = np.uint64


class Cohorts(NamedTuple):
    """Each cohort's `mode` and `group`, and the `order` of their turns. The rest is by mode."""

    mode: Ints
    group: Ints
    order: Ints
    max_delay: Ints
    first_power: Ints
    power_kw: Floats


@kernel
def _best_delays(
    power: Floats, max_delay: int, price: Floats, curvature: Floats, now: int, delay: Ints
) -> Floats:
    """Fill in delay(t) = argmin over d of C(t+d) from `now`, and return C.

        C(s) = Σ_i price(s+i)·g(i) + curvature(s+i)·g(i)²

    A delayed job ends within the horizon. A queue holds the starts that can still be the best.
    """
    slots = len(price)
    cost, queue = np.zeros(slots), np.empty(slots, np.int64)
    for i in range(min(len(power), slots - now)):
        g = power[i]
        for s in range(now, slots - i):
            cost[_at(s)] += (price[_at(s + i)] + curvature[_at(s + i)] * g) * g
    tie, head, tail = 0.0, 0, 0
    for t in range(now, slots):
        tie, delay[t] = max(tie, _TIE * abs(cost[t])), 0
    for t in range(slots - len(power), now - 1, -1):
        while tail > head and cost[t] <= cost[queue[tail - 1]] + tie:
            tail -= 1
        queue[tail], tail = t, tail + 1
        head += queue[head] > t + max_delay
        delay[t] = queue[head] - t
    return cost


@kernel
def _draw(
    power: Floats, asked: ExpectedRequests, cohort: int, delay: Ints, now: int, load: Floats
) -> None:
    """A cohort's mean load and mean square in rows 0 and 1 of `load`, which has room in 2 and 3."""
    slots, mean, square, starts, square_starts = len(delay), load[0], load[1], load[2], load[3]
    for t in range(slots):
        mean[t] = square[t] = starts[t] = square_starts[t] = 0.0
    rates, square_rates = asked.rate[cohort], asked.square_rate[cohort]
    for t in range(now, slots):
        starts[_at(t + delay[_at(t)])] += rates[_at(t)]
        square_starts[_at(t + delay[_at(t)])] += square_rates[_at(t)]
    for start in range(now, slots):
        rate, square_rate = starts[_at(start)], square_starts[_at(start)]
        if rate > 0:
            for i in range(min(len(power), slots - start)):
                mean[_at(start + i)] += rate * power[_at(i)]
                square[_at(start + i)] += square_rate * power[_at(i)] * power[_at(i)]


def cohort_load(cohorts: Cohorts, asked: ExpectedRequests, delay: Ints, now: int = 0) -> Moments:
    """The exact mean, and the variance if each group's appliances all kept the same hours."""
    mean, variance = _total(cohorts, asked, delay, now)
    return Moments(mean, np.maximum(variance, 0))


@kernel
def _total(
    cohorts: Cohorts, asked: ExpectedRequests, delay: Ints, now: int
) -> tuple[Floats, Floats]:
    count, slots = delay.shape
    mean, variance, of_group = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    own = np.empty((4, slots))
    for c in range(count):
        k = cohorts.mode[c]
        power = cohorts.power_kw[cohorts.first_power[k] : cohorts.first_power[k + 1]]
        _draw(power, asked, c, delay[c], now, own)
        for t in range(slots):
            of_group[t] += own[0, t]
            variance[t] += own[1, t]
        if c == count - 1 or cohorts.group[c + 1] != cohorts.group[c]:
            for t in range(slots):
                mean[t] += of_group[t]
                variance[t] -= asked.overlap[c] * of_group[t] * of_group[t]
                of_group[t] = 0.0
    return mean, variance


@kernel
def cheapest_delays(cohorts: Cohorts, price: Floats) -> tuple[Ints, Floats]:
    """By (mode, request slot): the best delay at a price per kW and slot, and its cost."""
    shape = (len(cohorts.max_delay), len(price))
    delay, paid, flat = np.empty(shape, np.int16), np.empty(shape), np.zeros(len(price))
    for k in range(len(delay)):
        power = cohorts.power_kw[cohorts.first_power[k] : cohorts.first_power[k + 1]]
        cost = _best_delays(power, cohorts.max_delay[k], price, flat, np.int64(0), delay[k])
        for t in range(len(price)):
            paid[k, t] = cost[t + delay[k, t]]
    return delay, paid


def steer_cohorts(
    cohorts: Cohorts,
    asked: ExpectedRequests,
    delay: Ints,
    costs: Costs,
    load: Moments,
    supply_kw: Floats,
    weight: float = 1.0,
    blur_kw: float = 0.0,
    now: int = 0,
) -> Ints:
    """The delays once every cohort has answered the load of all else. See `model.devices.Round`."""
    # The cost is expanded to second order, which holds only where it is smooth over a job's power.
    smooth_kw = 0.5 * cohorts.power_kw.mean()
    variance = load.variance + costs.error_variance + blur_kw**2 + smooth_kw**2
    mean, delay = np.array(load.mean, float), delay.copy()
    _round(cohorts, asked, delay, costs, mean, variance, supply_kw.copy(), float(weight), now)
    return delay


@kernel
def _round(
    cohorts: Cohorts,
    asked: ExpectedRequests,
    delay: Ints,
    costs: Costs,
    mean: Floats,
    variance: Floats,
    supply: Floats,
    weight: float,
    now: int,
) -> None:
    slots = len(mean)
    sd, slope, curvature = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    gap_slope, gap_curvature = np.zeros(slots), np.zeros(slots)
    price, square_price = np.zeros(slots), np.zeros(slots)
    before, after, stale = np.empty((4, slots)), np.empty((4, slots)), np.ones(slots, np.bool_)
    has_bid, earlier = len(costs.block_first) > 0, np.zeros(slots, delay.dtype)
    for c in cohorts.order:
        k, size = cohorts.mode[c], asked.rate[c].sum()
        if size == 0:
            continue
        for t in range(now, slots):
            if stale[t] or has_bid:
                sd[t] = math.sqrt(max(variance[t], 1e-12))
                _, slope[t], curvature[t], gap_slope[t], gap_curvature[t] = slot_cost(
                    costs, t, mean[t], sd[t], supply[t]
                )
        follow_load(costs, sd, gap_slope, gap_curvature, supply)
        power = cohorts.power_kw[cohorts.first_power[k] : cohorts.first_power[k + 1]]
        # A normal load's expected cost rises with its variance by half its curvature.
        spread = 0.5 * asked.square_rate[c].sum() / size
        for t in range(now, slots):
            price[t], square_price[t], stale[t] = slope[t], spread * curvature[t], False
            earlier[t] = delay[c, t]
        _best_delays(power, cohorts.max_delay[k], price, square_price, now, delay[c])
        if (earlier[now:] == delay[c, now:]).all():
            continue
        _draw(power, asked, c, earlier, now, before)
        _draw(power, asked, c, delay[c], now, after)
        for t in range(now, slots):
            stale[t] = after[0, t] != before[0, t]
            mean[t] += weight * (after[0, t] - before[0, t])
            variance[t] += weight * (after[1, t] - before[1, t])
