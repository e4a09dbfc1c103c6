"""Monte Carlo: draw days of requests, and follow policies through them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohem.kernels.blocks import FIRST_POWER, QUIET, RUN, Blocks, seats
from cohem.kernels.draws import derive, uniform
from cohem.kernels.lanes import LANES, kernel
from cohem.kernels.policy import serve
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.fleet import Fleet


class Owners(NamedTuple):
    """For each appliance: its house in the shard, and what seeds it in any split of the fleet."""

    house: Ints
    number: Ints
    seat: Ints


def owners_of(fleet: Fleet, blocks: Blocks, first_house: int) -> Owners:
    house = fleet.appliance_house
    position = np.arange(fleet.appliances) - fleet.first_appliance[house]
    return Owners(house, ((house + first_house) << 20) + position, seats(blocks))


def daily_loads(
    blocks: Blocks, owners: Owners, policies: Sequence[Masks], key: np.uint64, days: range
) -> Floats:
    """The appliances' total load, (policy, day, slot). Every policy meets the same requests."""
    load = np.zeros((len(policies), len(days), blocks.slots))
    _roll(blocks, owners, np.stack(policies), key, days.start, len(days), False, load)
    return load


def mean_house_loads(
    blocks: Blocks, owners: Owners, houses: int, policy: Masks, key: np.uint64, days: int
) -> Floats:
    """Each house's appliance load, (house, slot), averaged over random days."""
    load = np.zeros((1, houses, blocks.slots))
    _roll(blocks, owners, policy[None], key, 0, days, True, load)
    return load[0] / days


def draw_requests(blocks: Blocks, owners: Owners, key: np.uint64, day: int) -> Ints:
    """One day's rows of (appliance, mode within it, slot): the same that `daily_loads` meets.

    Where requests are dropped, those that will find the machine busy are included.
    """
    found = []
    chances, requests = np.empty(blocks.slots), np.empty((blocks.slots, 2), np.int64)
    for appliance, seat in enumerate(owners.seat):
        _no_request(blocks, seat, chances)
        own = np.uint64(derive(np.uint64(derive(key, owners.number[appliance])), day))
        count = _requests(blocks, seat, chances, own, requests)
        found += [(appliance, mode, slot) for slot, mode in requests[:count].tolist()]
    return np.array(found, np.int64).reshape(-1, 3)


@kernel
def _no_request(blocks: Blocks, seat: int, chances: Floats) -> None:
    block, lane, slots = seat // LANES, seat % LANES, blocks.slots
    chances[:] = 1.0
    for k in range(blocks.first_mode[block], blocks.first_mode[block + 1]):
        for t in range(slots):
            chances[t] -= blocks.probability[k * slots + t, lane]


@kernel
def _requests(blocks: Blocks, seat: int, no_request: Floats, key: np.uint64, out: Ints) -> int:
    """Fill `out` with (slot, mode). One draw finds the next request, by inverting its survival."""
    block, lane, slots = seat // LANES, seat % LANES, blocks.slots
    first, last = blocks.first_mode[block], blocks.first_mode[block + 1]
    count = t = 0
    while t < slots:
        threshold, survival = uniform(key, 2 * count), no_request[t]
        while survival > threshold:
            t += 1
            if t == slots:
                return count
            survival *= no_request[t]
        k = first
        if last - first > 1:
            share = uniform(key, 2 * count + 1) * (1.0 - no_request[t])
            for candidate in range(first, last):
                chance = blocks.probability[candidate * slots + t, lane]
                if chance > 0 and share > 0:
                    k = candidate
                share -= chance
        out[count, 0], out[count, 1] = t, k - first
        count += 1
        t += 1 if blocks.drop else blocks.shape[k, QUIET]
    return count


@kernel
def _roll(
    blocks: Blocks,
    owners: Owners,
    policies: Masks,
    key: np.uint64,
    first_day: int,
    days: int,
    by_house: bool,
    load: Floats,
) -> None:
    slots, shape = blocks.slots, blocks.shape
    chances, requests = np.empty(slots), np.empty((slots, 2), np.int64)
    for seat in range(blocks.appliance.size):
        block, lane = seat // LANES, seat % LANES
        appliance = blocks.appliance[block, lane]
        if appliance < 0:
            continue
        _no_request(blocks, seat, chances)
        own = derive(key, owners.number[appliance])
        for day in range(days):
            count = _requests(blocks, seat, chances, derive(own, first_day + day), requests)
            row = owners.house[appliance] if by_house else day
            for p in range(len(policies) if count else 0):
                policy, free = policies[p], 0
                for r in range(count):
                    t, mode = requests[r, 0], requests[r, 1]
                    start, profile, free = serve(blocks, policy, seat, mode, t, free)
                    if start < 0:
                        continue
                    k = blocks.first_mode[block] + mode
                    first = shape[k, FIRST_POWER] + profile * shape[k, RUN]
                    for i in range(min(shape[k, RUN], slots - start)):
                        load[p, row, start + i] += blocks.power_kw[first + i, lane]
