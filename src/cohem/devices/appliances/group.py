"""A shard's appliances behind the device interface. A policy is the masks of `batches`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cohem.devices.appliances.batches import (
    FIRST_WORD,
    idle,
    lane_masks,
    merge,
    mode_table,
    pack,
    start_at_once,
    unpacked_probability,
)
from cohem.devices.appliances.live import LiveAppliances
from cohem.devices.appliances.passes import answer, measure
from cohem.devices.appliances.policy import serve_all
from cohem.devices.appliances.rollouts import Owners, daily_loads, owners_of
from cohem.devices.appliances.steering import Steering, Turns, begin, deal_turns, steer_round
from cohem.devices.appliances.table import Appliances
from cohem.devices.lanes import LANES
from cohem.model.arrays import Floats, Ints, Masks, offsets
from cohem.model.costs import Moments
from cohem.model.devices import (
    Answer,
    Columns,
    DeviceGroup,
    Measures,
    Replayed,
    Round,
    ShardContext,
)


class _SteeredAppliances(NamedTuple):
    turns: Turns
    steering: Steering
    own_cost: float = 0.0

    @property
    def policy(self) -> Masks:
        return self.steering.policy

    def load(self) -> Moments:
        return self.steering.load()


class ApplianceGroup(DeviceGroup):
    table_type = Appliances
    live_type = LiveAppliances
    policy_dims = {"seat": ("batch", "lane"), "policy": ("word",)}  # noqa: RUF012
    table: Appliances

    def __init__(self, table: Appliances, context: ShardContext, seat: Ints | None = None) -> None:
        super().__init__(table, context)
        self.batches = pack(table, context.drop, seat)

    @cached_property
    def owners(self) -> Owners:
        return owners_of(self.table, self.batches, self.context.first_house)

    def shed(self) -> None:
        """The batches hold the chances of a request in far less room."""
        chances = self.table.request_probability
        unknown = np.broadcast_to(np.array(np.nan, chances.dtype), chances.shape)
        self.table = replace(self.table, request_probability=unknown)

    def unscheduled(self, home_kw: Callable[[], Floats]) -> Masks:
        return start_at_once(self.batches)

    def answer(
        self, price: Floats, held: tuple[np.ndarray, Masks] | None = None, by_house: bool = False
    ) -> Answer:
        """With `by_house`, the price and the mean load are (house, slot)."""
        lanes = held and (lane_masks(self.batches, held[0]), held[1])
        found = answer(self.batches, price, self.owners.house if by_house else None, lanes)
        return found if by_house else found._replace(mean=found.mean[0])

    def merge(self, flags: np.ndarray, chosen: Masks, other: Masks) -> Masks:
        return merge(self.batches, lane_masks(self.batches, flags), chosen, other)

    def begin(self, policy: Masks, fixed: np.ndarray) -> _SteeredAppliances:
        turns = deal_turns(self.table, self.batches, fixed)
        return _SteeredAppliances(turns, begin(self.batches, turns, idle(self.batches), policy))

    def improve(self, state: _SteeredAppliances, news: Round) -> _SteeredAppliances:
        steering = state.steering.copy()
        steer_round(self.batches, state.turns, idle(self.batches), steering, *news)
        return _SteeredAppliances(state.turns, steering)

    def measure(self, policy: Masks, price: Floats | None = None) -> Measures:
        return measure(self.batches, policy, price)

    def house_load(self, policy: Masks) -> Floats:
        no_price = np.zeros((len(self.table.owned), self.context.slots))
        return self.answer(no_price, (np.ones(self.table.devices, bool), policy), True).mean

    def sample(self, policies: Sequence[Masks], key: np.uint64, days: range) -> Floats:
        # Found anew, so that a large plan does not go on holding them.
        owners = owners_of(self.table, self.batches, self.context.first_house)
        return daily_loads(self.batches, owners, policies, key, days)

    def columns(self, policy: Masks) -> Columns:
        chances = unpacked_probability(self.table, self.batches)
        return {"seat": self.batches.appliance, "policy": policy, "request_probability": chances}

    @classmethod
    def restore(
        cls, table: Appliances, context: ShardContext, parts: Sequence[tuple[int, Columns]]
    ) -> tuple[Self, Masks]:
        befores = offsets([count for count, _ in parts]).tolist()
        seats = [
            np.where(part["seat"] >= 0, part["seat"] + before, -1)
            for (_, part), before in zip(parts, befores, strict=False)
        ]
        group = cls(table, context, np.concatenate(seats))
        policy = np.concatenate([part["policy"] for _, part in parts])
        if len(policy) != group.batches.shape[-1, FIRST_WORD]:
            raise ValueError("the policy does not fit its appliances")
        return group, policy

    def replay(self, policy: Masks, requests: Ints, days: int) -> Replayed:
        seated, starts = requests.copy(), np.empty((len(requests), 2), np.int64)
        seated[:, 1] = self.owners.seat[requests[:, 1]]
        order = np.lexsort((seated[:, 3], seated[:, 1], seated[:, 0]))
        starts[order] = serve_all(self.batches, policy, seated[order])
        return Replayed(starts)

    def export(self, policy: Masks, house: int) -> list[dict[str, Any]]:
        owned = range(*self.table.first_device[house : house + 2])
        return [self._exported(policy, index) for index in owned]

    def _exported(self, policy: Masks, index: int) -> dict[str, Any]:
        appliance, seat, modes = self.table.appliance(index), self.owners.seat[index], []
        # Rows end where only "start on the first profile" is left, and so show nothing of the
        # longer delays of the other houses in the batch.
        longest = max(mode.max_delay_slots for mode in appliance.modes)
        for k, mode in enumerate(appliance.modes, self.batches.first_mode[seat // LANES]):
            starts = (mode_table(self.batches, policy, k) >> (seat % LANES)) & 1
            actions = np.where(starts.any(axis=2), starts.argmax(axis=2), -1)
            modes.append(
                {
                    "name": mode.name,
                    "max_delay_slots": mode.max_delay_slots,
                    "quiet_slots": mode.quiet_slots,
                    "profiles_kw": np.round(np.asarray(mode.profiles_kw, float), 6).tolist(),
                    "actions": [np.trim_zeros(row[: longest + 1], "b").tolist() for row in actions],
                }
            )
        return {"name": appliance.name, "modes": modes}
