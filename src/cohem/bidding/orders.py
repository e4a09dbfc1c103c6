"""An offer in the exchange's own form: Nord Pool's JSON, and a plain table in MW."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohem.bidding.offer import Offer
from cohem.errors import InputError
from cohem.model.arrays import Floats
from cohem.model.grid import day_bounds, utc_text
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.exchange import KW_A_MW, MARKET_ZONE, Exchange
from cohem.store.csv_output import write_csv

ORDERS_FILE, CURVE_ORDER_FILE, BLOCK_ORDER_FILE = (
    "orders.csv",
    "curve_order.json",
    "block_order.json",
)
PRICE_DECIMALS = 2


def in_lots(bid_kw: Floats, lot_kw: float) -> Floats:
    """The nearest volumes in whole lots that keep the day's energy, to half a lot of one block."""
    lots, remainder = np.divmod(np.round(bid_kw / lot_kw, 9), 1)
    lots[np.argsort(-remainder, kind="stable")[: round(remainder.sum())]] += 1
    return np.asarray((lots * lot_kw).round(6) + 0.0)  # adding 0 turns -0.0 into 0.0


def with_limit_prices(offer: Offer, exchange: Exchange) -> Offer:
    """Limit prices at which the block of highest welfare is the profile that the retailer wants.

    A block's worth is a constant less its profile's other cost. The constant is as high as the
    price limit allows, since without any block the fleet is short at whatever price.
    """
    mwh = offer.beyond_floor_mwh.sum(axis=1)
    constant = np.min(exchange.max_price_per_mwh * mwh + offer.other_cost)
    limits = (constant - offer.other_cost) / np.where(mwh > 0, mwh, np.nan)
    limits = limits.round(PRICE_DECIMALS).clip(
        exchange.min_price_per_mwh, exchange.max_price_per_mwh
    )
    return replace(offer, limit_price_per_mwh=limits)


def check_orders(offer: Offer, exchange: Exchange, day: date) -> None:
    if faults := list(_faults(offer, exchange, day)):
        raise InputError(f"the orders for {day}", faults)


def write_orders(offer: Offer, exchange: Exchange, day: date, folder: Path) -> None:
    check_orders(offer, exchange, day)
    curve_mw, blocks = _mw(offer.floor_kw), list(_blocks(offer))
    times = pd.to_datetime(offer.edges, unit="s", utc=True)
    parts = [
        {"order": name, "start": times[:-1][span], "end": times[1:][span]}
        | {"volume_mw": mw[span], "limit_price_per_mwh": limit}
        for name, limit, mw, span in [("curve", np.nan, curve_mw, slice(None)), *blocks]
    ]
    write_csv(pd.concat(map(pd.DataFrame, parts)), folder / ORDERS_FILE)
    if not exchange.product:
        return
    contracts = [f"{exchange.product}-{day:%Y%m%d}-{n:02}" for n in range(1, len(curve_mw) + 1)]
    head = {
        "auctionId": f"{exchange.product}-{day - ONE_DAY:%Y%m%d}",
        "portfolio": exchange.portfolio,
        "areaCode": exchange.area,
        "comment": f"cohem, delivery on {day}",
    }
    price_limits = (exchange.min_price_per_mwh, exchange.max_price_per_mwh)
    curves = [
        {"contractId": name, "curvePoints": [{"price": p, "volume": mw} for p in price_limits]}
        for name, mw in zip(contracts, curve_mw.tolist(), strict=True)
    ]
    _write_json(head | {"curves": curves}, folder / CURVE_ORDER_FILE)
    group = [
        {
            "name": name,
            "price": limit,
            "minimumAcceptanceRatio": 1,
            "exclusiveGroup": f"cohem_{day:%Y%m%d}" if len(blocks) > 1 else None,
            "periods": [
                {"contractId": contract, "volume": volume}
                for contract, volume in zip(contracts[span], mw[span].tolist(), strict=True)
            ],
        }
        for name, limit, mw, span in blocks
    ]
    if group:
        _write_json(head | {"blocks": group}, folder / BLOCK_ORDER_FILE)


def _blocks(offer: Offer) -> Iterator[tuple[str, float, Floats, slice]]:
    """Each block's name, limit price and volumes, and the periods from its first to its last."""
    assert offer.limit_price_per_mwh is not None
    for profile, limit in enumerate(offer.limit_price_per_mwh.tolist()):
        mw = _mw(offer.bid_kw[profile] - offer.floor_kw)
        if len(periods := np.flatnonzero(mw)):
            yield f"profile_{profile}", limit, mw, slice(periods[0], periods[-1] + 1)


def _faults(offer: Offer, exchange: Exchange, day: date) -> Iterator[str]:
    lots = offer.bid_kw / exchange.lot_kw
    if not np.allclose(lots, lots.round(), 0, 1e-4):
        yield f"a volume is no multiple of lot_mw = {exchange.lot_mw:g}; make the bid again"
    if len(list(_blocks(offer))) > exchange.max_group_blocks:
        yield "the group has more blocks than max_group_blocks; lower bid_profiles"
    largest = np.abs(offer.bid_kw).max(axis=0)
    if largest.max() > exchange.most_kw:
        when = utc_text(offer.edges[largest.argmax()])
        yield (
            f"{largest.max() / KW_A_MW:g} MW from {when} is above max_volume_mw = "
            f"{exchange.max_volume_mw:g}; check the units of the inputs, or raise it"
        )
    market_day = [moment.timestamp() for moment in day_bounds(day, MARKET_ZONE)]
    if exchange.product and offer.edges[[0, -1]].tolist() != market_day:
        yield (
            "Nord Pool's day runs from midnight in Central European Time; set the portfolio's "
            f'timezone to "{MARKET_ZONE}", and give your own zone in the tables of local files'
        )


def _mw(kw: Floats) -> Floats:
    return np.asarray((kw / KW_A_MW).round(6) + 0.0)


def _write_json(order: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(order, indent=1, allow_nan=False) + "\n", "utf-8")
