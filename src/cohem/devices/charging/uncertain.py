"""Sessions whose departure or energy is not known: when to charge, given what may happen.

All that a charger learns is that the car has left or is full, and both end the session. So the
best policy is one sequence of on and off, followed for as long as the session lasts. With k slots
charged before slot t,

    value[t, k] = lost[t, k] + min(drawn[t, k] · price[t] + value[t + 1, k + 1], value[t + 1, k])

`drawn` is the chance that the car is there and takes the slot's energy. `lost` is the expected cost
of its leaving just then: the missing energy must be bought later, and a short session has a price.
"""

import math
from typing import NamedTuple

import numpy as np

from cohem.devices.charging.steering import follow_bid
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints
from cohem.model.costs import Costs, slot_cost

# A session is short if it leaves with this much less than charging on plug-in would have given.
SHORT_KWH = 1.0
# Missing this much more counts as short once again, so that no car is given up on.
SHORT_AGAIN_KWH = 25.0
_DRAWN, _MISSING, _SHORT = range(3)


class Visits(NamedTuple):
    """Sessions from their `first_slot` on, each with the outcomes `first_outcome[n]` onward.

    A visit stands for `count` sessions: exactly if it is `present`, and else on average. It is on
    for its `first_slots`, is off for at most `idle_slots`, and if `whole` never pauses once on.
    In an outcome the car leaves after `stay_slots`, is full with `wanted_kwh` more, and is owed
    `due_kwh` more when it leaves.
    """

    first_slot: Ints
    count: Floats  # type: ignore[assignment]  # hides tuple.count
    present: Ints
    power_kw: Floats
    short_price: Floats
    refill_price_per_kwh: Floats
    first_slots: Ints
    idle_slots: Ints
    whole: Ints
    first_outcome: Ints
    stay_slots: Ints
    wanted_kwh: Floats
    due_kwh: Floats
    chance: Floats
    slot_hours: float


class Tables(NamedTuple):
    """Room for one visit: its `odds` (drawn, missing kWh or short; t; k), and the recursion's."""

    odds: Floats
    value: Floats
    on: np.ndarray


@kernel
def tables_for(slots: int) -> Tables:
    size = slots + 2
    return Tables(np.empty((3, size, size)), np.empty((2, size)), np.empty((size, size), np.bool_))


@kernel
def _lost_kwh(visits: Visits, i: int, step_kwh: float) -> float:
    """What earlier pauses have already cost in an outcome: it is due, and no longer fits."""
    return float(max(visits.due_kwh[i] - visits.stay_slots[i] * step_kwh, 0.0))


@kernel
def tabulate(visits: Visits, n: int, slots: int, odds: Floats) -> tuple[int, int]:
    """Fill `odds` for k ≤ t. Returns the longest stay and the greatest need, in slots.

    A car that outstays the horizon is taken to leave at its end.
    """
    step_kwh, outcomes = visits.power_kw[n] * visits.slot_hours, visits.first_outcome[n : n + 2]
    stays, needs = 0, 0
    for i in range(outcomes[0], outcomes[1]):
        if visits.chance[i] > 0:
            stays = max(stays, min(visits.stay_slots[i], slots - visits.first_slot[n]))
            needs = max(needs, math.ceil(visits.wanted_kwh[i] / step_kwh))
    needs = min(needs, stays)
    odds[:, : stays + 2, : needs + 2] = 0.0
    # First, by stay, the chance of needing k + 1 slots; a part of a slot is shared between two.
    for i in range(outcomes[0], outcomes[1]):
        t, chance = min(visits.stay_slots[i], stays), visits.chance[i]
        wanted = min(max(visits.wanted_kwh[i] / step_kwh, 0.0), min(needs, t))
        due = min(max(visits.due_kwh[i] / step_kwh, 0.0), wanted)
        for table, row, need in ((_DRAWN, t - 1, wanted), (_MISSING, t, due)):
            k = math.ceil(need) - 1
            if k >= 0:
                odds[table, row, k] += chance * (need - k)
            if k >= 1:
                odds[table, row, k - 1] += chance * (1 + k - need)
        k = math.ceil(due - (SHORT_KWH - _lost_kwh(visits, i, step_kwh)) / step_kwh - 1e-9) - 1
        if k >= 0:
            odds[_SHORT, t, min(k, t, needs)] += chance
    for t in range(stays, -1, -1):
        drawn = owed = missing = short = 0.0
        for k in range(min(needs, t + 1), -1, -1):
            drawn += odds[_DRAWN, t, k]
            owed += odds[_MISSING, t, k]
            short += odds[_SHORT, t, k]
            missing += owed * step_kwh
            odds[_DRAWN, t, k] = drawn + odds[_DRAWN, t + 1, k]
            odds[_MISSING, t, k], odds[_SHORT, t, k] = missing, short
    return stays, needs


