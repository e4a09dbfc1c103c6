"""Averaging between neighbours: the consensus step of the paper's Algorithm 1."""

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints


@kernel
def mix(values: Floats, ends: Ints, weight: Floats) -> Floats:
    """`values` (house, n) after one averaging for each row of `weight` (step, link).

    Each link (link, 2) moves its weight times the difference from one end to the other, so the
    mean over houses is kept whichever links have the weight 0.
    """
    before, after = np.empty_like(values), values.copy()
    for step in range(len(weight)):
        for house in range(len(values)):
            for i in range(values.shape[1]):
                before[house, i] = after[house, i]
        for link in range(len(ends)):
            share, one, other = weight[step, link], ends[link, 0], ends[link, 1]
            for i in range(values.shape[1]):
                after[one, i] += share * (before[other, i] - before[one, i])
            for i in range(values.shape[1]):
                after[other, i] += share * (before[one, i] - before[other, i])
    return after
