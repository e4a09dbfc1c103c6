"""The exact optimum of a tiny neighbourhood, by dynamic programming over the joint state.

Each appliance is the paper's state machine, with a line of waiting jobs where requests queue. One
controller sees them all. Held to the actions of a policy, the same recursion gives its exact cost.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from cohem.devices.appliances.batches import Batches, mode_table, seats
from cohem.devices.appliances.table import Appliances, Mode, houses_of
from cohem.devices.lanes import LANES
from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints, Masks, offsets
from cohem.model.costs import Costs, in_slots, slot_costs, supply_cost
from cohem.model.fleet import Fleet

MAX_STATES = 2_000
MAX_JOINT_MOVES = 5_000_000

# Given (mode, request slot, slots waited): the profile on which to start, or None to wait.
Rule = Callable[[int, int, int], int | None]


class _ApplianceState(NamedTuple):
    """The powers still to be drawn, the (mode, request slot) of waiting jobs, and the quiet end."""

    running: tuple[float, ...] = ()
    waiting: tuple[tuple[int, int], ...] = ()
    quiet_until: int = 0


class _Slot(NamedTuple):
    """One appliance in one slot. `arrival` takes it from a state before requests to one after.

    Each of those has the moves from its `first_move`; a move draws `power_kw` and leads to a
    `following` state of the next slot.
    """

    arrival: Floats
    first_move: Ints
    power_kw: Floats
    following: Ints


def exact_optimum(fleet: Fleet, drop: bool, costs: Costs, supply_kw: Floats) -> float:
    """The least expected cost of any controller that knows no request before it comes."""
    return _least_cost(fleet, drop, costs, supply_kw, [None] * fleet.table(Appliances).devices)


def exact_cost(
    fleet: Fleet, batches: Batches, policy: Masks, costs: Costs, supply_kw: Floats
) -> float:
    """The expected cost of a policy, with neither sampling nor the normal law."""
    rules = [partial(_action, batches, policy, seat) for seat in seats(batches)]
    return _least_cost(fleet, batches.drop, costs, supply_kw, rules)


def _action(
    batches: Batches, policy: Masks, seat: int, mode: int, slot: int, waited: int
) -> int | None:
    table = mode_table(batches, policy, batches.first_mode[seat // LANES] + mode)[slot]
    if waited >= len(table):
        return 0
    starts = np.flatnonzero(table[waited] >> (seat % LANES) & 1)
    return int(starts[0]) if len(starts) else None


def _least_cost(
    fleet: Fleet, drop: bool, costs: Costs, supply_kw: Floats, rules: Sequence[Rule | None]
) -> float:
    """J(t, x) = E over requests of the least, over all appliances' moves, of cost + J(t+1, x')."""
    if costs.error_variance.any():
        raise InputError("exact optimum", "the base load must be certain")
    appliances = [appliance for house in houses_of(fleet) for appliance in house.appliances]
    machines = [
        list(_machine(appliance.modes, fleet.slots, drop, rule))
        for appliance, rule in zip(appliances, rules, strict=True)
    ]
    slots = [[machine[t] for machine in machines] for t in range(fleet.slots)]
    if max(math.prod(len(one.power_kw) for one in slot) for slot in slots) > MAX_JOINT_MOVES:
        raise _too_large()
    base_load_kw = fleet.base_load_kw.sum(axis=0, dtype=float)
    value = np.zeros([one.following.max() + 1 for one in slots[-1]])
    for t, slot in reversed(list(enumerate(slots))):
        load_kw = reduce(np.add.outer, (one.power_kw for one in slot), base_load_kw[t])
        value = value[np.ix_(*(one.following for one in slot))]
        value += slot_costs(in_slots(costs, slice(t, t + 1)), load_kw, supply_kw[t])
        for axis, one in enumerate(slot):
            value = np.minimum.reduceat(value, one.first_move, axis)
        for axis, one in enumerate(slot):
            value = np.moveaxis(np.tensordot(one.arrival, value, (1, axis)), 0, axis)
    return float(value.item() + supply_cost(costs, supply_kw))


def _machine(modes: Sequence[Mode], slots: int, drop: bool, rule: Rule | None) -> Iterator[_Slot]:
    """The states that one appliance can reach, slot by slot."""
    states = [_ApplianceState()]
    for t in range(slots):
        chances: dict[_ApplianceState, Floats] = defaultdict(partial(np.zeros, len(states)))
        for index, state in enumerate(states):
            for asked, chance in _requests(modes, state, t, drop):
                chances[asked][index] += chance
        if len(chances) > MAX_STATES:
            raise _too_large()
        moves = [list(_moves(modes, state, t, slots, rule)) for state in chances]
        numbers: dict[_ApplianceState, int] = {}
        yield _Slot(
            np.column_stack(list(chances.values())),
            offsets([len(own) for own in moves])[:-1],
            np.array([power for own in moves for power, _ in own]),
            np.array([numbers.setdefault(end, len(numbers)) for own in moves for _, end in own]),
        )
        states = list(numbers)


def _requests(
    modes: Sequence[Mode], state: _ApplianceState, t: int, drop: bool
) -> Iterator[tuple[_ApplianceState, float]]:
    none = 1.0
    if t >= state.quiet_until and not (drop and (state.running or state.waiting)):
        for index, mode in enumerate(modes):
            if chance := float(np.asarray(mode.request_probability)[t]):
                none -= chance
                waiting = (*state.waiting, (index, t))
                yield _ApplianceState(state.running, waiting, t + (mode.quiet_slots or 0)), chance
    yield state, none


def _moves(
    modes: Sequence[Mode], state: _ApplianceState, t: int, slots: int, rule: Rule | None
) -> Iterator[tuple[float, _ApplianceState]]:
    """The power in this slot and the state after it, for each thing that may be done."""
    options = [(state.running, state.waiting)]
    if state.waiting and not state.running:
        (index, requested), behind = state.waiting[0], state.waiting[1:]
        profiles = np.asarray(modes[index].profiles_kw).tolist()
        starts = [(tuple(profile), behind) for profile in profiles]
        if rule:
            profile = rule(index, requested, t - requested)
            options = options if profile is None else [starts[profile]]
        else:
            due = min(requested + modes[index].max_delay_slots, slots - len(profiles[0]))
            options = starts + options * (t < due)
    quiet_until = state.quiet_until if state.quiet_until > t + 1 else 0
    for running, waiting in options:
        yield running[0] if running else 0.0, _ApplianceState(running[1:], waiting, quiet_until)


def _too_large() -> InputError:
    return InputError(
        "exact optimum", "the joint state is too large; keep to two or three appliances"
    )
