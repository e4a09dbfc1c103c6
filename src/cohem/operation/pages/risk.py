"""The part of a bid's page on prices that are not yet known."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cohem.bidding.offer import OFFER_FILE, Offer
from cohem.bidding.orders import BLOCK_ORDER_FILE, CURVE_ORDER_FILE, ORDERS_FILE
from cohem.operation.auction import read_offer
from cohem.operation.tables import by_slot, slot_dataset
from cohem.report import colours
from cohem.report.axes import Axis
from cohem.report.charts import Band, Chart, Curve, histogram, line_chart
from cohem.report.page import PageTable, Section
from cohem.report.time_axes import time_axis
from cohem.report.wording import counted, fixed, listed, money, percent, power_unit, titled

FEWEST_SCENARIOS = 7


def risk_sections(folder: Path, timezone: str, currency: str) -> list[Section]:
    """Nothing for a bid that was copied, or made before offers were stored."""
    if not (folder / OFFER_FILE).exists() or not (offer := read_offer(folder)).risk:
        return []
    time = time_axis(slot_dataset(by_slot(offer.edges), timezone))
    risk, parts = offer.risk, list[Chart | PageTable | str]()
    if len(risk["one_profile_cost"]) >= FEWEST_SCENARIOS:
        parts += [_fan(risk, time, currency), _cost_spread(risk, currency)]
    else:
        parts += ["The history of prices is too short to say how far their forecast may be off."]
    if len(offer.bid_kw) > 1:
        parts += [_profiles(offer, time), _profile_table(offer, currency)]
    return [Section("Prices not yet known", [*parts, *offer_notes(folder, currency)])]


def offer_notes(folder: Path, currency: str) -> list[str]:
    """What a rejection and the rounding would cost, and where the orders are."""
    if not (folder / OFFER_FILE).exists():
        return []
    offer, notes = read_offer(folder), []
    if "rejection_cost" in offer.risk:
        notes.append(
            f"Of {len(offer.bid_kw)} profiles, the auction takes one. If the group is rejected "
            "whole, only their floor is bought. The schedule then plans around that, at an "
            f"expected extra cost of {money(offer.risk['rejection_cost'], currency)}."
        )
    names = (ORDERS_FILE, CURVE_ORDER_FILE, BLOCK_ORDER_FILE)
    if written := [name for name in names if (folder / name).exists()]:
        notes.append(f"The orders are in {listed(written)}, and have not been sent.")
    if "rounding_cost" in offer.risk:
        cost = money(offer.risk["rounding_cost"], currency)
        notes.append(f"Rounding them to whole lots is expected to cost {cost}.")
    return notes


def _fan(risk: dict[str, Any], time: Axis, currency: str) -> Chart:
    at = risk["price_percentiles"]
    bands = [
        Band(f"{low} to {high}%", at[low], at[high], colour)
        for low, high, colour in (("25", "75", colours.PLAN), ("10", "90", colours.SURPLUS))
    ]
    days = counted(len(risk["one_profile_cost"]), "earlier day")
    return line_chart(
        "The day-ahead price",
        time,
        f"{titled('Price', currency)} per MWh",
        [Curve("Forecast", risk["price_per_mwh"], colours.SUPPLY)],
        bands=bands,
        steps=True,
        note=f"From the forecast's errors on {days}.",
    )


def _cost_spread(risk: dict[str, Any], currency: str) -> Chart:
    one = np.array(risk["one_profile_cost"])
    costs, samples = one, [Curve("The bid", one, colours.PLAN)]
    gain = ""
    if "cost" in risk:
        costs = np.array(risk["cost"])
        samples = [
            Curve("With the profiles", costs, colours.PLAN),
            Curve("With one", one, colours.UNSCHEDULED, "thin"),
        ]
        gain = (
            f" The profiles gain {money(float((one - costs).mean()), currency)} on average, net of "
            "wear and of energy left for later. That flatters them: they were "
            "chosen for these scenarios."
        )
    low, high = np.percentile(costs, [10, 90], method="weibull")
    note = f"Eight times in ten it lies between {money(low)} and {money(high, currency)}.{gain}"
    title = "What the day's purchase may cost"
    return histogram(title, titled("Cost", currency), "% of scenarios", samples, note=note)


def _profiles(offer: Offer, time: Axis) -> Chart:
    size, unit = power_unit(float(np.abs(offer.bid_kw).max()))
    first, *others = offer.bid_kw / size
    series = [
        Curve("For the forecast", first, colours.PLAN),
        Curve("Floor, bought in any case", offer.floor_kw / size, colours.ADVERSE, "dashed"),
        *(Curve("The others", values, colours.UNSCHEDULED, "thin") for values in others),
    ]
    title = f"The {counted(len(offer.bid_kw), 'profile')} offered, of which the auction takes one"
    chart = line_chart(title, time, f"Power, {unit}", series, steps=True)
    low, high = np.min(others, axis=0), np.max(others, axis=0)
    spans = [f"{fixed(a, 1)} to {fixed(b, 1)}" for a, b in zip(low, high, strict=True)]
    readings = [*chart.readings[:2], chart.readings[2]._replace(texts=spans)]
    return replace(chart, readings=readings).widened()


def _profile_table(offer: Offer, currency: str) -> PageTable:
    kwh, count = offer.bid_kw * offer.hours, len(offer.bid_kw)
    chosen = np.bincount(offer.risk["accepted"], minlength=count) / len(offer.risk["accepted"])
    columns = {
        "Profile": [str(number) for number in range(count)],
        "Taken in scenarios": list(map(percent, chosen)),
        "Buys, kWh": [fixed(value, 0) for value in kwh.clip(0).sum(axis=1)],
        "Sells, kWh": [fixed(value, 0) for value in (-kwh).clip(0).sum(axis=1)],
        "Peak, kW": [fixed(value, 1) for value in offer.bid_kw.max(axis=1)],
    }
    if offer.limit_price_per_mwh is not None:
        name = f"{titled('Limit price', currency)} per MWh"
        columns[name] = [fixed(limit, 2) for limit in offer.limit_price_per_mwh]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return PageTable(rows, "The profiles in figures", folded=True)
