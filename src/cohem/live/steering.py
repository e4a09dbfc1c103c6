"""Steer a slot's proposals together: each kind in turn answers the load of all the others."""

from collections.abc import Callable

import numpy as np

from cohem.live.interface import Proposal
from cohem.model.arrays import Floats
from cohem.model.blur import Blur
from cohem.model.costs import Costs, Moments, normal_cost, spread_kw

Steer = Callable[[list[Proposal], Costs, Floats], list[Proposal]]


# Continuous devices answer in rounds. The blur starts at a share of their swing, and shrinks.
ROUNDS, FIRST_BLUR, BLUR_DECAY = 12, 0.1, 0.7
# A slot's wait costs this share of the usual price: more than rounding, and less than any saving.
IMPATIENCE = 1e-5


def impatient(costs: Costs) -> Costs:
    """Costs under which, among all but equal ones, a job runs first. A car may yet leave early."""
    usual = np.abs(costs.linear).mean() + costs.slope[0].mean()
    return costs._replace(linear=costs.linear + IMPATIENCE * usual * np.arange(len(costs.linear)))


def steer_live(proposals: list[Proposal], costs: Costs, base_load_kw: Floats) -> list[Proposal]:
    """Whole jobs choose once, and then the continuous devices fit the load around them."""
    proposals = list(proposals)
    free = [index for index, proposal in enumerate(proposals) if proposal.has_options()]
    continuous = [index for index in free if proposals[index].continuous]

    def take_turns(indices: list[int], costs: Costs, blur_kw: float) -> None:
        for index in indices:
            others = _load(proposals[:index] + proposals[index + 1 :], base_load_kw)
            proposals[index] = proposals[index].steered(costs, others, blur_kw)

    take_turns([index for index in free if index not in continuous], costs, 0.0)
    if not continuous:
        return proposals

    def true_cost(load: Moments) -> float:
        sd = spread_kw(costs, load.variance)
        own_cost = sum(proposals[index].own_cost for index in continuous)
        return float(normal_cost(impatient(costs), load.mean, sd, costs.given_kw) + own_cost)

    blur = Blur(FIRST_BLUR * sum(proposals[index].swing_kw for index in continuous))
    load = _load(proposals, base_load_kw)
    # Where nothing has surprised it, the schedule of the slot before is hard to beat.
    best_cost, best = true_cost(load), list(proposals)
    for _ in range(ROUNDS):
        take_turns(continuous, blur.costs(costs, load), blur.kw)
        load = _load(proposals, base_load_kw)
        if (cost := true_cost(load)) <= best_cost:
            best_cost, best = cost, list(proposals)
        blur = blur.corrected(costs, load, costs.given_kw)._replace(kw=BLUR_DECAY * blur.kw)
    return best


def _load(proposals: list[Proposal], base_load_kw: Floats) -> Moments:
    mean, variance = base_load_kw, np.zeros(len(base_load_kw))
    for load in (proposal.load() for proposal in proposals):
        mean, variance = mean + load.mean, variance + load.variance
    return Moments(mean, variance)
