"""The running average of policies: count each action in every state, and take the commonest."""

import numpy as np

from cohem.devices.appliances.batches import FIRST_WORD, PROFILES
from cohem.devices.lanes import LANES
from cohem.jit import kernel
from cohem.model.arrays import Ints, Masks


@kernel
def add_votes(votes: Ints, policy: Masks) -> Ints:
    """`votes` (words, LANES) with one more policy counted."""
    counted = np.empty_like(votes)
    for word in range(len(policy)):
        for lane in range(LANES):
            counted[word, lane] = votes[word, lane] + ((policy[word] >> lane) & 1)
    return counted


@kernel
def majority(shape: Ints, votes: Ints, policies: int) -> Masks:
    """The most frequent action of `policies` counted. A tie starts, on the first profile."""
    policy = np.zeros(len(votes), np.uint16)
    for k in range(len(shape) - 1):
        profiles = shape[k, PROFILES]
        for word in range(shape[k, FIRST_WORD], shape[k + 1, FIRST_WORD], profiles):
            for lane in range(LANES):
                waits, best = policies, word
                for action in range(word, word + profiles):
                    waits -= votes[action, lane]
                    if votes[action, lane] > votes[best, lane]:
                        best = action
                policy[best] |= (votes[best, lane] >= waits) << lane
    return policy
