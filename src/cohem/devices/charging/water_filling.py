"""Sessions whose energy and departure are known: each levels the marginal cost over its stay."""

import math

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, slot_cost

# The marginal cost is taken as linear between these steps from the present power, as shares of
# the greatest. It is exact at the present power, so a plan that no pass changes is the best.
_STEPS = np.array([-1.0, -0.25, -0.05, 0.0, 0.05, 0.25, 1.0])
_TIE = 1e-9


def repaired(power_kw: Floats, most_kw: Floats, need_kw: Floats) -> Floats:
    """Plans (session, slot) that sum to `need_kw`, or as much as fits.

    What is missing is added as early as it can be, and what is too much is cut from the end.
    """

    def first(amounts: Floats, total: Floats) -> Floats:
        return np.asarray((total[:, None] - (amounts.cumsum(axis=1) - amounts)).clip(0, amounts))

    kept = first(np.minimum(power_kw, most_kw), need_kw)
    return kept + first(most_kw - kept, need_kw - kept.sum(axis=1))


@kernel
def _power_at(level: float, power: Floats, price: Floats) -> float:
    """The power at which a slot's marginal cost reaches `level`."""
    if level <= price[0]:
        return 0.0
    for j in range(1, len(price)):
        if level <= price[j]:
            share = (level - price[j - 1]) / (price[j] - price[j - 1])
            return power[j - 1] + share * (power[j] - power[j - 1])
    return power[-1]


@kernel
def level_out(power_kw: Floats, most_kw: Floats, costs: Costs, load: Floats) -> None:
    """Let each session re-plan its energy once, in place. Among equal costs it charges first.

    `power_kw` and `most_kw` are (session, slot). `load` is the (mean, variance) of all load, these
    sessions' included, and is kept so.
    """
    slots, supply = load.shape[1], costs.given_kw
    power, price = np.empty((slots, len(_STEPS))), np.empty((slots, len(_STEPS)))
    for own, most in zip(power_kw, most_kw):  # noqa: B905
        usable, need = np.flatnonzero(most), own.sum()
        if need <= 0 or need >= most.sum() * (1 - 1e-12):
            continue
        low, high = np.inf, -np.inf
        for t in usable:
            load[0, t] -= own[t]
            # A kink must be seen from either side, even where all other load is certain.
            sd = max(math.sqrt(max(load[1, t], 0.0)), 1e-3 * most[t])
            for j, step in enumerate(_STEPS):
                power[t, j] = min(max(own[t] + step * most[t], 0.0), most[t])
                if j and power[t, j] == power[t, j - 1]:
                    price[t, j] = price[t, j - 1]
                else:
                    price[t, j] = slot_cost(costs, t, load[0, t] + power[t, j], sd, supply[t])[1]
            low, high = min(low, price[t, 0]), max(high, price[t, -1])
        tie = _TIE * max(abs(low), abs(high), 1e-9)
        low, high = low - tie, high + tie
        while high - low > tie:
            level, total = 0.5 * (low + high), 0.0
            for t in usable:
                total += _power_at(level, power[t], price[t])
            low, high = (level, high) if total < need else (low, level)
        for t in usable:
            own[t] = _power_at(low - tie, power[t], price[t])
            need -= own[t]
        for t in usable:
            more = min(max(need, 0.0), _power_at(high + tie, power[t], price[t]) - own[t])
            own[t], need = own[t] + more, need - more
            load[0, t] += own[t]
