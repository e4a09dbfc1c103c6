"""One round of steering: groups of appliances answer, in turn, the price of the others' load."""

import math
from typing import NamedTuple

import numpy as np

from cohem.devices.appliances.batches import Batches, Entry, Scratch, scratch_for
from cohem.devices.appliances.policy import propagate, solve
from cohem.devices.appliances.table import Appliances
from cohem.devices.lanes import LANES, get, put, total, where
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.costs import Costs, Moments, follow_load, slot_cost

# A round settles best with about this many turns: with fewer, each moves the price too far.
TURNS = 1000
BATCHES_A_PRICE = 4


class Turns(NamedTuple):
    """Who answers together, in order: a batch, some of its lanes, and their greatest power.

    `free` holds those of the lanes whose policy may change. Only the first `movable` turns have
    any choice.
    """

    batch: Ints
    lanes: Masks
    free: Masks
    peak_kw: Floats
    alone: bool
    share_price: int
    movable: int


class Steering(NamedTuple):
    """A shard's policy, and the load that each turn draws under it: (turn, slot)."""

    policy: Masks
    mean: Floats
    variance: Floats

    def load(self) -> Moments:
        return Moments(self.mean.sum(axis=0, dtype=float), self.variance.sum(axis=0, dtype=float))

    def copy(self) -> "Steering":
        return Steering(self.policy.copy(), self.mean.copy(), self.variance.copy())


def deal_turns(
    table: Appliances, batches: Batches, fixed: np.ndarray | None = None, least_width: int = 1
) -> Turns:
    """One appliance a turn in a small shard, up to a batch in a large one. `fixed` ones stay."""
    taken = batches.appliance >= 0
    width = 1
    while width < LANES and (width < least_width or table.devices >= 2 * width * TURNS):
        width *= 2

    def masks(flags: np.ndarray) -> Masks:
        return (flags << np.arange(LANES)).reshape(-1, width).sum(axis=1).astype(np.uint16)

    lanes = masks(taken)
    free = lanes if fixed is None else masks(taken & ~fixed[batches.appliance])
    peak_kw = np.maximum.reduceat(table.power_kw, table.first_power[table.first_mode[:-1]])
    peaks = np.where(taken, peak_kw[batches.appliance], 0).reshape(-1, width).max(axis=1)
    # Batches are sorted by shape; mixed, no kind of appliance moves all at once.
    order = np.random.default_rng(0).permutation(np.flatnonzero(lanes))
    has_choice = (table.max_delay_slots > 0) | (table.profile_count > 1)
    chooses = np.logical_or.reduceat(has_choice, table.first_mode[:-1])
    movable = masks(taken & chooses[batches.appliance])[order] > 0
    order = np.concatenate([order[movable], order[~movable]])
    share_price = int(np.clip(len(order) // TURNS, 1, BATCHES_A_PRICE)) if width == LANES else 1
    batch, peaks = order // (LANES // width), peaks[order].astype(float)
    alone = width == 1
    return Turns(batch, lanes[order], free[order], peaks, alone, share_price, int(movable.sum()))


def begin(batches: Batches, turns: Turns, entry: Entry, policy: Masks, now: int = 0) -> Steering:
    """The state in which every turn follows `policy`, which is shared and not copied."""
    shape, dtype = (len(turns.batch), batches.slots), batches.probability.dtype
    state = Steering(policy, np.zeros(shape, dtype), np.zeros(shape, dtype))
    order = np.argsort(turns.batch, kind="stable")
    _begin(batches, turns, order, now, entry, scratch_for(batches), state)
    return state


@kernel
def _begin(
    batches: Batches,
    turns: Turns,
    order: Ints,
    now: int,
    entry: Entry,
    room: Scratch,
    state: Steering,
) -> None:
    done = -1
    for turn in order:
        if turns.batch[turn] != done:
            done = turns.batch[turn]
            propagate(batches, done, now, entry, state.policy, room)
        _record(turns.lanes[turn], turn, now, room, state)


@kernel
def _record(lanes: int, turn: int, now: int, room: Scratch, state: Steering) -> None:
    for t in range(now, len(room.mean)):
        mean = where(lanes, get(room.mean, t), 0)
        state.mean[turn, t] = total(mean)
        state.variance[turn, t] = total(where(lanes, get(room.square, t), 0) - mean * mean)


def steer_round(
    batches: Batches,
    turns: Turns,
    entry: Entry,
    state: Steering,
    costs: Costs,
    load: Moments,
    supply_kw: Floats,
    weight: float = 1.0,
    blur_kw: float = 0.0,
    now: int = 0,
) -> None:
    """Let every turn answer once, changing `state` in place. See `devices.Round`."""
    mean = np.array(load.mean, float)
    variance = load.variance + costs.error_variance
    room, supply = scratch_for(batches), supply_kw.copy()
    arguments = (float(weight), float(blur_kw), now, room)
    _round(batches, turns, entry, state, costs, mean, variance, supply, *arguments)


@kernel
def _round(
    batches: Batches,
    turns: Turns,
    entry: Entry,
    state: Steering,
    costs: Costs,
    mean: Floats,
    variance: Floats,
    supply: Floats,
    weight: float,
    blur: float,
    now: int,
    room: Scratch,
) -> None:
    slots = batches.slots
    sd, gap_slope, gap_curvature = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    for turn in range(turns.movable):
        batch, peak = turns.batch[turn], max(turns.peak_kw[turn], 1e-6)
        if turn % turns.share_price == 0:
            for t in range(now, slots):
                sd[t] = math.sqrt(max(variance[t], 0.0) + blur * blur)
                if len(costs.block_first) or not turns.alone:
                    _, slope, _, gap_slope[t], gap_curvature[t] = slot_cost(
                        costs, t, mean[t], sd[t], supply[t]
                    )
                    put(room.price, t, slope)
                if turns.alone:
                    # A parabola through the cost of adding no, half and full power to the others.
                    others = mean[t] - state.mean[turn, t]
                    spread = math.sqrt(max(sd[t] * sd[t] - state.variance[turn, t], 0.0))
                    off = slot_cost(costs, t, others, spread, supply[t])[0]
                    half = slot_cost(costs, t, others + 0.5 * peak, spread, supply[t])[0] - off
                    full = slot_cost(costs, t, others + peak, spread, supply[t])[0] - off
                    put(room.price, t, (4 * half - full) / peak)
                    put(room.curvature, t, (2 * full - 4 * half) / (peak * peak))
            follow_load(costs, sd, gap_slope, gap_curvature, supply)
        solve(batches, batch, now, turns.alone, turns.free[turn], room, state.policy)
        propagate(batches, batch, now, entry, state.policy, room)
        for t in range(now, slots):
            mean[t] -= weight * state.mean[turn, t]
            variance[t] -= weight * state.variance[turn, t]
        _record(turns.lanes[turn], turn, now, room, state)
        for t in range(now, slots):
            mean[t] += weight * state.mean[turn, t]
            variance[t] += weight * state.variance[turn, t]
