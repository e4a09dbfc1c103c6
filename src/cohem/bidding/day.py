"""A portfolio's offer for a day: its profiles, its orders, and the risk that they leave."""

from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cohem.bidding.offer import Offer
from cohem.bidding.orders import check_orders, in_lots, with_limit_prices, write_orders
from cohem.bidding.profiles import DeliveryBlocks, choose_profiles, cost_if_bought
from cohem.coordination.executor import Executor
from cohem.coordination.outcome import Outcome
from cohem.coordination.shards import Placed
from cohem.model.arrays import Floats
from cohem.portfolio.day import KWH_A_MWH, Outlook
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import seconds_of

FAN_PERCENTS = (10, 25, 75, 90)
# Rounding that costs more than this share of the day's trade is worth a warning.
COSTLY_ROUNDING = 0.02


def make_offer(outlook: Outlook, placed: Placed, outcome: Outcome, executor: Executor) -> Offer:
    """The offer around a bid's plan. What a user should know of it joins the view's warnings."""
    view, blocks = outlook.view, DeliveryBlocks(placed)
    portfolio, errors = view.clock.portfolio, outlook.prices.errors / KWH_A_MWH
    exchange, count = portfolio.exchange, portfolio.bid_profiles
    if count > 1 and (placed.settings.method, placed.settings.bid_order) != ("steer", "joint"):
        view.warnings.append("One profile is offered: only a joint bid by `steer` has others.")
        count = 1
    rounded = partial(in_lots, lot_kw=exchange.lot_kw) if exchange else _to_watts
    edges = outlook.edges[np.append(blocks.first, blocks.span.stop)]
    offer = Offer(edges, rounded(outcome.supply_kw[blocks.first])[None], np.zeros(1))
    prices = blocks.price_per_kwh + blocks.means(errors)
    one_profile_cost = prices @ (offer.bid_kw[0] * blocks.hours)
    fan = np.percentile(KWH_A_MWH * prices, FAN_PERCENTS, axis=0, method="weibull")
    risk: dict[str, Any] = {
        "price_per_mwh": _listed(KWH_A_MWH * blocks.price_per_kwh),
        "price_percentiles": dict(zip(map(str, FAN_PERCENTS), _listed(fan), strict=True)),
        "one_profile_cost": _listed(one_profile_cost),
    }
    if count == 1 and not exchange:
        return replace(offer, risk=risk)

    if exchange:
        check_orders(with_limit_prices(offer, exchange), exchange, view.day)
    if view.heating:
        # Warmth is priced at the forecast's level. At another, a profile would heat more or less
        # than the schedule later will.
        errors = errors.copy()
        errors[:, blocks.first[0] :] -= errors[:, blocks.span].mean(axis=1, keepdims=True)
    most_kw = exchange.most_kw if exchange else np.inf
    profiles = choose_profiles(placed, outcome, executor, errors, count, rounded, most_kw)
    offer = Offer(edges, profiles.bid_kw, profiles.other_cost.round(6))
    volumes_kw = {}
    if len(offer.bid_kw) > 1:
        accepted, costs = profiles.accepted(errors), profiles.costs(placed, errors)
        gain = costs[:, 0] - costs[np.arange(len(costs)), accepted]
        risk |= {"cost": _listed(one_profile_cost - gain), "accepted": accepted.tolist()}
        volumes_kw["rejection_cost"] = offer.floor_kw
    if exchange:
        offer = with_limit_prices(offer, exchange)
        volumes_kw["rounding_cost"] = offer.bid_kw[0]
    planned = profiles.plans[0]._replace(supply_kw=outcome.supply_kw)
    found = cost_if_bought(placed, planned, list(volumes_kw.values()), executor)
    extra = np.maximum(np.subtract(found, planned.cost(placed)), 0)
    risk |= dict(zip(volumes_kw, _listed(extra), strict=True))
    traded = np.abs(outcome.supply_kw[blocks.first] * blocks.price_per_kwh) @ blocks.hours
    if exchange and risk["rounding_cost"] > COSTLY_ROUNDING * traded:
        view.warnings.append(
            f"Lots of {exchange.lot_mw:g} MW are large for this portfolio: rounding to them is "
            f"expected to cost {risk['rounding_cost']:,.2f} {view.currency}".rstrip()
            + f" on {view.day}, of {traded:,.2f} traded. Bid it as part of a larger one."
        )
    return replace(offer, risk=risk)


def write_offer(offer: Offer, portfolio: Portfolio, day: date, folder: Path) -> None:
    has_profiles = "bid_profiles" in portfolio.model_fields_set or bool(portfolio.exchange)
    offer.write(folder, has_profiles)
    if portfolio.exchange:
        write_orders(offer, portfolio.exchange, day, folder)


def write_copied_offer(bid: pd.DataFrame, portfolio: Portfolio, day: date, folder: Path) -> None:
    """The orders, if the portfolio has any, of a bid for which no plan was made."""
    if exchange := portfolio.exchange:
        edges = np.append(seconds_of(bid.start), seconds_of(bid.end)[-1]).astype(np.int64)
        offer = Offer(edges, in_lots(bid.bid_kw.to_numpy(), exchange.lot_kw)[None], np.zeros(1))
        write_offer(with_limit_prices(offer, exchange), portfolio, day, folder)


def _to_watts(bid_kw: Floats) -> Floats:
    return np.asarray(bid_kw.round(3) + 0.0)  # adding 0 turns -0.0 into 0.0


def _listed(values: Floats) -> Any:
    return values.round(4).tolist()
