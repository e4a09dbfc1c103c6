"""The portfolio's page: each day's state, and the month so far."""

from contextlib import suppress
from datetime import date
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cohem import wall_clock
from cohem.errors import InputError
from cohem.model.grid import utc_text
from cohem.operation.alerts import Alert, stored_failure
from cohem.operation.pages.plans import cautions
from cohem.operation.records import Records, Stage
from cohem.planning.steps import BID_FILE
from cohem.portfolio.clock import ONE_DAY
from cohem.portfolio.series import HOUR
from cohem.report import REPORT_FILE, colours
from cohem.report.charts import Curve, bar_chart
from cohem.report.comparison import difference, saving_share, share_or_money
from cohem.report.page import KeyFigure, Link, Page, PageTable, Section, tone_of
from cohem.report.time_axes import date_axis, date_name
from cohem.report.wording import MISSING, counted, fixed, money, number, titled

DAYS_SHOWN, DAYS_CAUTIONED = 62, 3
_STATES = {
    Alert.LATE: "late",
    Alert.STAND_IN: "stand-in",
    Alert.UNUSUAL: "unusual",
    Alert.INPUTS: "inputs in doubt",
}
Record = dict[str, Any]


def overview_page(records: Records) -> Page:
    stored = records.days()
    latest = stored[-1]
    while stored_failure(records.root, latest + ONE_DAY, Stage.BID):
        latest += ONE_DAY
    days = [latest - n * ONE_DAY for n in range(min((latest - stored[0]).days + 1, DAYS_SHOWN))]
    found: dict[tuple[date, Stage], Record] = {}
    for step in ((day, stage) for day in days for stage in Stage):
        with suppress(InputError):
            found[step] = records.record(*step)
    lacking = ((day, stage) for day in days for stage in Stage if not records.has(day, stage))
    failed = {step: why for step in lacking if (why := stored_failure(records.root, *step))}
    settled = {day: one for (day, stage), one in found.items() if stage is Stage.SETTLEMENT}
    last = max(settled, default=days[0])
    month = {day: settled[day] for day in sorted(settled) if day >= last.replace(day=1)}
    currency = next((one["currency"] for one in settled.values()), "")
    return Page(
        kind="Portfolio",
        title=next((one["portfolio"] for one in found.values()), records.root.name),
        headline=_headline(month, last, currency),
        facts=[f"latest day {_name(days[0])}", f"as of {utc_text(wall_clock.now())}"],
        figures=_figures(list(month.values()), currency) if month else [],
        cautions=list(failed.values())[:DAYS_CAUTIONED]
        + [
            f"{stage.capitalize()} for {_name(day)}: {caution}"
            for (day, stage), record in found.items()
            if day in days[:DAYS_CAUTIONED]
            for caution in cautions(record)
        ],
        sections=[
            Section("The month so far", [_savings(month, currency)] if month else []),
            Section("Day by day", [_days_table(records, days, found, set(failed), currency)]),
        ],
        footer=f"Written by cohem {version('cohem')} after each step. It shows the latest "
        f"{DAYS_SHOWN} days.",
    )


def _name(day: date) -> str:
    return date_name(pd.Timestamp(day))


def _total(settled: list[Record], name: str) -> float:
    return float(sum(record[name] for record in settled))


def _headline(month: dict[date, Record], last: date, currency: str) -> str:
    if not month:
        return "No day has been settled yet."
    cost, before = (_total(list(month.values()), name) for name in ("cost", "unscheduled_cost"))
    return (
        f"{last:%B %Y} so far: {counted(len(month), 'settled day')} cost {money(cost, currency)}, "
        f"which is {difference(cost, before, currency)} {'more' if cost > before else 'less'} "
        "than with no scheduling."
    )


def _figures(month: list[Record], currency: str) -> list[KeyFigure]:
    cost, before, kwh = (_total(month, n) for n in ("cost", "unscheduled_cost", "energy_kwh"))
    saving = share_or_money(saving_share(cost, before), before - cost, currency)
    tone, price = tone_of(cost < before, cost > before), 1000 * cost / kwh if kwh > 0 else np.nan
    return [
        KeyFigure("Settled cost", money(cost), currency, f"unscheduled {money(before)}"),
        KeyFigure("Saving", *saving, f"over {counted(len(month), 'day')}", tone),
        KeyFigure("Energy", number(kwh / 1000), "MWh", f"{money(price, currency)} per MWh"),
        KeyFigure("Imbalance", money(_total(month, "imbalance_cost")), currency, "of that cost"),
        KeyFigure("Peak load", number(max(record["peak_kw"] for record in month)), "kW"),
    ]


def _savings(month: dict[date, Record], currency: str) -> Any:
    saving = [record["unscheduled_cost"] - record["cost"] for record in month.values()]
    days = date_axis(xr.DataArray(np.array(list(month), "datetime64[ns]")))
    bars = [Curve("Settled", saving, colours.PLAN)]
    unit = titled("Saving", currency)
    return bar_chart("Saving by day", days, unit, bars, loss_colour=colours.ADVERSE).widened()


def _days_table(
    records: Records,
    days: list[date],
    found: dict[tuple[date, Stage], Record],
    failed: set[tuple[date, Stage]],
    currency: str,
) -> PageTable:
    def state(day: date, stage: Stage) -> str:
        if not (record := found.get((day, stage))):
            if records.has(day, stage):
                return "damaged"
            if (day, stage) in failed:
                return "failed"
            passed = any(other > day and step is stage for other, step in found)
            return "missing" if passed else "to come"
        marks = [word for alert, word in _STATES.items() if alert in record.get("alerts", ())]
        if record.get("after_gate") and "late" not in marks:
            marks.insert(0, "filled in")
        text = ", ".join(marks) or ("on time" if "after_gate" in record else "done")
        has_page = (records.folder(day, stage) / REPORT_FILE).is_file()
        return Link(text, f"{day}/{stage}/{REPORT_FILE}") if has_page else text

    def figures(day: date) -> list[str]:
        bought = MISSING
        with suppress(InputError):
            bid = records.slots(day, Stage.BID, BID_FILE)
            bought = fixed(bid.bid_kw @ (bid.end - bid.start).dt.total_seconds() / HOUR, 0)
        if not (one := found.get((day, Stage.SETTLEMENT))):
            return [bought, MISSING, MISSING, MISSING]
        saving = one["unscheduled_cost"] - one["cost"]
        return [bought, fixed(one["energy_kwh"], 0), money(one["cost"]), money(saving)]

    header = ["Delivery day", *(stage.capitalize() for stage in Stage), "Bid, kWh", "Used, kWh"]
    rows = [[_name(day), *(state(day, stage) for stage in Stage), *figures(day)] for day in days]
    note = "A bid that was filled in was made after its delivery day, and was never traded."
    notes = [note] * any("filled in" in row[1] for row in rows)
    return PageTable([[*header, titled("Cost", currency), "Saving"], *rows], "", notes, 4)
