"""One model for batteries, heaters and solar, and its exact answer to a price.

    level(t) = kept · level(t − 1) + inflow(t) + gain · power(t),   between low(t) and high(t)

Prices are per kW and slot. Where no power keeps the limits, a store comes as near as it can.
"""

from typing import Any, NamedTuple

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints

# An unsigned index spares Numba's test for a negative one, and lets loops be vectorised.
_at: Any = np.uint64
_ONE = np.uint64(1)
_FAR = 1e100
_RESCALE_ABOVE = 4.0
# A curvature, as a share of the price at full power, that makes the answer to a price unique. One
# that is much less would be lost in the rounding of sums of slopes.
TIE_BREAK = 1e-7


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
    return np.empty((10, 4 * slots + 2))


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

    The line runs from `least` to `most`, and its slope changes by `bend` at each `key`. A key is
    offset + scale·μ and a rise is in levels times `grown`, so that the leak moves no corner.

    At a price below zero, charging and discharging at once would pay. That is allowed only if
    `relaxed`; otherwise the direction that `power` does not take is made dearer until it does not.
    """
    slots = len(power)
    if len(stores.available_kw):
        for t in range(now, slots):
            power[t] = min(max(power[t] - price[t] / curvature[t], -stores.available_kw[d, t]), 0)
        return 0.0
    key, bend, floor, ceiling = room[0], room[1], room[2], room[3]
    charge, in_rate, in_width = room[4], room[5], room[6]
    discharge, out_rate, out_width = room[7], room[8], room[9]
    kept, out_gain, wear = float(stores.kept[d]), float(stores.out_gain[d]), float(stores.wear[d])
    most_in, most_out = float(stores.max_in_kw[d]), float(stores.max_out_kw[d])
    reward, now = stores.reward[d], max(now, int(stores.idle[d]))
    growth, per_out = 1 / kept, 1 / out_gain
    for t in range(_at(now), _at(slots)):
        gain, marginal = float(stores.gain[d, t]), price[t] - curvature[t] * power[t]
        give, per_in = 1 / curvature[t], 1 / gain
        above, below = marginal * per_in, (marginal - wear) * per_out
        if most_out > 0 and below > above and not relaxed:
            above = below = below if power[t] < 0 else above
        charge[t], in_rate[t], in_width[t] = above, gain * give, most_in * curvature[t] * per_in
        discharge[t], out_rate[t] = below, out_gain * give
        out_width[t] = most_out * curvature[t] * per_out

    first = last = _at(0)
    key[0] = bend[0] = offset = 0.0
    least = most = float(stores.start[d])
    scale = grown = 1.0
    for t in range(_at(now), _at(slots)):
        offset, scale, grown = offset + scale * reward, scale * kept, grown * growth
        if grown > _RESCALE_ABOVE:
            for i in range(first, last + _ONE):
                key[i] = min(max((key[i] - offset) * grown, -_FAR), _FAR)
                bend[i] *= scale * scale
            offset, scale, grown = 0.0, 1.0, 1.0
        gain, inflow = float(stores.gain[d, t]), float(stores.inflow[d, t])
        least = kept * least + inflow - out_gain * most_out
        most = kept * most + inflow + gain * most_in
        if most_out > 0:
            top, slope = offset + scale * discharge[t], out_gain * out_rate[t] * grown * grown
            last = _add_ramp(key, bend, first, last, top - scale * out_width[t], top, slope)
        foot, slope = offset + scale * charge[t], gain * in_rate[t] * grown * grown
        last = _add_ramp(key, bend, first, last, foot, foot + scale * in_width[t], slope)

        low, high = float(stores.low[d, t]), float(stores.high[d, t])
        floor[t], ceiling[t] = -_FAR, _FAR
        if most < low:
            first, bend[last], least, floor[t] = last, 0.0, most, _FAR
        elif least < low:
            need, slope = (low - least) * grown, bend[first]
            while first + _ONE < last and slope * (key[first + _ONE] - key[first]) < need:
                need -= slope * (key[first + _ONE] - key[first])
                first += _ONE
                slope += bend[first]
            key[first] = min(key[first] + need / max(slope, 1 / _FAR), key[first + _ONE])
            bend[first], least, floor[t] = slope, low, (key[first] - offset) * grown
        if least > high:
            last, bend[first], most, ceiling[t] = first, 0.0, least, -_FAR
        elif most > high:
            need, slope = (most - high) * grown, -bend[last]
            while last - _ONE > first and slope * (key[last] - key[last - _ONE]) < need:
                need -= slope * (key[last] - key[last - _ONE])
                last -= _ONE
                slope -= bend[last]
            key[last] = max(key[last] - need / max(slope, 1 / _FAR), key[last - _ONE])
            bend[last], most, ceiling[t] = -slope, high, (key[last] - offset) * grown

    mu, delivered = reward, 0.0
    for back in range(slots - 1, now - 1, -1):
        t = _at(back)
        mu = min(max(mu, floor[t]), ceiling[t])
        drawn = min(max((mu - charge[t]) * in_rate[t], 0.0), most_in)
        fed = min(max((discharge[t] - mu) * out_rate[t], 0.0), most_out)
        power[t], delivered, mu = drawn - fed, delivered + fed, reward + kept * mu
    return wear * delivered


@kernel
def _add_ramp(
    key: Floats, bend: Floats, first: _at, last: _at, foot: float, top: float, slope: float
) -> _at:
    """Sort a ramp's two corners into the broken line, and return its new last index."""
    i = last + _ONE
    while i > first and key[i - _ONE] > top:
        key[i + _ONE], bend[i + _ONE] = key[i - _ONE], bend[i - _ONE]
        i -= _ONE
    key[i + _ONE], bend[i + _ONE] = top, -slope
    while i > first and key[i - _ONE] > foot:
        key[i], bend[i] = key[i - _ONE], bend[i - _ONE]
        i -= _ONE
    key[i], bend[i] = foot, slope
    return last + _ONE + _ONE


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
