"""Houses and their devices, held as columns: one table for each kind of device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from cohem.model.arrays import Floats, Texts
from cohem.model.tables import HOUSE, TIME, DeviceTable

HOUSE_COLUMNS = {"house_id": (HOUSE,), "base_load_kw": (HOUSE, TIME)}
_Table = TypeVar("_Table", bound=DeviceTable)


class FleetSource(Protocol):
    """A fleet that can be loaded a part at a time, in another process."""

    @property
    def houses(self) -> int: ...

    def part(self, first: int, last: int) -> Callable[[], "Fleet"]:
        """A small, picklable call that gives the houses [first, last)."""
        ...


@dataclass(frozen=True)
class Fleet:
    """`base_load_kw` is (house, slot). Each of `tables` is of another kind, for all the houses."""

    house_id: Texts
    base_load_kw: Floats
    tables: Sequence[DeviceTable] = ()

    @property
    def houses(self) -> int:
        return len(self.house_id)

    @property
    def slots(self) -> int:
        return int(self.base_load_kw.shape[1])

    def table(self, kind: type[_Table]) -> _Table:
        """The devices of one kind, of which there may be none."""
        found = (table for table in self.tables if isinstance(table, kind))
        return next(found, None) or kind.empty(self.houses, self.slots)

    def with_table(self, table: DeviceTable) -> "Fleet":
        """The same houses with these devices, in place of any of their kind."""
        others = [other for other in self.tables if other.kind != table.kind]
        return Fleet(self.house_id, self.base_load_kw, [*others, table])

    def part(self, first: int, last: int) -> Callable[[], "Fleet"]:
        tables = [table.part(first, last) for table in self.tables]
        return partial(Fleet, self.house_id[first:last], self.base_load_kw[first:last], tables)

    def in_precision(self, dtype: DTypeLike) -> "Fleet":
        """The same fleet with its real numbers in another precision."""
        tables = [table.in_precision(dtype) for table in self.tables]
        return Fleet(self.house_id, self.base_load_kw.astype(dtype, copy=False), tables)

    @classmethod
    def joined(cls, parts: Sequence["Fleet"]) -> "Fleet":
        kinds = dict.fromkeys(type(table) for part in parts for table in part.tables)
        return cls(
            np.concatenate([part.house_id for part in parts]),
            np.concatenate([part.base_load_kw for part in parts]),
            [kind.joined([part.table(kind) for part in parts]) for kind in kinds],
        )
