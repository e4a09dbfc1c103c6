"""Jobs that have been requested and not started: each machine's line of them answers in turn."""

from typing import NamedTuple

import numpy as np

from cohem.devices.appliances.batches import BACKLOGS, Batches, Entry, Scratch
from cohem.devices.appliances.policy import serve, solve
from cohem.devices.lanes import LANES, put
from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints, Masks
from cohem.model.costs import Costs, slot_cost


class Lines(NamedTuple):
    """C lines of N jobs in all. A line's jobs run in order, on one machine.

    first_job    (C + 1,)
    seat         (C,)   where the machine sits in the plan's batches, or -1 if it has no seat
    earliest     (N,)   start slots, such that every job of the line can keep its own
    latest       (N,)
    first_choice (N + 1,)  offsets of tables with one value for each start from earliest to latest
    run          (N,)   length in slots
    first_power  (N + 1,)  of its alternate profiles in `power_kw`, end to end
    """

    first_job: Ints
    seat: Ints
    earliest: Ints
    latest: Ints
    first_choice: Ints
    run: Ints
    first_power: Ints
    power_kw: Floats


class Choice(NamedTuple):
    """Each waiting job's start slot and profile."""

    start: Ints
    profile: Ints

    def copy(self) -> "Choice":
        return Choice(self.start.copy(), self.profile.copy())


@kernel
def windows(first_job: Ints, free: Ints, due: Ints, run: Ints) -> tuple[Ints, Ints]:
    """Each job's earliest and latest start, given when its machine is `free` and it is `due`."""
    earliest, latest = np.empty_like(due), np.empty_like(due)
    for line in range(len(free)):
        first, last, ready = first_job[line], first_job[line + 1], free[line]
        for job in range(first, last):
            earliest[job], ready = ready, ready + run[job]
        for job in range(last - 1, first - 1, -1):
            bound = due[job] if job == last - 1 else min(due[job], latest[job + 1] - run[job])
            latest[job] = max(bound, earliest[job])
    return earliest, latest


@kernel
def follow_policy(
    batches: Batches, policy: Masks, lines: Lines, mode: Ints, requested: Ints, choice: Choice
) -> None:
    """Give jobs that have a `mode` the stored policy's choice, and keep all in their windows."""
    for line in range(len(lines.seat)):
        ready = 0
        for job in range(lines.first_job[line], lines.first_job[line + 1]):
            ready = max(ready, lines.earliest[job])
            start = choice.start[job]
            if mode[job] >= 0:
                free = 0 if batches.drop else ready
                start, profile, _ = serve(
                    batches, policy, lines.seat[line], mode[job], requested[job], free
                )
                known = (profile + 1) * lines.run[job] <= lines.first_power[
                    job + 1
                ] - lines.first_power[job]
                choice.profile[job] = profile if known else 0
            choice.start[job] = min(max(start, ready), lines.latest[job])
            ready = choice.start[job] + lines.run[job]


@kernel
def _add_line(lines: Lines, line: int, choice: Choice, sign: float, load: Floats) -> None:
    for job in range(lines.first_job[line], lines.first_job[line + 1]):
        start, first = (
            choice.start[job],
            lines.first_power[job] + choice.profile[job] * lines.run[job],
        )
        for i in range(min(lines.run[job], len(load) - start)):
            load[start + i] += sign * lines.power_kw[first + i]


@kernel
def waiting_load(lines: Lines, choice: Choice, slots: int) -> Floats:
    load = np.zeros(slots)
    for line in range(len(lines.seat)):
        _add_line(lines, line, choice, 1.0, load)
    return load


