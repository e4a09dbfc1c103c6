"""Price a day's load: what was bought at the day-ahead price, and the rest as imbalance."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.model.grid import utc_text
from cohem.operation.simulation import StoreRun
from cohem.operation.store_scores import store_columns, store_warnings
from cohem.operation.tables import by_slot
from cohem.portfolio.as_of import is_usually_quiet, recorded, usual_silence_seconds
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.day import KWH_A_MWH
from cohem.portfolio.feed_watch import watch, without_former_houses
from cohem.portfolio.idle_hours import with_idle_hours
from cohem.portfolio.inputs import Inputs, Log
from cohem.portfolio.requests import between, load_kw, unscheduled
from cohem.portfolio.series import DAY, HOUR, TimeSeries, seconds_of
from cohem.portfolio.store_inputs import settlement_gaps
from cohem.portfolio.tables import History

# A log does not say when it was exported. One that falls silent before the day's end, for as long
# as it usually takes to gain this many requests, is taken to have been cut off, unless those hours
# of the week usually bring fewer, and also less than this share of a day's.
SILENT_REQUESTS, QUIET_SHARE = 5, 0.25
PREFIXES = ("", "unscheduled_")


def settlement_faults(inputs: Inputs, day: date) -> list[str]:
    """What the files lack for this day to be settled."""
    edges, purpose = inputs.clock.day_edges(day), f"settling {day}"
    tables: list[tuple[str, History]] = [(log.source, log.table) for log in inputs.logs]
    tables += [(meter.power_kw.source, meter.table) for meter in inputs.meters]
    if typical := [source for source, table in tables if table.typical]:
        remedy = "give the days' own data in its place, or leave it out"
        return [f"{source}: is only typical, and cannot be settled; {remedy}" for source in typical]
    needed = [inputs.day_ahead, inputs.accepted_kw, inputs.metered_kw]
    needed += [with_idle_hours(m.power_kw, inputs.clock, edges[-1]) for m in inputs.meters]
    if not inputs.portfolio.prices.imbalance_spread_per_mwh:
        needed += [inputs.imbalance_buy, inputs.imbalance_sell]
    faults = [fault for series in filter(None, needed) for fault in series.gap(edges, purpose)]
    faults += settlement_gaps(inputs.heating, edges[-1], purpose) if inputs.heating else []
    for log in inputs.logs:
        if _is_cut_off(log, inputs.clock, last := recorded(log)[1], edges[-1]):
            faults.append(
                f"{log.source}: ends at {utc_text(last)}, and {purpose} needs it up to "
                f"{utc_text(edges[-1])}; update the file, or choose an earlier date"
            )
    return list(dict.fromkeys(faults))


def settlement_warnings(inputs: Inputs, day: date) -> list[str]:
    """What is assumed in settling a day that has no faults."""
    edges = inputs.clock.day_edges(day)
    found = [
        f"{log.source}: Ends at {utc_text(last)}; taken as complete for {day}."
        for log in inputs.logs
        if max(last := recorded(log)[1], log.complete_until) < edges[-1]
    ]
    sides = (inputs.imbalance_buy, inputs.imbalance_sell)
    if any(np.isnan(_on(series, edges)).any() for series in sides):
        found.append("Where it has no price, imbalance is settled at imbalance_spread_per_mwh.")
    return found + store_warnings(inputs, edges, day)


def settlement_doubts(inputs: Inputs, day: date) -> list[str]:
    """The logs that look partly dead at the day's end, unless the total load is metered."""
    ends = inputs.clock.day_edges(day)[-1]
    logs = (replace(log, requests=between(log.requests, -np.inf, ends)) for log in inputs.logs)
    found = (watch(without_former_houses(log, day), inputs.clock) for log in logs)
    return [] if inputs.metered_kw else [one.text for one in found if one and one.is_doubt]


