"""The delivery day of a dated plan: what is bought for it, against what it is expected to use."""

import math

import numpy as np
import xarray as xr

from cohem.report.page import KeyFigure, PageTable
from cohem.report.plan_findings import energy
from cohem.report.time_axes import local_times
from cohem.report.wording import counted, fixed, money, titled


def bid_figure(plan: xr.Dataset, delivery: slice) -> KeyFigure:
    amount, unit = energy(plan, "supply_kw", delivery).split()
    expected = energy(plan, "expected_load_kw", delivery)
    return KeyFigure("Bid for the day", amount, unit, f"load {expected}")


def bid_table(plan: xr.Dataset, delivery: slice) -> PageTable:
    """The bid beside the load that it is for, by the hour, or shorter where the bid is."""
    day, currency = plan.isel(time=delivery), plan.attrs["currency"]
    changes = np.flatnonzero(np.diff(day["supply_kw"])) + 1
    slots_an_hour = max(round(60 / plan.attrs["slot_minutes"]), 1)
    each = math.gcd(slots_an_hour, day.sizes["time"], *changes.tolist())

    def means(name: str, factor: float = 1) -> list[str]:
        values = factor * day[name].to_numpy().reshape(-1, each).mean(axis=1)
        return [fixed(value, 1) for value in values]

    columns = {
        "From": [f"{start:%H:%M %Z}" for start in local_times(day)[::each]],
        "Bid, kW": means("supply_kw"),
        "Expected load, kW": means("expected_load_kw"),
        "Unscheduled, kW": means("unscheduled_load_kw"),
    }
    notes = []
    if "supply_price_per_kwh" in day:
        columns[f"{titled('Price', currency)} per MWh"] = means("supply_price_per_kwh", 1000)
        cost = (day["supply_kw"] * day["supply_price_per_kwh"]).sum() * plan.attrs["slot_minutes"]
        notes.append(f"At these prices the bid costs {money(float(cost) / 60, currency)}.")
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return PageTable(rows, f"The bid in {counted(len(rows) - 1, 'block')}", notes, folded=True)