@kernel
def _state(batches: Batches, seat: int, quiet: int, free: int) -> tuple[int, int]:
    """The (slot, backlog) from which a machine takes requests again."""
    backlogs = batches.shape[batches.first_mode[seat // LANES], BACKLOGS]
    slot = min(max(quiet, free - backlogs + 1), batches.slots)
    return slot, min(max(free - slot, 0), backlogs - 1)


@kernel
def entry_after(batches: Batches, quiet: Ints, free: Ints, lines: Lines, choice: Choice) -> Entry:
    """Each seat's state, given when it is `quiet` until and `free`, and what waits on it."""
    ends = free.copy()
    for line, seat in enumerate(lines.seat):
        if seat >= 0:
            job = lines.first_job[line + 1] - 1
            ends[seat] = choice.start[job] + lines.run[job]
    slot, backlog = np.empty(len(free), np.int32), np.empty(len(free), np.int32)
    for seat in range(len(free)):
        slot[seat], backlog[seat] = _state(batches, seat, quiet[seat], ends[seat])
    return Entry(slot.reshape(-1, LANES), backlog.reshape(-1, LANES))


@kernel
def costs_to_go(
    batches: Batches,
    lines: Lines,
    quiet: Ints,
    price: Floats,
    now: int,
    room: Scratch,
    policy: Masks,
) -> Floats:
    """What each start of a line's last job costs the machine's later requests, at `price`.

    `policy` is only room for the solver; it is not changed.
    """
    after, solved = np.zeros(lines.first_choice[-1]), -1
    for t in range(batches.slots):
        put(room.price, t, price[t])
    for line in np.argsort(lines.seat):
        seat, job = lines.seat[line], lines.first_job[line + 1] - 1
        if seat < 0 or lines.earliest[job] == lines.latest[job]:
            continue
        if seat // LANES != solved:
            solved = seat // LANES
            solve(batches, solved, now, False, 0, room, policy)
        backlogs = batches.shape[batches.first_mode[solved], BACKLOGS]
        for i in range(lines.latest[job] - lines.earliest[job] + 1):
            slot, backlog = _state(
                batches, seat, quiet[seat], lines.earliest[job] + i + lines.run[job]
            )
            after[lines.first_choice[job] + i] = room.value[slot * backlogs + backlog, seat % LANES]
    return after


@kernel
def _cheapest_line(lines: Lines, line: int, cost: Floats, profile: Ints, choice: Choice) -> None:
    """Choose a line's starts, the earliest among equals, from the `cost` of each start alone."""
    first, last, at = lines.first_job[line], lines.first_job[line + 1], lines.first_choice
    for job in range(last - 2, first - 1, -1):
        rest, following = np.inf, lines.latest[job + 1]
        for start in range(lines.latest[job], lines.earliest[job] - 1, -1):
            while following >= start + lines.run[job]:
                rest = min(rest, cost[at[job + 1] + following - lines.earliest[job + 1]])
                following -= 1
            cost[at[job] + start - lines.earliest[job]] += rest
    ready = 0
    for job in range(first, last):
        best = at[job] + max(ready - lines.earliest[job], 0)
        for option in range(best + 1, at[job + 1]):
            if cost[option] < cost[best] - 1e-10 * abs(cost[best]):
                best = option
        choice.start[job], choice.profile[job] = lines.earliest[job] + best - at[job], profile[best]
        ready = choice.start[job] + lines.run[job]


@kernel
def steer_lines(
    lines: Lines, after: Floats, costs: Costs, mean: Floats, sd: Floats, choice: Choice
) -> None:
    """Let each line take the starts that add least to the expected cost. Updates `mean`."""
    slots, supply = len(mean), costs.given_kw
    cost, profile = np.empty(len(after)), np.zeros(len(after), np.int64)
    without, added, trial = np.empty(slots), np.empty(slots), np.empty(slots + 1)
    for line in range(len(lines.seat)):
        _add_line(lines, line, choice, -1.0, mean)
        for job in range(lines.first_job[line], lines.first_job[line + 1]):
            earliest, run, at = lines.earliest[job], lines.run[job], lines.first_choice[job]
            options = lines.latest[job] - earliest + 1
            for t in range(earliest, min(earliest + options + run - 1, slots)):
                without[t] = slot_cost(costs, t, mean[t], sd[t], supply[t])[0]
            for n in range((lines.first_power[job + 1] - lines.first_power[job]) // run):
                trial[:options] = after[at : at + options]
                power = np.nan
                for i in range(min(run, slots - earliest)):
                    g, stop = (
                        lines.power_kw[lines.first_power[job] + n * run + i],
                        earliest + i + options,
                    )
                    # While the power stays the same, only one more slot needs pricing.
                    for t in range(stop - 1 if g == power else earliest + i, min(stop, slots)):
                        added[t] = (
                            slot_cost(costs, t, mean[t] + g, sd[t], supply[t])[0] - without[t]
                        )
                    for t in range(earliest + i, min(stop, slots)):
                        trial[t - earliest - i] += added[t]
                    power = g
                for i in range(options):
                    if n == 0 or trial[i] < cost[at + i] - 1e-10 * abs(cost[at + i]):
                        cost[at + i], profile[at + i] = trial[i], n
        _cheapest_line(lines, line, cost, profile, choice)
        _add_line(lines, line, choice, 1.0, mean)


@kernel
def answer_lines(lines: Lines, prices: Floats, house: Ints, choice: Choice, load: Floats) -> None:
    """Let each line take the cheapest starts at its `house`'s row of prices, and add to `load`."""
    slots = prices.shape[1]
    cost, profile = np.empty(lines.first_choice[-1]), np.zeros(lines.first_choice[-1], np.int64)
    for line in range(len(lines.seat)):
        price = prices[house[line]]
        for job in range(lines.first_job[line], lines.first_job[line + 1]):
            run, first = lines.run[job], lines.first_power[job]
            for at in range(lines.first_choice[job], lines.first_choice[job + 1]):
                start = lines.earliest[job] + at - lines.first_choice[job]
                for n in range((lines.first_power[job + 1] - first) // run):
                    paid = 0.0
                    for i in range(min(run, slots - start)):
                        paid += price[start + i] * lines.power_kw[first + n * run + i]
                    if n == 0 or paid < cost[at]:
                        cost[at], profile[at] = paid, n
        _cheapest_line(lines, line, cost, profile, choice)
        _add_line(lines, line, choice, 1.0, load[house[line]])
