"""Sessions that fill the slots of their stay in a given order.

Each slot is cut into K equal pieces of the charger's power. An *order* lists T·K slot numbers, each
K times. A session takes the pieces that lie within its stay as they come, until it has its energy.
Sorted by a price, that is the exact answer to it; sorted by a rising marginal cost, it is
water-filling. No request comes during a stay, so the arrivals do not depend on the order.
"""

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints
from cohem.model.draws import derive, uniform


@kernel
def arrivals(first_mode: Ints, probability: Floats, stay: Ints, free_from: Ints) -> Floats:
    """The chance that a session begins, (mode, slot), at chargers that are free from a slot.

    arrive[m, t] = free[t] · probability[m, t]
    free[t + 1] = free[t] − Σ arrive[m, t] + Σ arrive[m, t + 1 − stay[m]]
    """
    slots = probability.shape[1]
    arrive = np.zeros_like(probability)
    for device in range(len(free_from)):
        free = 1.0
        for t in range(free_from[device], slots):
            change = 0.0
            for m in range(first_mode[device], first_mode[device + 1]):
                arrive[m, t] = free * probability[m, t]
                change -= arrive[m, t]
                if t + 1 >= stay[m]:
                    change += arrive[m, t + 1 - stay[m]]
            free = max(free + change, 0.0)
    return arrive


@kernel
def add_filled(
    order: Ints, stay: int, need: float, kw: Floats, kw2: Floats, load: Floats, room: Floats
) -> None:
    """Add to `load` the mean and mean square of sessions that `need` so many slots at full power.

    `kw` and `kw2` are by arrival: its chance times the power, and times its square. `room` is
    (2, slot).
    """
    slots = len(kw)
    pieces, left, taken = len(order) // slots, room[0], room[1]
    left[:], taken[:] = need * pieces, 0.0
    for t in order:
        mean = square = 0.0
        for arrival in range(np.uint32(max(t + 1 - stay, 0)), np.uint32(t + 1)):
            if left[arrival] > 0:
                share = min(left[arrival], 1.0)
                left[arrival] -= 1.0
                mean += kw[arrival] * share
                square += kw2[arrival] * share * (2 * taken[t] + share)
        taken[t] += 1.0
        load[0, t] += mean / pieces
        load[1, t] += square / pieces**2


@kernel
def exact_load(
    first_mode: Ints,
    arrive: Floats,
    stay: Ints,
    need: Floats,
    max_kw: Floats,
    turn: Ints,
    orders: Ints,
    row: Ints,
    mean: Floats,
    price: Floats,
) -> tuple[Floats, Floats]:
    """Add each charger's mean load to its `row` of `mean`.

    Returns the variance of all by slot, and each one's (bill, sessions, summed delay). The delay
    is how much later its energy comes than at full power from the arrival.
    """
    slots = arrive.shape[1]
    variance, figures = np.zeros(slots), np.zeros((3, len(turn)))
    load, room, weights = np.empty((2, slots)), np.empty((2, slots)), np.empty((2, slots))
    for device in range(len(turn)):
        load[:], later, energy = 0.0, 0.0, 0.0
        for m in range(first_mode[device], first_mode[device + 1]):
            for t in range(slots):
                weights[0, t] = arrive[m, t] * max_kw[m]
                weights[1, t] = weights[0, t] * max_kw[m]
                due = min(need[m], min(stay[m], slots - t))
                whole = np.floor(due)
                later -= weights[0, t] * (t * due + whole * (due - 0.5 * (whole + 1)))
                figures[1, device] += arrive[m, t]
            add_filled(orders[turn[device]], stay[m], need[m], weights[0], weights[1], load, room)
        for t in range(slots):
            mean[row[device], t] += load[0, t]
            variance[t] += max(load[1, t] - load[0, t] ** 2, 0.0)
            figures[0, device] += price[t] * load[0, t]
            later, energy = later + t * load[0, t], energy + load[0, t]
        if energy > 0:
            figures[2, device] = figures[1, device] * max(later, 0.0) / energy
    return variance, figures


@kernel
def add_session(order: Ints, arrival: int, stay: int, need: float, kw: float, load: Floats) -> None:
    """Add the power of one session to `load`, by slot."""
    pieces = len(order) // len(load)
    left = need * pieces
    for t in order:
        if left <= 0:
            break
        if arrival <= t < arrival + stay:
            load[t] += kw * min(left, 1.0) / pieces
            left -= 1.0


@kernel
def add_days(
    first_mode: Ints,
    probability: Floats,
    stay: Ints,
    need: Floats,
    max_kw: Floats,
    turn: Ints,
    orders: Ints,
    number: Ints,
    key: np.uint64,
    first_day: int,
    load: Floats,
) -> None:
    """Add random days to `load`, (day, slot). A charger's requests follow from its `number`."""
    slots = probability.shape[1]
    asked = np.empty(slots)
    for device in range(len(turn)):
        first, last = first_mode[device], first_mode[device + 1]
        asked[:] = 0.0
        for m in range(first, last):
            for t in range(slots):
                asked[t] += probability[m, t]
        for day in range(len(load)):
            own = derive(derive(key, number[device]), first_day + day)
            t, survival, threshold = 0, 1.0, uniform(own, 0)
            while t < slots:
                survival *= 1.0 - asked[t]
                if survival > threshold:
                    t += 1
                    continue
                m, share = first, uniform(own, 2 * t + 1) * asked[t]
                while m < last - 1 and share > probability[m, t]:
                    m, share = m + 1, share - probability[m, t]
                add_session(orders[turn[device]], t, stay[m], need[m], max_kw[m], load[day])
                t += stay[m]
                survival, threshold = 1.0, uniform(own, 2 * t)
