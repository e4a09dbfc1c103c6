"""Try uncertain sessions out: on random days, and at several prices of leaving short."""

import math

import numpy as np

from cohem.devices.charging.uncertain import Visits, choose, tables_for, tabulate
from cohem.jit import kernel
from cohem.model.arrays import Floats
from cohem.model.draws import derive, uniform

# A visit that stands for more sessions is drawn this often, and its deviation is scaled up.
_MOST_DRAWN = 4.0


@kernel
def answer_at_levels(visits: Visits, prices: Floats, levels: Floats) -> np.ndarray:
    """(visit, level, slot): the sequence at its row of `prices`, with its short price scaled."""
    slots = prices.shape[1]
    room, on = tables_for(slots), np.empty((len(prices), len(levels), slots), np.bool_)
    for n in range(len(prices)):
        size = tabulate(visits, n, slots, room.odds)
        for j in range(len(levels)):
            choose(visits, n, size, prices[n], levels[j] * visits.short_price[n], room, on[n, j])
    return on


@kernel
def add_visit_days(
    visits: Visits, on: np.ndarray, mean: Floats, key: np.uint64, first_day: int, load: Floats
) -> None:
    """Add random days to `load`, (day, slot). The number of sessions to come is Poisson's."""
    slots = load.shape[1]
    rest = np.zeros(slots)
    for n in range(len(on)):
        first, power = visits.first_slot[n], visits.power_kw[n]
        rate = 1.0 if visits.present[n] else min(visits.count[n], _MOST_DRAWN)
        scale = math.sqrt(visits.count[n] / rate)
        for t in range(slots):
            rest[t] += mean[n, t] * (1 - 1 / scale)
        for day in range(len(load)):
            own, draws, waited = derive(derive(key, n), first_day + day), 0, 0.0
            while True:
                waited -= math.log(uniform(own, 2 * draws))
                if draws == 1 if visits.present[n] else waited > rate:
                    break
                i, share = visits.first_outcome[n], uniform(own, 2 * draws + 1)
                while i < visits.first_outcome[n + 1] - 1 and share > visits.chance[i]:
                    i, share = i + 1, share - visits.chance[i]
                left, draws = visits.wanted_kwh[i] / (power * visits.slot_hours), draws + 1
                for t in range(first, min(first + visits.stay_slots[i], slots)):
                    if on[n, t] and left > 0:
                        load[day, t] += scale * power * min(left, 1.0)
                        left -= 1.0
    for day in range(len(load)):
        for t in range(slots):
            load[day, t] += rest[t]
