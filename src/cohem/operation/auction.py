"""What the auction made of a day's stored offer."""

from datetime import date
from pathlib import Path

import numpy as np

from cohem.bidding.offer import PROFILES_FILE, Offer
from cohem.operation.records import Records, Stage, intact
from cohem.planning.steps import BID_FILE
from cohem.portfolio.series import TimeSeries


def read_offer(folder: Path) -> Offer:
    with intact(folder):
        return Offer.read(folder, BID_FILE)


def cleared_kw(records: Records, day: date, day_ahead: TimeSeries) -> TimeSeries:
    """The volumes that the auction accepts at these prices. The forecast fills their gaps."""
    folder = records.folder(day, Stage.BID)
    if not (folder / PROFILES_FILE).exists():
        return records.bid_kw(day)
    offer = read_offer(folder)
    prices, edges = day_ahead.on(offer.edges), offer.edges.astype(float)
    prices = np.where(np.isnan(prices), offer.risk.get("price_per_mwh", 0), prices)
    return TimeSeries(str(folder / PROFILES_FILE), edges[:-1], edges[1:], offer.accepted_kw(prices))


def accepted_profile(
    records: Records, day: date, bought_kw: TimeSeries, warnings: list[str]
) -> int | None:
    """The offered profile that was bought. If it is none of them, that joins the `warnings`."""
    folder = records.folder(day, Stage.BID)
    if not (folder / PROFILES_FILE).exists():
        return None
    offer = read_offer(folder)
    bought = bought_kw.on(offer.edges)
    for profile, offered in enumerate(offer.bid_kw):
        if np.allclose(bought, offered, 0, 1e-3):
            return profile
    if np.allclose(bought, offer.floor_kw, 0, 1e-3):
        fault = "The group of profiles was rejected whole, and only its floor was bought"
    else:
        fault = "The accepted volumes are none of the profiles that were offered"
    warnings.append(f"{fault} for {day}. The schedule makes the best of them.")
    return None