@kernel
def choose(
    visits: Visits,
    n: int,
    size: tuple[int, int],
    price: Floats,
    short_price: float,
    room: Tables,
    on: np.ndarray,
) -> None:
    """Set `on`, by slot, to the cheapest sequence at a price per kW and slot.

    Among equal costs it charges first. After all that may happen, it stays on.
    """
    (stays, needs), first, odds = size, visits.first_slot[n], room.odds
    kwh_price = visits.refill_price_per_kwh[n] + short_price / SHORT_AGAIN_KWH
    first_slots, idle = visits.first_slots[n], visits.idle_slots[n]
    last_free = min(needs - 1, 0) if visits.whole[n] else needs - 1
    room.value[:, : needs + 2] = 0.0
    for t in range(stays, -1, -1):
        value, after = room.value[t % 2], room.value[1 - t % 2]
        paid = visits.power_kw[n] * price[first + t] if t < stays else 0.0
        for k in range(max(min(t - idle, needs), 0), min(t, needs) + 1):
            charge = odds[_DRAWN, t, k] * paid + after[min(k + 1, needs)]
            free = first_slots <= k <= last_free and t - k < idle
            wait = free and after[k] < charge - 1e-10 * abs(charge)
            room.on[t, k] = not wait
            lost = kwh_price * odds[_MISSING, t, k] + short_price * odds[_SHORT, t, k]
            value[k] = lost + (after[k] if wait else charge)
    on[:first], on[first:], k = False, True, 0
    for t in range(stays):
        on[first + t] = room.on[t, k]
        k = min(k + int(room.on[t, k]), needs)


@kernel
def follow(visits: Visits, n: int, on: np.ndarray, load: Floats, totals: Floats) -> None:
    """Set a visit's `load` (mean or variance, slot) and `totals` (own cost, short, missing kWh)."""
    first, slots = visits.first_slot[n], load.shape[1]
    power, count = visits.power_kw[n], visits.count[n]
    step_kwh = power * visits.slot_hours
    # `charged[t]` slots lie before the t-th, and the k-th of them is `slot_of[k]`.
    charged, slot_of = np.zeros(slots - first + 1, np.int64), np.empty(slots, np.int64)
    for t in range(slots - first):
        slot_of[charged[t]] = first + t
        charged[t + 1] = charged[t] + on[first + t]
    full = np.zeros(charged[-1] + 1)
    load[:], short, missing = 0.0, 0.0, 0.0
    for i in range(visits.first_outcome[n], visits.first_outcome[n + 1]):
        stay, chance = min(visits.stay_slots[i], slots - first), visits.chance[i]
        taken = min(max(visits.wanted_kwh[i] / step_kwh, 0.0), charged[stay])
        k = int(taken)
        full[k] += chance
        if taken > k:
            load[0, slot_of[k]] += chance * (taken - k)
            load[1, slot_of[k]] += chance * (taken - k) ** 2
        owed = max(min(visits.due_kwh[i], stay * step_kwh) - taken * step_kwh, 0.0)
        owed += _lost_kwh(visits, i, step_kwh)
        short += chance * (owed > SHORT_KWH + 1e-9 * step_kwh)
        missing += chance * owed
    longer = 0.0
    for k in range(charged[-1] - 1, -1, -1):
        longer += full[k + 1]
        mean, square = load[0, slot_of[k]] + longer, load[1, slot_of[k]] + longer
        load[0, slot_of[k]] = count * power * mean
        load[1, slot_of[k]] = count * power**2 * max(square - visits.present[n] * mean**2, 0.0)
    lost = visits.short_price[n] * (short + missing / SHORT_AGAIN_KWH)
    totals[0] = count * (lost + visits.refill_price_per_kwh[n] * missing)
    totals[1], totals[2] = count * short, count * missing


class Switched(NamedTuple):
    """By visit: `on` by slot, and its `moments` and `totals` as `follow` gives them."""

    on: np.ndarray
    moments: Floats
    totals: Floats

    def copy(self) -> "Switched":
        return Switched(self.on.copy(), self.moments.copy(), self.totals.copy())


@kernel
def switched(visits: Visits, on: np.ndarray) -> Switched:
    state = Switched(on, np.empty((len(on), 2, on.shape[1])), np.empty((len(on), 3)))
    for n in range(len(on)):
        follow(visits, n, on[n], state.moments[n], state.totals[n])
    return state


@kernel
def answer_visits(visits: Visits, price: Floats) -> np.ndarray:
    """Each visit's cheapest sequence at one price per kW and slot: (visit, slot)."""
    room, on = tables_for(len(price)), np.empty((len(visits.count), len(price)), np.bool_)
    for n in range(len(on)):
        size = tabulate(visits, n, len(price), room.odds)
        choose(visits, n, size, price, visits.short_price[n], room, on[n])
    return on


@kernel
def steer_visits(
    visits: Visits,
    state: Switched,
    turns: Ints,
    costs: Costs,
    load: Floats,
    supply: Floats,
    weight: float,
) -> None:
    """Let these visits answer once. `state`, `supply` and the (mean, variance) `load` change."""
    slots = len(supply)
    room, price, spare = tables_for(slots), np.zeros(slots), np.empty((3, slots))
    for n in turns:
        follow_bid(costs, load, supply, spare)
        own, first = state.moments[n], visits.first_slot[n]
        size = tabulate(visits, n, slots, room.odds)
        step = weight * max(visits.count[n], 1.0) * visits.power_kw[n]
        for t in range(first, slots):
            load[0, t] -= weight * own[0, t]
            load[1, t] -= weight * own[1, t]
            if t < first + size[0]:
                sd = math.sqrt(max(load[1, t], 0.0) + step * step / 12)
                price[t] = slot_cost(costs, t, load[0, t] + step / 2, sd, supply[t])[1]
        choose(visits, n, size, price, visits.short_price[n], room, state.on[n])
        follow(visits, n, state.on[n], own, state.totals[n])
        for t in range(first, slots):
            load[0, t] += weight * own[0, t]
            load[1, t] += weight * own[1, t]
