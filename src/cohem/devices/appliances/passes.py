"""Passes over every batch of a shard: answer a price, or measure a policy."""

import numpy as np

from cohem.devices.appliances.batches import FIRST_WORD, Batches, Entry, Scratch, idle, scratch_for
from cohem.devices.appliances.policy import DELAY_SLOTS, JOBS, propagate, solve
from cohem.devices.lanes import ALL_LANES, LANES, get, put, total, where
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.costs import Moments
from cohem.model.devices import Answer, Measures


def answer(
    batches: Batches,
    price: Floats,
    house: Ints | None = None,
    held: tuple[Masks, Masks] | None = None,
) -> Answer:
    """Solve every appliance for a price per kW and slot.

    `price` is one series for all, or one for each house, with `house` naming each appliance's row;
    the mean load has the same rows. `held` holds the lanes that do not answer, and their policy.
    """
    if held is None:
        still = np.zeros(len(batches.appliance), np.uint16)
        policy = np.zeros(batches.shape[-1, FIRST_WORD], np.uint16)
    else:
        still, policy = held[0], held[1].copy()
    rows = np.empty((0, LANES), np.int64) if house is None else house[batches.appliance]
    prices = np.ascontiguousarray(np.atleast_2d(price), float)
    mean = np.zeros(prices.shape)
    cost = _answer(batches, prices, rows, still, idle(batches), scratch_for(batches), policy, mean)
    return Answer(policy, cost, mean)


@kernel
def _answer(
    batches: Batches,
    prices: Floats,
    house: Ints,
    still: Masks,
    entry: Entry,
    room: Scratch,
    policy: Masks,
    mean: Floats,
) -> float:
    cost = 0.0
    for t in range(batches.slots):
        put(room.price, t, prices[0, t])
    for batch in range(len(batches.appliance)):
        if len(house):
            for lane in range(LANES):
                for t in range(batches.slots):
                    room.price[t, lane] = prices[house[batch, lane], t]
        solve(batches, batch, 0, False, ALL_LANES ^ still[batch], room, policy)
        propagate(batches, batch, 0, entry, policy, room)
        # The value function is the true minimum, where the policy may break a near tie early.
        least = get(room.value, 0)
        if still[batch]:
            least = where(still[batch], _bill(room), least)
        cost += total(least)
        if len(house):
            for lane in range(LANES):
                for t in range(batches.slots):
                    mean[house[batch, lane], t] += room.mean[t, lane]
        else:
            for t in range(batches.slots):
                mean[0, t] += total(get(room.mean, t))
    return cost


@kernel
def _bill(room: Scratch) -> Floats:
    bill = get(room.price, 0) * get(room.mean, 0)
    for t in range(1, len(room.mean)):
        bill += get(room.price, t) * get(room.mean, t)
    return bill


def measure(batches: Batches, policy: Masks, price: Floats | None = None) -> Measures:
    """What a policy does on average. `price` is per kW and slot."""
    room = scratch_for(batches)
    if price is not None:
        room.price[:] = price[:, None]
    load = np.zeros((2, batches.slots))
    by_lane = np.zeros((3, *batches.appliance.shape), batches.probability.dtype)
    _measure(batches, idle(batches), policy, room, load, by_lane[1], by_lane[2], by_lane[0])
    taken = batches.appliance >= 0
    by_appliance = np.empty((3, int(taken.sum())))
    by_appliance[:, batches.appliance[taken]] = by_lane[:, taken]
    return Measures(Moments(load[0], np.maximum(load[1], 0)), *by_appliance)


@kernel
def _measure(
    batches: Batches,
    entry: Entry,
    policy: Masks,
    room: Scratch,
    load: Floats,
    jobs: Floats,
    delay: Floats,
    bill: Floats,
) -> None:
    for batch in range(len(batches.appliance)):
        propagate(batches, batch, 0, entry, policy, room)
        for t in range(batches.slots):
            mean = get(room.mean, t)
            load[0, t] += total(mean)
            load[1, t] += total(get(room.square, t) - mean * mean)
        put(jobs, batch, get(room.tally, JOBS))
        put(delay, batch, get(room.tally, DELAY_SLOTS))
        put(bill, batch, _bill(room))
