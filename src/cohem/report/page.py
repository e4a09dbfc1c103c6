"""A page of key figures, charts and tables, and its rendering. All text given here is plain."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cohem.report import colours, paths
from cohem.report.charts import Chart
from cohem.report.wording import counted, number, power_unit, printable, shortened

SVG_WIDTH_PIXELS = 880
MOST_NOTICES = 100

Tone = Literal["plain", "good", "bad"]


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    unit: str = ""
    detail: str = ""
    tone: Tone = "plain"


class Link(str):
    """The text of a table's cell, leading to a page of ours at a relative address."""

    address: str

    def __new__(cls, text: str, address: str) -> "Link":
        link = super().__new__(cls, text)
        link.address = address
        return link


@dataclass(frozen=True)
class PageTable:
    """The first row is the header. The first `text_columns` are set left, and figures right."""

    rows: Sequence[Sequence[str]]
    title: str = ""
    notes: Sequence[str] = ()
    text_columns: int = 1
    folded: bool = False


@dataclass(frozen=True)
class Section:
    """Charts stand two abreast where there is room. A string is a paragraph."""

    title: str
    parts: Sequence[Chart | PageTable | str]


@dataclass(frozen=True)
class Page:
    """`cautions` are about the result, with `all_clear` in place of none.

    `warnings` are about the inputs.
    """

    kind: str
    title: str
    headline: str
    figures: Sequence[KeyFigure]
    sections: Sequence[Section]
    facts: Sequence[str] = ()
    cautions: Sequence[str] = ()
    all_clear: str = ""
    warnings: Sequence[str] = ()
    footer: str = ""


def tone_of(good: bool, bad: bool) -> Tone:
    return "good" if good else "bad" if bad else "plain"


def peak_figure(peak_kw: float, unscheduled_kw: float) -> KeyFigure:
    size, unit = power_unit(peak_kw)
    before = f"unscheduled {number(unscheduled_kw / size)} {unit}"
    return KeyFigure("Peak load", number(peak_kw / size), unit, before)


def settings_table(title: str, settings: dict[str, object]) -> PageTable:
    def spelled(value: object) -> str:
        # A list, such as that of the selfish houses, can be as long as the fleet.
        return shortened(value if isinstance(value, str) else json.dumps(value), 120)

    rows = [[name, spelled(value)] for name, value in settings.items()]
    return PageTable([["Name", "Value"], *rows], title, text_columns=2, folded=True)


def page_html(page: Page) -> str:
    """One file that needs no other, and no script but to show values on hover."""
    return _templates().get_template("page.html").render(page=page)


def chart_svg(chart: Chart) -> str:
    """A chart as an image of its own, with its title and legend."""
    return _templates().get_template("image.svg").render(chart=chart, width=SVG_WIDTH_PIXELS)


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("cohem.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    templates.globals.update(asset=_asset, ramp=colours.ramp(), size=paths.SIZE)
    templates.globals.update(counted=counted, most_notices=MOST_NOTICES)
    templates.filters.update(pc=lambda share: f"{100 * share:.2f}%", cells=_cells)
    templates.tests.update(chart=lambda part: isinstance(part, Chart))
    templates.tests.update(link=lambda cell: isinstance(cell, Link))
    return templates


def _asset(name: str) -> Markup:
    return Markup(files("cohem.report").joinpath("assets", name).read_text("utf-8"))


def _cells(chart: Chart) -> Markup:
    """What `hover.js` reads, as JSON for an attribute in single quotes."""
    axes = {"columns": chart.columns, "rows": chart.rows}
    cells: dict[str, object] = {
        name: {
            "title": axis.title,
            "at": axis.at.round(4).tolist(),
            "edges": axis.edges.round(4).tolist(),
            "labels": list(map(printable, axis.labels)),
        }
        for name, axis in axes.items()
        if axis
    }
    cells["unit"] = "" if chart.rows else printable(chart.y_title)
    cells["readings"] = [r._replace(name=printable(r.name))._asdict() for r in chart.readings]
    text = json.dumps(cells, separators=(",", ":"), ensure_ascii=False)
    # Escaping the double quotes as well would treble the size of the page.
    return Markup(text.translate({ord(mark): f"\\u{ord(mark):04x}" for mark in "<>&'"}))
