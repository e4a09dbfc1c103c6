"""`[exchange]`: the rules that a portfolio's orders must keep."""

import math
from collections.abc import Iterator
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

KW_A_MW = 1000
# Europe's coupled auction counts its days in Central European Time.
MARKET_ZONE = "Europe/Oslo"


class Exchange(BaseModel):
    """With this table, a bid is rounded to lots and written as orders."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    product: str | None = Field(
        default=None,
        pattern=r"^\w+$",
        description="Nord Pool's auction, as its ids begin: `CWE_H_DA_1` of `CWE_H_DA_1-20250519`. "
        "Without it, only `orders.csv` is written.",
    )
    portfolio: str | None = Field(default=None, description="Your portfolio's name at Nord Pool.")
    area: str | None = Field(default=None, description="Nord Pool's area code, such as `DK1`.")
    lot_mw: float = Field(default=0.1, ge=1e-6, le=1000, description="Volumes go in steps of this.")
    min_price_per_mwh: float = Field(default=-500, description="The auction's lowest price.")
    max_price_per_mwh: float = Field(default=4000, description="The auction's highest price.")
    max_group_blocks: int = Field(
        default=24, ge=1, description="The most blocks in an exclusive group."
    )
    max_volume_mw: float | None = Field(
        default=None,
        gt=0,
        description="Your own limit. A bid that buys or sells more in any block is refused, and "
        "no alternative profile does so.",
    )

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.product and not (self.portfolio and self.area):
            raise ValueError("Nord Pool's orders name a portfolio and an area; add both keys")
        if self.min_price_per_mwh >= self.max_price_per_mwh:
            raise ValueError("min_price_per_mwh is not below max_price_per_mwh; correct either")
        return self

    @property
    def lot_kw(self) -> float:
        return KW_A_MW * self.lot_mw

    @property
    def most_kw(self) -> float:
        return KW_A_MW * (self.max_volume_mw or math.inf) + 1e-6

    def conflicts(self, bid_profiles: int, currency: str | None) -> Iterator[str]:
        if bid_profiles > self.max_group_blocks:
            yield (
                f"bid_profiles: an exclusive group holds {self.max_group_blocks} blocks; lower it, "
                "or raise exchange.max_group_blocks if the exchange allows"
            )
        limits = {"min_price_per_mwh", "max_price_per_mwh"}
        if (currency or "EUR").upper() not in ("EUR", "€") and not limits <= self.model_fields_set:
            yield (
                f"exchange: the default price limits are in EUR; give min_price_per_mwh and "
                f"max_price_per_mwh in {currency}"
            )
