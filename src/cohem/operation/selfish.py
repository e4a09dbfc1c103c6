"""A backtest's second baseline: each household starts its jobs where they cost it least.

The gap between that and our schedule is the gain from coordination itself. A household knows the
prices that the schedule in force knows, published or forecast, and thinks again at each auction.
The retailer of such households buys the best bid for their expected load.
"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.operation.history import REACH_SECONDS
from cohem.operation.records import (
    SETTLED_FILE,
    Records,
    Stage,
    amend_record,
    read_record,
    read_slots,
)
from cohem.operation.settlement import cost_columns, day_totals
from cohem.operation.tables import by_slot
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.day import KWH_A_MWH
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.requests import between, energy_curve, load_kw, unscheduled
from cohem.portfolio.series import HOUR, seconds_of
from cohem.store.csv_output import write_csv
from cohem.store.datasets import read_dataset
from cohem.store.plans import PLAN_STORE

SELFISH_FILE = "selfish.csv"
_JOBS_AT_ONCE = 4096


def has_selfish_baseline(inputs: Inputs) -> bool:
    """It is for jobs that start once and state their deadline."""
    return not inputs.has_stores and not any(
        getattr(usage, "pausable", False) or getattr(usage, "departure", "known") != "known"
        for usage in inputs.portfolio.usage
    )


def add_selfish(folder: Path, inputs: Inputs, records: Records, day: date, stage: Stage) -> None:
    """Add the baseline's part to a step's new folder."""
    if stage is Stage.SETTLEMENT:
        _settle(folder, inputs, records, day)
        return
    plan = read_dataset(folder / PLAN_STORE, "plan")
    first = int(plan["time"].to_numpy()[0].astype("datetime64[s]").astype(int))
    edges = first + inputs.clock.slot_seconds * np.arange(plan.sizes["time"] + 1)
    # With every price at zero a plan has neither, and nobody has a reason to wait.
    bid_kw = plan.get("selfish_supply_kw", plan["unscheduled_supply_kw"]).to_numpy()
    price = plan.get("supply_price_per_kwh", 0 * plan["supply_kw"]).to_numpy()
    table = by_slot(edges, bid_kw=bid_kw.round(3), price_per_mwh=KWH_A_MWH * price)
    if stage is Stage.BID:
        table = table.iloc[slice(*plan.attrs["delivery_slots"])]
    unused = "price_per_mwh" if stage is Stage.BID else "bid_kw"
    write_csv(table.drop(columns=unused), folder / SELFISH_FILE)


def _settle(folder: Path, inputs: Inputs, records: Records, day: date) -> None:
    slots, edges = read_slots(folder / SETTLED_FILE), inputs.clock.day_edges(day)
    jobs = selfish_jobs(inputs, records, edges[0], edges[-1])
    on_request = unscheduled(inputs.requests, edges[0], edges[-1])
    columns = {name: slots[name].to_numpy() for name in slots.columns[2:]}
    moved_kw = load_kw(jobs, edges) - load_kw(on_request, edges)
    columns["selfish_load_kw"] = columns["unscheduled_load_kw"] + moved_kw
    columns["selfish_bid_kw"] = records.slots(day, Stage.BID, SELFISH_FILE).bid_kw.to_numpy()
    columns |= cost_columns(columns, "selfish_", inputs.clock.slot_seconds)
    write_csv(slots := by_slot(edges, **columns), folder / SETTLED_FILE)
    totals = {name: v for name, v in day_totals(slots).items() if name.startswith("selfish_")}
    amend_record(folder, read_record(folder) | totals)


def selfish_jobs(inputs: Inputs, records: Records, first: int, until: int) -> pd.DataFrame:
    """The jobs that may draw power in [first, until), each with its selfish `start`."""
    clock, jobs = inputs.clock, between(inputs.requests, first - REACH_SECONDS, until)
    jobs = jobs[(jobs.run_seconds > 0) & (jobs.latest_start + jobs.run_seconds > first)]
    requested = jobs.requested.to_numpy()
    start, day = requested.astype(float), clock.day_of(requested.min(initial=first))
    while (now := clock.auction_results(day)) < until:
        waiting = (start >= now) & (requested < clock.auction_results(day + ONE_DAY))
        if waiting.any() and records.has(day, Stage.SCHEDULE):
            known = records.slots(day, Stage.SCHEDULE, SELFISH_FILE)
            edges = np.append(seconds_of(known.start), seconds_of(known.end)[-1])
            start[waiting] = cheapest_starts(jobs[waiting], edges, known.price_per_mwh.to_numpy())
        day += ONE_DAY
    return jobs.assign(start=start)


def cheapest_starts(jobs: pd.DataFrame, edges: Ints | Floats, price: Floats) -> Floats:
    """For each job the earliest of its cheapest starts: at once, on an edge, or at the last moment.

    None is before the first edge. After the last, the mean price is taken to hold.
    """
    knots = np.append(edges, edges[-1] + REACH_SECONDS)
    paid = np.append(0, np.cumsum(np.append(price, price.mean()) * np.diff(knots) / HOUR))
    found = []
    for first in range(0, len(jobs), _JOBS_AT_ONCE):
        some = jobs.iloc[first : first + _JOBS_AT_ONCE]
        earliest = np.maximum(some.requested.to_numpy(), edges[0])[:, None]
        starts: Floats = np.clip(
            edges, earliest, np.maximum(some.latest_start.to_numpy()[:, None], earliest)
        )
        ends: Floats = starts + some.run_seconds.to_numpy()[:, None]
        cost = np.interp(ends, knots, paid) - np.interp(starts, knots, paid)
        for row in np.flatnonzero(some.profile_kw.notna()):
            job = some.iloc[row]
            seconds, drawn = energy_curve(job.run_seconds, job.energy_kwh, job.profile_kw)
            steps = np.diff(np.interp(np.add.outer(starts[row], seconds), knots, paid))
            cost[row] = steps @ (HOUR * np.diff(drawn) / np.diff(seconds))
        found.append(starts[np.arange(len(some)), cost.round(6).argmin(axis=1)])
    return np.concatenate(found)
