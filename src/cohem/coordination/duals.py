"""The market's side of the Lagrangian dual, and the model problem of the bundle method.

Multipliers `u` (J, T) price the hinges of `costs`. They price load at y = linear + Σ sign·u,
and the dual function is the least expected y·load over all policies, plus `market_value(u)`.
"""

from statistics import NormalDist

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats
from cohem.model.costs import Costs

MODEL_STEPS = 300


def supply_worth(costs: Costs, u: Floats) -> Floats:
    """What a kW more of supply saves in each slot, for multipliers (..., J, T)."""
    return costs.linear + np.einsum("j,...jt->...t", costs.sign * costs.tied, u)


def block_sums(costs: Costs, series: Floats) -> Floats:
    running = np.concatenate([[0.0], np.cumsum(series)])
    return running[costs.block_last] - running[costs.block_first]


def admissible(costs: Costs, u: Floats) -> Floats:
    """Move multipliers to where the dual is finite.

    A block with a linear price must not be worth more than it costs, nor less if it may be sold.
    """
    excess = block_sums(costs, supply_worth(costs, u)) - costs.block_price
    if costs.least_bid_kw == 0:
        excess = np.maximum(excess, 0)
    u = u.copy()
    for block in np.flatnonzero((excess != 0) & (costs.block_quadratic == 0)):
        part = u[:, costs.block_first[block] : costs.block_last[block]]
        corner = np.where(costs.tied[:, None] > 0, 0.0, part)
        if excess[block] < 0:
            corner[0] = costs.slope[0, costs.block_first[block] : costs.block_last[block]]
        reach = ((costs.sign * costs.tied) @ (part - corner)).sum()
        if reach:
            part += np.clip(excess[block] / reach, 0, 1) * (corner - part)
    return u


def market_value(costs: Costs, u: Floats) -> float:
    """The dual function without the load's part, for admissible multipliers."""
    worth = supply_worth(costs, u)
    steep = np.maximum(u - costs.slope, 0)
    curved = costs.quadratic > 0
    conjugate = (steep[curved] ** 2 / (4 * costs.quadratic[curved])).sum()
    gain = block_sums(costs, worth) - costs.block_price
    if costs.least_bid_kw == 0:
        gain = np.maximum(gain, 0)
    curved = costs.block_quadratic > 0
    bid = -(gain[curved] ** 2 / (4 * costs.block_quadratic[curved])).sum()
    given = costs.given_cost - worth @ costs.given_kw
    return float(given + bid - (u * costs.threshold).sum() - conjugate)


def error_value(costs: Costs, u: Floats) -> float:
    """What a normal forecast error e, which no policy can follow, adds to the dual function.

    For any x, E[slope·(x + e)⁺] ≥ u·x + slope·sd(e)·φ(Φ⁻¹(u / slope)).
    """
    law, share = NormalDist(), u / np.where(costs.slope > 0, costs.slope, np.inf)
    inside = (share > 0) & (share < 1) & (costs.error_variance > 0)
    density = [law.pdf(law.inv_cdf(one)) for one in share[inside]]
    return float((costs.slope * np.sqrt(costs.error_variance))[inside] @ density)


@kernel
def ascend(costs: Costs, u: Floats, load: Floats, supply: Floats, step: float) -> Floats:
    """One proximal step from `u` along the mismatch. With linear costs it is the paper's
    subgradient step, projected on the box [0, π_s + π_p]."""
    moved = np.empty_like(u)
    for j in range(len(u)):
        for t in range(len(load)):
            x = costs.sign[j] * (load[t] - costs.tied[j] * supply[t]) - costs.threshold[j, t]
            moved[j, t] = project(
                u[j, t] + step * x, costs.slope[j, t], costs.quadratic[j, t], step
            )
    return moved


@kernel
def project(value: float, slope: float, quadratic: float, step: float) -> float:
    """The proximal map of a hinge's conjugate."""
    if value <= slope:
        return max(value, 0.0)
    return slope + (value - slope) * 2 * quadratic / (2 * quadratic + step)


@kernel
def project_all(costs: Costs, u: Floats, step: float) -> Floats:
    """`project` for every house's multipliers, (house, J, T)."""
    projected = np.empty_like(u)
    for h in range(len(u)):
        for j in range(u.shape[1]):
            for t in range(u.shape[2]):
                projected[h, j, t] = project(
                    u[h, j, t], costs.slope[j, t], costs.quadratic[j, t], step
                )
    return projected


@kernel
def solve_model(
    costs: Costs,
    centre: Floats,
    step: float,
    loads: Floats,
    own_costs: Floats,
    norm: float,
    weights: Floats,
    supply: Floats,
) -> Floats:
    """The best multipliers near `centre` if the fleet could only mix the `loads` (n, T) seen.

    Each comes with what the devices cost besides their power. Solves for the mixing `weights` and
    the `supply`, in place, by accelerated projected gradient. `norm` is the largest squared
    singular value of the centred loads.
    """
    stiffness = step * len(centre) * (2 if len(costs.block_first) else 1)
    lead_weights, lead_supply, momentum = weights.copy(), supply.copy(), 1.0
    for _ in range(MODEL_STEPS):
        u = ascend(costs, centre, _mix(lead_weights, loads), lead_supply, step)
        price, worth = costs.linear.copy(), costs.linear.copy()
        for j in range(len(u)):
            for t in range(len(price)):
                price[t] += costs.sign[j] * u[j, t]
                worth[t] += costs.sign[j] * costs.tied[j] * u[j, t]
        following = 0.5 + (0.25 + momentum * momentum) ** 0.5
        push, momentum = (momentum - 1) / following, following

        for n in range(len(loads)):
            slope = own_costs[n]
            for t in range(len(price)):
                slope += loads[n, t] * price[t]
            lead_weights[n] -= slope / (stiffness * norm)
        shift = _simplex_shift(lead_weights)
        for n in range(len(loads)):
            weight = max(lead_weights[n] - shift, 0.0)
            lead_weights[n], weights[n] = weight + push * (weight - weights[n]), weight

        for block in range(len(costs.block_first)):
            first, last = costs.block_first[block], costs.block_last[block]
            curvature, lead = 2 * costs.block_quadratic[block], lead_supply[first]
            rise = costs.block_price[block] + curvature * lead - worth[first:last].sum()
            bought = max(lead - rise / (stiffness * (last - first) + curvature), costs.least_bid_kw)
            lead_supply[first:last] = bought + push * (bought - supply[first])
            supply[first:last] = bought
    return ascend(costs, centre, _mix(weights, loads), supply, step)


@kernel
def _mix(weights: Floats, loads: Floats) -> Floats:
    load = np.zeros(loads.shape[1])
    for n in range(len(loads)):
        for t in range(len(load)):
            load[t] += weights[n] * loads[n, t]
    return load


@kernel
def _simplex_shift(values: Floats) -> float:
    """The amount whose removal leaves positive parts that sum to 1 (Michelot, 1986)."""
    shift = -np.inf
    while True:
        count, excess = 0, -1.0
        for value in values:
            if value > shift:
                count, excess = count + 1, excess + value
        if count == 0 or excess / count <= shift:
            return shift
        shift = excess / count
