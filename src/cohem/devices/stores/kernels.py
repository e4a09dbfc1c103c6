"""One model for batteries, heaters and solar, and its exact answer to a price.

    level(t) = kept · level(t − 1) + inflow(t) + gain · power(t),   between low(t) and high(t)

Prices are per kW and slot. Where no power keeps the limits, a store comes as near as it can.
"""

from typing import NamedTuple

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints

# An unsigned index spares Numba's test for a negative one, and lets loops be vectorised.
_at = np.uint64
_ONE = np.uint64(1)
_FAR = 1e150


class Stores(NamedTuple):
    """D stores over T slots. Series are (D, T), and the rest (D,).

    Drawing a kW for a slot raises the level by `gain`. Feeding one in lowers it by `out_gain`,
    and costs `wear`. Each unit of level earns `reward` a slot. A store that does not leak may be
    `idle` for some first slots. Solar has no level, but `available_kw`, which the others lack.
    """

    start: Floats
    kept: Floats
    max_in_kw: Floats
    max_out_kw: Floats
    out_gain: Floats
    wear: Floats
    reward: Floats
    idle: Floats
    gain: Floats
    inflow: Floats
    low: Floats
    high: Floats
    available_kw: Floats


def room_for(slots: int) -> Floats:
    """Scratch space for `respond`."""
    return np.empty((8, 4 * slots + 2))


@kernel
def respond(
    stores: Stores,
    d: int,
    now: int,
    price: Floats,
    curvature: Floats,
    relaxed: bool,
    power: Floats,
    room: Floats,
) -> float:
    """Replace store d's `power` (T,) from `now` on by the p that makes least

        Σ_t price·p + wear·p⁻ − reward·level + curvature/2 · (p − power)².

    Returns its wear. A forward pass holds the best level as a function of the worth μ of a unit of
    level: a rising broken line. Each slot adds a ramp for charging and one for discharging, and
    cuts the line at the limits. Going back, μ changes only where it was cut.

    At a price below zero, charging and discharging at once would pay. That is allowed only if
    `relaxed`; otherwise the direction that `power` does not take is made dearer until it does not.
    """
    slots = len(power)
    if len(stores.available_kw):
        for t in range(now, slots):
            power[t] = min(max(power[t] - price[t] / curvature[t], -stores.available_kw[d, t]), 0)
        return 0.0
    worth, level, floor, ceiling, charges, discharges = (
        room[0],
        room[1],
        room[2],
        room[3],
        room[4],
        room[5],
    )
    kept, out_gain, wear = float(stores.kept[d]), float(stores.out_gain[d]), float(stores.wear[d])
    most_in, most_out, grown = float(stores.max_in_kw[d]), float(stores.max_out_kw[d]), 1 / kept
    first = last = _at(0)
    reward, now = stores.reward[d], max(now, int(stores.idle[d]))
    worth[0], level[0] = 0.0, stores.start[d]
    for t in range(now, slots):
        gain, inflow, give = float(stores.gain[d, t]), float(stores.inflow[d, t]), 1 / curvature[t]
        marginal = price[t] - curvature[t] * power[t]
        charge = discharge = marginal / gain
        if most_out > 0:
            discharge = (marginal - wear) / out_gain
            if discharge > charge and not relaxed:
                charge = discharge = discharge if power[t] < 0 else charge
            at_most_out = discharge - most_out * curvature[t] / out_gain
            last = _split(worth, level, first, last, reward + kept * at_most_out)
            last = _split(worth, level, first, last, reward + kept * discharge)
        at_most_in = charge + most_in * curvature[t] / gain
        last = _split(worth, level, first, last, reward + kept * charge)
        last = _split(worth, level, first, last, reward + kept * at_most_in)
        charges[t], discharges[t] = charge, discharge
        for i in range(first, last + _ONE):
            mu = worth[i] = min(max((worth[i] - reward) * grown, -_FAR), _FAR)
            level[i] = (
                kept * level[i]
                + inflow
                + gain * min(max((mu - charge) * (gain * give), 0.0), most_in)
                + out_gain * min(max((mu - discharge) * (out_gain * give), -most_out), 0.0)
            )

        low, high, floor[t], ceiling[t] = stores.low[d, t], stores.high[d, t], -_FAR, _FAR
        if level[last] < low:
            first, floor[t] = last, _FAR
        elif level[first] < low:
            while level[first + _ONE] < low:
                first += _ONE
            floor[t] = _cut(worth, level, first, first + _ONE, low)
        if level[first] > high:
            last, ceiling[t] = first, -_FAR
        elif level[last] > high:
            while level[last - _ONE] > high:
                last -= _ONE
            ceiling[t] = _cut(worth, level, last, last - _ONE, high)

    mu, delivered = reward, 0.0
    for t in range(slots - 1, now - 1, -1):
        mu, give = min(max(mu, floor[t]), ceiling[t]), 1 / curvature[t]
        drawn = min(max((mu - charges[t]) * stores.gain[d, t] * give, 0.0), most_in)
        fed = min(max((discharges[t] - mu) * out_gain * give, 0.0), most_out)
        power[t], delivered, mu = drawn - fed, delivered + fed, reward + kept * mu
    return wear * delivered


