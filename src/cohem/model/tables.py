"""The devices of one kind in consecutive houses, held as columns that can be cut and joined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from cohem.model.arrays import Floats, Ints, Texts, offsets

HOUSE, TIME, LABEL = "house", "time", "label"


def column(*dims: str, counts: str | None = None, coded: bool = False) -> Any:
    """A column along `dims`. With `counts`, each row owns that many rows of another dimension.

    A `coded` column holds indices into the table's column `label`.
    """
    return field(metadata={"dims": dims, "counts": counts, "coded": coded})


@dataclass(frozen=True)
class DeviceTable:
    """Subclasses declare `kind` and their columns. The first counts each house's devices.

    Devices are named by a column `name`, unless `labels` says otherwise.
    """

    kind: ClassVar[str]

    @property
    def owned(self) -> Ints:
        """How many devices each house has."""
        counts: Ints = getattr(self, fields(self)[0].name)
        return counts

    @property
    def devices(self) -> int:
        return int(self.owned.sum())

    @property
    def first_device(self) -> Ints:
        return offsets(self.owned)

    @property
    def house(self) -> Ints:
        """Each device's house."""
        return np.repeat(np.arange(len(self.owned)), self.owned)

    def labels(self) -> tuple[Ints, Texts]:
        """Each device's name, as an index into a list of names."""
        found: dict[str, int] = {}
        codes = [found.setdefault(name, len(found)) for name in vars(self)["name"]]
        return np.array(codes, np.int32), np.array(list(found), object)

    def mode_names(self, device: int) -> list[str]:
        """What a household can ask of a device. One that takes no requests has no modes."""
        return []

    def individual(self, fleet: Any) -> Any:
        """The `Fleet` with these devices in a form in which each house has a policy of its own."""
        return fleet

    @classmethod
    def dims(cls) -> dict[str, tuple[str, ...]]:
        return {one.name: one.metadata["dims"] for one in fields(cls)}

    @classmethod
    def device_dim(cls) -> str:
        return str(fields(cls)[0].metadata["counts"])

    @classmethod
    def spans(cls, counts: Mapping[str, Any], houses: slice) -> dict[str, slice]:
        """The rows of some houses along each dimension, given the columns that count."""
        spans = {HOUSE: houses, LABEL: slice(None)}
        for one in fields(cls):
            if inner := one.metadata["counts"]:
                spans[inner] = within(counts[one.name], spans[one.metadata["dims"][0]])
        return spans

    def columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.dims()}

    def part(self, first: int, last: int) -> Self:
        columns, dims = self.columns(), self.dims()
        spans = self.spans(columns, slice(first, last))
        return type(self)(**{name: columns[name][spans[dims[name][0]]] for name in dims})

    def in_precision(self, dtype: DTypeLike) -> Self:
        """The same table with its real numbers in another precision."""
        real = {name: v for name, v in self.columns().items() if v.dtype.kind == "f"}
        return replace(self, **{name: v.astype(dtype, copy=False) for name, v in real.items()})

    def relabelled(self, labels: dict[str, int]) -> Self:
        """The same table with its codes as indices into `labels`, which gains those it lacks."""
        if LABEL not in (columns := self.columns()):
            return self
        codes = np.array([labels.setdefault(n, len(labels)) for n in columns[LABEL]], np.int32)
        coded = {
            one.name: codes[columns[one.name]] for one in fields(self) if one.metadata["coded"]
        }
        return replace(self, **coded, **{LABEL: np.array(list(labels), object)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        labels: dict[str, int] = {}
        columns = [part.relabelled(labels).columns() for part in parts]
        return cls(
            **{
                name: last if name == LABEL else np.concatenate([part[name] for part in columns])
                for name, last in columns[-1].items()
            }
        )

    @classmethod
    def empty(cls, houses: int, slots: int) -> Self:
        """The table of houses that have no such device."""
        sizes = {HOUSE: houses, TIME: slots}
        dtypes: dict[Any, Any] = {Floats: np.float32, Ints: np.int32, Texts: object}
        return cls(
            **{
                one.name: np.zeros(
                    [sizes.get(d, 0) for d in one.metadata["dims"]], dtypes[one.type]
                )
                for one in fields(cls)
            }
        )


def within(sizes: Ints, outer: slice) -> slice:
    """The rows that belong to the `outer` ones of consecutive runs of these sizes."""
    start = int(sizes[: outer.start].sum(dtype=np.int64))
    return slice(start, start + int(sizes[outer].sum(dtype=np.int64)))
