"""A stored plan, ready to be dispatched."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from cohem.live.directory import Directory
from cohem.model.arrays import Floats
from cohem.store.plans import Policies, open_stored_plan

_Derived = TypeVar("_Derived")


class OpenPlan:
    """Several dispatchers may share one."""

    def __init__(self, folder: Path) -> None:
        self.stored = open_stored_plan(folder)
        self.grid = self.stored.grid
        results = self.stored.results
        self.market = replace(
            self.stored.market, bid=None, supply_kw=results["supply_kw"].to_numpy()
        )
        self.base_load_kw: Floats = results["base_load_kw"].to_numpy()
        self._derived: dict[Any, Any] = {}

    @cached_property
    def policies(self) -> Policies:
        return self.stored.policies()

    @cached_property
    def directory(self) -> Directory:
        return Directory(self.policies.fleet)

    def derived(self, make: Callable[["OpenPlan"], _Derived]) -> _Derived:
        """`make(self)`, worked out once."""
        if make not in self._derived:
            self._derived[make] = make(self)
        found: _Derived = self._derived[make]
        return found
