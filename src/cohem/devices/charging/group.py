"""A shard's chargers behind the device interface. A policy is the orders of `filling`."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cohem.devices.charging.filling import add_days, add_session, arrivals, exact_load
from cohem.devices.charging.live import LiveCharging
from cohem.devices.charging.steering import (
    ExpectedCharging,
    OrderedTurns,
    begin_turns,
    classes_of,
    demand_of,
    steer_turns,
)
from cohem.devices.charging.table import Chargers
from cohem.model.arrays import Floats, Ints, offsets
from cohem.model.costs import Moments
from cohem.model.devices import (
    Answer,
    Columns,
    DeviceGroup,
    Figure,
    Measures,
    Replayed,
    Round,
    ShardContext,
)

# A few chargers each have a turn, and fine steps of power. Many share turns, and average out.
FEWEST_TURNS, MOST_TURNS, CHARGERS_A_TURN = 32, 256, 64
PIECES_UP_TO = ((8, 100), (4, 400), (2, 4000))


class FillPolicy(NamedTuple):
    """Each charger follows the row `turn` of `orders`."""

    turn: Ints
    orders: Ints

    def in_pieces(self, width: int) -> Ints:
        """The same orders, with every piece cut so that each has this length."""
        return np.repeat(self.orders, width // self.orders.shape[1], axis=1)

    @classmethod
    def stacked(cls, policies: Sequence[Self]) -> tuple[list[Ints], Ints]:
        """The orders of all in one table, and each policy's turns as rows of it."""
        width = max(one.orders.shape[1] for one in policies)
        first = offsets([len(one.orders) for one in policies])
        turns = [(one.turn + at).astype(np.int32) for one, at in zip(policies, first, strict=False)]
        return turns, np.concatenate([one.in_pieces(width) for one in policies])


class _SteeredChargers(NamedTuple):
    turn: Ints
    free: Ints
    demand: ExpectedCharging
    turns: OrderedTurns
    own_cost: float = 0.0

    @property
    def policy(self) -> FillPolicy:
        return FillPolicy(self.turn, self.turns.orders)

    def load(self) -> Moments:
        return self.turns.load()


