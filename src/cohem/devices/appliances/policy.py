"""One batch's best policy for a price, and the exact load that a policy draws.

Both take time in proportion to slots × (job length + delay limit). Prices are per kW and slot.
"""

import numpy as np

from cohem.devices.appliances.batches import (
    BACKLOGS,
    FIRST_POWER,
    FIRST_WORD,
    PROFILES,
    QUIET,
    RUN,
    WAITS,
    Batches,
    Entry,
    Scratch,
)
from cohem.devices.lanes import ALL_LANES, LANES, fill, get, least, most, put, where
from cohem.jit import kernel
from cohem.model.arrays import Ints, Masks

# Rows of `Scratch.tally`
JOBS, DELAY_SLOTS = range(2)


@kernel
def _price_starts(batches: Batches, batch: int, now: int, curved: bool, room: Scratch) -> None:
    """C_m(s) = min over profiles g of Σ_i price(s+i)·g(i) + curvature(s+i)·g(i)²."""
    slots, shape, power = batches.slots, batches.shape, batches.power_kw
    price, curvature, cost, cheapest = room.price, room.curvature, room.cost, room.cheapest
    rounding, zero = get(room.tie, len(room.tie) - 1), fill(price, 0)
    row = word = 0
    for k in range(batches.first_mode[batch], batches.first_mode[batch + 1]):
        run, profiles, span = shape[k, RUN], shape[k, PROFILES], slots + shape[k, WAITS]
        largest = zero
        for s in range(now, span):
            best, steps = zero, min(run, slots - s)
            for n in range(profiles):
                first, c = shape[k, FIRST_POWER] + n * run, zero
                if curved:
                    for i in range(steps):
                        g = get(power, first + i)
                        c += (get(price, s + i) + get(curvature, s + i) * g) * g
                else:
                    for i in range(steps):
                        c += get(price, s + i) * get(power, first + i)
                size = most(c, zero - c)
                largest = most(largest, size)
                at = word + s * profiles
                if n == 0:
                    best, cheapest[at] = c, ALL_LANES
                else:
                    better = c + size * rounding < best
                    for earlier in range(n):
                        cheapest[at + earlier] &= ~better
                    best, cheapest[at + n] = least(c, best), better
            put(cost, row + s, best)
        put(room.tie, k - batches.first_mode[batch], largest * rounding)
        row, word = row + span, word + span * profiles


@kernel
def solve(
    batches: Batches, batch: int, now: int, curved: bool, lanes: int, room: Scratch, policy: Masks
) -> None:
    """Write the best policy for `room.price` into the given lanes, for requests from `now` on.

        V(t, ℓ) = (1 − p(t))·V(t+1, max(ℓ−1, 0)) + Σ_m p_m(t) · min over d ≥ ℓ of [C_m(t+d) + next]
        next    = V(t+Q_m, max(d+G_m−Q_m, 0)) in a queue, V(t+max(d+G_m, Q_m), 0) if dropping

    ℓ is the backlog, G the job's length and Q its quiet time. Among equal costs the earliest
    start wins, then the first profile. V(t, ℓ) is left in row t·BACKLOGS + ℓ of `room.value`.
    """
    _price_starts(batches, batch, now, curved, room)
    slots, shape, probability = batches.slots, batches.shape, batches.probability
    row_of = batches.row
    value, cost, cheapest = room.value, room.cost, room.cheapest
    first, last = batches.first_mode[batch], batches.first_mode[batch + 1]
    backlogs, drop, kept = shape[first, BACKLOGS], batches.drop, ALL_LANES ^ lanes
    for backlog in range(backlogs):
        put(value, slots * backlogs + backlog, 0)
    for t in range(slots - 1, now - 1, -1):
        here, none = t * backlogs, fill(value, 1)
        for k in range(first, last):
            none -= get(probability, row_of[np.uint64(k * slots + t)])
        for backlog in range(backlogs):
            put(value, here + backlog, none * get(value, here + backlogs + max(backlog - 1, 0)))
        row = word = 0
        for k in range(first, last):
            run, quiet, profiles = shape[k, RUN], shape[k, QUIET], shape[k, PROFILES]
            waits, chance = shape[k, WAITS], get(probability, row_of[np.uint64(k * slots + t)])
            tie, best = get(room.tie, k - first), fill(value, np.inf)
            limit, wait = least(get(batches.max_delay, k), slots - run - t), fill(value, waits)
            entry, after = shape[k, FIRST_WORD] + t * waits * profiles, min(t + quiet, slots)
            for d in range(waits - 1, -1, -1):
                if drop:
                    following = min(t + max(d + run, quiet), slots)
                else:
                    following = after * backlogs + max(d + run - quiet, 0)
                start = get(cost, row + t + d) + get(value, following)
                wait -= 1
                later = where(wait < limit, best, np.inf)
                go, best = (start <= later + tie) & lanes, least(start, later)
                at = np.uint64(entry + d * profiles)
                if profiles == 1:
                    policy[at] = (policy[at] & kept) | go
                else:
                    for n in range(profiles):
                        chosen = go & cheapest[word + (t + d) * profiles + n]
                        policy[at + np.uint64(n)] = (policy[at + np.uint64(n)] & kept) | chosen
                if d < backlogs:
                    put(value, here + d, get(value, here + d) + chance * best)
            row, word = row + slots + waits, word + (slots + waits) * profiles


