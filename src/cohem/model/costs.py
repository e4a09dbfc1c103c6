"""The retailer's cost of a load that is normal in each slot, and the bid that makes it least.

Every convex cost that a market can state is a sum of hinges. With load L and supply P, a slot costs

    linear·(L − P) + Σ_j slope_j·x_j⁺ + quadratic_j·(x_j⁺)²
    x_j = sign_j·(L − tied_j·P) − threshold_j

Hinge 0 is the paper's: its slope is π_p + π_s, and `linear` is −π_s. A feeder's limit is a hinge
that is not tied to the supply. Prices here are per kW and slot.
"""

import math
from typing import NamedTuple

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints
from cohem.model.market import Bid, Market

# Beyond this many standard deviations a normal tail is below the rounding of a cost.
TAIL = 7.0


class Moments(NamedTuple):
    """The mean (kW) and variance (kW²) of a load in each slot."""

    mean: Floats
    variance: Floats


class Costs(NamedTuple):
    """(T,) by slot, (J,) by hinge, (J, T) by both, and `block_*` by block of the bid."""

    linear: Floats
    sign: Floats
    tied: Floats
    slope: Floats
    quadratic: Floats
    threshold: Floats
    given_kw: Floats
    given_cost: float
    block_first: Ints
    block_last: Ints
    block_price: Floats
    block_quadratic: Floats
    least_bid_kw: float
    error_variance: Floats


