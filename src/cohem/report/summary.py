"""A result in a few words and one small table, for the terminal, the Prefect UI and the page."""

from typing import NamedTuple

import xarray as xr


class Summary(NamedTuple):
    """Plain text throughout. The first row of `table` is its header."""

    headline: str
    table: list[list[str]]
    notes: list[str]


def plan_summary(plan: xr.Dataset) -> Summary:
    table = [["Policy", "Expected cost", "Peak, kW"]]
    for name, prefix in ((plan.attrs["method"], ""), ("unscheduled", "unscheduled_")):
        cost = plan[f"{prefix or 'expected_'}cost"]
        table.append([name, f"{float(cost):,.2f}", f"{float(plan[f'{prefix}peak_kw']):,.1f}"])
    return Summary(plan.attrs["name"], table, list(plan.attrs["warnings"]))
