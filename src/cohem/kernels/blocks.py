"""The fleet as the kernels want it: appliances of one shape side by side, 16 to a block.

Appliances have one shape when their modes agree in length, quiet time and number of profiles.
Probabilities, powers and delay limits may differ from lane to lane.

A *policy* is the paper's table, one bit an entry. For each mode of each block it holds one mask
for every (request slot, slots waited, profile): the lanes that start then, on that profile.
"""

from typing import Any, NamedTuple

import numpy as np

from cohem.kernels.lanes import ALL_LANES, LANES, kernel, rows
from cohem.model.arrays import Floats, Ints, Masks, offsets
from cohem.model.fleet import Fleet

# Columns of `Blocks.shape`
RUN, QUIET, PROFILES, WAITS, BACKLOGS, FIRST_POWER, FIRST_WORD = range(7)


class Blocks(NamedTuple):
    """With B blocks, K modes of blocks and T slots:

    appliance    (B, LANES)      the appliance in each lane, or -1
    first_mode   (B + 1,)        each block's modes among the K
    shape        (K + 1, 7)      see the columns above; the last row only ends the offsets
    probability  (K · T, LANES)  of a request in each mode and slot
    max_delay    (K, LANES)
    power_kw     (·, LANES)      each mode's profiles, end to end

    WAITS is the number of delays that a policy covers. BACKLOGS is the number of values that the
    slots of work still ahead of a new request can take; it is 1 where requests are dropped.
    """

    slots: int
    drop: bool
    appliance: Ints
    first_mode: Ints
    shape: Ints
    probability: Floats
    max_delay: Floats
    power_kw: Floats


class Entry(NamedTuple):
    """For each lane (B, LANES): the first slot in which a request may come, and its backlog."""

    slot: Ints
    backlog: Ints


class Scratch(NamedTuple):
    """Room for one block's work. Kernels take prices from it and leave results in it."""

    price: Floats
    curvature: Floats
    cost: Floats
    cheapest: Masks
    tie: Floats
    value: Floats
    mass: Floats
    starts: Floats
    mean: Floats
    square: Floats
    tally: Floats