@kernel
def propagate(
    batches: Batches, batch: int, now: int, entry: Entry, policy: Masks, room: Scratch
) -> None:
    """Push the probability of each (slot, backlog) forward through a policy, from `entry`.

    Leaves the load's mean and mean square by slot in `room.mean` and `room.square`, and the
    expected jobs and their summed delay in `room.tally`. No entry may lie before `now`.
    """
    slots, shape, probability = batches.slots, batches.shape, batches.probability
    row_of = batches.row
    mass, starts, zero = room.mass, room.starts, fill(room.mass, 0)
    first, last = batches.first_mode[batch], batches.first_mode[batch + 1]
    backlogs, drop, used = shape[first, BACKLOGS], batches.drop, 0
    for k in range(first, last):
        used += (slots + shape[k, WAITS]) * shape[k, PROFILES]
    for row in range(used):
        put(starts, row, 0)
    for row in range(now * backlogs, (slots + 1) * backlogs):
        put(mass, row, 0)
    for lane in range(LANES):
        mass[entry.slot[batch, lane] * backlogs + entry.backlog[batch, lane], lane] = 1
    jobs = delay = zero
    for t in range(now, slots):
        here, none, row = t * backlogs, fill(mass, 1), 0
        for k in range(first, last):
            run, quiet, profiles = shape[k, RUN], shape[k, QUIET], shape[k, PROFILES]
            waits, chance = shape[k, WAITS], get(probability, row_of[np.uint64(k * slots + t)])
            word, after = shape[k, FIRST_WORD] + t * waits * profiles, min(t + quiet, slots)
            none -= chance
            waiting = wait = served = waited = zero
            for d in range(waits):
                if d < backlogs:
                    waiting += chance * get(mass, here + d)
                at, out = np.uint64(word + d * profiles), row + (t + d) * profiles
                go = where(policy[at], waiting, 0)
                put(starts, out, get(starts, out) + go)
                for n in range(1, profiles):
                    other = where(policy[at + np.uint64(n)], waiting, 0)
                    put(starts, out + n, get(starts, out + n) + other)
                    go += other
                if drop:
                    following = min(t + max(d + run, quiet), slots)
                else:
                    following = after * backlogs + max(d + run - quiet, 0)
                put(mass, following, get(mass, following) + go)
                waiting -= go
                served, waited, wait = served + go, waited + go * wait, wait + 1
            jobs, delay, row = jobs + served, delay + waited, row + (slots + waits) * profiles
        for backlog in range(backlogs):
            following = here + backlogs + max(backlog - 1, 0)
            put(mass, following, get(mass, following) + none * get(mass, here + backlog))
    put(room.tally, JOBS, jobs)
    put(room.tally, DELAY_SLOTS, delay)
    _draw_power(batches, batch, now, room)


@kernel
def _draw_power(batches: Batches, batch: int, now: int, room: Scratch) -> None:
    """One job runs at a time, so both moments are sums over starts: of g, and of g²."""
    slots, shape, power, starts = batches.slots, batches.shape, batches.power_kw, room.starts
    for t in range(slots):
        put(room.mean, t, 0)
        put(room.square, t, 0)
    row = 0
    for k in range(batches.first_mode[batch], batches.first_mode[batch + 1]):
        run, profiles = shape[k, RUN], shape[k, PROFILES]
        for n in range(profiles):
            first = shape[k, FIRST_POWER] + n * run
            for t in range(now, slots):
                mean, square = get(room.mean, t), get(room.square, t)
                for i in range(min(run, t + 1 - now)):
                    g = get(power, first + i)
                    drawn = get(starts, row + (t - i) * profiles + n) * g
                    mean, square = mean + drawn, square + drawn * g
                put(room.mean, t, mean)
                put(room.square, t, square)
        row += (slots + shape[k, WAITS]) * profiles


@kernel
def serve(
    batches: Batches, policy: Masks, seat: int, mode: int, slot: int, free: int
) -> tuple[int, int, int]:
    """Follow a policy for one request: (start, profile, the slot in which the machine is free).

    `mode` counts within the appliance. A dropped request has the start -1.
    """
    if batches.drop and slot < free:
        return -1, -1, free
    k, bit = batches.first_mode[seat // LANES] + mode, 1 << (seat % LANES)
    shape, backlog = batches.shape, max(free - slot, 0)
    waits, profiles = shape[k, WAITS], shape[k, PROFILES]
    word = shape[k, FIRST_WORD] + slot * waits * profiles
    start, profile = slot + backlog, 0
    for action in range(backlog * profiles, waits * profiles):
        if policy[word + action] & bit:
            start, profile = slot + action // profiles, action % profiles
            break
    end = start + shape[k, RUN]
    return start, profile, max(end, slot + shape[k, QUIET]) if batches.drop else end


@kernel
def serve_all(batches: Batches, policy: Masks, requests: Ints) -> Ints:
    """(start, profile) for rows of (day, seat, mode, slot), sorted by day, seat and slot."""
    answers, free = np.empty((len(requests), 2), np.int64), 0
    for r in range(len(requests)):
        if r and (requests[r, 0] != requests[r - 1, 0] or requests[r, 1] != requests[r - 1, 1]):
            free = 0
        seat, mode, slot = requests[r, 1], requests[r, 2], requests[r, 3]
        answers[r, 0], answers[r, 1], free = serve(batches, policy, seat, mode, slot, free)
    return answers
