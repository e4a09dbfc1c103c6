"""What a sweep may change in its input: delay limits, loads and prices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.devices.appliances.table import Appliances
from cohem.devices.charging.sampled import SampledSessions
from cohem.devices.charging.table import Chargers
from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints
from cohem.model.fleet import Fleet, FleetSource
from cohem.model.grid import TimeGrid
from cohem.model.market import Bid, Market
from cohem.model.problem import MAX_SLOTS, BusyRequests, Problem
from cohem.scenarios.schema import LARGEST


def _as_series(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Price = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amounts = Annotated[tuple[Amount, ...], BeforeValidator(_as_series), Field(min_length=1)]
Prices = Annotated[tuple[Price, ...], BeforeValidator(_as_series), Field(min_length=1)]

_MARKET_SERIES = (
    "shortfall_price_per_kwh",
    "surplus_price_per_kwh",
    "shortfall_quadratic_price_per_kw2",
    "surplus_quadratic_price_per_kw2",
    "tariff_per_kwh",
    "feeder_limit_kw",
)
SERIES_KEYS = (*_MARKET_SERIES, "bid_price_per_kwh", "bid_quadratic_price_per_kw2")


class Changes(BaseModel):
    """A series is one number, or as many as divide the horizon evenly, such as one an hour."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    max_delay_slots: int | None = Field(
        None, ge=0, le=MAX_SLOTS, description="The delay limit of every mode."
    )
    delay_factor: Amount = Field(1.0, description="Multiplies every delay limit; rounded down.")
    busy_requests: BusyRequests | None = Field(None, description="`queue` or `drop`.")
    base_load_factor: Amount = Field(1.0, description="Multiplies the base load.")
    supply_factor: Amount = Field(1.0, description="Multiplies the given supply.")
    imbalance_price_factor: Amount = Field(
        1.0, description="Multiplies how far both imbalance prices lie from the supply's price."
    )
    shortfall_price_per_kwh: Prices | None = Field(
        None, description="Series. Paid for load above the supply."
    )
    surplus_price_per_kwh: Prices | None = Field(
        None, description="Series. Paid for supply left unused."
    )
    shortfall_quadratic_price_per_kw2: Amounts | None = Field(
        None, description="Series. A shortfall of x kW costs this × x² more."
    )
    surplus_quadratic_price_per_kw2: Amounts | None = Field(
        None, description="Series. The same for a surplus."
    )
    tariff_per_kwh: Prices | None = Field(None, description="Series. What selfish houses minimise.")
    feeder_limit_kw: Amounts | None = Field(
        None, description="Series. Total load above it is charged steeply."
    )
    bid_block_slots: int | None = Field(
        None, ge=1, description="Bid for the whole horizon, in blocks of this length."
    )
    bid_price_per_kwh: Prices | None = Field(None, description="Series, averaged over each block.")
    bid_quadratic_price_per_kw2: Amounts | None = Field(
        None, description="The same. A block at B kW costs this × B² more."
    )


def changed(problem: Problem, changes: Changes) -> Problem:
    """The problem with the changes made. A dated one's limits are deadlines, and only shrink."""
    fleet = _ChangedFleet(problem.fleet, changes, problem.grid)
    return replace(
        problem,
        fleet=fleet,
        market=partial(_market, problem, changes),
        busy_requests=changes.busy_requests or problem.busy_requests,
    )


@dataclass(frozen=True)
class _ChangedFleet:
    source: FleetSource
    changes: Changes
    grid: TimeGrid

    @property
    def houses(self) -> int:
        return self.source.houses

    def part(self, first: int, last: int) -> Callable[[], Fleet]:
        return partial(_fleet, self.source.part(first, last), self.changes, self.grid)


def _fleet(load: Callable[[], Fleet], changes: Changes, grid: TimeGrid) -> Fleet:
    fleet, may_lengthen, slot_hours = load(), grid.start is None, grid.slot_minutes / 60

    def delays(own: Ints) -> Ints:
        limits = own if changes.max_delay_slots is None else changes.max_delay_slots
        scaled = np.floor(limits * changes.delay_factor + 1e-9)
        allowed = np.minimum(scaled, fleet.slots if may_lengthen else own)
        return np.broadcast_to(allowed, own.shape).astype(own.dtype)

    for table in fleet.tables:
        if isinstance(table, Appliances | SharedModeAppliances):
            fleet = fleet.with_table(replace(table, max_delay_slots=delays(table.max_delay_slots)))
        elif isinstance(table, SampledSessions):
            fleet = fleet.with_table(replace(table, idle_slots=delays(table.idle_slots)))
        elif isinstance(table, Chargers):
            needed = np.ceil(table.energy_kwh / (table.max_kw * slot_hours) - 1e-9)
            busy = needed.clip(1, table.stay_slots).astype(table.stay_slots.dtype)
            stays = np.minimum(busy + delays(table.stay_slots - busy), fleet.slots)
            fleet = fleet.with_table(replace(table, stay_slots=stays))
    return replace(fleet, base_load_kw=fleet.base_load_kw * changes.base_load_factor)


def _market(
    problem: Problem, changes: Changes, base_load_kw: Floats, unscheduled_load_kw: Floats
) -> Market:
    market = problem.market
    if not isinstance(market, Market):
        market = market(base_load_kw, unscheduled_load_kw)
    series: dict[str, Any] = {
        name: _stretched(changes, name, market.slots)
        for name in _MARKET_SERIES
        if getattr(changes, name)
    }
    supply_kw = market.supply_kw * changes.supply_factor
    market = replace(market, supply_kw=supply_kw, bid=_bid(market, changes), **series)
    if (factor := changes.imbalance_price_factor) != 1:
        kept = (1 - factor) * market.purchase_price_per_kwh()
        market = replace(
            market,
            shortfall_price_per_kwh=factor * market.shortfall_price_per_kwh + kept,
            surplus_price_per_kwh=factor * market.surplus_price_per_kwh - kept,
        )
    if faults := market.faults():
        raise InputError(problem.name, faults)
    return market


def _bid(market: Market, changes: Changes) -> Bid | None:
    bid = market.bid
    if length := changes.bid_block_slots:
        if market.slots % length:
            raise InputError(
                "bid_block_slots", f"choose a length that divides {market.slots} slots"
            )
        price = market.purchase_price_per_kwh().reshape(-1, length).mean(axis=1)
        first, blocks = np.arange(0, market.slots, length), len(price)
        bid = Bid(
            first, np.full(blocks, length), price, np.zeros(blocks), bool(bid and bid.may_sell)
        )
    for price_name in ("price_per_kwh", "quadratic_price_per_kw2"):
        if not getattr(changes, name := f"bid_{price_name}"):
            continue
        if bid is None:
            raise InputError(name, "the supply is given, not bid; add bid_block_slots")
        by_slot, spans = (
            _stretched(changes, name, market.slots),
            zip(bid.first_slot, bid.slots, strict=True),
        )
        by_block: Any = np.array([by_slot[first : first + slots].mean() for first, slots in spans])
        bid = replace(bid, **{price_name: by_block})
    return bid


def _stretched(changes: Changes, name: str, slots: int) -> Floats:
    values = getattr(changes, name)
    if slots % len(values):
        raise InputError(
            name, f"has {len(values)} values; give a number that divides {slots} slots"
        )
    return np.repeat(np.array(values, float), slots // len(values))
