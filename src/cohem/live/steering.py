"""Steer a slot's proposals together: each kind in turn answers the load of all the others."""

from collections.abc import Callable

import numpy as np

from cohem.live.interface import Proposal
from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments

Steer = Callable[[list[Proposal], Costs, Floats], list[Proposal]]


def steer_live(proposals: list[Proposal], costs: Costs, base_load_kw: Floats) -> list[Proposal]:
    proposals = list(proposals)
    for index, proposal in enumerate(proposals):
        if proposal.has_options():
            proposals[index] = proposal.steered(costs, others(proposals, index, base_load_kw), 0.0)
    return proposals


def others(proposals: list[Proposal], index: int, base_load_kw: Floats) -> Moments:
    """The base load and every proposal's but one."""
    mean, variance = base_load_kw, np.zeros(len(base_load_kw))
    for load in (one.load() for at, one in enumerate(proposals) if at != index):
        mean, variance = mean + load.mean, variance + load.variance
    return Moments(mean, variance)
