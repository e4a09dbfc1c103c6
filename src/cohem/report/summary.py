"""A result in a few words, one small table and one chart, for the terminal and the Prefect UI."""

import re
from typing import NamedTuple

import xarray as xr

from cohem.report import backtest_findings, plan_findings, sweep_findings
from cohem.report.backtest import summed_saving_chart
from cohem.report.page import chart_svg
from cohem.report.plan import load_chart
from cohem.report.sweep import saving_chart
from cohem.report.time_axes import time_axis
from cohem.report.wording import counted, printable

SWEEP_ROWS = 12
# What opens HTML, an entity, emphasis, code, a link or a table cell; what makes a bare address a
# link; and what makes a list of a line's start.
_MARKUP = re.compile(
    r"[<>&\\`*_~$#|\[\]@]|:(?=\S)(?!\d)|(?<=www)\.|^[-+=](?!\d)|(?<=\d)[.)](?= |$)", re.I
)


class Summary(NamedTuple):
    """Plain text throughout. The first row of `table` is its header."""

    headline: str
    table: list[list[str]]
    notes: list[str]


def plan_summary(plan: xr.Dataset) -> Summary:
    """The plan's cost, peak and delay beside its baselines and its bound."""
    notes = [*plan_findings.cautions(plan), *plan_findings.notes(plan), *_warned(plan)]
    return Summary(plan_findings.headline(plan), plan_findings.table(plan), notes)


def backtest_summary(backtest: xr.Dataset) -> Summary:
    """What coordination cost once settled, beside starting every job on request."""
    found = backtest_findings
    notes = [*found.cautions(backtest), *found.notes(backtest), *_warned(backtest)]
    return Summary(found.headline(backtest), found.table(backtest), notes)


def sweep_summary(sweep: xr.Dataset) -> Summary:
    """The points that save most, and those that failed."""
    points, found = sweep_findings.SweepFigures(sweep), sweep_findings
    notes = [*found.cautions(points), *found.notes(points, SWEEP_ROWS)]
    return Summary(found.headline(points), found.table(points, SWEEP_ROWS), notes)


def plan_chart_svg(plan: xr.Dataset) -> str:
    """The supply or bid against the load, as an SVG image."""
    return chart_svg(load_chart(plan, time_axis(plan)))


def backtest_chart_svg(backtest: xr.Dataset) -> str:
    """The saving summed over the days, as an SVG image."""
    return chart_svg(summed_saving_chart(backtest).widened())


def sweep_chart_svg(sweep: xr.Dataset) -> str:
    """The saving against the parameter with the most values, as an SVG image."""
    return chart_svg(saving_chart(sweep_findings.SweepFigures(sweep)))


def summary_markdown(summary: Summary) -> str:
    """A summary as Markdown in which any markup in a name shows as it was typed."""
    header, *rows = (f"| {' | '.join(map(_literal, row))} |" for row in summary.table)
    rule = "| :-- |" + " --: |" * (len(summary.table[0]) - 1)
    notes = "\n".join(f"- {_literal(note)}" for note in summary.notes)
    table = "\n".join([header, rule, *rows])
    return "\n\n".join([f"### {_literal(summary.headline)}", table, notes]).rstrip() + "\n"


def _literal(text: str) -> str:
    # The first Prefect UI shows a numeric entity as it stands, so the rest take a backslash.
    named = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
    return _MARKUP.sub(lambda mark: named.get(mark[0], "\\" + mark[0]), printable(text).strip())


def _warned(dataset: xr.Dataset) -> list[str]:
    """The warnings themselves were shown as they arose."""
    count = len(dataset.attrs.get("warnings", ()))
    return [f"The report lists {counted(count, 'warning')} about the inputs."] if count else []
