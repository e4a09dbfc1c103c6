"""The page of a sweep."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats
from cohem.report import colours
from cohem.report import sweep_findings as findings
from cohem.report.axes import category_axis, number_axis
from cohem.report.charts import Band, Chart, Curve, bar_chart, heat_map, line_chart
from cohem.report.page import KeyFigure, Page, PageTable, Section, settings_table
from cohem.report.sweep_findings import SweepFigures
from cohem.report.wording import counted, fixed, listed, money, number, percent, titled
from cohem.store.datasets import read_dataset

ROWS_SHOWN, MOST_ROWS = 16, 300
# Values that span this ratio or more are laid out on a log axis.
LOG_RATIO = 50
POLICY_COLOURS = {
    "steer": colours.PLAN,
    "paper": colours.FORECAST,
    "selfish": colours.SELFISH,
    "unscheduled": colours.UNSCHEDULED,
    "lower_bound": colours.BOUND,
}


def sweep_page(folder: Path) -> Page:
    sweep = read_dataset(folder / "sweep.zarr", "sweep")
    points = SweepFigures(sweep)
    varied, sections = _varied(points), []
    if len(points.ranked):
        sections = [
            Section("Saving", [saving_chart(points), *_effects(points, varied)]),
            Section("Cost, peak and delay", _outcomes(points, varied[0]) if varied else []),
            Section("Points, by saving", _ranking(points)),
        ]
    constant = json.loads(sweep.attrs.get("fixed", "{}"))
    settings = [settings_table("Parameters that were not varied", constant)] if constant else []
    return Page(
        kind="Sweep",
        title=sweep.attrs["name"],
        headline=findings.headline(points),
        facts=[f"{name}: {counted(len(v), 'value')}" for name, v in points.labels.items()],
        figures=_figures(points) if len(points.ranked) else [],
        cautions=findings.cautions(points),
        all_clear="Every point finished.",
        sections=[*sections, Section("Settings", settings)],
        footer=f"Swept by cohem {sweep.attrs['package_version']}.",
    )


def saving_chart(points: SweepFigures) -> Chart:
    """The saving against the first parameter, split by another that has few enough values."""
    varied, (saving, unit) = _varied(points), _saving(points)
    if not varied:
        only = Curve("Saving", np.ravel(saving), colours.PLAN)
        return bar_chart("Saving", category_axis("", ["The one point"]), unit, [only]).widened()
    first = varied[0]
    few = (n for n in varied[1:] if n != "seed" and len(points.labels[n]) <= len(colours.OTHERS))
    if "method" in varied or (second := next(few, None)) is None:
        return _effect(points, first).widened()
    return _split(points, first, second).widened()


def _split(points: SweepFigures, first: str, second: str) -> Chart:
    saving, unit = _saving(points)
    means = _over(points, saving, second, first).mean("others").to_numpy()
    lines = zip(points.labels[second], means, colours.OTHERS, strict=False)
    series = [Curve(f"{second}={v}", mean, POLICY_COLOURS.get(v, c)) for v, mean, c in lines]
    return _chart(points, f"Saving by {first} and {second}", unit, series, first, second)


def _varied(points: SweepFigures) -> list[str]:
    """Parameters with several values, those that make the best axis first."""

    def merit(name: str) -> tuple[bool, bool, int]:
        return name != "seed", _is_number(points, name), len(points.labels[name])

    names = [name for name, values in points.labels.items() if len(values) > 1]
    return sorted(names, key=merit, reverse=True)


def _figures(points: SweepFigures) -> list[KeyFigure]:
    def median(label: str, values: Floats, spell: Callable[[float], str], unit: str) -> KeyFigure:
        low, middle, high = np.nanquantile(values, [0, 0.5, 1])
        label = f"{label}, median" if len(points.ranked) > 1 else label
        return KeyFigure(
            label, spell(middle), unit, f"{spell(low)} to {spell(high)}" * int(low < high)
        )

    figures = (
        ("Cost", points["expected_cost"], money, points.currency),
        ("Saving", points.saving, points.saving_text, ""),
        ("Above bound", points.gap, percent, ""),
        ("Peak load", points["peak_kw"], number, "kW"),
        ("Mean delay", points["mean_delay_minutes"], lambda minutes: fixed(minutes, 0), "min"),
    )
    return [median(*figure) for figure in figures if np.isfinite(figure[1]).any()]


def _ranking(points: SweepFigures) -> list[PageTable]:
    header, *rows = findings.table(points, MOST_ROWS)
    notes, names = findings.notes(points, MOST_ROWS), len(points.parameters)
    first, rest = [header, *rows[:ROWS_SHOWN]], [header, *rows[ROWS_SHOWN:]]
    more = [PageTable(rest, f"The next {counted(len(rest) - 1, 'point')}", (), names, folded=True)]
    return [PageTable(first, "", notes, names), *(more if rest[1:] else [])]


def _effects(points: SweepFigures, varied: list[str]) -> list[Chart]:
    """The saving against each further parameter, and a map of the first two if both are long."""
    others = [name for name in varied[1:] if name != "seed"]
    charts = [_effect(points, name) for name in others]
    # A mean over methods is the result of none.
    if not others or len(points.labels[others[0]]) < 3 or "method" in varied[2:]:
        return charts
    (saving, unit), (first, second) = _saving(points), varied[:2]
    x, y = (category_axis(name, _labels(points, name)) for name in (first, second))
    means = _over(points, saving, second, first).mean("others")
    title = f"Map of the saving over {first} and {second}"
    return [heat_map(title, x, y, unit, means, note=_averaged(points, first, second)), *charts]


def _effect(points: SweepFigures, name: str) -> Chart:
    if name != "method" and "method" in _varied(points):
        return _split(points, name, "method")
    saving, unit = _saving(points)
    values, title = _over(points, saving, name), f"Saving by {name}"
    if values.sizes["others"] == 1:
        return _chart(points, title, unit, [Curve("Saving", values[:, 0], colours.PLAN)], name)
    mean = Curve("Mean", values.mean("others"), colours.PLAN)
    low, high = (pick.reduce(values.to_numpy(), axis=1) for pick in (np.fmin, np.fmax))
    band = Band("Least to most", low, high, colours.PLAN)
    return _chart(points, title, unit, [mean], name, band=band)


def _outcomes(points: SweepFigures, name: str) -> list[Chart]:
    # A mean over methods is the result of none, so each has its own line.
    methods = points.labels.get("method", []) if name != "method" else []
    shown = (name, "method") if len(methods) > 1 else (name,)

    def chart(quantity: str, unit: str, own: Floats, **others: Floats) -> list[Chart]:
        means = _over(points, own, *shown).mean("others").to_numpy()
        series = [Curve("Plan", means, colours.PLAN)]
        if shown[1:]:
            lines = zip(methods, means.T, colours.OTHERS, strict=False)
            series = [Curve(m, mean, POLICY_COLOURS.get(m, other)) for m, mean, other in lines]
        series = [one for one in series if np.isfinite(one.values).any()]
        # A mean over other points than the plan's, as of a bound that some lack, would not compare.
        for policy, values in others.items():
            if policy not in methods and np.isfinite(values[points.done]).all():
                label, mean = policy.replace("_", " "), _over(points, values, name).mean("others")
                label = label if shown[1:] else label.capitalize()
                series.append(Curve(label, mean, POLICY_COLOURS[policy]))
        title = f"{quantity} by {name}"
        return [_chart(points, title, titled(quantity, unit), series, *shown)] if series else []

    def baselines(quantity: str) -> dict[str, Floats]:
        return {policy: points[f"{policy}_{quantity}"] for policy in ("unscheduled", "selfish")}

    cost, bound, delay = points["expected_cost"], points["lower_bound"], "mean_delay_minutes"
    return [
        *chart("Cost", points.currency, cost, **baselines("cost"), lower_bound=bound),
        *chart("Gap to the bound", "%", 100 * points.gap),
        *chart("Peak load", "kW", points["peak_kw"], **baselines("peak_kw")),
        *chart("Mean delay", "min", points[delay], **baselines(delay)),
    ]


def _chart(
    points: SweepFigures,
    title: str,
    unit: str,
    series: list[Curve],
    *shown: str,
    band: Band | None = None,
) -> Chart:
    """Lines along the first of the parameters shown or, where its values are names, bars."""
    name, note = shown[0], _averaged(points, *shown)
    if not _is_number(points, name):
        return bar_chart(title, category_axis(name, points.labels[name]), unit, series, note=note)
    values = np.sort(points.sweep[name].to_numpy())
    x, bands = number_axis(name, values, log=_spans_decades(values)), [band] if band else []
    heights = np.array([one.values for one in series])
    log = not band and _spans_decades(values) and _spans_decades(heights)
    return line_chart(title, x, unit, series, bands=bands, log=log, note=note)


def _spans_decades(values: ArrayLike) -> bool:
    low, high = (pick.reduce(np.asarray(values), axis=None) for pick in (np.fmin, np.fmax))
    return bool(low > 0 and high >= LOG_RATIO * low)


def _saving(points: SweepFigures) -> tuple[Floats, str]:
    if points.in_shares:
        return 100 * points.saving, "Saving, %"
    return points.saving, titled("Saving", points.currency)


def _over(points: SweepFigures, values: Floats, *shown: str) -> xr.DataArray:
    """Values along the parameters shown, with all other points on a last axis, `others`."""
    moved = np.moveaxis(values, [points.parameters.index(n) for n in shown], range(len(shown)))
    for axis, name in enumerate(shown):
        moved = moved.take(_order(points, name), axis)
    return xr.DataArray(moved.reshape(*moved.shape[: len(shown)], -1), dims=[*shown, "others"])


def _order(points: SweepFigures, name: str) -> np.ndarray:
    """Numbers are drawn rising, and names in the order given."""
    values = points.sweep[name].to_numpy()
    return np.argsort(values) if _is_number(points, name) else np.arange(len(values))


def _labels(points: SweepFigures, name: str) -> list[str]:
    return [points.labels[name][index] for index in _order(points, name)]


def _is_number(points: SweepFigures, name: str) -> bool:
    values = points.sweep[name].to_numpy()
    return values.dtype.kind in "iuf" and bool(np.isfinite(values).all())


def _averaged(points: SweepFigures, *shown: str) -> str:
    others = [name for name in _varied(points) if name not in shown]
    left_out = "" if points.done.all() else ", without the points that failed"
    return f"Means over {listed(others, 6)}{left_out}." if others else ""
