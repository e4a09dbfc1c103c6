"""A settled day: its summary, its chart and its page."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cohem.operation.pages.plans import cautions
from cohem.operation.records import SETTLED_FILE, read_slots
from cohem.operation.tables import slot_dataset
from cohem.report import colours
from cohem.report.charts import Band, Chart, Curve, line_chart, stored_steps
from cohem.report.comparison import difference, saving_share, share_or_money
from cohem.report.devices import charge_chart, power_chart, warmth_chart
from cohem.report.page import KeyFigure, Page, PageTable, Section, peak_figure, tone_of
from cohem.report.summary import Summary
from cohem.report.time_axes import date_name, time_axis
from cohem.report.wording import fixed, money, number, printable, titled

_POLICIES = {"coordinated": "", "selfish": "selfish_", "unscheduled": "unscheduled_"}


def settlement_summary(record: dict[str, Any]) -> Summary:
    currency = printable(record["currency"])
    cost, before = record["cost"], record["unscheduled_cost"]
    headline = (
        f"{date_name(pd.Timestamp(record['day']))} cost {money(cost, currency)}, which is "
        f"{difference(cost, before, currency)} {'more' if cost > before else 'less'} than with "
        "no scheduling."
    )
    table = [["Policy", titled("Cost", currency), "Day-ahead", "Imbalance", "kWh", "Peak, kW"]]
    for name, prefix in _POLICIES.items():
        if f"{prefix}cost" in record:
            parts = (record[f"{prefix}{part}cost"] for part in ("", "day_ahead_", "imbalance_"))
            sizes = fixed(record[f"{prefix}energy_kwh"], 0), fixed(record[f"{prefix}peak_kw"], 1)
            table.append([name, *map(money, parts), *sizes])
    notes = [
        "Each policy is settled against its own bid.",
        "Energy moves across midnight, so judge the saving over many days.",
    ]
    if wear := record.get("wear_cost"):
        notes.append(f"The cost has {money(wear, currency)} of battery wear in it.")
    return Summary(headline, table, notes)


def settled_slots(folder: Path, record: dict[str, Any]) -> xr.Dataset:
    return slot_dataset(read_slots(folder / SETTLED_FILE), record["timezone"])


def settlement_chart(slots: xr.Dataset) -> Chart:
    series = [
        Curve("Actual load", slots["load_kw"], colours.PLAN),
        Curve("Bid", slots["bid_kw"], colours.SUPPLY, "thin", steps=True),
        Curve("Unscheduled", slots["unscheduled_load_kw"], colours.UNSCHEDULED, "thin"),
        *stored_steps(slots, "selfish_load_kw", "Selfish", colours.SELFISH, "dashed"),
    ]
    return line_chart("Bid against actual load", time_axis(slots), "Power, kW", series).widened()


def settlement_page(folder: Path, record: dict[str, Any]) -> Page:
    slots, summary = settled_slots(folder, record), settlement_summary(record)
    currency, cost, before = record["currency"], record["cost"], record["unscheduled_cost"]
    saving = share_or_money(saving_share(cost, before), before - cost, currency)
    hours = slots.attrs["slot_minutes"] / 60
    missed_kwh = float(abs(slots["load_kw"] - slots["bid_kw"]).sum()) * hours
    # Where batteries or solar offset most of the load, what is left has no price of its own.
    is_load = record["energy_kwh"] > float(abs(slots["load_kw"]).sum()) * hours / 2
    price = f"{money(1000 * cost / record['energy_kwh'])} per MWh" if is_load else ""
    return Page(
        kind="Settlement",
        title=record["portfolio"],
        headline=summary.headline,
        facts=[f"{number(record['energy_kwh'])} kWh", f"made at {record['made_at']}"],
        figures=[
            KeyFigure("Settled cost", money(cost), currency, price),
            KeyFigure(
                "Saving",
                *saving,
                f"unscheduled {money(before)}",
                tone_of(cost < before, cost > before),
            ),
            KeyFigure(
                "Imbalance",
                money(record["imbalance_cost"]),
                currency,
                f"{number(missed_kwh)} kWh off the bid",
            ),
            peak_figure(record["peak_kw"], record["unscheduled_peak_kw"]),
        ],
        cautions=cautions(record),
        warnings=[text for text in record["warnings"] if text not in cautions(record)],
        sections=[
            Section(
                "Load and cost",
                [settlement_chart(slots), PageTable(summary.table, notes=summary.notes)],
            ),
            *_devices(slots, record),
            Section("Prices and forecasts", [_prices(slots, currency), _forecast(slots)]),
        ],
        footer=f"Settled by cohem {record['package_version']}.",
    )


def _devices(slots: xr.Dataset, record: dict[str, Any]) -> list[Section]:
    time = time_axis(slots)
    charts = [
        *power_chart("Power by kind of device", slots, "load_kw", time),
        *charge_chart("State of charge", slots, record.get("battery_capacity_kwh", np.nan), time),
        *warmth_chart("Temperature", slots, record.get("comfort_band_k", np.nan), time),
    ]
    return [Section("Devices", charts)] if charts else []


def _prices(slots: xr.Dataset, currency: str) -> Chart:
    series = [
        Curve("Day-ahead", slots["day_ahead_price_per_mwh"], colours.SUPPLY),
        Curve("Shortfall cost", slots["imbalance_buy_price_per_mwh"], colours.ADVERSE, "thin"),
        Curve("Surplus earned", slots["imbalance_sell_price_per_mwh"], colours.SURPLUS, "thin"),
        Curve("Forecast", slots["price_forecast_per_mwh"], colours.FORECAST, "dashed"),
    ]
    unit = f"{titled('Price', currency)} per MWh"
    return line_chart("Prices", time_axis(slots), unit, series, steps=True)


def _forecast(slots: xr.Dataset) -> Chart:
    series = [
        Curve("Forecast", slots["forecast_kw"], colours.FORECAST, "dashed"),
        Curve("Unscheduled", slots["unscheduled_load_kw"], colours.UNSCHEDULED),
    ]
    band = Band("10 to 90%", slots["forecast_p10_kw"], slots["forecast_p90_kw"], colours.FORECAST)
    title = "Unscheduled load, as forecast at gate closure"
    return line_chart(title, time_axis(slots), "Power, kW", series, bands=[band])