def arrange(fleet: Fleet) -> Ints:
    """Deal the appliances into blocks: (B, LANES), with -1 in the lanes left over."""
    if not fleet.appliances:
        return np.empty((0, LANES), np.int32)
    owner = np.repeat(np.arange(fleet.appliances), fleet.mode_count)
    position = np.arange(len(owner)) - fleet.first_mode[owner]
    shapes = np.zeros((int(fleet.mode_count.max()), fleet.appliances), np.int64)
    run, quiet = fleet.run_slots.astype(np.int64), fleet.quiet_slots.astype(np.int64)
    shapes[position, owner] = (run << 40) | (quiet << 16) | fleet.profile_count
    # Like delay limits share a block, because a block takes as long as its longest.
    order = np.lexsort([np.maximum.reduceat(fleet.max_delay_slots, fleet.first_mode[:-1]), *shapes])
    changes = np.flatnonzero(np.diff(shapes[:, order], axis=1).any(axis=0)) + 1
    sizes = np.diff([0, *changes, len(order)])
    padded = offsets(-(-sizes // LANES) * LANES)
    lanes = np.full(padded[-1], -1, np.int32)
    lanes[np.arange(len(order)) + np.repeat(padded[:-1] - offsets(sizes)[:-1], sizes)] = order
    return lanes.reshape(-1, LANES)


def pack(fleet: Fleet, drop: bool, appliance: Ints | None = None) -> Blocks:
    """Copy a fleet into blocks, arranged as `appliance` says or as `arrange` would."""
    appliance = arrange(fleet) if appliance is None else appliance
    dtype = fleet.request_probability.dtype
    counts = fleet.mode_count[appliance[:, 0]]
    first_mode = offsets(counts)
    block = np.repeat(np.arange(len(appliance)), counts)
    position = np.arange(len(block)) - first_mode[block]
    used = appliance[block] >= 0
    mode = np.where(used, fleet.first_mode[appliance[block]] + position[:, None], -1)

    shape = np.zeros((len(block) + 1, 7), np.int64)
    run, quiet = fleet.run_slots[mode[:, 0]], fleet.quiet_slots[mode[:, 0]]
    profiles = fleet.profile_count[mode[:, 0]]
    max_delay = rows(len(block), dtype)
    max_delay[:] = np.where(used, fleet.max_delay_slots[mode], 0)
    longest = max_delay.max(axis=1).astype(np.int64)
    backlogs = np.ones(len(appliance), np.int64)
    if not drop:
        np.maximum.at(backlogs, block, longest + run - quiet + 1)
    waits = np.maximum(longest + 1, backlogs[block])
    shape[:-1, :FIRST_POWER] = np.column_stack([run, quiet, profiles, waits, backlogs[block]])
    shape[:, FIRST_POWER] = offsets(run * profiles)
    shape[:, FIRST_WORD] = offsets(fleet.slots * waits * profiles)

    probability = rows(len(block) * fleet.slots, dtype)
    power_kw = rows(int(shape[-1, FIRST_POWER]), dtype)
    _interleave(
        mode,
        shape,
        np.ascontiguousarray(fleet.request_probability, dtype),
        np.ascontiguousarray(fleet.power_kw, dtype),
        fleet.first_power,
        probability,
        power_kw,
    )
    return Blocks(fleet.slots, drop, appliance, first_mode, shape, probability, max_delay, power_kw)


@kernel
def _interleave(
    mode: Ints,
    shape: Ints,
    by_mode: Floats,
    power_by_mode: Floats,
    first_power: Ints,
    probability: Floats,
    power_kw: Floats,
) -> None:
    slots = by_mode.shape[1]
    for k in range(len(mode)):
        for lane in range(LANES):
            m = mode[k, lane]
            if m >= 0:
                for t in range(slots):
                    probability[k * slots + t, lane] = by_mode[m, t]
                for i in range(first_power[m + 1] - first_power[m]):
                    power_kw[shape[k, FIRST_POWER] + i, lane] = power_by_mode[first_power[m] + i]


def scratch_for(blocks: Blocks) -> Scratch:
    slots, dtype = blocks.slots, blocks.probability.dtype
    most = blocks.shape.max(axis=0)
    modes = int(np.diff(blocks.first_mode).max(initial=1))
    span = slots + int(most[WAITS])
    states = (slots + 1) * int(most[BACKLOGS])
    tie = rows(modes + 1, dtype)
    # Costs this close are equal but for rounding, and then the earliest start must win.
    tie[-1] = 64 * np.finfo(dtype).eps
    return Scratch(
        price=rows(slots, dtype),
        curvature=rows(slots, dtype),
        cost=rows(modes * span, dtype),
        cheapest=np.zeros(modes * span * int(most[PROFILES]), np.uint16),
        tie=tie,
        value=rows(states, dtype),
        mass=rows(states, dtype),
        starts=rows(modes * span * int(most[PROFILES]), dtype),
        mean=rows(slots, dtype),
        square=rows(slots, dtype),
        tally=rows(2, dtype),
    )


def idle(blocks: Blocks) -> Entry:
    """Every appliance free from the first slot."""
    zeros = np.zeros(blocks.appliance.shape, np.int32)
    return Entry(zeros, zeros)


def start_at_once(blocks: Blocks) -> Masks:
    """The policy of no scheduling: start as soon as the machine is free, on the first profile."""
    policy = np.full(blocks.shape[-1, FIRST_WORD], ALL_LANES, np.uint16)
    for k in np.flatnonzero(blocks.shape[:, PROFILES] > 1).tolist():
        mode_table(blocks, policy, k)[:, :, 1:] = 0
    return policy


def mode_table(blocks: Blocks, words: np.ndarray, k: int) -> np.ndarray:
    """A view of mode k's part of a policy: (request slot, slots waited, profile, ...)."""
    shape = blocks.shape
    part = words[shape[k, FIRST_WORD] : shape[k + 1, FIRST_WORD]]
    return part.reshape(blocks.slots, shape[k, WAITS], shape[k, PROFILES], *words.shape[1:])


def seats(blocks: Blocks) -> Ints:
    """Where each appliance sits: block × LANES + lane."""
    flat = blocks.appliance.ravel()
    taken = np.flatnonzero(flat >= 0)
    seat = np.empty(len(taken), np.int64)
    seat[flat[taken]] = taken
    return seat


def lane_masks(blocks: Blocks, chosen: Any) -> Masks:
    """For each block, the mask of the lanes whose appliance is `chosen`."""
    flags = (blocks.appliance >= 0) & np.asarray(chosen)[blocks.appliance]
    return (flags << np.arange(LANES)).sum(axis=1).astype(np.uint16)


def merge(blocks: Blocks, lanes: Masks, chosen: Masks, other: Masks) -> Masks:
    """The policy that is `chosen` in the given lanes of each block, and `other` in the rest."""
    mask = np.repeat(lanes, np.diff(blocks.shape[blocks.first_mode, FIRST_WORD]))
    return (chosen & mask) | (other & ~mask)
