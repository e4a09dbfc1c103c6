"""Options that several commands share."""

import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from typing import Annotated, Any

import typer

from cohem.errors import InputError

Direct = Annotated[
    bool, typer.Option("--direct", help="Work in this process, without Prefect or Dask.")
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Local Dask workers; by default one a core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Join this Dask scheduler, and start none.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting of the methods. Repeatable."),
]


def check_placement(direct: bool, workers: int | None, scheduler: str | None) -> None:
    if direct + (workers is not None) + (scheduler is not None) > 1:
        raise InputError("--direct, --workers, --scheduler", "give at most one of them")


def parse_assignments(assignments: list[str] | None) -> dict[str, Any]:
    """`key=value` pairs. A value is read as TOML, or else taken as text."""
    values = {}
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError("--set", f"{assignment!r} has no value; write it as KEY=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        values[key.strip().replace("-", "_")] = value
    return values


class _PathFinderWithoutDask(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, path, target)


@contextmanager
def without_dask(wanted: bool = True) -> Iterator[None]:
    """Hide Dask from xarray, which otherwise spends a second importing it for its first dataset.

    Dask then looks just as if it were not installed, which every release of xarray has to handle.
    """
    finders: list[Any] = sys.meta_path
    if not wanted or "dask" in sys.modules or "xarray" in sys.modules or PathFinder not in finders:
        yield
        return
    finders[finders.index(PathFinder)] = _PathFinderWithoutDask
    try:
        yield
    finally:
        finders[finders.index(_PathFinderWithoutDask)] = PathFinder
