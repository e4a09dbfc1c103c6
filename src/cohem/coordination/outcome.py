"""What every method returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from cohem.model.arrays import Floats


class Stop(StrEnum):
    """Why a method ended."""

    CONVERGED = "converged"
    ROUND_LIMIT = "round limit"
    ITERATIONS_DONE = "iterations done"
    NOT_ITERATIVE = "not iterative"


@dataclass(frozen=True)
class Outcome:
    """`policies` are the executor's handles, one a shard. `history` holds variables of the plan."""

    policies: list[Any]
    supply_kw: Floats
    stop: Stop = Stop.NOT_ITERATIVE
    lower_bound: float | None = None
    history: dict[str, Floats] = field(default_factory=dict)
