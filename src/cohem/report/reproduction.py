"""The page and the summary of the paper's reproduction."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from cohem.report import reproduction_charts as charts
from cohem.report import reproduction_findings as paper
from cohem.report.page import KeyFigure, Page, PageTable, Section, chart_svg
from cohem.report.reproduction_claims import RULE, Verdict, claims, claims_table, signed
from cohem.report.reproduction_findings import LIVE, NAMES, PAPER, RIVAL, STEER, Findings
from cohem.report.reproduction_prices import price_error_section
from cohem.report.summary import Summary
from cohem.report.wording import MISSING, fixed, number, percent
from cohem.store.datasets import open_group, read_dataset

QUICK = "This is the quick version, too small for its verdicts to count."
DIFFERENCES = (
    "The paper's appliance tables and prices cannot be had, so compare ratios and trends, not "
    "absolute figures. As in the paper, a request to a busy machine is dropped unless a table says "
    "that it queues; a schedule can then gain by losing jobs."
)


def read_reproduction(folder: Path) -> xr.DataTree:
    store = folder / "reproduction.zarr"
    names = sorted(open_group(store, "reproduction").group_keys())
    groups = {name: read_dataset(store, "reproduction", name) for name in names}
    return xr.DataTree.from_dict({"/": read_dataset(store, "reproduction"), **groups})


def reproduction_summary(tree: xr.DataTree) -> Summary:
    """The verdict on each claim, and how `steer` and the dispatcher compare."""
    found = Findings(tree)
    notes = [*_cautions(found), *(f"{f.label}: {f.value}, {f.detail}." for f in _ours(found))]
    return Summary(_headline(found), claims_table(tree), notes)


def reproduction_chart_svg(tree: xr.DataTree) -> str:
    return chart_svg(charts.comparison_chart(Findings(tree)).widened())


def reproduction_page(folder: Path) -> Page:
    tree = read_reproduction(folder)
    found = Findings(tree)
    rebound = (
        "The paper's selfish houses minimise a tariff of 1 / supply, and wait up to 2 or 3 hours. "
        "Here the same street meets other tariffs, and one limit for all appliances. Requests "
        "queue, so no job is lost."
    )
    return Page(
        kind="Reproduction",
        title="Chang, Alizadeh and Scaglione (2013), Section IV",
        headline=_headline(found),
        facts=[DIFFERENCES],
        figures=[*_theirs(found), *_ours(found)],
        cautions=_cautions(found),
        sections=[
            Section(
                "The paper's claims", [PageTable(claims_table(tree), "", [RULE], text_columns=2)]
            ),
            Section(
                f"Selfish and coordinated: {found.attrs['street_houses']} houses",
                [
                    _methods(found),
                    charts.comparison_chart(found).widened(),
                    *charts.load_charts(found),
                ],
            ),
            Section(
                "What makes a rebound", [rebound, charts.rebound_chart(found), _rebound(found)]
            ),
            Section(
                "Size and robustness",
                [_sizes(found), charts.size_chart(found), charts.robustness_chart(found)],
            ),
            Section(
                "Convergence and time",
                [*charts.convergence_charts(found), _two_houses(found), _seconds(found)],
            ),
            Section(
                f"Joint procurement: {found.attrs['bid_houses']} houses",
                [*charts.bid_charts(found), _procurement(found)],
            ),
            *([price_error_section(found["price_error"])] if "price_error" in tree else []),
        ],
        footer=f"Reproduced by cohem {found.attrs['package_version']}.",
    )


def _headline(found: Findings) -> str:
    count = Counter(claim.verdict for claim in claims(found))
    return (
        f"Of the paper's {count.total()} claims, {count[Verdict.HOLDS]} hold here, "
        f"{count[Verdict.WEAKER]} in a weaker form, and {count[Verdict.FAILS] or 'none'} "
        f"{'fails' if count[Verdict.FAILS] < 2 else 'fail'}."
    )


def _cautions(found: Findings) -> list[str]:
    return [QUICK] if found.attrs["quick"] else []


def _theirs(found: Findings) -> list[KeyFigure]:
    def figure(who: str) -> KeyFigure:
        published = paper.PUBLISHED_COST[who] / paper.PUBLISHED_COST["unscheduled"] - 1
        detail = f"deviation against no scheduling; published {signed(published)}"
        return KeyFigure(NAMES[who], signed(found.change(who, "unscheduled")), "", detail)

    return [figure("selfish"), figure(PAPER)]


def _ours(found: Findings) -> list[KeyFigure]:
    return [
        KeyFigure(NAMES[who], signed(found.change(who, rival)), "", f"deviation against {named}")
        for who, rival, named in (
            (STEER, PAPER, NAMES[PAPER]),
            (LIVE, RIVAL, "the certainty-equivalent controller"),
        )
    ]


def _methods(found: Findings) -> PageTable:
    header = ["Method", "Published, kW", "Ours, kW", "With queue, kW", "Jobs lost"]
    rows = [[*header, "Published exchanges", "Exchanges", "Messages"]]
    for who, name in NAMES.items():
        costs = paper.PUBLISHED_COST.get(who, np.nan), found.cost(who), found.cost(who, "queue")
        sent = paper.PUBLISHED_EXCHANGES.get(who, np.nan), *found.communication(who)
        rows.append(
            [name, *map(_whole, costs), percent(found.lost_job_share(who)), *map(_whole, sent)]
        )
    bounds = (float(found.street(STEER, rule)["lower_bound"]) for rule in ("drop", "queue"))
    rows.append(["Lower bound", MISSING, *map(_whole, bounds), *[MISSING] * 4])
    drop, queue = ("{:,.0f} ± {:,.0f} kW".format(*found.live_gain(r)) for r in ("drop", "queue"))
    notes = [
        f"The two controllers ran on {found['days'].sizes['day']} days. Their cost is steer's, "
        "plus their mean difference from it on those days. The dispatcher deviates less than the "
        f"certainty-equivalent controller by {drop}, and with queue by {queue} (standard errors).",
        "An exchange is one round of messages, and a message is one series sent to one neighbour. "
        "The dispatcher is central: it knows each house's habits, and a job takes two messages.",
    ]
    return PageTable(rows, "Deviation from the supply, summed over the day", notes)


def _rebound(found: Findings) -> PageTable:
    rise = found.rebound()
    peak = (
        found["rebound"]["selfish_peak_kw"] / found["rebound"]["unscheduled_peak_kw"] - 1
    ).transpose(*rise.dims)
    rows = [
        [
            one["tariff_per_kwh"].item(),
            *(f"{signed(a)} / {signed(b)}" for a, b in zip(one.to_numpy(), other, strict=True)),
        ]
        for one, other in zip(rise, peak.to_numpy(), strict=True)
    ]
    header = ["Tariff", *rise["max_delay_slots"].to_numpy()]
    return PageTable([header, *rows], "Rise in deviation / in peak, by delay limit")


def _by_size(
    title: str, lines: dict[str, dict[int, float]], spell: Callable[[float], str], note: str
) -> PageTable:
    """The first line is the published one, and gives the sizes."""
    sizes = sorted(next(iter(lines.values())))
    rows = [[name, *(spell(by.get(n, np.nan)) for n in sizes)] for name, by in lines.items()]
    return PageTable([["Houses", *map(str, sizes)], *rows], title, [note])


def _sizes(found: Findings) -> PageTable:
    lines = {"Published": paper.PUBLISHED_COST_A_HOUSE}
    lines |= {NAMES[m]: found.per_house("expected_cost", m) for m in (PAPER, STEER)}
    lines["Lower bound"] = found.per_house("lower_bound", STEER)
    note = "Each size has its own supply. No policy deviates less than the bound."
    return _by_size("Table I: deviation a house, kW", lines, lambda kw: fixed(kw, 1), note)


def _seconds(found: Findings) -> PageTable:
    ours = {NAMES[m]: found.per_house("iteration_seconds", m) for m in (PAPER, STEER)}
    published = {houses: value / houses for houses, value in paper.PUBLISHED_SECONDS.items()}
    lines = {}
    for name, each in ({"Published": published} | ours).items():
        lines[f"{name}, s"] = {houses: value * houses for houses, value in each.items()}
        lines[f"{name}, ms a house"] = {houses: 1000 * value for houses, value in each.items()}
    note = (
        "Ours are medians of processor time on one thread, and for Algorithm 1 include the "
        "rollouts that measure its gap. The paper's are from Matlab in 2013."
    )
    return _by_size("Table II: time of one iteration", lines, number, note)


def _two_houses(found: Findings) -> PageTable:
    def row(name: str, published: float, shares: np.ndarray) -> list[str]:
        return [name, *map(signed, (published, shares.mean(), shares.min(), shares.max()))]

    rows = [["Method", "Published", "Mean", "Least", "Most"]]
    for method in found["two_houses"]["method"].to_numpy():
        published = paper.PUBLISHED_ABOVE_OPTIMUM if method == PAPER else np.nan
        rows.append(row(NAMES[method], published, found.above_optimum(method)))
    bound = paper.PUBLISHED_BOUND / paper.PUBLISHED_OPTIMUM - 1
    rows.append(row("Bound of Algorithm 1", bound, found.above_optimum(PAPER, "lower_bound")))
    note = (
        f"Exact costs on {found['two_houses'].sizes['case']} cases. The optimum is that of one "
        "controller that sees both houses, by dynamic programming over their joint state."
    )
    return PageTable(rows, "Two houses: distance from the exact optimum", [note])


def _procurement(found: Findings) -> PageTable:
    spent = {("Published", "quadratic"): paper.PUBLISHED_SPENDING}
    for kind in ("quadratic", "linear"):
        for method in (PAPER, STEER):
            orders = {o: found.spending(f"{kind}_bid", method, o) for o in paper.PUBLISHED_SPENDING}
            spent[NAMES[method], kind] = orders
    rows = [["Method", "Block cost", "Bid", "Purchase", "Deviation", "Total", "Change"]]
    for names, orders in spent.items():
        for order, one in orders.items():
            change = (
                signed(one.total / orders["two-step"].total - 1) if order == "joint" else MISSING
            )
            rows.append([*names, order, *map(_whole, (*one, one.total)), change])
    note = (
        f"As in the paper there is no base load, and the deviation is weighted by "
        f"{found.attrs['deviation_weight']} when planning but not here. The hourly prices are made "
        "up, at a level where purchase and deviation are of one order, as they are there. The "
        "published totals are the sums of the published parts."
    )
    return PageTable(rows, "Cost of the purchase and of the deviation", [note], text_columns=3)


def _whole(value: float) -> str:
    return fixed(value, 0)
