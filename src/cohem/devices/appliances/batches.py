"""Appliances as the kernels want them: those of one shape side by side, 16 to a batch.

Appliances have one shape when their modes agree in length, quiet time and number of profiles.
Probabilities, powers and delay limits may differ from lane to lane.

A *policy* is the paper's table, one bit an entry. For each mode of each batch it holds one mask
for every (request slot, slots waited, profile): the lanes that start then, on that profile.
"""

from typing import Any, NamedTuple

import numpy as np

from cohem.devices.appliances.table import Appliances
from cohem.devices.lanes import ALL_LANES, LANES, rows
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints, Masks, offsets

# Columns of `Batches.shape`
RUN, QUIET, PROFILES, WAITS, BACKLOGS, FIRST_POWER, FIRST_WORD = range(7)


class Batches(NamedTuple):
    """With B batches, K modes of batches and T slots:

    appliance    (B, LANES)      the appliance in each lane, or -1
    first_mode   (B + 1,)        each batch's modes among the K
    shape        (K + 1, 7)      see the columns above; the last row only ends the offsets
    probability  (·, LANES)      of a request; slots that repeat the one before share its row
    row          (K · T,)        the row of `probability` for each mode and slot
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
    row: Ints
    max_delay: Floats
    power_kw: Floats


class Entry(NamedTuple):
    """For each lane (B, LANES): the first slot in which a request may come, and its backlog."""

    slot: Ints
    backlog: Ints


class Scratch(NamedTuple):
    """Room for one batch's work. Kernels take prices from it and leave results in it."""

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


