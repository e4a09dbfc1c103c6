"""When appliances with shared modes ask: on average, and on random days.

Their chances are never stored. Each pass works them out again from the histories, 16 appliances
at a time, which is quicker than reading them from memory would be.
"""

from typing import NamedTuple

import numpy as np

from cohem.devices.lanes import LANES, fill, get, most, put, rows, total
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints
from cohem.model.draws import derive, uniform

MOST_CHANCE = 0.95
# An appliance counts as free for at least this share of the time, however often it asks.
LEAST_FREE = 0.05


class Histories(NamedTuple):
    """`SharedModeAppliances` in batches of one log: `appliance` is (batch, LANES), -1 if spare."""

    slots: int
    appliance: Ints
    log: Ints
    level: Floats
    power_scale: Floats
    free_slot: Ints
    first_request: Ints
    cell: Ints
    weight: Floats
    first_mode: Ints
    smoothing: Floats
    cell_of_slot: Ints
    quiet: Ints
    prior: Floats
    gain: Floats
    first_power: Ints
    power_kw: Floats


class HistoryScratch(NamedTuple):
    """Room for one batch, each (rows, LANES). `chance` has a row for each mode and slot."""

    level: Floats
    scale: Floats
    own: Floats
    asked: Floats
    held: Floats
    rate: Floats
    chance: Floats
    mass: Floats
    starts: Floats
    mean: Floats


def _scratch(histories: Histories) -> HistoryScratch:
    slots, modes = histories.slots, int(np.diff(histories.first_mode).max(initial=1))
    sizes = (1, 1, modes * histories.prior.shape[1], 2 * slots + 1, slots, slots, modes * slots)
    return HistoryScratch(*(rows(size, np.float32) for size in (*sizes, *[slots + 1] * 3)))


@kernel
def _chances(h: Histories, batch: int, room: HistoryScratch) -> None:
    """The chance of a request in each mode and slot, given that the appliance is not quiet.

    That is its rate, divided by the chance that no earlier request still holds it.
    """
    slots, log, cells = h.slots, h.log[batch], h.prior.shape[1]
    first, modes = h.first_mode[log], h.first_mode[log + 1] - h.first_mode[log]
    own, asked, held, chance, bell = room.own, room.asked, room.held, room.chance, h.smoothing[log]
    day, reach = len(bell), np.count_nonzero(bell) // 2
    for m in range(modes):
        for cell in range(cells):
            put(own, m * cells + cell, h.prior[first + m, cell])
    for lane in range(LANES):
        a = h.appliance[batch, lane]
        room.level[0, lane] = h.level[a] if a >= 0 else 0
        room.scale[0, lane] = h.power_scale[a] if a >= 0 else 0
        for request in range(h.first_request[a], h.first_request[a + 1] if a >= 0 else 0):
            weight, slot = h.weight[request], h.cell[request] % day
            midnight = h.cell[request] - slot
            for step in range(-reach, min(reach + 1, day - reach)):
                at = slot + step
                at += day * ((at < 0) - (at >= day))
                own[np.uint64(midnight + at), np.uint64(lane)] += (
                    weight * bell[np.uint64(abs(step))]
                )
    level, zero = get(room.level, 0), fill(own, 0)
    for t in range(slots):
        put(held, t, 0)
        put(room.rate, t, 0)
    for m in range(modes):
        quiet, so_far = h.quiet[first + m], zero
        for t in range(slots - quiet + 1, 2 * slots):
            rate = get(own, m * cells + h.cell_of_slot[log, t]) * (level * h.gain[first + m, t])
            put(asked, t, so_far)
            if t >= slots:
                put(held, t - slots, get(held, t - slots) + (so_far - get(asked, t - quiet + 1)))
                put(room.rate, t - slots, get(room.rate, t - slots) + rate)
                put(chance, m * slots + t - slots, rate)
            so_far += rate
    for t in range(slots):
        free = most(most(1 - get(held, t), LEAST_FREE), get(room.rate, t) * (1 / MOST_CHANCE))
        factor = 1 / free
        for m in range(modes):
            put(chance, m * slots + t, get(chance, m * slots + t) * factor)