@kernel
def _split(worth: Floats, level: Floats, first: np.uint64, last: np.uint64, mu: float) -> np.uint64:
    """Give the broken line a point at `mu`, and return its new last index."""
    i = last + _ONE
    while i > first and worth[i - _ONE] > mu:
        worth[i], level[i] = worth[i - _ONE], level[i - _ONE]
        i -= _ONE
    if i > last:
        level[i] = level[last]
    elif i > first:
        before, after = i - _ONE, i + _ONE
        share = (mu - worth[before]) / (worth[after] - worth[before])
        level[i] = level[before] + share * (level[after] - level[before])
    worth[i] = mu
    return last + _ONE


@kernel
def _cut(worth: Floats, level: Floats, outer: np.uint64, inner: np.uint64, limit: float) -> float:
    """Move the `outer` point along the line to where it meets a limit, and return its μ."""
    share = (limit - level[inner]) / (level[outer] - level[inner])
    worth[outer], level[outer] = worth[inner] + share * (worth[outer] - worth[inner]), limit
    return float(worth[outer])


@kernel
def respond_all(
    stores: Stores,
    row: Ints,
    price: Floats,
    curvature: Floats,
    relaxed: bool,
    power: Floats,
    room: Floats,
) -> Floats:
    """`respond` for every store, each at its `row` of prices and curvatures. Gives their wear."""
    wear = np.zeros(len(power))
    for d in range(len(power)):
        wear[d] = respond(stores, d, 0, price[row[d]], curvature[row[d]], relaxed, power[d], room)
    return wear


@kernel
def _step(stores: Stores, d: int, t: int, level: float, power: float) -> float:
    gain = stores.gain[d, t] if power > 0 else stores.out_gain[d]
    return float(stores.kept[d]) * level + stores.inflow[d, t] + float(gain) * power


@kernel
def levels(stores: Stores, power: Floats, now: int) -> Floats:
    """The level at the end of each slot from `now` on: (D, T)."""
    path = np.zeros_like(power)
    for d in range(len(power)):
        level = float(stores.start[d])
        for t in range(now, power.shape[1]):
            path[d, t] = level = _step(stores, d, t, level, power[d, t])
    return path


@kernel
def carry(
    stores: Stores, power: Floats, device: Ints, level: Floats, since: Floats, now: int
) -> None:
    """Bring each `level`, which held `since` some slot or part of one, to the start of `now`."""
    for i, d in enumerate(device):
        for t in range(int(since[i]), now):
            part = min(t + 1 - since[i], 1.0)
            level[i] += part * (_step(stores, d, t, level[i], power[d, t]) - level[i])


@kernel
def keep_limits(stores: Stores, now: int, target: Floats, power: Floats) -> None:
    """Change `power` (D, T) from `now` on, only where and when a limit would be broken.

    Stores with a `target` that is not NaN ignore `power`, and hold that level as far as they may.
    """
    slots = power.shape[1]
    low, high = np.empty(slots), np.empty(slots)
    for d in range(len(power)):
        most_in, most_out, kept = stores.max_in_kw[d], stores.max_out_kw[d], stores.kept[d]
        low[-1], high[-1] = stores.low[d, -1], stores.high[d, -1]
        for t in range(slots - 1, now, -1):
            lowest = (low[t] - _step(stores, d, t, 0.0, most_in)) / kept
            highest = (high[t] - _step(stores, d, t, 0.0, -most_out)) / kept
            low[t - 1] = min(max(lowest, stores.low[d, t - 1]), stores.high[d, t - 1])
            high[t - 1] = max(min(highest, stores.high[d, t - 1]), low[t - 1])
        level, awake = float(stores.start[d]), max(now, int(stores.idle[d]))
        power[d, now:awake] = 0
        for t in range(awake, slots):
            wanted = _step(stores, d, t, level, power[d, t]) if np.isnan(target[d]) else target[d]
            change = max(min(wanted, high[t]), low[t]) - _step(stores, d, t, level, 0.0)
            gain = stores.gain[d, t] if change > 0 else stores.out_gain[d]
            power[d, t] = min(max(change / gain, -most_out), most_in)
            level = _step(stores, d, t, level, power[d, t])
