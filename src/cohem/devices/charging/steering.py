"""Steer the sessions that are still to come: in turn, groups of chargers choose their order.

Sessions of one turn with the same stay and need fill alike, so they are summed into one *class*
beforehand. The work of a round then hardly grows with the fleet.
"""

import math
from typing import NamedTuple

import numpy as np

from cohem.devices.charging.filling import add_filled
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints, offsets
from cohem.model.costs import Costs, Moments, follow_load, slot_cost


class Classes(NamedTuple):
    """Turn n has the classes `first[n]` to `first[n + 1]`, and `members[n]` chargers.

    A mode's need lies between those of class `below` and the next, `above` of the way. Load is
    linear in the need between whole pieces, so the mean load of the classes is exact.
    """

    first: Ints
    members: Ints
    stay: Ints
    need: Floats
    below: Ints
    above: Floats


class ExpectedCharging(NamedTuple):
    """`kw` and `kw2` (class, slot) are as for `add_filled`.

    `reach_kw` (turn, slot) is what a turn can draw, given that one of its cars is there.
    """

    classes: Classes
    kw: Floats
    kw2: Floats
    reach_kw: Floats


class OrderedTurns(NamedTuple):
    """Each turn's order, and its load: (turn, mean or variance, slot)."""

    orders: Ints
    moments: Floats

    def load(self) -> Moments:
        return Moments(*self.moments.sum(axis=0))


def classes_of(turn: Ints, mode_count: Ints, stay: Ints, need: Floats, pieces: int) -> Classes:
    """`turn` is by charger; `stay` and `need`, in slots, by mode."""
    members = np.bincount(turn)
    count, above = np.divmod(np.minimum(need, stay).astype(float) * pieces, 1)
    shape = (len(members), int(stay.max()) + 1, int(count.max()) + 2)
    keys = np.ravel_multi_index((np.repeat(turn, mode_count), stay, count.astype(int)), shape)
    found = np.union1d(keys, keys[above > 0] + 1)
    owner, stays, counts = np.unravel_index(found, shape)
    first = offsets(np.bincount(owner, minlength=len(members)))
    below = np.searchsorted(found, keys)
    return Classes(first, members, np.ascontiguousarray(stays), counts / pieces, below, above)


@kernel
def demand_of(classes: Classes, arrive: Floats, max_kw: Floats) -> ExpectedCharging:
    slots = arrive.shape[1]
    kw, kw2 = np.zeros((len(classes.stay), slots)), np.zeros((len(classes.stay), slots))
    for m in range(len(max_kw)):
        for side in range(2 if classes.above[m] > 0 else 1):
            c = classes.below[m] + side
            power = max_kw[m] * (classes.above[m] if side else 1 - classes.above[m])
            for t in range(slots):
                kw[c, t] += arrive[m, t] * power
                kw2[c, t] += arrive[m, t] * power * max_kw[m]
    reach_kw, squares = np.zeros((len(classes.members), slots)), np.empty(slots)
    for turn in range(len(classes.members)):
        squares[:] = 0.0
        for c in range(classes.first[turn], classes.first[turn + 1]):
            there = square = 0.0
            for t in range(slots):
                there, square = there + kw[c, t], square + kw2[c, t]
                if t >= classes.stay[c]:
                    there -= kw[c, t - classes.stay[c]]
                    square -= kw2[c, t - classes.stay[c]]
                reach_kw[turn, t] += there
                squares[t] += square
        for t in range(slots):
            if reach_kw[turn, t] > 1e-9:
                own = squares[t] / reach_kw[turn, t]
                reach_kw[turn, t] = own + reach_kw[turn, t] * (1 - 1 / classes.members[turn])
    return ExpectedCharging(classes, kw, kw2, reach_kw)


@kernel
def _fill_turn(
    demand: ExpectedCharging, turn: int, order: Ints, load: Floats, room: Floats
) -> None:
    """The variance is that of chargers that are all alike, and so a little too high."""
    classes = demand.classes
    load[:] = 0.0
    for c in range(classes.first[turn], classes.first[turn + 1]):
        add_filled(order, classes.stay[c], classes.need[c], demand.kw[c], demand.kw2[c], load, room)
    for t in range(load.shape[1]):
        load[1, t] = max(load[1, t] - load[0, t] ** 2 / classes.members[turn], 0.0)


@kernel
def begin_turns(demand: ExpectedCharging, orders: Ints) -> OrderedTurns:
    slots = demand.kw.shape[1]
    moments, room = np.empty((len(orders), 2, slots)), np.empty((2, slots))
    for turn in range(len(orders)):
        _fill_turn(demand, turn, orders[turn], moments[turn], room)
    return OrderedTurns(orders, moments)


def steer_turns(
    demand: ExpectedCharging,
    state: OrderedTurns,
    turns: Ints,
    costs: Costs,
    total: Moments,
    supply_kw: Floats,
    weight: float,
    blur_kw: float,
) -> OrderedTurns:
    """Let these turns answer once, one after the other. See `devices.Round`."""
    state = OrderedTurns(state.orders.copy(), state.moments.copy())
    load = np.array([total.mean, total.variance + costs.error_variance + blur_kw**2], float)
    _round(demand, state, turns, costs, load, supply_kw.copy(), float(weight))
    return state


@kernel
def follow_bid(costs: Costs, load: Floats, supply: Floats, room: Floats) -> None:
    """Move the blocks of the bid toward a load of (mean, variance). `room` is (3, slot)."""
    if len(costs.block_first):
        for t in range(len(supply)):
            room[0, t] = math.sqrt(max(load[1, t], 0.0))
            room[1, t], room[2, t] = slot_cost(costs, t, load[0, t], room[0, t], supply[t])[3:]
        follow_load(costs, room[0], room[1], room[2], supply)


@kernel
def _round(
    demand: ExpectedCharging,
    state: OrderedTurns,
    turns: Ints,
    costs: Costs,
    load: Floats,
    supply: Floats,
    weight: float,
) -> None:
    slots = len(supply)
    pieces = state.orders.shape[1] // slots
    price, room = np.empty(slots * pieces), np.empty((3, slots))
    for turn in turns:
        own, members = state.moments[turn], demand.classes.members[turn]
        follow_bid(costs, load, supply, room)
        for t in range(slots):
            sd = math.sqrt(max(load[1, t] - own[1, t] / members, 0.0))
            load[0, t] -= weight * own[0, t]
            load[1, t] -= weight * own[1, t]
            step = weight * demand.reach_kw[turn, t] / pieces
            for j in range(pieces):
                level = load[0, t] + (j + 0.5) * step
                # A cost's slope would not see a kink that lies within the piece.
                spread = math.sqrt(sd * sd + step * step / 12)
                price[t * pieces + j] = slot_cost(costs, t, level, spread, supply[t])[1]
        for rank, piece in enumerate(np.argsort(price, kind="mergesort")):
            state.orders[turn, rank] = piece // pieces
        _fill_turn(demand, turn, state.orders[turn], own, room)
        for t in range(slots):
            load[0, t] += weight * own[0, t]
            load[1, t] += weight * own[1, t]