@kernel
def _requests(h: Histories, batch: int, entry: Ints, room: HistoryScratch) -> None:
    """Leave the expected requests in `room.chance`, of appliances that are free from `entry`.

    free(t+1) = free(t)·(1 − Σ_m p_m(t)) + Σ_m free(t+1−Q_m)·p_m(t+1−Q_m)
    """
    _chances(h, batch, room)
    slots, mass, chance = h.slots, room.mass, room.chance
    first, last = h.first_mode[h.log[batch]], h.first_mode[h.log[batch] + 1]
    for t in range(slots + 1):
        put(mass, t, 0)
    for lane in range(LANES):
        a = h.appliance[batch, lane]
        if a >= 0:
            mass[min(entry[a], slots), lane] = 1
    for t in range(slots):
        free = left = get(mass, t)
        for k in range(first, last):
            row, after = (k - first) * slots + t, min(t + h.quiet[k], slots)
            asking = free * get(chance, row)
            put(chance, row, asking)
            put(mass, after, get(mass, after) + asking)
            left -= asking
        put(mass, t + 1, get(mass, t + 1) + left)


def request_chances(histories: Histories, first_row: Ints) -> Floats:
    """The chances as (mode of an appliance, slot), with each appliance's from its `first_row`."""
    found = np.zeros((first_row[-1], histories.slots), np.float32)
    _spell_out(histories, first_row, _scratch(histories), found)
    return found


@kernel
def _spell_out(h: Histories, first_row: Ints, room: HistoryScratch, found: Floats) -> None:
    for batch in range(len(h.log)):
        _chances(h, batch, room)
        for lane in range(LANES):
            a = h.appliance[batch, lane]
            for m in range(first_row[a + 1] - first_row[a] if a >= 0 else 0):
                for t in range(h.free_slot[a], h.slots):
                    found[first_row[a] + m, t] = room.chance[m * h.slots + t, lane]


class ExpectedRequests(NamedTuple):
    """Expected requests by (cohort, slot), each counted by its `power_scale` and by its square.

    `overlap` says by cohort how few appliances make them: Σ share², so 1 for a single one.
    """

    rate: Floats
    square_rate: Floats
    overlap: Floats


def demand(histories: Histories, first_cohort: Ints, cohorts: int, entry: Ints) -> ExpectedRequests:
    """Sum each batch's requests into the cohorts from its `first_cohort`, one for each mode."""
    rate, square_rate = np.zeros((2, cohorts, histories.slots))
    sizes = np.zeros((2, cohorts))
    _pool(histories, first_cohort, entry, _scratch(histories), rate, square_rate, sizes)
    return ExpectedRequests(rate, square_rate, sizes[1] / np.maximum(sizes[0] ** 2, 1e-300))


@kernel
def _pool(
    h: Histories,
    first_cohort: Ints,
    entry: Ints,
    room: HistoryScratch,
    rate: Floats,
    square_rate: Floats,
    sizes: Floats,
) -> None:
    for batch in range(len(h.log)):
        _requests(h, batch, entry, room)
        scale, size = get(room.scale, 0), fill(room.scale, 0)
        first, modes = (
            first_cohort[batch],
            h.first_mode[h.log[batch] + 1] - h.first_mode[h.log[batch]],
        )
        for m in range(modes):
            for t in range(h.slots):
                scaled = get(room.chance, m * h.slots + t) * scale
                rate[first + m, t] += total(scaled)
                square_rate[first + m, t] += total(scaled * scale)
                size += scaled
        for m in range(modes):
            sizes[0, first + m] += total(size)
            sizes[1, first + m] += total(size * size)


def follow(
    histories: Histories, first_cohort: Ints, delay: Ints, price: Floats, by_appliance: bool = False
) -> tuple[Floats, Floats, Floats]:
    """What the delays of each (cohort, slot) lead to, exactly.

    Returns the load's (mean, variance); each appliance's (bill, jobs, summed delay); and, if
    `by_appliance`, each one's mean load.
    """
    slots, count = histories.slots, len(histories.level)
    load, tally = np.zeros((2, slots)), np.zeros((3, count))
    own_kw = np.zeros((count * by_appliance, slots))
    room = _scratch(histories)
    _follow(histories, first_cohort, delay, np.array(price, float), room, load, tally, own_kw)
    return np.maximum(load, 0), tally, own_kw