def costs_of(market: Market, slot_hours: float) -> Costs:
    zero, or_zero = market.or_zero(None), market.or_zero
    shortfall, surplus = market.shortfall_price_per_kwh, market.surplus_price_per_kwh
    hinges: list[tuple[int, int, Floats, Floats, Floats]] = [
        (1, 1, shortfall + surplus, or_zero(market.shortfall_quadratic_price_per_kw2), zero)
    ]
    if or_zero(market.surplus_quadratic_price_per_kw2).any():
        hinges.append((-1, 1, zero, or_zero(market.surplus_quadratic_price_per_kw2), zero))
    for sign, price, tiers in (
        (1, shortfall, market.shortfall_tiers),
        (-1, surplus, market.surplus_tiers),
    ):
        for tier in tiers:
            hinges.append((sign, 1, tier.price_per_kwh - price, zero, tier.above_kw))
            price = tier.price_per_kwh
    if market.feeder_limit_kw is not None:
        hinges.append((1, 0, zero + market.overload_price_per_kwh(), zero, market.feeder_limit_kw))
    signs, tied, slope, quadratic, threshold = (
        np.array(column, float) for column in zip(*hinges, strict=True)
    )

    bid = market.bid or Bid(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    first, last = bid.first_slot.astype(np.int64), (bid.first_slot + bid.slots).astype(np.int64)
    given_kw = np.array(market.supply_kw, float)
    for start, end in zip(first, last, strict=True):
        given_kw[start:end] = 0
    return Costs(
        linear=-or_zero(surplus) * slot_hours,
        sign=signs,
        tied=tied,
        slope=slope * slot_hours,
        quadratic=quadratic,
        threshold=threshold,
        given_kw=given_kw,
        given_cost=float(given_kw @ or_zero(market.supply_price_per_kwh)) * slot_hours,
        block_first=first,
        block_last=last,
        block_price=np.array(bid.price_per_kwh * bid.slots * slot_hours, float),
        block_quadratic=np.array(bid.quadratic_price_per_kw2, float),
        least_bid_kw=-np.inf if bid.may_sell else 0.0,
        error_variance=or_zero(market.load_error_kw) ** 2,
    )


@kernel
def hinge(slope: float, quadratic: float, mean: float, sd: float) -> tuple[float, float, float]:
    """E[slope·x⁺ + quadratic·(x⁺)²] for normal x, and its two derivatives in the mean."""
    if mean <= -TAIL * sd:
        return 0.0, 0.0, 0.0
    above, density = 1.0, 0.0
    if mean < TAIL * sd:
        z = mean / sd
        above = 0.5 * math.erfc(-z * 0.7071067811865476)
        density = 0.3989422804014327 * math.exp(-0.5 * z * z) / sd
    excess = mean * above + sd * sd * density
    return (
        slope * excess + quadratic * (mean * excess + sd * sd * above),
        slope * above + 2 * quadratic * excess,
        slope * density + 2 * quadratic * above,
    )


@kernel
def slot_cost(
    costs: Costs, t: int, mean: float, sd: float, supply: float
) -> tuple[float, float, float, float, float]:
    """The slot's expected cost; its slope and curvature in the load; and in the gap to supply."""
    value, slope, curvature = costs.linear[t] * (mean - supply), costs.linear[t], 0.0
    gap_slope, gap_curvature = slope, 0.0
    for j in range(len(costs.sign)):
        sign, tied = costs.sign[j], costs.tied[j]
        x = sign * (mean - tied * supply) - costs.threshold[j, t]
        v, s, c = hinge(costs.slope[j, t], costs.quadratic[j, t], x, sd)
        value, slope, curvature = value + v, slope + sign * s, curvature + c
        gap_slope, gap_curvature = gap_slope + tied * sign * s, gap_curvature + tied * c
    return value, slope, curvature, gap_slope, gap_curvature


@kernel
def multipliers(costs: Costs, mean: Floats, sd: Floats, supply: Floats) -> Floats:
    """The slope of each hinge, (J, T). Row 0 is the paper's λ."""
    slopes = np.empty(costs.slope.shape)
    for j in range(len(costs.sign)):
        for t in range(len(mean)):
            x = costs.sign[j] * (mean[t] - costs.tied[j] * supply[t]) - costs.threshold[j, t]
            slopes[j, t] = hinge(costs.slope[j, t], costs.quadratic[j, t], x, sd[t])[1]
    return slopes


@kernel
def best_supply(costs: Costs, mean: Floats, sd: Floats) -> Floats:
    """The given supply, with each block of the bid at its best amount, found by bisection.

    A block is never bought beyond any likely load: where that would cost nothing more, it would
    only be a bet between the two markets.
    """
    supply = costs.given_kw.copy()
    for block in range(len(costs.block_first)):
        first, last = costs.block_first[block], costs.block_last[block]
        price, quadratic = costs.block_price[block], costs.block_quadratic[block]
        low, high, width, reach = np.inf, -np.inf, 0.0, 0.0
        for t in range(first, last):
            low, high = min(low, mean[t] - TAIL * sd[t]), max(high, mean[t] + TAIL * sd[t])
            for j in range(len(costs.sign)):
                width += costs.tied[j] * (costs.slope[j, t] + costs.quadratic[j, t])
                reach = max(reach, costs.tied[j] * abs(costs.threshold[j, t]))
        if width == 0 and quadratic == 0 and abs(price - costs.linear[first:last].sum()) < 1e-12:
            supply[first:last] = max(mean[first:last].mean(), costs.least_bid_kw)
            continue
        if quadratic > 0:
            free = (costs.linear[first:last].sum() - price) / (2 * quadratic)
            low, high = min(low, free), max(high, free)
        low = 0.0 if costs.least_bid_kw == 0 else low - reach
        high = max(high + reach, low)
        for _ in range(44):
            middle = 0.5 * (low + high)
            rise = price + 2 * quadratic * middle
            for t in range(first, last):
                rise -= slot_cost(costs, t, mean[t], sd[t], middle)[3]
            low, high = (middle, high) if rise < 0 else (low, middle)
        supply[first:last] = low
    return supply


@kernel
def follow_load(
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


@kernel
def supply_cost(costs: Costs, supply: Floats) -> float:
    cost = costs.given_cost
    for block in range(len(costs.block_first)):
        bought = supply[costs.block_first[block]]
        cost += (costs.block_price[block] + costs.block_quadratic[block] * bought) * bought
    return cost


@kernel
def normal_cost(costs: Costs, mean: Floats, sd: Floats, supply: Floats) -> float:
    """The expected cost of the horizon, supply included."""
    cost = supply_cost(costs, supply)
    for t in range(len(mean)):
        cost += slot_cost(costs, t, mean[t], sd[t], supply[t])[0]
    return cost


def with_supply(costs: Costs, supply: Floats) -> Costs:
    """The same costs once the bid is closed at `supply`."""
    return costs._replace(
        given_kw=supply,
        given_cost=supply_cost(costs, supply),
        block_first=costs.block_first[:0],
        block_last=costs.block_last[:0],
        block_price=costs.block_price[:0],
        block_quadratic=costs.block_quadratic[:0],
    )


def in_slots(costs: Costs, slots: slice) -> Costs:
    """The costs of some slots alone, counted from the first of them. The bid is left out."""
    by_slot = ("linear", "slope", "quadratic", "threshold", "given_kw", "error_variance")
    closed = with_supply(costs, costs.given_kw)
    return closed._replace(**{name: getattr(costs, name)[..., slots].copy() for name in by_slot})


def spread_kw(costs: Costs, variance: Floats, blur_kw: float = 0.0) -> Floats:
    """The standard deviation of the total load, widened by `blur_kw`."""
    return np.sqrt(np.maximum(variance, 0) + costs.error_variance + blur_kw**2)


def load_price(costs: Costs, slopes: Floats) -> Floats:
    """The price of load that multipliers (..., J, T) stand for: the paper's λ − π_s."""
    return costs.linear + np.einsum("j,...jt->...t", costs.sign, slopes)


def slot_costs(costs: Costs, load: Floats, supply: Floats) -> Floats:
    """What loads (..., T) that did happen cost in each slot, the supply aside."""
    cost = costs.linear * (load - supply)
    for j, (sign, tied) in enumerate(zip(costs.sign, costs.tied, strict=True)):
        excess = np.maximum(sign * (load - tied * supply) - costs.threshold[j], 0)
        cost = cost + (costs.slope[j] + costs.quadratic[j] * excess) * excess
    return cost


def realised_cost(costs: Costs, load: Floats, supply: Floats) -> Floats:
    """What days (..., T) that did happen cost, supply included."""
    return slot_costs(costs, load, supply).sum(axis=-1) + supply_cost(costs, supply)
