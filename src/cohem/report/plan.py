"""The page of a plan."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from cohem.report import colours
from cohem.report import plan_findings as findings
from cohem.report.axes import Axis, category_axis, number_axis
from cohem.report.charts import (
    Band,
    Chart,
    Curve,
    Style,
    heat_map,
    histogram,
    line_chart,
    ranking_chart,
    stored_steps,
)
from cohem.report.comparison import excess_share, saving_share, scalar, share_or_money
from cohem.report.devices import plan_device_charts
from cohem.report.page import (
    KeyFigure,
    Page,
    PageTable,
    Section,
    peak_figure,
    settings_table,
    tone_of,
)
from cohem.report.plan_bid import bid_table, delivery_figures
from cohem.report.time_axes import time_axis
from cohem.report.wording import counted, fixed, money, power_unit, titled
from cohem.store.datasets import read_dataset

HEAT_MAP_ROWS, HEAT_MAP_COLUMNS = 40, 200
LEAST_DAYS_FOR_HISTOGRAM = 40
BASELINE_LOOKS: dict[str, tuple[str, Style]] = {
    "unscheduled": (colours.UNSCHEDULED, "thin"),
    "selfish": (colours.SELFISH, "dashed"),
}


def plan_page(folder: Path, plan: xr.Dataset | None = None) -> Page:
    plan = read_dataset(folder / "plan.zarr", "plan") if plan is None else plan
    attrs, time = plan.attrs, time_axis(plan)
    comparison = PageTable(findings.table(plan), notes=findings.notes(plan))
    settings = settings_table("Settings", json.loads(attrs["settings"]))
    delivery = findings.delivery_slots(plan)
    bid = [bid_table(plan, delivery)] if delivery else []
    devices = [_on_delivery(plan, chart) for chart in plan_device_charts(plan, time)]
    spread = [] if findings.is_certain(plan) else [_spread(plan)]
    return Page(
        kind="Schedule" if findings.is_schedule(plan) else "Bid" if delivery else "Plan",
        title=attrs["name"],
        headline=findings.headline(plan),
        facts=[
            counted(attrs["houses"], "house"),
            f"method {attrs['method']}",
            f"{counted(plan.sizes['time'], 'slot')} of {attrs['slot_minutes']:g} min",
        ],
        figures=[*delivery_figures(plan, delivery), *_saving(plan)] if delivery else _figures(plan),
        cautions=findings.cautions(plan),
        all_clear=findings.all_clear(plan),
        warnings=attrs["warnings"],
        sections=[
            Section("Load and prices", [load_chart(plan, time), *bid, *_market(plan, time)]),
            *([Section("Devices", devices)] if devices else []),
            Section("Cost and comfort", [comparison, *spread, *_delays(plan)]),
            Section("How the plan was found", [*_coordination(plan), settings]),
        ],
        footer=f"Planned by cohem {attrs['package_version']} with seed {attrs['seed']}.",
    )


def load_chart(plan: xr.Dataset, time: Axis) -> Chart:
    supply = "Bid" if plan.attrs["supply"] == "bid" and not findings.is_schedule(plan) else "Supply"
    size, unit = power_unit(scalar(plan, "peak_kw"))
    plan = plan.assign({name: plan[name] / size for name in plan if str(name).endswith("_kw")})
    series = [
        Curve("Planned load", plan["expected_load_kw"], colours.PLAN),
        Curve(supply, plan["supply_kw"], colours.SUPPLY, steps=True),
        *_baselines(plan, "load_kw"),
        *stored_steps(plan, "feeder_limit_kw", "Feeder limit", colours.ADVERSE, "dashed"),
    ]
    band = Band("10 to 90% of days", plan["load_p10_kw"], plan["load_p90_kw"], colours.PLAN)
    title = f"{supply} against the expected load"
    dated = findings.delivery_slots(plan)
    note = "Only the delivery day is bid; the rest is planned for jobs that span midnight."
    if findings.is_schedule(plan):
        note = "The supply is what was bought, and after the delivery day what would be bid."
    y_title = f"Power, {unit}"
    chart = line_chart(title, time, y_title, series, bands=[band], note=note if dated else "")
    return _on_delivery(plan, chart.widened())


def _figures(plan: xr.Dataset) -> list[KeyFigure]:
    currency, cost = plan.attrs["currency"], scalar(plan, "expected_cost")
    detail = f"standard error {money(scalar(plan, 'expected_cost_standard_error'))}"
    detail = "nothing is random" if findings.is_certain(plan) else detail
    figures = [KeyFigure("Expected cost", money(cost), currency, detail), *_saving(plan)]
    if "lower_bound" in plan:
        bound = scalar(plan, "lower_bound")
        # A bound near zero would make a sound plan look hundreds of percent off.
        share = excess_share(cost, bound if cost < 2 * bound else math.nan)
        gap = share_or_money(share, cost - bound, currency)
        figures.append(KeyFigure("Above the bound", *gap, f"lower bound {money(bound)}"))
    delay = fixed(scalar(plan, "mean_delay_minutes"), 0)
    return [
        *figures,
        peak_figure(scalar(plan, "peak_kw"), scalar(plan, "unscheduled_peak_kw")),
        *[KeyFigure("Mean delay", delay, "min", "from request to start")] * findings.has_jobs(plan),
    ]


def _saving(plan: xr.Dataset) -> list[KeyFigure]:
    if "unscheduled" not in findings.baselines(plan):
        return []
    cost, unscheduled = scalar(plan, "expected_cost"), scalar(plan, "unscheduled_cost")
    share, detail = saving_share(cost, unscheduled), f"unscheduled {money(unscheduled)}"
    if findings.delivery_slots(plan):
        detail = f"whole {findings.horizon(plan)} horizon"
    saving = share_or_money(share, unscheduled - cost, plan.attrs["currency"])
    tone = tone_of(findings.saves_clearly(plan), findings.loses_clearly(plan))
    return [KeyFigure("Saving", *saving, detail, tone)]


def _market(plan: xr.Dataset, time: Axis) -> list[Chart]:
    series = [
        *stored_steps(plan, "supply_price_per_kwh", "Supply costs", colours.SUPPLY),
        Curve("Shortfall costs", plan["shortfall_price_per_kwh"], colours.ADVERSE, "thin"),
        Curve("Surplus earns", -plan["surplus_price_per_kwh"], colours.SURPLUS),
    ]
    notes, unit = [], _price_title(plan, "Price")
    series = _priced(plan, series)
    if findings.delivery_slots(plan):
        notes.append("Prices not yet published when the plan was made are forecasts.")
    if (plan["surplus_price_per_kwh"] > 0).any():
        notes.append("A surplus that earns less than zero costs money.")
    charts = [line_chart("Prices", time, unit, series, steps=True, note=" ".join(notes))]
    if findings.has_own_tariff(plan):
        tariff = stored_steps(plan, "tariff_per_kwh", "Tariff", colours.SELFISH)
        note = "What selfish houses minimise."
        charts.append(line_chart("Tariff", time, unit, _priced(plan, tariff), note=note))
    if "feeder_exceedance_probability" in plan:
        chance = Curve("Chance", 100 * plan["feeder_exceedance_probability"], colours.ADVERSE)
        title = "Chance of exceeding the feeder's limit"
        charts.append(line_chart(title, time, "Chance, %", [chance], steps=True))
    return [_on_delivery(plan, chart) for chart in charts]


def _spread(plan: xr.Dataset) -> Chart:
    title, cost = "Spread of the cost", titled("Cost", plan.attrs["currency"])
    if (days := plan.sizes["rollout"]) < LEAST_DAYS_FOR_HISTOGRAM:
        dots = Curve("Plan", np.sort(plan["daily_cost"]), colours.PLAN, "dots")
        mean = Curve("Mean", scalar(plan, "expected_cost"), colours.PLAN, "dashed")
        x = number_axis("Random days, from the cheapest", np.arange(1, days + 1))
        note = f"The plan's cost on each of the {counted(days, 'day')} that were drawn."
        return line_chart(title, x, cost, [dots, mean], from_zero=False, note=note)
    samples = [Curve("Plan", plan["daily_cost"], colours.PLAN), *_baselines(plan, "daily_cost")]
    low, high = (money(cost) for cost in np.quantile(plan["daily_cost"].to_numpy(), [0.1, 0.9]))
    note = f"Of {counted(days, 'random day')}, "
    note += f"eight in ten cost between {low} and {high} under the plan."
    return histogram(title, cost, "Share of days, %", samples, note=note)


def _delays(plan: xr.Dataset) -> list[Chart]:
    if not plan.sizes["appliance"]:
        return []
    ranked = plan[["appliance_jobs", "appliance_delay_minutes"]]
    ranked = ranked.sortby("appliance_delay_minutes", ascending=False)
    chart = ranking_chart(
        "Delay by appliance",
        [str(name) for name in ranked["appliance"].to_numpy()],
        "Mean wait from request to start, min",
        Curve("Mean delay, min", ranked["appliance_delay_minutes"], colours.PLAN),
        beside=[Curve("Expected jobs", ranked["appliance_jobs"], "")],
    )
    return [chart]


def _coordination(plan: xr.Dataset) -> list[Chart]:
    if "dual_price" not in plan:
        return []
    iterations = plan["iteration"].to_numpy()
    rows = np.arange(len(iterations))[:: -math.ceil(len(iterations) / HEAT_MAP_ROWS)][::-1]
    slots_each = math.ceil(plan.sizes["time"] / HEAT_MAP_COLUMNS)
    prices = plan["dual_price"][rows].coarsen(time=slots_each, boundary="pad").reduce(np.nanmean)
    note = "The price that devices answer: high where load is likely to exceed the supply."
    if len(rows) < len(iterations):
        note += f" {len(rows)} of {len(iterations):,} iterations are shown."
    heat = heat_map(
        "λ by iteration and time",
        time_axis(plan, slots_each),
        category_axis("Iteration", [str(n) for n in iterations[rows]]),
        _price_title(plan, "λ"),
        prices * _price_factor(plan),
        note=note,
    )
    series = [
        Curve("Cost", plan["iteration_cost"], colours.PLAN),
        *stored_steps(plan, "dual_value", "Dual value", colours.BOUND, "thin"),
        Curve("Lower bound", scalar(plan, "lower_bound"), colours.BOUND, "dashed"),
    ]
    estimate = "by the normal law" if plan.attrs["method"] == "steer" else "from its own rollouts"
    convergence = line_chart(
        "Convergence",
        number_axis("Iteration", iterations),
        titled("Cost", plan.attrs["currency"]),
        series,
        from_zero=False,
        note=f"The method estimates cost {estimate}, so it may differ from the expected cost.",
    )
    return [heat, convergence, *_consensus(plan)]


def _consensus(plan: xr.Dataset) -> list[Chart]:
    if "disagreement" not in plan or not plan["disagreement"].max() > 0:
        return []
    apart = Curve("Farthest from the mean", plan["disagreement"], colours.PLAN)
    x = number_axis("Iteration", plan["iteration"])
    note = "How far a house's λ lies from the mean, at most. "
    note += f"The houses sent {counted(int(plan['messages'].sum()), 'message')} in all."
    return [
        line_chart(
            "Disagreement between houses",
            x,
            _price_title(plan, "λ"),
            _priced(plan, [apart]),
            note=note,
        )
    ]


def _baselines(plan: xr.Dataset, quantity: str) -> list[Curve]:
    return [
        Curve(name.capitalize(), plan[f"{name}_{quantity}"], *BASELINE_LOOKS[name])
        for name in findings.baselines(plan)
    ]


def _on_delivery(plan: xr.Dataset, chart: Chart) -> Chart:
    slots = findings.delivery_slots(plan)
    return chart.focused("Delivery day", slots.start, slots.stop) if slots else chart


def _price_factor(plan: xr.Dataset) -> int:
    """A scenario states its prices per kWh. A portfolio's are per MWh, as on the exchange."""
    return 1000 if findings.delivery_slots(plan) else 1


def _priced(plan: xr.Dataset, per_kwh: list[Curve]) -> list[Curve]:
    return [replace(one, values=np.multiply(one.values, _price_factor(plan))) for one in per_kwh]


def _price_title(plan: xr.Dataset, quantity: str) -> str:
    energy = "MWh" if findings.delivery_slots(plan) else "kWh"
    return f"{titled(quantity, plan.attrs['currency'])} per {energy}"
