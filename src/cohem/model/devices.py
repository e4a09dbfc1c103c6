"""The device interface: all that planning, storing and replaying ask of a kind of device.

A *policy* says what a group's devices do. Only the group looks into it. Prices are per kW and
slot. No method changes its arguments, because a cluster may run it twice.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pkgutil import resolve_name
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints
from cohem.model.costs import Costs, Moments
from cohem.model.fleet import Fleet
from cohem.model.tables import DeviceTable

Policy = Any
Columns = dict[str, np.ndarray]

# Kinds take their turns in this order: the ones that can best make up for the others come last.
# Each is imported when it is first needed.
_KINDS: dict[str, "str | type[DeviceGroup]"] = {
    "appliances": "cohem.devices.appliances.group:ApplianceGroup",
    "shared_modes": "cohem.devices.appliances.shared_group:SharedModeGroup",
    "sessions": "cohem.devices.charging.sampled:SessionGroup",
    "charging": "cohem.devices.charging.group:ChargerGroup",
    "solar": "cohem.devices.stores.groups:SolarGroup",
    "heaters": "cohem.devices.stores.groups:HeaterGroup",
    "batteries": "cohem.devices.stores.groups:BatteryGroup",
}


class ShardContext(NamedTuple):
    """`first_house` numbers the shard's houses in the whole fleet, to seed their random days."""

    slots: int
    slot_hours: float
    drop: bool
    first_house: int = 0


class Answer(NamedTuple):
    """The best policy for a price, its mean load, and a cost that no policy goes below.

    `cost` includes `own_cost`: what the devices cost besides their power, such as wear.
    """

    policy: Policy
    cost: float
    mean: Floats
    own_cost: float = 0.0


class Figure(NamedTuple):
    """A variable of the plan, by slot or a single number: the sum of `total` over the shards.

    With a `weight`, it is divided by the sum of those.
    """

    total: Floats | float
    units: str
    meaning: str
    weight: float | None = None


class Measures(NamedTuple):
    """A policy's exact load, and for each device its expected bill, jobs and their summed delay."""

    load: Moments
    bill: Floats
    jobs: Floats
    delay_slots: Floats
    own_cost: float = 0.0
    figures: Mapping[str, Figure] = MappingProxyType({})


class Round(NamedTuple):
    """What steering tells a group: the whole fleet's `load`, and how far to blur it.

    Shards that run side by side each count their own changes `weight` times, as if all moved
    alike; by convexity the sum of their gains then holds.
    """

    costs: Costs
    load: Moments
    supply_kw: Floats
    weight: float
    blur_kw: float


class Steered(Protocol):
    """Where steering has brought a group."""

    @property
    def policy(self) -> Policy: ...

    @property
    def own_cost(self) -> float: ...

    def load(self) -> Moments: ...


class Replayed(NamedTuple):
    """Each request's (start slot, profile), -1 if it was dropped.

    Devices with no fixed profile give `power_kw` at `places`: rows of (day, device, slot).
    """

    starts: Ints
    places: Ints = np.empty((0, 3), np.int64)
    power_kw: Floats = np.empty(0)


class DeviceGroup(ABC):
    """All devices of one kind in one shard. Defining a subclass makes its kind known."""

    table_type: ClassVar[type[DeviceTable]]
    live_type: ClassVar[Any]  # a `live.interface.LiveDevices`
    policy_dims: ClassVar[dict[str, tuple[str, ...]]]
    # Whether any mixture of two policies is one too, so that the load can be fitted exactly.
    continuous: ClassVar[bool] = False
    # The kind under which a home controller gets these devices, if it is not their own.
    exported_as: ClassVar[str | None] = None
    answers_by_house: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "table_type" in vars(cls):
            _KINDS[cls.table_type.kind] = cls

    def __init__(self, table: Any, context: ShardContext) -> None:
        self.table, self.context = table, context

    @cached_property
    def house(self) -> Ints:
        """Each device's house in the shard."""
        house: Ints = self.table.house
        return house

    def shed(self) -> None:  # noqa: B027
        """Let go of columns of `table` that are held in another form. `columns` gives them back."""

    @abstractmethod
    def unscheduled(self, home_kw: Callable[[], Floats]) -> Policy:
        """What the devices do by themselves, given the rest of each home's load: (house, slot)."""

    @abstractmethod
    def answer(self, price: Floats, held: tuple[np.ndarray, Policy] | None = None) -> Answer:
        """Answer a price. The devices flagged in `held` follow the policy beside the flags."""

    def selfish(self, price: Floats) -> Policy:
        """The policy with the least bill at a tariff."""
        return self.answer(price).policy

    def toward(self, policy: Policy, price: Floats, curvature: float) -> Policy:
        """A step on each house's own cost: price·x + curvature/2·x² for a change x in its load.

        `price` is (house, slot). Only for a kind that `answers_by_house`, whose policy is an array.
        """
        raise NotImplementedError

    def swing_kw(self, load: Moments) -> float:
        """About how much load steering may move, given the unscheduled load."""
        return float(np.abs(load.mean).mean())

    @abstractmethod
    def merge(self, flags: np.ndarray, chosen: Policy, other: Policy) -> Policy:
        """The policy that is `chosen` for the flagged devices, and `other` for the rest."""

    @abstractmethod
    def begin(self, policy: Policy, fixed: np.ndarray) -> Steered:
        """Begin steering from a policy. The `fixed` devices keep it."""

    @abstractmethod
    def improve(self, state: Any, news: Round) -> Steered:
        """Let every device answer once."""

    @abstractmethod
    def measure(self, policy: Policy, price: Floats | None = None) -> Measures:
        """Without a price, only the load is asked for."""

    @abstractmethod
    def house_load(self, policy: Policy) -> Floats:
        """The mean load of each house's devices: (house, slot)."""

    @abstractmethod
    def sample(self, policies: Sequence[Policy], key: np.uint64, days: range) -> Floats:
        """The load on random days, (policy, day, slot). Every policy meets the same days."""

    @abstractmethod
    def columns(self, policy: Policy) -> Columns:
        """A policy as arrays to store, named as in `policy_dims`."""

    @classmethod
    @abstractmethod
    def restore(
        cls, table: Any, context: ShardContext, parts: Sequence[tuple[int, Columns]]
    ) -> tuple[Self, Policy]:
        """The group and policy of joined shards, from each one's device count and `columns`."""

    @abstractmethod
    def replay(self, policy: Policy, requests: Ints, days: int) -> Replayed:
        """Follow a policy through rows of (day, device, mode, slot). Days count from 0."""

    @abstractmethod
    def export(self, policy: Policy, house: int) -> list[dict[str, Any]]:
        """One house's devices and their policy, as JSON for a home controller."""


def kind_names() -> list[str]:
    return list(_KINDS)


def group_type(kind: str) -> type[DeviceGroup]:
    if kind not in _KINDS:
        fault = (
            "this kind of device is unknown; import the module that defines it, or upgrade cohem"
        )
        raise InputError(kind, fault)
    found = _KINDS[kind]
    resolved: type[DeviceGroup] = resolve_name(found) if isinstance(found, str) else found
    return resolved


def groups_of(fleet: Fleet, context: ShardContext) -> dict[str, DeviceGroup]:
    """A group for each kind that the fleet has, in their order."""
    groups = {t.kind: group_type(t.kind)(t, context) for t in fleet.tables if t.devices}
    return {kind: groups[kind] for kind in _KINDS if kind in groups}
