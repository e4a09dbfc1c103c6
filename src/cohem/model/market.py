"""What the retailer pays: for its supply, and for the gap between that supply and the load."""

from dataclasses import dataclass

import numpy as np

from cohem.model.arrays import Floats, Ints

# Deadlines come first, so a feeder's limit is a price: this many times the dearest imbalance.
FEEDER_PRICE_FACTOR = 10.0


@dataclass(frozen=True)
class Bid:
    """Blocks of slots whose supply is still to be chosen. One value a block.

    A block bought at B kW costs price × B × its hours + quadratic × B². With `may_sell`, B may be
    negative, as it is where local generation exceeds the load.
    """

    first_slot: Ints
    slots: Ints
    price_per_kwh: Floats
    quadratic_price_per_kw2: Floats
    may_sell: bool = False


@dataclass(frozen=True)
class Tier:
    """The price of the part of a shortfall or surplus that lies above `above_kw`."""

    above_kw: Floats
    price_per_kwh: Floats


@dataclass(frozen=True)
class Market:
    """Every array has one value a slot.

    `supply_kw`, bought at `supply_price_per_kwh`, holds in the slots that no block of the bid
    covers. `load_error_kw` is the standard deviation of whatever the fleet does not explain, such
    as the error of a base load forecast.
    """

    shortfall_price_per_kwh: Floats
    surplus_price_per_kwh: Floats
    supply_kw: Floats
    supply_price_per_kwh: Floats | None = None
    bid: Bid | None = None
    tariff_per_kwh: Floats | None = None
    shortfall_quadratic_price_per_kw2: Floats | None = None
    surplus_quadratic_price_per_kw2: Floats | None = None
    shortfall_tiers: tuple[Tier, ...] = ()
    surplus_tiers: tuple[Tier, ...] = ()
    feeder_limit_kw: Floats | None = None
    feeder_price_per_kwh: float | None = None
    load_error_kw: Floats | None = None
    feed_in_per_kwh: Floats | None = None
    grid_fee_per_kwh: Floats | None = None

    @property
    def slots(self) -> int:
        return len(self.supply_kw)

    def or_zero(self, series: Floats | None) -> Floats:
        return np.zeros(self.slots) if series is None else np.asarray(series, float)

    def purchase_price_per_kwh(self) -> Floats:
        """The linear price of each slot's supply, whether given or bid."""
        price = self.or_zero(self.supply_price_per_kwh).copy()
        if bid := self.bid:
            for first, slots, value in zip(
                bid.first_slot, bid.slots, bid.price_per_kwh, strict=True
            ):
                price[first : first + slots] = value
        return price

    def selfish_price_per_kwh(self) -> Floats | None:
        """What selfish houses minimise: the tariff or, without one, the price of the supply."""
        if self.tariff_per_kwh is not None:
            return self.tariff_per_kwh
        price = self.purchase_price_per_kwh()
        return price if price.any() else None

    def household_prices_per_kwh(self) -> tuple[Floats, Floats] | None:
        """What a house pays for drawing, grid fee included, and what it gets for feeding in."""
        if (price := self.selfish_price_per_kwh()) is None:
            return None
        sell = price if self.feed_in_per_kwh is None else self.feed_in_per_kwh
        buy = price + self.or_zero(self.grid_fee_per_kwh)
        # Where a price falls below the feed-in price, a house is paid no more than it would pay.
        return buy, np.minimum(sell, buy)

    def overload_price_per_kwh(self) -> float:
        """The price of load above the feeder's limit."""
        if self.feeder_price_per_kwh is not None:
            return self.feeder_price_per_kwh
        dearest = np.abs([self.shortfall_price_per_kwh, self.surplus_price_per_kwh]).max()
        return FEEDER_PRICE_FACTOR * float(dearest or 1.0)

    def faults(self) -> list[str]:
        """What would make the cost concave, or the best bid endless."""
        found = []
        width = self.shortfall_price_per_kwh + self.surplus_price_per_kwh
        if (width < 0).any():
            found.append(
                f"shortfall_price_per_kwh + surplus_price_per_kwh is below 0 in "
                f"{name_slots(width < 0)}: selling must not pay more than buying costs; "
                "correct either price"
            )
        for side in ("shortfall", "surplus"):
            above, price = self.or_zero(None), getattr(self, f"{side}_price_per_kwh")
            for index, tier in enumerate(getattr(self, f"{side}_tiers")):
                falls = (tier.above_kw < above) | (tier.price_per_kwh < price)
                if falls.any():
                    found.append(
                        f"{side}_tiers[{index}]: falls below the step before it in "
                        f"{name_slots(falls)}; let above_kw and price_per_kwh rise with each tier"
                    )
                above, price = tier.above_kw, tier.price_per_kwh
        return found + self._endless_blocks()

    def _endless_blocks(self) -> list[str]:
        if not (bid := self.bid):
            return []
        found = []
        for block, (first, slots) in enumerate(zip(bid.first_slot, bid.slots, strict=True)):
            span, price = slice(first, first + slots), bid.price_per_kwh[block]
            if bid.quadratic_price_per_kw2[block] > 0:
                continue
            slack = 1e-9 * max(1.0, abs(price))
            sold = -self.surplus_price_per_kwh[span].mean()
            bought = self.shortfall_price_per_kwh[span].mean()
            if price < sold - slack or (bid.may_sell and price > bought + slack):
                found.append(
                    f"bid.price_per_kwh: block {block} trades at {price:g} and its imbalance at "
                    f"{sold:g} to {bought:g}, so the best bid is endless; correct the prices, or "
                    "give a quadratic_price_per_kw2"
                )
        return found


def name_slots(flags: np.ndarray) -> str:
    """`slot 3`, or `slots 3, 4, 9 and 20 more`."""
    slots = np.flatnonzero(flags)
    more = f" and {len(slots) - 3} more" if len(slots) > 3 else ""
    return f"slot{'s' * (len(slots) > 1)} {', '.join(map(str, slots[:3]))}{more}"
