"""What is expected of a delivery day at its gate closure, had nothing been scheduled."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.coordination.executor import Executor
from cohem.coordination.settings import Settings
from cohem.coordination.shards import place
from cohem.model.costs import spread_kw
from cohem.operation.records import Stage
from cohem.operation.tables import by_slot
from cohem.portfolio.as_of import AsOf
from cohem.portfolio.day import Outlook

_Z = NormalDist().inv_cdf(0.9)


class Expectation(NamedTuple):
    """All of a step that does not depend on the days before. Only a bid has a `forecast`."""

    outlook: Outlook
    forecast: pd.DataFrame | None


def expect(view: AsOf, stage: Stage, settings: Settings, executor: Executor) -> Expectation:
    outlook = Outlook.of(view)
    forecast = unscheduled_forecast(outlook, settings, executor) if stage is Stage.BID else None
    return Expectation(outlook, forecast)


def unscheduled_forecast(outlook: Outlook, settings: Settings, executor: Executor) -> pd.DataFrame:
    """By slot: the load with its 10 and 90% quantiles, its own best bid, and the price."""
    problem = outlook.problem(idle_until=outlook.view.end)
    placed = place(problem, Settings(shard_houses=settings.shard_houses), executor)
    load = placed.unscheduled
    reach_kw = _Z * spread_kw(placed.costs, load.variance)
    # Appliances can only add to the base load, however few of them there are.
    least_kw = outlook.base_load.mean - _Z * outlook.base_load.sd
    table = by_slot(
        outlook.edges,
        forecast_kw=load.mean,
        forecast_p10_kw=np.maximum(load.mean - reach_kw, least_kw),
        forecast_p90_kw=load.mean + reach_kw,
        unscheduled_bid_kw=placed.supply_for(load).round(3),
        price_forecast_per_mwh=outlook.prices.day_ahead,
        price_p10_per_mwh=outlook.prices.band[0],
        price_p90_per_mwh=outlook.prices.band[1],
    )
    assert problem.delivery_slots
    return table.iloc[slice(*problem.delivery_slots)]
