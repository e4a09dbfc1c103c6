"""Everything that a method needs to know."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from cohem.model.arrays import Floats
from cohem.model.fleet import FleetSource
from cohem.model.grid import TimeGrid
from cohem.model.market import Market

BusyRequests = Literal["queue", "drop"]

# A market that follows from the fleet: given its base load and its unscheduled load, in kW.
MarketRule = Callable[[Floats, Floats], Market]

MAX_HOUSES = 20_000_000
MAX_SLOTS = 10_000
MAX_MODES = 256
MAX_PROFILES = 64
MAX_CELLS = 10_000_000_000  # (houses + modes) × slots


@dataclass(frozen=True)
class Problem:
    """One horizon to plan.

    `delivery_slots` is the part of the horizon whose blocks go into `bid.csv`. `warnings` are
    about the inputs, and go with the plan into its report.
    """

    name: str
    grid: TimeGrid
    fleet: FleetSource
    market: Market | MarketRule
    busy_requests: BusyRequests = "queue"
    currency: str = ""
    delivery_slots: tuple[int, int] | None = None
    warnings: tuple[str, ...] = ()


def precision_for(houses: int) -> str:
    """In a small fleet double precision is free. In a large one, single halves time and memory."""
    return "float64" if houses <= 2000 else "float32"
