"""One round of steering: groups of appliances answer, in turn, the price of the others' load."""

import math
from typing import NamedTuple

import numpy as np

from cohem.kernels.blocks import Blocks, Entry, Scratch, scratch_for
from cohem.kernels.costs import Costs, slot_cost
from cohem.kernels.lanes import LANES, get, kernel, put, total, where
from cohem.kernels.passes import Moments
from cohem.kernels.policy import propagate, solve
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.fleet import Fleet

# A round settles best with about this many turns: with fewer, each moves the price too far.
TURNS = 1000
BLOCKS_A_PRICE = 4


class Turns(NamedTuple):
    """Who answers together, in order: a block, some of its lanes, and their greatest power.

    `free` holds those of the lanes whose policy may change.
    """

    block: Ints
    lanes: Masks
    free: Masks
    peak_kw: Floats
    alone: bool
    share_price: int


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
    fleet: Fleet, blocks: Blocks, fixed: np.ndarray | None = None, least_width: int = 1
) -> Turns:
    """One appliance a turn in a small shard, up to a block in a large one. `fixed` ones stay."""
    taken = blocks.appliance >= 0
    width = 1
    while width < LANES and (width < least_width or fleet.appliances >= 2 * width * TURNS):
        width *= 2

    def masks(flags: np.ndarray) -> Masks:
        return (flags << np.arange(LANES)).reshape(-1, width).sum(axis=1).astype(np.uint16)

    lanes = masks(taken)
    free = lanes if fixed is None else masks(taken & ~fixed[blocks.appliance])
    peak_kw = np.maximum.reduceat(fleet.power_kw, fleet.first_power[fleet.first_mode[:-1]])
    peaks = np.where(taken, peak_kw[blocks.appliance], 0).reshape(-1, width).max(axis=1)
    # Blocks are sorted by shape; mixed, no kind of appliance moves all at once.
    order = np.random.default_rng(0).permutation(np.flatnonzero(lanes))
    share_price = int(np.clip(len(order) // TURNS, 1, BLOCKS_A_PRICE)) if width == LANES else 1
    block, peaks = order // (LANES // width), peaks[order].astype(float)
    return Turns(block, lanes[order], free[order], peaks, width == 1, share_price)


def begin(blocks: Blocks, turns: Turns, entry: Entry, policy: Masks, now: int = 0) -> Steering:
    """The state in which every turn follows `policy`, which is shared and not copied."""
    shape, dtype = (len(turns.block), blocks.slots), blocks.probability.dtype
    state = Steering(policy, np.zeros(shape, dtype), np.zeros(shape, dtype))
    order = np.argsort(turns.block, kind="stable")
    _begin(blocks, turns, order, now, entry, scratch_for(blocks), state)
    return state


@kernel
def _begin(
    blocks: Blocks,
    turns: Turns,
    order: Ints,
    now: int,
    entry: Entry,
    room: Scratch,
    state: Steering,
) -> None:
    done = -1
    for turn in order:
        if turns.block[turn] != done:
            done = turns.block[turn]
            propagate(blocks, done, now, entry, state.policy, room)
        _record(turns.lanes[turn], turn, now, room, state)


@kernel
def _record(lanes: int, turn: int, now: int, room: Scratch, state: Steering) -> None:
    for t in range(now, len(room.mean)):
        mean = where(lanes, get(room.mean, t), 0)
        state.mean[turn, t] = total(mean)
        state.variance[turn, t] = total(where(lanes, get(room.square, t), 0) - mean * mean)


def steer_round(
    blocks: Blocks,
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
    """Let every turn answer once, changing `state` in place.

    `load` is the whole fleet's. Shards that run side by side each count their own changes
    `weight` times, as if all moved alike; by convexity the sum of their gains then holds.
    """
    mean = np.array(load.mean, float)
    variance = load.variance + costs.error_variance
    room, supply = scratch_for(blocks), supply_kw.copy()
    arguments = (float(weight), float(blur_kw), now, room)
    _round(blocks, turns, entry, state, costs, mean, variance, supply, *arguments)


@kernel
def _round(
    blocks: Blocks,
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
    slots = blocks.slots
    sd, gap_slope, gap_curvature = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    for turn in range(len(turns.block)):
        block, peak = turns.block[turn], max(turns.peak_kw[turn], 1e-6)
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
            _follow_load(costs, sd, gap_slope, gap_curvature, supply)
        solve(blocks, block, now, turns.alone, turns.free[turn], room, state.policy)
        propagate(blocks, block, now, entry, state.policy, room)
        for t in range(now, slots):
            mean[t] -= weight * state.mean[turn, t]
            variance[t] -= weight * state.variance[turn, t]
        _record(turns.lanes[turn], turn, now, room, state)
        for t in range(now, slots):
            mean[t] += weight * state.mean[turn, t]
            variance[t] += weight * state.variance[turn, t]


@kernel
def _follow_load(
    costs: Costs, sd: Floats, gap_slope: Floats, gap_curvature: Floats, supply: Floats
) -> None:
    """One Newton step on each block of the bid, no longer than the load's spread."""
    for block in range(len(costs.block_first)):
        first, last = costs.block_first[block], costs.block_last[block]
        curvature = 2 * costs.block_quadratic[block]
        rise, reach = costs.block_price[block] + curvature * supply[first], 0.0
        for t in range(first, last):
            rise, curvature = rise - gap_slope[t], curvature + gap_curvature[t]
            reach = max(reach, sd[t])
        if abs(rise) > 1e-12:
            step = min(max(-rise / max(curvature, 1e-300), -reach), reach)
            supply[first:last] = max(supply[first] + step, costs.least_bid_kw)
