"""Charts, drawn once as SVG that fits any width: marks stretch, and text keeps its size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats
from cohem.report import colours, paths
from cohem.report.axes import Axis, Scale, Tick, bin_axis, round_step, scale_over, thinned
from cohem.report.wording import decimals_for, fixed, number, printable, shortened

MOST_DOTS = 16
MOST_ROW_LABELS = 12
HISTOGRAM_BINS = 60
BAR_ROW_PIXELS = 42

Style = Literal["line", "thin", "dashed", "dots", "band", "bar", "cell"]


@dataclass(frozen=True)
class Curve:
    """A value for each point of an axis, or one for all.

    `style` is line, thin, dashed or dots. With `steps` a value holds for its whole interval.
    """

    name: str
    values: ArrayLike
    colour: str
    style: Style = "line"
    steps: bool = False


@dataclass(frozen=True)
class Band:
    name: str
    low: ArrayLike
    high: ArrayLike
    colour: str


class Mark(NamedTuple):
    path: str
    colour: str
    style: Style


class LegendEntry(NamedTuple):
    """An entry of the legend, with what it reads in each cell, row by row from the bottom."""

    name: str
    colour: str
    style: Style
    texts: list[str]


class Label(NamedTuple):
    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"


@dataclass(frozen=True)
class Chart:
    """A drawn chart. Pointing at a cell of `columns` and `rows` shows the readings there."""

    title: str
    note: str
    y_title: str
    y_ticks: list[Tick]
    columns: Axis
    marks: list[Mark]
    readings: list[LegendEntry]
    rows: Axis | None = None
    labels: list[Label] = field(default_factory=list)
    veils: list[tuple[float, float]] = field(default_factory=list)
    ramp_ends: tuple[str, str] | None = None
    height_pixels: int = 220
    wide: bool = False

    def widened(self) -> "Chart":
        """The same, across the whole page."""
        return replace(self, wide=True, height_pixels=max(self.height_pixels, 290))

    def focused(self, name: str, first: int, end: int) -> "Chart":
        """The same, with the columns from `first` up to `end` named, and the others veiled."""
        left, right = float(self.columns.edges[first]), float(self.columns.edges[end])
        label = Label((left + right) / 2, 1.025, name, "middle")
        return replace(self, veils=[(0.0, left), (right, 1.0)], labels=[*self.labels, label])


def stored_steps(
    dataset: xr.Dataset, variable: str, name: str, colour: str, style: Style = "line"
) -> list[Curve]:
    """The steps of a variable that not every dataset has: one series, or none."""
    return [Curve(name, dataset[variable], colour, style, True)] if variable in dataset else []


def line_chart(
    title: str,
    x: Axis,
    y_title: str,
    series: Sequence[Curve],
    *,
    bands: Sequence[Band] = (),
    steps: bool = False,
    log: bool = False,
    from_zero: bool = True,
    note: str = "",
) -> Chart:
    """Lines, the first on top. `steps` holds for every series and band. NaN is a gap."""
    values = [_along(x, one.values) for one in series]
    ranges = [(_along(x, band.low), _along(x, band.high)) for band in bands]
    every = np.concatenate([*values, *(end for ends in ranges for end in ends)])
    scale = scale_over(every, log=log, from_zero=from_zero)

    def points(numbers: Floats, stepped: bool) -> tuple[Floats, Floats]:
        heights = scale.at(numbers)
        return (x.edges.repeat(2)[1:-1], heights.repeat(2)) if stepped else (x.at, heights)

    marks, readings = [], []
    for one, numbers in zip(series, values, strict=True):
        stepped = steps or one.steps or not np.ndim(one.values)
        if one.style == "dots" or (not stepped and len(numbers) <= MOST_DOTS):
            marks.append(Mark(paths.dots(*points(numbers, False)), one.colour, "dots"))
        if one.style != "dots":
            marks.append(Mark(paths.line(*points(numbers, stepped)), one.colour, one.style))
        readings.append(LegendEntry(one.name, one.colour, one.style, _texts(numbers, every, log)))
    for band, (low, high) in zip(bands, ranges, strict=True):
        outline = paths.area(*points(low, steps), points(high, steps)[1])
        marks.append(Mark(outline, band.colour, "band"))
        ends = zip(_texts(low, every, log), _texts(high, every, log), strict=True)
        readings.append(
            LegendEntry(band.name, band.colour, "band", [f"{a} to {b}" for a, b in ends])
        )
    return Chart(title, note, y_title, scale.ticks(), x, marks[::-1], readings)


def bar_chart(
    title: str,
    x: Axis,
    y_title: str,
    series: Sequence[Curve],
    *,
    loss_colour: str | None = None,
    note: str = "",
) -> Chart:
    """Upright bars from zero, the series side by side. Bars below zero may take `loss_colour`."""
    values = np.array([_along(x, one.values) for one in series])
    scale, widths = scale_over(values, from_zero=True), np.diff(x.edges)
    width = np.minimum(0.76 * widths / len(series), 0.12)
    marks, readings = [], []
    for index, (one, numbers) in enumerate(zip(series, values, strict=True)):
        left = x.at + width * (index - len(series) / 2)
        for part, colour in ((numbers >= 0, one.colour), (numbers < 0, loss_colour or one.colour)):
            tops = scale.at(np.where(part, numbers, np.nan))
            marks.append(Mark(paths.boxes(left, left + width, scale.at(0), tops), colour, "bar"))
        readings.append(LegendEntry(one.name, one.colour, "bar", _texts(numbers, values)))
    return Chart(title, note, y_title, scale.ticks(), x, marks, readings)


def ranking_chart(
    title: str,
    names: Sequence[str],
    x_title: str,
    series: Curve,
    *,
    beside: Sequence[Curve] = (),
    note: str = "",
) -> Chart:
    """Lying bars from the top down, each under its name. Series `beside` show only on hover."""
    values = np.asarray(series.values, float)[::-1]
    scale, edges = scale_over(values, from_zero=True), np.linspace(0, 1, len(names) + 1)
    row, bottoms = 1 / len(names), edges[:-1]
    bars = paths.boxes(scale.at(0), scale.at(values), bottoms + 0.16 * row, bottoms + 0.5 * row)
    rows = Axis("", [], bottoms + row / 2, edges, list(names)[::-1])
    readings = [
        LegendEntry(one.name, one.colour, "bar", [number(v) for v in np.asarray(one.values)[::-1]])
        for one in (series, *beside)
    ]
    labels = []
    for y, name, text in zip(bottoms + 0.62 * row, rows.labels, readings[0].texts, strict=True):
        labels += [Label(0, y, shortened(printable(name), 30)), Label(1, y, text, "end")]
    columns = Axis(x_title, thinned(scale.ticks()), np.array([0.5]), np.array([0.0, 1.0]), [""])
    marks = [Mark(bars, series.colour, "bar")]
    height = max(BAR_ROW_PIXELS * len(names), min(64 * len(names), 270))
    return Chart(title, note, "", [], columns, marks, readings, rows, labels, height_pixels=height)


def histogram(
    title: str, x_title: str, y_title: str, samples: Sequence[Curve], *, note: str = ""
) -> Chart:
    """The percentage of each sample in common bins. The first is filled."""
    drawn = [np.asarray(one.values, float) for one in samples]
    span = scale_over(np.concatenate(drawn))
    bins = min(HISTOGRAM_BINS, max(20, min(map(len, drawn)) // 4))
    width = round_step(span.high - span.low, bins)
    steps = np.arange(math.floor(span.low / width) - 1, math.ceil(span.high / width) + 2)
    shares = np.array([100 * np.histogram(v, steps * width)[0] / len(v) for v in drawn])
    filled = np.flatnonzero(shares.any(axis=0))
    kept = slice(max(filled[0] - 1, 0), filled[-1] + 2) if filled.size else slice(0, len(steps))
    x = bin_axis(x_title, (steps * width)[kept.start : kept.stop + 1])
    series = [replace(one, values=share[kept]) for one, share in zip(samples, shares, strict=True)]
    fill = Band("", 0, series[0].values, series[0].colour)
    chart = line_chart(title, x, y_title, series, bands=[fill], steps=True, note=note)
    return replace(chart, readings=chart.readings[: len(series)])


def heat_map(
    title: str, x: Axis, y: Axis, quantity: str, values: ArrayLike, *, note: str = ""
) -> Chart:
    """`values[row, column]`, with row 0 at the bottom. A cell of NaN stays empty."""
    numbers = np.asarray(values, float)
    known = numbers[np.isfinite(numbers)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    shade = np.rint(Scale(low, high if high > low else low + 1).at(numbers) * (colours.SHADES - 1))
    marks = []
    for index, colour in enumerate(colours.ramp()):
        row, column = np.nonzero(np.diff(shade == index, axis=1, prepend=False, append=False))
        # Neighbours of one shade make one box: changes come in pairs, where it starts and ends.
        left, right, row = x.edges[column[::2]], x.edges[column[1::2]], row[::2]
        marks.append(Mark(paths.boxes(left, right, y.edges[row], y.edges[row + 1]), colour, "cell"))
    reading = LegendEntry(quantity, "", "cell", _texts(numbers.ravel(), numbers))
    least, most = _texts(np.array([low, high]), numbers)
    named = range(len(y.at))[:: -math.ceil(len(y.at) / MOST_ROW_LABELS)]
    ticks = [Tick(y.at[row], shortened(y.labels[row], 12)) for row in named]
    return Chart(title, note, y.title, ticks, x, marks, [reading], y, ramp_ends=(least, most))


def _along(x: Axis, values: ArrayLike) -> Floats:
    return np.broadcast_to(np.asarray(values, float), x.at.shape)


def _texts(values: Floats, among: Floats, log: bool = False) -> list[str]:
    decimals = decimals_for(among)
    return [number(value) if log else fixed(value, decimals) for value in values.tolist()]