def arrange(table: Appliances) -> Ints:
    """Deal the appliances into batches: (B, LANES), with -1 in the lanes left over."""
    if not table.devices:
        return np.empty((0, LANES), np.int32)
    owner = np.repeat(np.arange(table.devices), table.mode_count)
    position = np.arange(len(owner)) - table.first_mode[owner]
    shapes = np.zeros((int(table.mode_count.max()), table.devices), np.int64)
    run, quiet = table.run_slots.astype(np.int64), table.quiet_slots.astype(np.int64)
    shapes[position, owner] = (run << 40) | (quiet << 16) | table.profile_count
    # Like delay limits share a batch, because a batch takes as long as its longest.
    order = np.lexsort([np.maximum.reduceat(table.max_delay_slots, table.first_mode[:-1]), *shapes])
    changes = np.flatnonzero(np.diff(shapes[:, order], axis=1).any(axis=0)) + 1
    sizes = np.diff([0, *changes, len(order)])
    padded = offsets(-(-sizes // LANES) * LANES)
    lanes = np.full(padded[-1], -1, np.int32)
    lanes[np.arange(len(order)) + np.repeat(padded[:-1] - offsets(sizes)[:-1], sizes)] = order
    return lanes.reshape(-1, LANES)


def pack(table: Appliances, drop: bool, appliance: Ints | None = None) -> Batches:
    """Copy appliances into batches, arranged as `appliance` says or as `arrange` would."""
    appliance = arrange(table) if appliance is None else appliance
    dtype = table.request_probability.dtype
    counts = table.mode_count[appliance[:, 0]]
    first_mode = offsets(counts)
    batch = np.repeat(np.arange(len(appliance)), counts)
    position = np.arange(len(batch)) - first_mode[batch]
    used = appliance[batch] >= 0
    mode = np.where(used, table.first_mode[appliance[batch]] + position[:, None], -1)

    shape = np.zeros((len(batch) + 1, 7), np.int64)
    run, quiet = table.run_slots[mode[:, 0]], table.quiet_slots[mode[:, 0]]
    profiles = table.profile_count[mode[:, 0]]
    max_delay = rows(len(batch), dtype)
    max_delay[:] = np.where(used, table.max_delay_slots[mode], 0)
    longest = max_delay.max(axis=1).astype(np.int64)
    backlogs = np.ones(len(appliance), np.int64)
    if not drop:
        np.maximum.at(backlogs, batch, longest + run - quiet + 1)
    waits = np.maximum(longest + 1, backlogs[batch])
    shape[:-1, :FIRST_POWER] = np.column_stack([run, quiet, profiles, waits, backlogs[batch]])
    shape[:, FIRST_POWER] = offsets(run * profiles)
    shape[:, FIRST_WORD] = offsets(table.slots * waits * profiles)

    chances = rows(len(batch) * table.slots, dtype)
    row = np.empty(len(chances), np.uint32)
    power_kw = rows(int(shape[-1, FIRST_POWER]), dtype)
    count = _interleave(
        mode,
        shape,
        np.require(table.request_probability, dtype, ["C", "W"]),
        np.require(table.power_kw, dtype, ["C", "W"]),
        table.first_power,
        chances,
        row,
        power_kw,
    )
    probability = rows(count, dtype)
    probability[:] = chances[:count]
    return Batches(
        table.slots, drop, appliance, first_mode, shape, probability, row, max_delay, power_kw
    )


@kernel
def _interleave(
    mode: Ints,
    shape: Ints,
    by_mode: Floats,
    power_by_mode: Floats,
    first_power: Ints,
    probability: Floats,
    row: Ints,
    power_kw: Floats,
) -> int:
    """Returns how many rows of `probability` it has filled."""
    slots, count = by_mode.shape[1], 0
    is_new = np.empty(slots, np.bool_)
    for k in range(len(mode)):
        is_new[:], is_new[0] = False, True
        for m in mode[k]:
            for t in range(1, slots if m >= 0 else 0):
                is_new[t] |= by_mode[m, t] != by_mode[m, t - 1]
        for t in range(slots):
            count += is_new[t]
            row[k * slots + t] = count - 1
            for lane in range(LANES if is_new[t] else 0):
                if mode[k, lane] >= 0:
                    probability[count - 1, lane] = by_mode[mode[k, lane], t]
        for lane, m in enumerate(mode[k]):
            for i in range(first_power[m + 1] - first_power[m] if m >= 0 else 0):
                power_kw[shape[k, FIRST_POWER] + i, lane] = power_by_mode[first_power[m] + i]
    return count


def unpacked_probability(table: Appliances, batches: Batches) -> Floats:
    """The table's `request_probability`, from its batches."""
    owner = np.repeat(np.arange(table.devices), table.mode_count)
    batch, lane = np.divmod(seats(batches)[owner], LANES)
    k = batches.first_mode[batch] + np.arange(len(owner)) - offsets(table.mode_count)[owner]
    by_lane = np.take(batches.probability, batches.row, axis=0).reshape(-1, batches.slots, LANES)
    return np.asarray(by_lane[k, :, lane])


def scratch_for(batches: Batches) -> Scratch:
    slots, dtype = batches.slots, batches.probability.dtype
    most = batches.shape.max(axis=0)
    modes = int(np.diff(batches.first_mode).max(initial=1))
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


def idle(batches: Batches) -> Entry:
    """Every appliance free from the first slot."""
    zeros = np.zeros(batches.appliance.shape, np.int32)
    return Entry(zeros, zeros)


def start_at_once(batches: Batches) -> Masks:
    """The policy of no scheduling: start as soon as the machine is free, on the first profile."""
    policy = np.full(batches.shape[-1, FIRST_WORD], ALL_LANES, np.uint16)
    for k in np.flatnonzero(batches.shape[:, PROFILES] > 1).tolist():
        mode_table(batches, policy, k)[:, :, 1:] = 0
    return policy


def mode_table(batches: Batches, words: np.ndarray, k: int) -> np.ndarray:
    """A view of mode k's part of a policy: (request slot, slots waited, profile, ...)."""
    shape = batches.shape
    part = words[shape[k, FIRST_WORD] : shape[k + 1, FIRST_WORD]]
    return part.reshape(batches.slots, shape[k, WAITS], shape[k, PROFILES], *words.shape[1:])


def seats(batches: Batches) -> Ints:
    """Where each appliance sits: batch × LANES + lane."""
    flat = batches.appliance.ravel()
    taken = np.flatnonzero(flat >= 0)
    seat = np.empty(len(taken), np.int64)
    seat[flat[taken]] = taken
    return seat


def lane_masks(batches: Batches, chosen: Any) -> Masks:
    """For each batch, the mask of the lanes whose appliance is `chosen`."""
    flags = (batches.appliance >= 0) & np.asarray(chosen)[batches.appliance]
    return (flags << np.arange(LANES)).sum(axis=1).astype(np.uint16)


def merge(batches: Batches, lanes: Masks, chosen: Masks, other: Masks) -> Masks:
    """The policy that is `chosen` in the given lanes of each batch, and `other` in the rest."""
    mask = np.repeat(lanes, np.diff(batches.shape[batches.first_mode, FIRST_WORD]))
    return (chosen & mask) | (other & ~mask)
