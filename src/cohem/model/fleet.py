"""Houses, their appliances and the appliances' modes, held as columns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cohem.model.arrays import Floats, Ints, Texts, offsets


@dataclass(frozen=True)
class Mode:
    """One way to run an appliance.

    `request_probability` is the chance of a request in this mode in each slot: p(t)·γ(t). After a
    request no other comes for `quiet_slots`, by default the length of the job. For a charger it
    is the whole stay, so that delaying a car never holds up the next one.
    """

    name: str
    request_probability: ArrayLike
    max_delay_slots: int
    profiles_kw: ArrayLike
    quiet_slots: int | None = None


@dataclass(frozen=True)
class Appliance:
    name: str
    modes: Sequence[Mode]


@dataclass(frozen=True)
class House:
    id: str
    appliances: Sequence[Appliance] = ()
    base_load_kw: ArrayLike = 0.0


class FleetSource(Protocol):
    """A fleet that can be loaded a part at a time, in another process."""

    @property
    def houses(self) -> int: ...

    def part(self, first: int, last: int) -> Callable[[], "Fleet"]:
        """A small, picklable call that gives the houses [first, last)."""
        ...


def _column(*dims: str) -> Any:
    return field(metadata={"dims": dims})


@dataclass(frozen=True)
class Fleet:
    """Each house owns the next `appliance_count` appliances, and each of those the next modes.

    Names are indices into `label`. `power_kw` holds the profiles of every mode end to end:
    `profile_count` of them, each `run_slots` long.
    """

    house_id: Texts = _column("house")
    base_load_kw: Floats = _column("house", "time")
    appliance_count: Ints = _column("house")
    appliance_label: Ints = _column("appliance")
    mode_count: Ints = _column("appliance")
    mode_label: Ints = _column("mode")
    request_probability: Floats = _column("mode", "time")
    max_delay_slots: Ints = _column("mode")
    run_slots: Ints = _column("mode")
    quiet_slots: Ints = _column("mode")
    profile_count: Ints = _column("mode")
    power_kw: Floats = _column("power")
    label: Texts = _column("label")

    @property
    def houses(self) -> int:
        return len(self.house_id)

    @property
    def appliances(self) -> int:
        return len(self.mode_count)

    @property
    def slots(self) -> int:
        return int(self.base_load_kw.shape[1])

    @property
    def appliance_house(self) -> Ints:
        return np.repeat(np.arange(self.houses), self.appliance_count)

    @property
    def first_appliance(self) -> Ints:
        return offsets(self.appliance_count)

    @property
    def first_mode(self) -> Ints:
        return offsets(self.mode_count)

    @property
    def first_power(self) -> Ints:
        return offsets(self.run_slots * self.profile_count)

    def part(self, first: int, last: int) -> Callable[[], "Fleet"]:
        columns = vars(self)
        spans = spans_of(columns, first, last)
        return partial(Fleet, **{n: columns[n][spans[dims[0]]] for n, dims in COLUMNS.items()})

    def unpack(self) -> Iterator[House]:
        """The houses one by one: the inverse of `of`."""
        first_appliance, first_mode = self.first_appliance, self.first_mode
        first_power = self.first_power

        def mode(m: int) -> Mode:
            return Mode(
                self.label[self.mode_label[m]],
                self.request_probability[m],
                int(self.max_delay_slots[m]),
                self.power_kw[first_power[m] : first_power[m + 1]].reshape(-1, self.run_slots[m]),
                int(self.quiet_slots[m]),
            )

        def appliance(a: int) -> Appliance:
            modes = [mode(m) for m in range(first_mode[a], first_mode[a + 1])]
            return Appliance(self.label[self.appliance_label[a]], modes)

        for h in range(self.houses):
            owned = range(first_appliance[h], first_appliance[h + 1])
            yield House(self.house_id[h], [appliance(a) for a in owned], self.base_load_kw[h])

    def in_precision(self, dtype: DTypeLike) -> "Fleet":
        """The same fleet with its real numbers in another precision."""
        return replace(
            self,
            base_load_kw=self.base_load_kw.astype(dtype, copy=False),
            request_probability=self.request_probability.astype(dtype, copy=False),
            power_kw=self.power_kw.astype(dtype, copy=False),
        )

    def relabelled(self, labels: dict[str, int]) -> "Fleet":
        """The same fleet with its names as indices into `labels`, which gains those it lacks."""
        codes = np.array([labels.setdefault(name, len(labels)) for name in self.label], np.int32)
        return replace(
            self,
            appliance_label=codes[self.appliance_label],
            mode_label=codes[self.mode_label],
            label=np.array(list(labels), object),
        )

    @classmethod
    def joined(cls, parts: Sequence["Fleet"]) -> "Fleet":
        labels: dict[str, int] = {}
        parts = [part.relabelled(labels) for part in parts]
        columns = {name: np.concatenate([vars(part)[name] for part in parts]) for name in COLUMNS}
        return replace(cls(**columns), label=parts[-1].label)

    @classmethod
    def of(cls, houses: Iterable[House], slots: int) -> "Fleet":
        """Lay houses out as columns. Series may be single numbers."""
        listed = list(houses)
        appliances = [appliance for house in listed for appliance in house.appliances]
        modes = [mode for appliance in appliances for mode in appliance.modes]
        profiles = [np.atleast_2d(np.asarray(mode.profiles_kw, float)) for mode in modes]
        labels: dict[str, int] = {}

        def ints(values: Iterable[int]) -> Ints:
            return np.fromiter(values, np.int32)

        def series(values: list[ArrayLike]) -> Floats:
            table = np.empty((len(values), slots))
            for row, value in zip(table, values, strict=True):
                row[:] = value
            return table

        run_slots = ints(profile.shape[1] for profile in profiles)
        return cls(
            house_id=np.array([house.id for house in listed], object),
            base_load_kw=series([house.base_load_kw for house in listed]),
            appliance_count=ints(len(house.appliances) for house in listed),
            appliance_label=ints(labels.setdefault(a.name, len(labels)) for a in appliances),
            mode_count=ints(len(appliance.modes) for appliance in appliances),
            mode_label=ints(labels.setdefault(mode.name, len(labels)) for mode in modes),
            request_probability=series([mode.request_probability for mode in modes]),
            max_delay_slots=ints(min(mode.max_delay_slots, slots) for mode in modes),
            run_slots=run_slots,
            quiet_slots=np.maximum(run_slots, ints(mode.quiet_slots or 0 for mode in modes)),
            profile_count=ints(len(profile) for profile in profiles),
            power_kw=np.concatenate([np.empty(0), *(profile.ravel() for profile in profiles)]),
            label=np.array(list(labels), object),
        )


COLUMNS: dict[str, tuple[str, ...]] = {
    name: column.metadata["dims"] for name, column in Fleet.__dataclass_fields__.items()
}


def spans_of(counts: Any, first: int, last: int) -> dict[str, slice]:
    """The rows along each dimension that belong to the houses [first, last).

    `counts` maps the names of the fleet's counting columns to arrays.
    """

    def within(sizes: Ints, outer: slice) -> slice:
        start = int(sizes[: outer.start].sum(dtype=np.int64))
        return slice(start, start + int(sizes[outer].sum(dtype=np.int64)))

    house = slice(first, last)
    appliance = within(counts["appliance_count"], house)
    mode = within(counts["mode_count"], appliance)
    power = within(counts["run_slots"][: mode.stop] * counts["profile_count"][: mode.stop], mode)
    return {
        "house": house,
        "appliance": appliance,
        "mode": mode,
        "power": power,
        "label": slice(None),
    }
