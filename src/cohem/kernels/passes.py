"""Passes over every block of a shard: answer a price, or measure a policy."""

from typing import NamedTuple

import numpy as np

from cohem.kernels.blocks import FIRST_WORD, Blocks, Entry, Scratch, idle, scratch_for
from cohem.kernels.lanes import ALL_LANES, LANES, get, kernel, put, total, where
from cohem.kernels.policy import DELAY_SLOTS, JOBS, propagate, solve
from cohem.model.arrays import Floats, Ints, Masks


class Moments(NamedTuple):
    """The mean (kW) and variance (kW²) of a load in each slot."""

    mean: Floats
    variance: Floats


class Measures(NamedTuple):
    """A policy's exact load, and for each appliance its jobs, their delay and their price."""

    load: Moments
    jobs: Floats
    delay_slots: Floats
    bill: Floats


class Answer(NamedTuple):
    """The best policy for a price, its least expected cost, and its mean load."""

    policy: Masks
    cost: float
    mean: Floats


def answer(
    blocks: Blocks,
    price: Floats,
    house: Ints | None = None,
    keep: tuple[Masks, Masks] | None = None,
) -> Answer:
    """Solve every appliance for a price per kW and slot.

    `price` is one series for all, or one for each house, with `house` naming each appliance's row;
    the mean load has the same rows. `keep` holds the lanes that do not answer, and their policy.
    """
    if keep is None:
        kept = np.zeros(len(blocks.appliance), np.uint16)
        policy = np.zeros(blocks.shape[-1, FIRST_WORD], np.uint16)
    else:
        kept, policy = keep[0], keep[1].copy()
    rows = np.empty((0, LANES), np.int64) if house is None else house[blocks.appliance]
    prices = np.ascontiguousarray(np.atleast_2d(price), float)
    mean = np.zeros(prices.shape)
    cost = _answer(blocks, prices, rows, kept, idle(blocks), scratch_for(blocks), policy, mean)
    return Answer(policy, cost, mean)


@kernel
def _answer(
    blocks: Blocks,
    prices: Floats,
    house: Ints,
    kept: Masks,
    entry: Entry,
    room: Scratch,
    policy: Masks,
    mean: Floats,
) -> float:
    cost = 0.0
    for t in range(blocks.slots):
        put(room.price, t, prices[0, t])
    for block in range(len(blocks.appliance)):
        if len(house):
            for lane in range(LANES):
                for t in range(blocks.slots):
                    room.price[t, lane] = prices[house[block, lane], t]
        solve(blocks, block, 0, False, ALL_LANES ^ kept[block], room, policy)
        propagate(blocks, block, 0, entry, policy, room)
        # The value function is the true minimum, where the policy may break a near tie early.
        least = get(room.value, 0)
        if kept[block]:
            least = where(kept[block], _bill(room), least)
        cost += total(least)
        if len(house):
            for lane in range(LANES):
                for t in range(blocks.slots):
                    mean[house[block, lane], t] += room.mean[t, lane]
        else:
            for t in range(blocks.slots):
                mean[0, t] += total(get(room.mean, t))
    return cost


@kernel
def _bill(room: Scratch) -> Floats:
    bill = get(room.price, 0) * get(room.mean, 0)
    for t in range(1, len(room.mean)):
        bill += get(room.price, t) * get(room.mean, t)
    return bill


def measure(blocks: Blocks, policy: Masks, price: Floats | None = None) -> Measures:
    """What a policy does on average. `price` is per kW and slot."""
    room = scratch_for(blocks)
    if price is not None:
        room.price[:] = price[:, None]
    load = np.zeros((2, blocks.slots))
    by_lane = np.zeros((3, *blocks.appliance.shape), blocks.probability.dtype)
    _measure(blocks, idle(blocks), policy, room, load, by_lane[0], by_lane[1], by_lane[2])
    taken = blocks.appliance >= 0
    by_appliance = np.empty((3, int(taken.sum())))
    by_appliance[:, blocks.appliance[taken]] = by_lane[:, taken]
    return Measures(Moments(load[0], np.maximum(load[1], 0)), *by_appliance)


@kernel
def _measure(
    blocks: Blocks,
    entry: Entry,
    policy: Masks,
    room: Scratch,
    load: Floats,
    jobs: Floats,
    delay: Floats,
    bill: Floats,
) -> None:
    for block in range(len(blocks.appliance)):
        propagate(blocks, block, 0, entry, policy, room)
        for t in range(blocks.slots):
            mean = get(room.mean, t)
            load[0, t] += total(mean)
            load[1, t] += total(get(room.square, t) - mean * mean)
        put(jobs, block, get(room.tally, JOBS))
        put(delay, block, get(room.tally, DELAY_SLOTS))
        put(bill, block, _bill(room))