def settle_slots(
    inputs: Inputs,
    day: date,
    jobs: pd.DataFrame,
    bought_kw: TimeSeries,
    forecast: pd.DataFrame,
    stores: StoreRun | None = None,
    recorded_kw: Floats | float = 0.0,
) -> pd.DataFrame:
    """A row for each slot, for `jobs` as they started and for the same day unscheduled.

    `recorded_kw` is what the control service saw drawn, by requests that are not among `jobs`.
    """
    edges = inputs.clock.day_edges(day)
    base_kw = sum(
        with_idle_hours(m.power_kw, inputs.clock, edges[-1]).on(edges) * (-1 if m.generates else 1)
        for m in inputs.meters
    )
    columns = {
        name: TimeSeries("", seconds_of(forecast.start), seconds_of(forecast.end), values).on(edges)
        for name in forecast.columns[2:]
        for values in [forecast[name].to_numpy()]
    }
    of_stores = store_columns(inputs, stores) if stores else {}
    stores_kw = stores.power_kw.sum(axis=0) if stores else 0.0
    metered, requests_kw = inputs.metered_kw, load_kw(jobs, edges) + recorded_kw
    columns |= {
        "bid_kw": bought_kw.on(edges),
        "load_kw": metered.on(edges) if metered else base_kw + stores_kw + requests_kw,
        "unscheduled_load_kw": base_kw
        + of_stores.get("unscheduled_heaters_load_kw", 0.0)
        + load_kw(unscheduled(inputs.requests, edges[0], edges[-1]), edges),
    }
    price = inputs.day_ahead.on(edges)
    spread = inputs.portfolio.prices.imbalance_spread_per_mwh or np.nan
    buy, sell = (
        np.where(np.isnan(known := _on(series, edges)), price + side * spread, known)
        for series, side in ((inputs.imbalance_buy, 1), (inputs.imbalance_sell, -1))
    )
    columns |= {
        "day_ahead_price_per_mwh": price,
        "imbalance_buy_price_per_mwh": buy,
        "imbalance_sell_price_per_mwh": sell,
    }
    for prefix in PREFIXES:
        columns |= cost_columns(columns, prefix, inputs.clock.slot_seconds)
    return by_slot(edges, **columns, **of_stores)


def cost_columns(columns: dict[str, Floats], prefix: str, slot_seconds: int) -> dict[str, Floats]:
    """What the bid and the load with this prefix cost in each slot."""
    bid_kw, mwh_a_kw = columns[f"{prefix}bid_kw"], slot_seconds / HOUR / KWH_A_MWH
    short_kw = columns[f"{prefix}load_kw"] - bid_kw
    buy, sell = (columns[f"imbalance_{side}_price_per_mwh"] for side in ("buy", "sell"))
    return {
        f"{prefix}day_ahead_cost": bid_kw * columns["day_ahead_price_per_mwh"] * mwh_a_kw,
        f"{prefix}imbalance_cost": short_kw * np.where(short_kw > 0, buy, sell) * mwh_a_kw,
    }


def day_totals(slots: pd.DataFrame) -> dict[str, float]:
    """A settled day in a few figures."""
    hours = (slots.end - slots.start).dt.total_seconds() / HOUR
    totals: dict[str, float] = {}
    for prefix in (*PREFIXES, "selfish_") if "selfish_load_kw" in slots else PREFIXES:
        load = slots[f"{prefix}load_kw"]
        costs = {name: slots[prefix + name].sum() for name in ("day_ahead_cost", "imbalance_cost")}
        for name in ("wear_cost", "undelivered_cost"):
            if prefix + name in slots:
                costs[name] = slots[name].sum()
        figures = {"energy_kwh": load @ hours, "cost": sum(costs.values()), **costs}
        totals |= {prefix + name: v for name, v in (figures | {"peak_kw": load.max()}).items()}
    totals["forecast_mae_kw"] = (slots.forecast_kw - slots.unscheduled_load_kw).abs().mean()
    return {name: round(float(value), 6) for name, value in totals.items()}


def _on(series: TimeSeries | None, edges: Ints) -> Floats:
    return series.on(edges) if series else np.full(len(edges) - 1, np.nan)


def _is_cut_off(log: Log, clock: MarketClock, last: float, until: float) -> bool:
    if log.complete_until >= until:
        return False
    if log.observed or log.requests.empty:
        return last < until
    gap = usual_silence_seconds(log)
    few = min(SILENT_REQUESTS, QUIET_SHARE * DAY / max(gap, 1))
    return last < until - SILENT_REQUESTS * gap and not is_usually_quiet(log, clock, until, few)
