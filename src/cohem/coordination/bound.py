"""A lower bound on the cost of any policy: the dual of the paper's relaxed problem.

Any admissible multipliers give a valid bound. A proximal bundle method raises it: each step asks
the fleet one price, and the loads that came back so far model its answer to the next.
"""

import numpy as np

from cohem.coordination.duals import admissible, error_value, market_value, solve_model
from cohem.coordination.executor import Executor, Step
from cohem.coordination.shards import Placed, Selfish, Shard
from cohem.model.arrays import Floats
from cohem.model.costs import best_supply, load_price, normal_cost

# The first step moves the multipliers by this share of their box. Later steps grow when the model
# kept half its promise, and shrink when the value fell.
FIRST_STEP, LONGER, SHORTER = 0.03, 1.5, 0.8
# Stores answer all or nothing, so it takes many steps to prove that the bound can rise no further.
# With them it may also end by barely rising: for so many steps, or longer where steps are cheap.
SLOW_STEPS, SLOW_HOUSE_STEPS = 3, 10_000


def dual_value(placed: Placed, u: Floats, device_cost: float) -> float:
    """The dual function, given the devices' least expected cost at the price of `u`."""
    base_cost = float(load_price(placed.costs, u) @ placed.base_load_kw)
    return device_cost + base_cost + market_value(placed.costs, u)


def raise_bound(
    placed: Placed,
    executor: Executor,
    u: Floats,
    load_kw: Floats,
    own_cost: float,
    cost: float,
    cost_scale: float,
) -> list[float]:
    """The best bound after each step from `u`. The other figures are a good policy's means."""
    costs, settings = placed.costs, placed.settings
    certain = np.zeros(len(load_kw))
    loads, own_costs, weights = [load_kw], [own_cost], np.ones(1)
    supply = best_supply(costs, load_kw, certain)
    bounds: list[float] = []
    patience = max(SLOW_STEPS, SLOW_HOUSE_STEPS // placed.problem.fleet.houses)
    centre, centre_value, promised, step = u, -np.inf, 0.0, 0.0
    for number in range(settings.bound_steps + 1):
        u = admissible(costs, u)
        price = load_price(costs, u)
        _, answers = executor.apply(
            Step("bound", number + 1, settings.bound_steps + 1),
            _answer,
            placed.shards,
            placed.selfish,
            price=price,
            known=settings.selfish_known,
        )
        least, means, own = zip(*answers, strict=True)
        value = dual_value(placed, u, sum(least))
        loads.append(placed.base_load_kw + np.sum(means, axis=0))
        own_costs.append(sum(own))
        if number == 0:
            swing = np.linalg.norm(loads[1] - loads[0]) or np.linalg.norm(load_kw) or 1.0
            step = float(FIRST_STEP * (np.linalg.norm(costs.slope[0] + u[0]) or 1.0) / swing)
        elif value > centre_value + 0.5 * promised:
            step *= LONGER
        elif value < centre_value - promised:
            step *= SHORTER
        if value > centre_value:
            centre, centre_value = u, value
        bounds.append(max([value + error_value(costs, u), *bounds[-1:]]))
        if cost - bounds[-1] <= settings.gap_tolerance * cost_scale:
            break
        lately = bounds[-1] - bounds[-1 - patience] if number >= patience else np.inf
        if placed.swing_kw and lately <= settings.bound_tolerance * cost_scale:
            break

        seen, extra, weights = np.array(loads), np.array(own_costs, float), np.append(weights, 0.0)
        norm = float(np.linalg.norm(seen - seen.mean(axis=0), 2) ** 2) or 1.0
        u = solve_model(costs, centre, step, seen, extra, norm, weights, supply)
        # A mixture of policies is feasible in the relaxed problem, so no bound exceeds its cost.
        mixed = weights @ seen
        ceiling = normal_cost(costs, mixed, certain, best_supply(costs, mixed, certain))
        if ceiling + weights @ extra - centre_value <= settings.bound_tolerance * cost_scale:
            break
        modelled = (seen @ load_price(costs, u) + extra).min() + market_value(costs, u)
        promised = max(modelled - centre_value, 0.0)
    return bounds


def _answer(
    shard: Shard, selfish: Selfish, price: Floats, known: bool
) -> tuple[None, tuple[float, Floats, float]]:
    least, mean, own_cost = 0.0, np.zeros(len(price)), 0.0
    for group in shard.groups.values():
        found = group.answer(price, selfish.held(group, known))
        least, mean, own_cost = least + found.cost, mean + found.mean, own_cost + found.own_cost
    return None, (least, mean, own_cost)
