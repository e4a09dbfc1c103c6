"""A daily step in a sentence, a table and a chart, for the terminal and the Prefect UI."""

from datetime import date
from typing import Any

import pandas as pd
import xarray as xr

from cohem.operation.records import SETTLED_FILE, Records, Stage
from cohem.operation.settlement import PREFIXES
from cohem.portfolio.schema import Portfolio
from cohem.report import colours
from cohem.report.charts import Curve, line_chart
from cohem.report.comparison import difference
from cohem.report.page import chart_svg
from cohem.report.summary import Summary, plan_chart_svg, plan_summary
from cohem.report.time_axes import date_name, time_axis
from cohem.report.wording import fixed, money, printable, titled
from cohem.store.datasets import read_dataset
from cohem.store.plans import PLAN_STORE


def step_summary(records: Records, day: date, stage: Stage) -> Summary:
    if stage is Stage.SETTLEMENT:
        return settlement_summary(records.record(day, stage))
    return plan_summary(read_dataset(records.folder(day, stage) / PLAN_STORE, "plan"))


def step_chart_svg(records: Records, day: date, stage: Stage, portfolio: Portfolio) -> str:
    if stage is Stage.SETTLEMENT:
        return settlement_chart_svg(records.slots(day, stage, SETTLED_FILE), portfolio)
    return plan_chart_svg(read_dataset(records.folder(day, stage) / PLAN_STORE, "plan"))


def settlement_summary(record: dict[str, Any]) -> Summary:
    currency, cost, before = (
        printable(record["currency"]),
        record["cost"],
        record["unscheduled_cost"],
    )
    headline = (
        f"{date_name(pd.Timestamp(record['day']))} cost {money(cost, currency)}, which is "
        f"{difference(cost, before, currency)} {'more' if cost > before else 'less'} than with "
        "no scheduling."
    )
    table = [["Policy", titled("Cost", currency), "Day-ahead", "Imbalance", "kWh", "Peak, kW"]]
    for name, prefix in zip(("coordinated", "unscheduled"), PREFIXES, strict=True):
        costs = (money(record[f"{prefix}{part}cost"]) for part in ("", "day_ahead_", "imbalance_"))
        sizes = fixed(record[f"{prefix}energy_kwh"], 0), fixed(record[f"{prefix}peak_kw"], 1)
        table.append([name, *costs, *sizes])
    notes = [
        "Each policy is settled against its own bid.",
        "Jobs move across midnight, so judge the saving over many days.",
    ]
    return Summary(headline, table, notes)


def settlement_chart_svg(slots: pd.DataFrame, portfolio: Portfolio) -> str:
    """The bid against the load, as an SVG image."""
    clock = {"timezone": portfolio.timezone, "slot_minutes": portfolio.slot_minutes}
    time = time_axis(
        xr.Dataset(coords={"time": slots.start.dt.tz_localize(None).array}, attrs=clock)
    )
    series = [
        Curve("Actual load", slots.load_kw, colours.PLAN),
        Curve("Bid", slots.bid_kw, colours.SUPPLY, "thin", steps=True),
        Curve("Unscheduled", slots.unscheduled_load_kw, colours.UNSCHEDULED, "thin"),
    ]
    return chart_svg(line_chart("Bid against actual load", time, "Power, kW", series).widened())
