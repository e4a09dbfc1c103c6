"""The page of a bid or a schedule: that of its plan, with what its record adds."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cohem.operation.alerts import Alert
from cohem.operation.pages.risk import risk_sections
from cohem.operation.records import Stage, read_slots
from cohem.operation.tables import slot_dataset
from cohem.planning.steps import BID_FILE
from cohem.report import colours
from cohem.report.charts import Curve, line_chart
from cohem.report.page import KeyFigure, Page, PageTable, Section
from cohem.report.plan import plan_page
from cohem.report.summary import Summary
from cohem.report.time_axes import date_name, local_times, time_axis
from cohem.report.wording import fixed, number
from cohem.store.datasets import read_dataset
from cohem.store.plans import PLAN_STORE


def stored_plan(folder: Path, record: dict[str, Any]) -> xr.Dataset:
    """The plan, knowing which step it is."""
    step = Stage(record["format"].removeprefix("cohem "))
    return read_dataset(folder / PLAN_STORE, "plan").assign_attrs(step=step.value)


def planned_page(folder: Path, record: dict[str, Any]) -> Page:
    if "copied_from" in record:
        page = _copy_page(folder, record)
    else:
        page = plan_page(folder, plan := stored_plan(folder, record))
        risk = risk_sections(folder, plan.attrs["timezone"], plan.attrs["currency"])
        page = replace(page, sections=[page.sections[0], *risk, *page.sections[1:]])
    marks = cautions(record)
    return replace(
        page,
        kind=f"Stand-in {page.kind.lower()}" if record.get("fallback") else page.kind,
        facts=[*page.facts, f"made at {record['made_at']}"]
        + ["after the gate had closed"] * record.get("after_gate", False),
        cautions=[*marks, *page.cautions],
        warnings=[warning for warning in record["warnings"] if warning not in marks],
    )


def cautions(record: dict[str, Any]) -> list[str]:
    """What the step's alerts say, the most pressing first."""
    alerts = record.get("alerts", {})
    found = [alerts.get(Alert.LATE), stand_in(record), alerts.get(Alert.UNUSUAL)]
    return list(filter(None, [*found, alerts.get(Alert.INPUTS)]))


def stand_in(record: dict[str, Any]) -> str | None:
    return f"This is a stand-in. {record['fallback']}" if record.get("fallback") else None


def copy_summary(folder: Path, record: dict[str, Any]) -> Summary:
    bid = _bid(folder, record)
    headline = (
        f"The bid for {date_name(pd.Timestamp(record['day']))} is {number(_energy_kwh(bid))} kWh, "
        f"copied from {date_name(pd.Timestamp(record['copied_from']))}."
    )
    table = [["Bid", "kWh", "Peak, kW"]]
    table.append(["copied", fixed(_energy_kwh(bid), 0), fixed(float(bid["bid_kw"].max()), 1)])
    return Summary(headline, table, ["No plan was made, so it has no expected cost."])


def copy_chart(folder: Path, record: dict[str, Any]) -> Any:
    bid = _bid(folder, record)
    curve = Curve("Bid", bid["bid_kw"], colours.SUPPLY, steps=True)
    return line_chart("The bid", time_axis(bid), "Power, kW", [curve]).widened()


def _copy_page(folder: Path, record: dict[str, Any]) -> Page:
    bid, summary = _bid(folder, record), copy_summary(folder, record)
    blocks = zip(local_times(bid), bid["bid_kw"].to_numpy(), strict=True)
    rows = [["From", "Bid, kW"], *([f"{at:%H:%M %Z}", fixed(kw, 1)] for at, kw in blocks)]
    table = PageTable(rows, f"The bid in {len(rows) - 1} blocks", folded=True)
    return Page(
        kind="Bid",
        title=record["portfolio"],
        headline=summary.headline,
        figures=[
            KeyFigure("Bid for the day", number(_energy_kwh(bid)), "kWh"),
            KeyFigure("Peak of the bid", number(float(bid["bid_kw"].max())), "kW"),
        ],
        sections=[Section("The delivery day", [copy_chart(folder, record), table, *summary.notes])],
        footer=f"Made by cohem {record['package_version']}.",
    )


def _bid(folder: Path, record: dict[str, Any]) -> xr.Dataset:
    return slot_dataset(read_slots(folder / BID_FILE), record["timezone"])


def _energy_kwh(bid: xr.Dataset) -> float:
    return float(bid["bid_kw"].sum()) * float(bid.attrs["slot_minutes"]) / 60
