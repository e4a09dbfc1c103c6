"""The yardstick: solve and propagate one appliance after another, in plain scalar code.

It covers what the synthetic neighbourhood needs: one mode, one profile, and queueing.
"""

import numpy as np
from numba import njit

from cohem.model.arrays import Floats, Ints
from cohem.model.fleet import Fleet


def scalar_pass(fleet: Fleet, price: Floats) -> tuple[float, Floats]:
    """The fleet's least expected cost at a price per kW and slot, and its mean load then."""
    cost, load = _pass(
        fleet.request_probability, fleet.max_delay_slots, fleet.first_power, fleet.power_kw, price
    )
    return cost, load


@njit(cache=True, fastmath=True, error_model="numpy")
def _pass(
    probability: Floats, max_delay: Ints, first_power: Ints, power: Floats, price: Floats
) -> tuple[float, Floats]:
    slots, waits = len(price), max_delay.max() + 1
    value, mass = np.zeros((slots + 1, waits)), np.zeros((slots + 1, waits))
    delay = np.zeros((slots, waits), np.int32)
    cost, starts = np.zeros(slots + waits), np.zeros(slots + waits)
    total, load = 0.0, np.zeros(slots)
    for a in range(len(probability)):
        profile, longest = power[first_power[a] : first_power[a + 1]], max_delay[a]
        run = len(profile)
        for s in range(slots):
            paid = 0.0
            for i in range(min(run, slots - s)):
                paid += price[s + i] * profile[i]
            cost[s] = paid
        for t in range(slots - 1, -1, -1):
            p, after, limit = probability[a, t], min(t + run, slots), min(longest, slots - run - t)
            best, choice = np.inf, 0
            for d in range(longest, -1, -1):
                start = cost[t + d] + value[after, d]
                if d >= limit or start <= best:
                    best, choice = start, d
                delay[t, d] = choice
                value[t, d] = (1 - p) * value[t + 1, max(d - 1, 0)] + p * best
        total += value[0, 0]

        mass[:, : longest + 1], starts[:] = 0.0, 0.0
        mass[0, 0] = 1.0
        for t in range(slots):
            p, after = probability[a, t], min(t + run, slots)
            for backlog in range(longest + 1):
                here, d = mass[t, backlog], delay[t, backlog]
                starts[t + d] += p * here
                mass[after, d] += p * here
                mass[t + 1, max(backlog - 1, 0)] += (1 - p) * here
        for s in range(slots):
            for i in range(min(run, slots - s)):
                load[s + i] += starts[s] * profile[i]
    return total, load