@kernel
def _follow(
    h: Histories,
    first_cohort: Ints,
    delay: Ints,
    price: Floats,
    room: HistoryScratch,
    load: Floats,
    tally: Floats,
    own_kw: Floats,
) -> None:
    slots, starts, mean = h.slots, room.starts, room.mean
    square_starts = np.zeros((len(h.quiet), slots))
    for batch in range(len(h.log)):
        _requests(h, batch, h.free_slot, room)
        scale, first = get(room.scale, 0), h.first_mode[h.log[batch]]
        bill = jobs = waited = zero = fill(mean, 0)
        for t in range(slots):
            put(mean, t, 0)
            put(starts, t, 0)
        for m in range(h.first_mode[h.log[batch] + 1] - first):
            k, delays = first + m, delay[first_cohort[batch] + m]
            for t in range(slots):
                asking, start = get(room.chance, m * slots + t), t + delays[t]
                put(starts, start, get(starts, start) + asking)
                jobs, waited = jobs + asking, waited + asking * delays[t]
            power = h.power_kw[h.first_power[k] : h.first_power[k + 1]]
            for start in range(slots):
                starting = get(starts, start) * scale
                if zero < starting:
                    put(starts, start, 0)
                    square_starts[k, start] += total(starting * scale)
                    for i in range(min(len(power), slots - start)):
                        put(mean, start + i, get(mean, start + i) + starting * power[i])
        for t in range(slots):
            drawn = get(mean, t)
            load[0, t] += total(drawn)
            load[1, t] -= total(drawn * drawn)
            bill += drawn * price[t]
        for row, value in enumerate((bill, jobs, waited)):
            put(room.asked, row, value)
        for lane in range(LANES):
            a = h.appliance[batch, lane]
            for row in range(3 if a >= 0 else 0):
                tally[row, a] = room.asked[row, lane]
            for t in range(slots if a >= 0 and len(own_kw) else 0):
                own_kw[a, t] = mean[t, lane]
    for k in range(len(h.quiet)):
        power = h.power_kw[h.first_power[k] : h.first_power[k + 1]]
        for start in range(slots):
            for i in range(min(len(power), slots - start)):
                load[1, start + i] += square_starts[k, start] * power[i] * power[i]


def sampled_loads(
    histories: Histories,
    first_cohort: Ints,
    delays: Ints,
    number: Ints,
    key: np.uint64,
    days: range,
) -> Floats:
    """The load under each of `delays` on random days. `number` seeds each appliance."""
    load, room = np.zeros((len(delays), len(days), histories.slots)), _scratch(histories)
    _sample(histories, first_cohort, delays, number, key, days.start, room, load)
    return load


@kernel
def _sample(
    h: Histories,
    first_cohort: Ints,
    delays: Ints,
    number: Ints,
    key: np.uint64,
    first_day: int,
    room: HistoryScratch,
    load: Floats,
) -> None:
    """One draw finds the next request, by inverting the chance that none has come."""
    slots, chance, any_mode = h.slots, room.chance, room.rate
    none_yet = np.ones(slots + 1)
    for batch in range(len(h.log)):
        _chances(h, batch, room)
        first = h.first_mode[h.log[batch]]
        modes = h.first_mode[h.log[batch] + 1] - first
        for t in range(slots):
            asking = get(chance, t)
            for m in range(1, modes):
                asking += get(chance, m * slots + t)
            put(any_mode, t, asking)
        for lane in range(LANES):
            a = h.appliance[batch, lane]
            if a < 0:
                break
            for t in range(slots):
                none_yet[t + 1] = none_yet[t] * (1.0 - any_mode[t, lane])
            own = derive(key, number[a])
            for day in range(load.shape[1]):
                today, t, draw = derive(own, first_day + day), h.free_slot[a], 0
                while t < slots:
                    threshold, last = uniform(today, draw) * none_yet[t], slots - 1
                    if none_yet[slots] > threshold:
                        break
                    while t < last:
                        middle = (t + last) // 2
                        t, last = (
                            (middle + 1, last) if none_yet[middle + 1] > threshold else (t, middle)
                        )
                    m, share = 0, uniform(today, draw + 1) * any_mode[t, lane] - chance[t, lane]
                    while share > 0 and m < modes - 1:
                        m += 1
                        share -= chance[m * slots + t, lane]
                    power = h.power_kw[h.first_power[first + m] : h.first_power[first + m + 1]]
                    for p in range(len(delays)):
                        drawn = load[p, day, t + delays[p, first_cohort[batch] + m, t] :]
                        for i in range(min(len(power), len(drawn))):
                            drawn[i] += h.power_scale[a] * power[i]
                    t, draw = t + h.quiet[first + m], draw + 2
