"""The keys of a scenario file."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    field_validator,
)

from cohem.model.problem import MAX_HOUSES, MAX_MODES, MAX_PROFILES, MAX_SLOTS, BusyRequests
from cohem.scenarios.store_keys import BatteryKeys, HeaterKeys, SolarKeys
from cohem.scenarios.values import (
    LARGEST,
    Chances,
    Keys,
    Name,
    PositiveSeries,
    Series,
    Whole,
    checked_numbers,
    series,
    whole,
)

FORMAT_VERSION = 2


def _default(value: float, description: str) -> Any:
    return Field(value, description=description)


class ModeKeys(Keys):
    name: Name = Field(description="Unique within the appliance.")
    probability: Chances = _default(1.0, "Series. The mode's share of requests; shares sum to 1.")
    max_delay_slots: Whole | None = Field(
        None, ge=0, description="The longest wait from request to start."
    )
    profiles_kw: np.ndarray | None = Field(
        None, description="One or more alternate profiles of equal length."
    )
    quiet_slots: Whole | None = Field(
        None,
        ge=1,
        le=MAX_SLOTS,
        description="No other request comes for this long; at least the job's length.",
    )
    energy_kwh: float | None = Field(
        None, ge=0, le=LARGEST, description="Version 2, for a pausable job: what it needs."
    )
    max_kw: float | None = Field(
        None, gt=0, le=LARGEST, description="It draws any power up to this."
    )
    stay_slots: Whole | None = Field(
        None, ge=1, description="It must be done within this, and no other request comes meanwhile."
    )
    model_config = ConfigDict(arbitrary_types_allowed=True)

    @field_validator("profiles_kw", mode="plain")
    @classmethod
    def _profiles(cls, value: Any) -> np.ndarray | None:
        if value is None:
            return None
        if not (isinstance(value, list) and value and all(type(p) is list and p for p in value)):
            raise ValueError("give a list of profiles, each a list of kW, such as [[2.0, 0.5]]")
        if len({len(profile) for profile in value}) > 1:
            raise ValueError("the alternates differ in length; pad the shorter with 0")
        if len(value) > MAX_PROFILES or len(value[0]) > MAX_SLOTS:
            raise ValueError(f"give at most {MAX_PROFILES} profiles of {MAX_SLOTS} slots")
        return np.array([checked_numbers(profile, 0, LARGEST, None, "step") for profile in value])


class ApplianceKeys(Keys):
    name: Name = Field(description="Unique within the house.")
    request_probability: Chances = Field(description="Series. The chance of a request: p(t).")
    modes: list[ModeKeys] = Field(min_length=1, max_length=MAX_MODES, description="See below.")

    @property
    def pausable(self) -> bool:
        return self.modes[0].stay_slots is not None


class HouseKeys(Keys):
    id: Name = Field(description="Unique within the scenario.")
    base_load_kw: Series = _default(0.0, "Series. The load that cannot be moved.")
    appliances: list[ApplianceKeys] = Field([], description="See below.")
    batteries: list[BatteryKeys] = Field([], description="Version 2; see below.")
    heaters: list[HeaterKeys] = Field([], description="Version 2: heat pumps and water tanks.")
    solar: list[SolarKeys] = Field([], description="Version 2; see below.")


class BidKeys(Keys):
    block_slots: Whole = Field(
        ge=1, le=MAX_SLOTS, description="The length of a block. It must divide `slots`."
    )
    price_per_kwh: Annotated[np.ndarray, series(each="block")] = _default(
        0.0, "One number, or one a block."
    )
    quadratic_price_per_kw2: Annotated[np.ndarray, series(low=0, each="block")] = _default(
        0.0, "One number, or one a block. A block at B kW costs this × B² more."
    )
    may_sell: bool = Field(False, description="Version 2. Whether a block may be negative.")


class TierKeys(Keys):
    above_kw: PositiveSeries = Field(description="Series. Where the tier begins.")
    price_per_kwh: Series = Field(description="Series. The price of the part above that.")


class MarketKeys(Keys):
    """Every key but `houses`."""

    version: Whole = Field(
        1, ge=1, description="The version of this format: 2 with the keys marked so."
    )
    slots: Whole = Field(ge=1, le=MAX_SLOTS, description="The length of the horizon.")
    slot_minutes: float = Field(ge=1 / 60, le=1440, description="The length of a slot.")
    busy_requests: BusyRequests = Field(
        "queue", description="What becomes of a request while the machine is held back or running."
    )
    shortfall_price_per_kwh: Series = Field(description="Series. Paid for load above the supply.")
    surplus_price_per_kwh: Series = Field(
        description="Series. Paid for supply left unused; negative when it is sold back."
    )
    supply_kw: Series | None = Field(None, description="Series. Give this or `bid`.")
    supply_price_per_kwh: Series | None = Field(
        None, description="Series. What `supply_kw` cost, to count it in cost and profit."
    )
    bid: BidKeys | None = Field(None, description="The supply is chosen too; see below.")
    tariff_per_kwh: Series | None = Field(
        None, description="Series. What selfish houses minimise; by default the supply's price."
    )
    feed_in_per_kwh: Series | None = Field(
        None,
        description="Version 2. Series. What a house gets for feeding in; by default the tariff.",
    )
    grid_fee_per_kwh: PositiveSeries | None = Field(
        None, description="Version 2. Series. What a house pays the network for drawing."
    )
    shortfall_quadratic_price_per_kw2: PositiveSeries | None = Field(
        None, description="Series. A shortfall of x kW costs this × x² more in its slot."
    )
    surplus_quadratic_price_per_kw2: PositiveSeries | None = Field(
        None, description="Series. The same for a surplus."
    )
    shortfall_tiers: list[TierKeys] = Field(
        [], max_length=32, description="Rising prices for larger shortfalls; see below."
    )
    surplus_tiers: list[TierKeys] = Field([], max_length=32, description="The same for a surplus.")
    feeder_limit_kw: PositiveSeries | None = Field(
        None, description="Series. Total load above it is charged `feeder_price_per_kwh`."
    )
    feeder_price_per_kwh: float | None = Field(
        None, gt=0, le=LARGEST, description="By default ten times the dearest imbalance price."
    )

    @field_validator("version")
    @classmethod
    def _known(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError(f"{version} is newer than this release reads; upgrade cohem")
        return version


class ScenarioKeys(MarketKeys):
    houses: list[HouseKeys] = Field(min_length=1, max_length=MAX_HOUSES, description="See below.")


def lengths_of(document: dict[str, Any]) -> dict[str, int | None]:
    """The context that validation needs, as far as the document states it soundly."""

    def count(value: Any) -> int | None:
        value = whole(value)
        return value if type(value) is int and 1 <= value <= MAX_SLOTS else None

    slots, bid = count(document.get("slots")), document.get("bid")
    block_slots = count(bid.get("block_slots")) if isinstance(bid, dict) else None
    return {
        "slot": slots,
        "block": math.ceil(slots / block_slots) if slots and block_slots else None,
    }
