"""The result figures of the paper, 3 to 7, drawn again."""

import numpy as np
import xarray as xr

from cohem.report import colours
from cohem.report.axes import Axis, category_axis, number_axis
from cohem.report.charts import Chart, Curve, bar_chart, line_chart
from cohem.report.reproduction_findings import (
    LIVE,
    NAMES,
    PAPER,
    PUBLISHED_COST,
    PUBLISHED_COST_A_HOUSE,
    RIVAL,
    STEER,
    Findings,
)
from cohem.report.time_axes import clock_axis

DAY_MINUTES = 1440
DEVIATION = "Deviation, kW"
COLOURS = {
    "unscheduled": colours.UNSCHEDULED,
    "selfish": colours.SELFISH,
    PAPER: colours.ADVERSE,
    RIVAL: colours.FORECAST,
    STEER: colours.PLAN,
    LIVE: colours.BOUND,
}


def comparison_chart(found: Findings) -> Chart:
    """Each way to schedule against none, published and here."""
    compared = [who for who in NAMES if who != "unscheduled"]
    names = [NAMES[who] for who in compared]
    published = [
        PUBLISHED_COST.get(who, np.nan) / PUBLISHED_COST["unscheduled"] for who in compared
    ]
    series = [
        Curve("Published", 100 * np.array(published), colours.UNSCHEDULED),
        Curve("Ours", [100 * (1 + found.change(w, "unscheduled")) for w in compared], colours.PLAN),
    ]
    x = category_axis("", names, ["Selfish", "Alg. 1", "CEC", "steer", "Live"])
    return bar_chart("Deviation, as a share of that with no scheduling", x, "%", series)


def load_charts(found: Findings) -> list[Chart]:
    street = found["street"].sel(busy_requests="drop")
    steered, largest = street.sel({"method": STEER}), found["sizes"].isel(houses=-1)
    alone = [_line(who, steered[f"{who}_load_kw"]) for who in ("selfish", "unscheduled")]
    controlled = [_line(who, found.days(who)["load_kw"].mean("day")) for who in (RIVAL, LIVE)]
    selfish = _line("selfish", largest["selfish_load_kw"].sel({"method": STEER}))
    return [
        _loads("Figure 3: unscheduled and selfish load", steered, alone),
        _loads(
            "Figure 4a: controllers that act in every slot",
            steered,
            controlled,
            f"Means of {found['days'].sizes['day']} days. The other figures show expected loads.",
        ),
        _loads("Figure 4b: policies fixed the day before", steered, _planned(street)),
        _loads(
            f"Figure 4c: {int(largest['houses'])} houses",
            largest.sel({"method": STEER}),
            [*_planned(largest), selfish],
        ),
    ]


def size_chart(found: Findings) -> Chart:
    houses = found["sizes"]["houses"].to_numpy()
    published = [PUBLISHED_COST_A_HOUSE.get(size, np.nan) for size in houses]
    series = [
        *(_line(m, list(found.per_house("expected_cost", m).values())) for m in (PAPER, STEER)),
        Curve("Published", published, colours.SUPPLY, "dots"),
        _line("unscheduled", list(found.per_house("unscheduled_cost", STEER).values())),
    ]
    return line_chart("Deviation a house", number_axis("Houses", houses, log=True), "kW", series)


def robustness_chart(found: Findings) -> Chart:
    points = found["robustness"]
    series = [
        Curve(
            f"{NAMES[method]}, {'known' if known else 'unknown'}",
            points["expected_cost"].sel({"method": method, "selfish_known": known}),
            COLOURS[method],
            "dashed" if known else "line",
        )
        for known in (False, True)
        for method in (PAPER, STEER)
    ]
    series.append(_line("unscheduled", found.cost("unscheduled")))
    x = number_axis("Selfish houses, %", 100 * points["selfish_share"])
    note = "In the paper the others do not know who stays selfish. If they do, they make up for it."
    return line_chart("Figure 5: houses that stay selfish", x, DEVIATION, series, note=note)


def convergence_charts(found: Findings) -> list[Chart]:
    runs = (
        found["sizes"].sel({"method": PAPER}).dropna("iteration", how="all", subset=["dual_value"])
    )
    runs = runs.sel(houses=[size for size in (50, 90, 210, 400) if size in runs["houses"]])
    dual, x = runs["dual_value"], _iterations(runs)
    gap = 100 * (runs["iteration_cost"] / dual.where(dual > 0) - 1)

    def by_size(values: xr.DataArray) -> list[Curve]:
        rows = zip(values.transpose("houses", ...), colours.OTHERS, strict=False)
        return [Curve(f"{int(row['houses'])} houses", row, colour) for row, colour in rows]

    cases = found["two_houses"].mean("case")
    two_houses = [
        Curve("Algorithm 1, by rollouts", cases["iteration_cost"], COLOURS[PAPER]),
        Curve("Its dual value", cases["dual_value"].where(cases["dual_value"] >= 0), colours.BOUND),
        Curve("Exact optimum", cases["optimum"], colours.SUPPLY, "dashed"),
    ]
    return [
        line_chart("Figure 6a: dual value", x, DEVIATION, by_size(dual.where(dual >= 0))),
        line_chart("Figure 6b: duality gap", x, "% of the dual value", by_size(gap), log=True),
        line_chart(
            "Figure 6c: two houses of one appliance each",
            _iterations(cases),
            DEVIATION,
            two_houses,
            note=f"Means of {found['two_houses'].sizes['case']} cases.",
        ),
    ]


def bid_charts(found: Findings) -> list[Chart]:
    def chart(title: str, order: str) -> Chart:
        plans = found["quadratic_bid"].sel(bid_order=order)
        bids = [
            Curve(
                f"Bid of {NAMES[m]}",
                plans["supply_kw"].sel({"method": m}),
                COLOURS[m],
                "dashed",
                True,
            )
            for m in (PAPER, STEER)
        ]
        return line_chart(title, _day(plans), "kW", [*_planned(plans), *bids])

    return [
        chart("Figure 7a: bid first, then schedule", "two-step"),
        chart("Figure 7b: bid and schedule together", "joint"),
    ]


def rebound_chart(found: Findings) -> Chart:
    rise = 100 * found.rebound()
    rows = zip(rise, colours.OTHERS, strict=False)
    series = [Curve(row["tariff_per_kwh"].item(), row, colour) for row, colour in rows]
    x = category_axis("Delay limit", rise["max_delay_slots"].to_numpy().tolist())
    return bar_chart("Rise in deviation, by tariff and delay limit", x, "%", series)


def _line(who: str, values: xr.DataArray | list[float] | float) -> Curve:
    return Curve(NAMES[who], values, COLOURS[who])


def _planned(plans: xr.Dataset) -> list[Curve]:
    return [_line(m, plans["expected_load_kw"].sel({"method": m})) for m in (PAPER, STEER)]


def _loads(title: str, plan: xr.Dataset, loads: list[Curve], note: str = "") -> Chart:
    supply = Curve("Supply", plan["supply_kw"], colours.SUPPLY, "thin", steps=True)
    return line_chart(title, _day(plan), "kW", [*loads, supply], note=note)


def _day(dataset: xr.Dataset) -> Axis:
    return clock_axis("Time of day", np.linspace(0, DAY_MINUTES, dataset.sizes["time"] + 1))


def _iterations(dataset: xr.Dataset) -> Axis:
    return number_axis("Iteration", dataset["iteration"])
