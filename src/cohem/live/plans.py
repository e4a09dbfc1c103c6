"""A stored plan, ready to be dispatched."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cohem.errors import InputError
from cohem.live.directory import Directory
from cohem.model.arrays import Floats
from cohem.store.plans import PLAN_STORE, Policies, open_stored_plan

_Derived = TypeVar("_Derived")


class OpenPlan:
    """Read whole, so its folder may then be replaced. Several dispatchers may share one."""

    def __init__(self, folder: Path) -> None:
        before = _identity(folder)
        self.stored = open_stored_plan(folder)
        self.policies: Policies = self.stored.policies()
        if _identity(folder) != before:
            raise InputError(folder, "it was replaced while it was read; open it again")
        self.grid = self.stored.grid
        results = self.stored.results
        self.market = replace(
            self.stored.market, bid=None, supply_kw=results["supply_kw"].to_numpy()
        )
        self.base_load_kw: Floats = results["base_load_kw"].to_numpy()
        self._derived: dict[Any, Any] = {}

    @cached_property
    def most_power_kw(self) -> float:
        """The highest power that a request in the plan draws."""
        tables = self.policies.fleet.tables
        columns = (getattr(table, name, ()) for table in tables for name in ("power_kw", "max_kw"))
        return max((float(np.max(column, initial=0)) for column in columns), default=0.0)

    @cached_property
    def directory(self) -> Directory:
        return Directory(self.policies.fleet)

    def derived(self, make: Callable[["OpenPlan"], _Derived]) -> _Derived:
        """`make(self)`, worked out once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        found: _Derived = self._derived[make]
        return found


def _identity(folder: Path) -> tuple[int, int] | None:
    try:
        stat = (folder / PLAN_STORE).stat()
    except (OSError, ValueError):
        return None
    return stat.st_ino, stat.st_mtime_ns
