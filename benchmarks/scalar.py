"""The yardstick: solve and propagate one appliance after another, in plain scalar code.

It covers what the synthetic neighbourhood needs: one mode, one profile, and queueing.
"""

import numpy as np
from numba import njit

from cohem.devices.appliances.table import Appliances
from cohem.model.arrays import Floats, Ints
from cohem.model.fleet import Fleet

# An unsigned index spares Numba's test for a negative one, which would cost a third of the time.
at = np.uint64


def scalar_pass(fleet: Fleet, price: Floats) -> tuple[float, Floats]:
    """The fleet's least expected cost at a price per kW and slot, and its mean load then."""
    table = fleet.table(Appliances)
    cost, load = _pass(
        table.request_probability, table.max_delay_slots, table.first_power, table.power_kw, price
    )
    return cost, load


@njit(cache=True, fastmath=True, error_model="numpy")
def _pass(
    probability: Floats, max_delay: Ints, first_power: Ints, power: Floats, price: Floats
) -> tuple[float, Floats]:
    slots, waits = len(price), max_delay.max() + 1
    value, mass = np.zeros((slots + 1, waits)), np.zeros((slots + 1, waits))
    delay = np.zeros((slots, waits), np.uint32)
    cost, starts = np.zeros(slots + waits), np.zeros(slots + waits)
    total, load = 0.0, np.zeros(slots)
    for a in range(len(probability)):
        profile, longest = power[first_power[a] : first_power[a + 1]], max_delay[a]
        run = len(profile)
        cost[:] = 0.0
        for i in range(min(run, slots)):
            for s in range(slots - i):
                cost[at(s)] += price[at(s + i)] * profile[at(i)]
        for t in range(slots - 1, -1, -1):
            p, after, limit = (
                probability[a, t],
                at(min(t + run, slots)),
                min(longest, slots - run - t),
            )
            best, choice, now = np.inf, 0, at(t)
            for d in range(longest, -1, -1):
                start = cost[at(t + d)] + value[after, at(d)]
                if d >= limit or start <= best:
                    best, choice = start, d
                delay[now, at(d)] = choice
                value[now, at(d)] = (1 - p) * value[at(t + 1), at(max(d - 1, 0))] + p * best
        total += value[0, 0]

        mass[:], starts[:] = 0.0, 0.0
        mass[0, 0] = 1.0
        for t in range(slots):
            p, after = probability[a, t], at(min(t + run, slots))
            for backlog in range(longest + 1):
                here, d = mass[t, backlog], delay[t, backlog]
                starts[at(t + d)] += p * here
                mass[after, d] += p * here
                mass[t + 1, at(max(backlog - 1, 0))] += (1 - p) * here
        for i in range(min(run, slots)):
            for s in range(slots - i):
                load[at(s + i)] += starts[at(s)] * profile[at(i)]
    return total, load
