"""Monte Carlo: draw days of requests, and follow policies through them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohem.devices.appliances.batches import FIRST_POWER, QUIET, RUN, Batches, seats
from cohem.devices.appliances.policy import serve
from cohem.devices.appliances.table import Appliances
from cohem.devices.lanes import LANES
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.draws import derive, uniform

# Rows of the chances of no request
IN_SLOT, SO_FAR, FROM_THEN = range(3)


class Owners(NamedTuple):
    """For each appliance: its house in the shard, and what seeds it in any split of the fleet."""

    house: Ints
    number: Ints
    seat: Ints


def owners_of(table: Appliances, batches: Batches, first_house: int) -> Owners:
    house = table.house
    position = np.arange(table.devices) - table.first_device[house]
    return Owners(house, ((house + first_house) << 20) + position, seats(batches))


def daily_loads(
    batches: Batches, owners: Owners, policies: Sequence[Masks], key: np.uint64, days: range
) -> Floats:
    """The appliances' total load, (policy, day, slot). Every policy meets the same requests."""
    load = np.zeros((len(policies), len(days), batches.slots))
    _roll(batches, owners, np.stack(policies), key, days.start, len(days), False, load)
    return load


def mean_house_loads(
    batches: Batches, owners: Owners, houses: int, policy: Masks, key: np.uint64, days: int
) -> Floats:
    """Each house's appliance load, (house, slot), averaged over random days."""
    load = np.zeros((1, houses, batches.slots))
    _roll(batches, owners, policy[None], key, 0, days, True, load)
    return load[0] / days


def draw_requests(batches: Batches, owners: Owners, key: np.uint64, day: int) -> Ints:
    """One day's rows of (appliance, mode within it, slot): the same that `daily_loads` meets.

    Where requests are dropped, those that will find the machine busy are included.
    """
    found = []
    chances, requests = np.empty((3, batches.slots)), np.empty((batches.slots, 2), np.int64)
    for appliance, seat in enumerate(owners.seat):
        _no_request(batches, seat, chances)
        own = np.uint64(derive(np.uint64(derive(key, owners.number[appliance])), day))
        count = _requests(batches, seat, chances, own, requests)
        found += [(appliance, mode, slot) for slot, mode in requests[:count].tolist()]
    return np.array(found, np.int64).reshape(-1, 3)


@kernel
def _no_request(batches: Batches, seat: int, chances: Floats) -> None:
    """The chance of no request: in each slot, up to it, and from it on."""
    batch, lane, slots = seat // LANES, seat % LANES, batches.slots
    for t in range(slots):
        chances[IN_SLOT, t] = 1.0
    for k in range(batches.first_mode[batch], batches.first_mode[batch + 1]):
        for t in range(slots):
            chances[IN_SLOT, t] -= batches.probability[batches.row[k * slots + t], lane]
    so_far = from_then = 1.0
    for t in range(slots):
        so_far *= max(chances[IN_SLOT, t], 0.0)
        from_then *= chances[IN_SLOT, slots - 1 - t]
        chances[SO_FAR, t], chances[FROM_THEN, slots - 1 - t] = so_far, from_then


@kernel
def _requests(batches: Batches, seat: int, no_request: Floats, key: np.uint64, out: Ints) -> int:
    """Fill `out` with (slot, mode). One draw finds the next request, by inverting its survival."""
    batch, lane, slots = seat // LANES, seat % LANES, batches.slots
    first, last = batches.first_mode[batch], batches.first_mode[batch + 1]
    count = t = 0
    while t < slots:
        threshold = uniform(key, 2 * count)
        if no_request[FROM_THEN, t] > threshold:
            return count
        if t == 0:
            end = slots - 1
            while t < end:
                middle = (t + end) // 2
                t, end = (
                    (middle + 1, end) if no_request[SO_FAR, middle] > threshold else (t, middle)
                )
        else:
            survival = no_request[IN_SLOT, t]
            while survival > threshold and t < slots - 1:
                t += 1
                survival *= no_request[IN_SLOT, t]
        k = first
        if last - first > 1:
            share = uniform(key, 2 * count + 1) * (1.0 - no_request[IN_SLOT, t])
            for candidate in range(first, last):
                chance = batches.probability[batches.row[candidate * slots + t], lane]
                if chance > 0 and share > 0:
                    k = candidate
                share -= chance
        out[count, 0], out[count, 1] = t, k - first
        count += 1
        t += 1 if batches.drop else batches.shape[k, QUIET]
    return count


@kernel
def _roll(
    batches: Batches,
    owners: Owners,
    policies: Masks,
    key: np.uint64,
    first_day: int,
    days: int,
    by_house: bool,
    load: Floats,
) -> None:
    slots, shape = batches.slots, batches.shape
    chances, requests = np.empty((3, slots)), np.empty((slots, 2), np.int64)
    for seat in range(batches.appliance.size):
        batch, lane = seat // LANES, seat % LANES
        appliance = batches.appliance[batch, lane]
        if appliance < 0:
            continue
        _no_request(batches, seat, chances)
        own = derive(key, owners.number[appliance])
        for day in range(days):
            count = _requests(batches, seat, chances, derive(own, first_day + day), requests)
            row = owners.house[appliance] if by_house else day
            for p in range(len(policies) if count else 0):
                policy, free = policies[p], 0
                for r in range(count):
                    t, mode = requests[r, 0], requests[r, 1]
                    start, profile, free = serve(batches, policy, seat, mode, t, free)
                    if start < 0:
                        continue
                    k = batches.first_mode[batch] + mode
                    first = shape[k, FIRST_POWER] + profile * shape[k, RUN]
                    for i in range(min(shape[k, RUN], slots - start)):
                        load[p, row, start + i] += batches.power_kw[first + i, lane]
