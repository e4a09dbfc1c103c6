"""One round of steering: stores answer, in turn, a parabola that lies above the retailer's cost."""

import math

import numpy as np

from cohem.devices.stores.kernels import TIE_BREAK, Stores, respond, room_for
from cohem.jit import kernel
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments, follow_load, slot_cost, spread_kw

# Pricing a turn takes about as long as solving one store.
TURNS = 256


def steer_stores(
    stores: Stores,
    power: Floats,
    fixed: np.ndarray,
    costs: Costs,
    load: Moments,
    supply_kw: Floats,
    weight: float,
    blur_kw: float,
    now: int = 0,
) -> Floats:
    """The stores' power after each that is not `fixed` has answered once. See `devices.Round`."""
    power, sd = power.copy(), np.maximum(spread_kw(costs, load.variance, blur_kw), 1e-6)
    mean, room = np.array(load.mean, float), room_for(power.shape[1])
    _round(stores, power, fixed, costs, mean, sd, supply_kw.copy(), float(weight), now, room)
    return power


@kernel
def _round(
    stores: Stores,
    power: Floats,
    fixed: np.ndarray,
    costs: Costs,
    mean: Floats,
    sd: Floats,
    supply: Floats,
    weight: float,
    now: int,
    room: Floats,
) -> None:
    count, slots = power.shape
    price, curvature, gap_slope, gap_curvature = np.zeros((4, slots))
    turns = min(count, TURNS)
    dearest = np.abs(costs.linear).max() + costs.slope[0].max() + 1e-9
    least = TIE_BREAK * dearest / max(stores.max_in_kw.max() + stores.max_out_kw.max(), 1e-9)
    for turn in range(turns):
        first, last = count * turn // turns, count * (turn + 1) // turns
        reach = weight * (stores.max_in_kw[first:last].sum() + stores.max_out_kw[first:last].sum())
        for t in range(now, slots):
            _, price[t], _, gap_slope[t], gap_curvature[t] = slot_cost(
                costs, t, mean[t], sd[t], supply[t]
            )
            steepest = 0.0
            for j in range(len(costs.sign)):
                x = costs.sign[j] * (mean[t] - costs.tied[j] * supply[t]) - costs.threshold[j, t]
                z = max(abs(x) - reach, 0.0) / sd[t]
                density = 0.3989422804014327 * math.exp(-0.5 * z * z) / sd[t]
                steepest += costs.slope[j, t] * density + 2 * costs.quadratic[j, t]
            curvature[t] = max(steepest * weight * (last - first), least)
        for d in range(first, last):
            if not fixed[d]:
                for t in range(now, slots):
                    mean[t] -= weight * power[d, t]
                respond(stores, d, now, price, curvature, False, power[d], room)
                for t in range(now, slots):
                    mean[t] += weight * power[d, t]
        follow_load(costs, sd, gap_slope, gap_curvature, supply)
