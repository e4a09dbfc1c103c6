"""The delivery day of a dated plan: what is bought for it, against what it is expected to use."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from cohem.report.page import KeyFigure, PageTable, peak_figure
from cohem.report.plan_findings import day_cost, energy, is_schedule, mean_prices
from cohem.report.time_axes import local_times
from cohem.report.wording import counted, fixed, money, titled


def delivery_figures(plan: xr.Dataset, delivery: slice) -> list[KeyFigure]:
    """The delivery day alone, and then the one figure of the whole horizon, which says so."""
    currency, day = plan.attrs["currency"], plan.isel(time=delivery)
    amount, unit = energy(plan, "supply_kw", delivery).split()
    label = "Bought for the day" if is_schedule(plan) else "Bid for the day"
    figures = [KeyFigure(label, amount, unit, f"load {energy(plan, 'expected_load_kw', delivery)}")]
    if math.isfinite(cost := day_cost(plan, "supply_kw", delivery)):
        prices = "the auction's prices" if is_schedule(plan) else "forecast prices"
        figures.append(KeyFigure("Its cost", money(cost), currency, f"at {prices}"))
    planned, unscheduled = mean_prices(plan, delivery)
    if math.isfinite(planned + unscheduled):
        unit, before = (
            f"{currency}/MWh" if currency else "per MWh",
            f"unscheduled {money(unscheduled)}",
        )
        figures.append(KeyFigure("Price of the load", money(planned), unit, before))
    peaks = (float(day[name].max()) for name in ("expected_load_kw", "unscheduled_load_kw"))
    return [*figures, replace(peak_figure(*peaks), label="The day's peak")]


def bid_table(plan: xr.Dataset, delivery: slice) -> PageTable:
    """The bid beside the load that it is for, by the hour, or shorter where the bid is."""
    day, currency = plan.isel(time=delivery), plan.attrs["currency"]
    changes = np.flatnonzero(np.diff(day["supply_kw"])) + 1
    slots_an_hour = max(round(60 / plan.attrs["slot_minutes"]), 1)
    each = math.gcd(slots_an_hour, day.sizes["time"], *changes.tolist())

    def means(variable: str, factor: float = 1) -> list[str]:
        values = factor * day[variable].to_numpy().reshape(-1, each).mean(axis=1)
        return [fixed(value, 1) for value in values]

    name = "What was bought" if is_schedule(plan) else "The bid"
    columns = {
        "From": [f"{start:%H:%M %Z}" for start in local_times(day)[::each]],
        "Bought, kW" if is_schedule(plan) else "Bid, kW": means("supply_kw"),
        "Expected load, kW": means("expected_load_kw"),
        "Unscheduled, kW": means("unscheduled_load_kw"),
    }
    notes = []
    if "supply_price_per_kwh" in day:
        columns[f"{titled('Price', currency)} per MWh"] = means("supply_price_per_kwh", 1000)
        cost = money(day_cost(plan, "supply_kw", delivery), currency)
        notes.append(f"At these prices {name.lower()} costs {cost}.")
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return PageTable(rows, f"{name} in {counted(len(rows) - 1, 'block')}", notes, folded=True)