class ChargerGroup(DeviceGroup):
    table_type = Chargers
    live_type = LiveCharging
    policy_dims = {"turn": ("charger",), "order": ("order_row", "piece")}  # noqa: RUF012
    table: Chargers

    def __init__(self, table: Chargers, context: ShardContext) -> None:
        super().__init__(table, context)
        self.max_kw = table.max_kw.astype(float)
        self.stay = table.stay_slots.clip(1, context.slots).astype(np.int64)
        full_slot_kwh = np.maximum(self.max_kw * context.slot_hours, 1e-12)
        self.need = np.minimum(table.energy_kwh / full_slot_kwh, self.stay)

    def arrivals(self, free_from: Ints) -> Floats:
        table = self.table
        found: Floats = arrivals(table.first_mode, table.request_probability, self.stay, free_from)
        return found

    @cached_property
    def _arrive(self) -> Floats:
        return self.arrivals(np.zeros(self.table.devices, np.int64))

    @cached_property
    def _pooled(self) -> ExpectedCharging:
        """All chargers as one turn."""
        return self._demand(np.zeros(self.table.devices, np.int32), 1)

    def _demand(self, turn: Ints, pieces: int) -> ExpectedCharging:
        classes = classes_of(turn, self.table.mode_count, self.stay, self.need, pieces)
        demand: ExpectedCharging = demand_of(classes, self._arrive, self.max_kw)
        return demand

    def unscheduled(self, home_kw: Callable[[], Floats]) -> FillPolicy:
        return self.selfish(np.zeros(self.context.slots))

    def selfish(self, price: Floats) -> FillPolicy:
        order = np.argsort(price, kind="stable").astype(np.int32)
        return FillPolicy(np.zeros(self.table.devices, np.int32), order[None])

    def answer(self, price: Floats, held: tuple[np.ndarray, FillPolicy] | None = None) -> Answer:
        policy = self.selfish(price)
        if held and held[0].any():
            policy = self.merge(*held, policy)
            demand = self._demand(policy.turn, policy.orders.shape[1] // len(price))
        else:
            demand = self._pooled
        mean = begin_turns(demand, policy.orders).load().mean
        return Answer(policy, float(price @ mean), mean)

    def merge(self, flags: np.ndarray, chosen: FillPolicy, other: FillPolicy) -> FillPolicy:
        turns, orders = FillPolicy.stacked([chosen, other])
        used, turn = np.unique(np.where(flags, *turns), return_inverse=True)
        return FillPolicy(turn.astype(np.int32), orders[used])

    def begin(self, policy: FillPolicy, fixed: np.ndarray) -> _SteeredChargers:
        count, slots, first = self.table.devices, self.context.slots, self.table.first_mode[:-1]
        turns = int(np.clip(count // CHARGERS_A_TURN, FEWEST_TURNS, MOST_TURNS))
        pieces = next((pieces for pieces, most in PIECES_UP_TO if count <= most), 1)
        pieces = max(pieces, policy.orders.shape[1] // slots)
        # Like chargers share a turn, which then has few classes.
        dealt = np.empty(count, np.int64)
        dealt[np.lexsort((self.need[first], self.stay[first]))] = np.arange(count) * turns // count
        keys = (np.where(fixed, turns, dealt) << 32) + policy.turn
        _, member, turn = np.unique(keys, return_index=True, return_inverse=True)
        demand = self._demand(turn, pieces)
        orders = policy.in_pieces(pieces * slots)[policy.turn[member]]
        free = np.random.default_rng(0).permutation(np.flatnonzero(~fixed[member]))
        return _SteeredChargers(turn.astype(np.int32), free, demand, begin_turns(demand, orders))

    def improve(self, state: _SteeredChargers, news: Round) -> _SteeredChargers:
        return state._replace(turns=steer_turns(state.demand, state.turns, state.free, *news))

    def _exact(
        self, policy: FillPolicy, row: Ints, mean: Floats, price: Floats | None = None
    ) -> tuple[Floats, Floats]:
        modes = (self.table.first_mode, self._arrive, self.stay, self.need, self.max_kw)
        price = np.zeros(mean.shape[1]) if price is None else np.asarray(price, float)
        found: tuple[Floats, Floats] = exact_load(*modes, *policy, row, mean, price)
        return found

    def measure(self, policy: FillPolicy, price: Floats | None = None) -> Measures:
        mean = np.zeros((1, self.context.slots))
        variance, (bill, jobs, delay) = self._exact(policy, 0 * self.house, mean, price)
        figures = {"charging_load_kw": Figure(mean[0], "kW", "Expected power of pausable charging")}
        return Measures(Moments(mean[0], variance), bill, jobs, delay, figures=figures)

    def house_load(self, policy: FillPolicy) -> Floats:
        mean = np.zeros((len(self.table.owned), self.context.slots))
        self._exact(policy, self.house, mean)
        return mean

    def sample(self, policies: Sequence[FillPolicy], key: np.uint64, days: range) -> Floats:
        table, load = self.table, np.zeros((len(policies), len(days), self.context.slots))
        position = np.arange(table.devices) - table.first_device[self.house]
        # Counted down, so that no charger draws the numbers of an appliance of its house.
        number = ((self.house + self.context.first_house + 1) << 20) - 1 - position
        modes = (table.first_mode, table.request_probability, self.stay, self.need, self.max_kw)
        for policy, own in zip(policies, load, strict=True):
            add_days(*modes, *policy, number, key, days.start, own)
        return load

    def columns(self, policy: FillPolicy) -> Columns:
        return {"turn": policy.turn, "order": policy.orders}

    @classmethod
    def restore(
        cls, table: Chargers, context: ShardContext, parts: Sequence[tuple[int, Columns]]
    ) -> tuple[Self, FillPolicy]:
        turns, orders = FillPolicy.stacked([FillPolicy(p["turn"], p["order"]) for _, p in parts])
        policy = FillPolicy(np.concatenate(turns), orders.astype(np.int32))
        every = np.arange(context.slots).repeat(orders.shape[1] // context.slots)
        fits = len(policy.turn) == table.devices and policy.turn.max() < len(orders)
        if not (fits and len(every) == orders.shape[1] and (np.sort(orders) == every).all()):
            raise ValueError("the policy does not fit its chargers")
        return cls(table, context), policy

    def replay(self, policy: FillPolicy, requests: Ints, days: int) -> Replayed:
        """A request that comes during a stay is dropped: the charger is taken."""
        starts, slots = np.full((len(requests), 2), -1), self.context.slots
        places, powers = [np.empty((0, 3), np.int64)], [np.empty(0)]
        taken_until: dict[tuple[int, int], int] = {}
        for index in np.argsort(requests[:, 3], kind="stable").tolist():
            day, device, mode, slot = requests[index].tolist()
            if slot < taken_until.get((day, device), 0):
                continue
            m, power_kw = self.table.first_mode[device] + mode, np.zeros(slots)
            taken_until[day, device] = slot + self.stay[m]
            order = policy.orders[policy.turn[device]]
            add_session(order, slot, self.stay[m], self.need[m], self.max_kw[m], power_kw)
            used = np.flatnonzero(power_kw)
            starts[index] = used[0] if len(used) else slot, 0
            places.append(np.column_stack(np.broadcast_arrays(day, device, used)))
            powers.append(power_kw[used])
        return Replayed(starts, np.concatenate(places), np.concatenate(powers))

    def export(self, policy: FillPolicy, house: int) -> list[dict[str, Any]]:
        return [
            {
                "name": charger.name,
                "modes": [
                    {
                        "name": mode.name,
                        "energy_kwh": round(mode.energy_kwh, 6),
                        "max_kw": round(mode.max_kw, 6),
                        "stay_slots": mode.stay_slots,
                    }
                    for mode in charger.modes
                ],
                "pieces": policy.orders.shape[1] // self.context.slots,
                "order": policy.orders[policy.turn[device]].tolist(),
            }
            for device in range(*self.table.first_device[house : house + 2])
            for charger in [self.table.charger(device)]
        ]
