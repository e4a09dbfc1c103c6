"""A daily step in a sentence, a table and a chart, for the terminal and the Prefect UI."""

from pathlib import Path

from cohem.operation.pages.plans import cautions, copy_chart, copy_summary, stored_plan
from cohem.operation.pages.risk import offer_notes
from cohem.operation.pages.settlement import settled_slots, settlement_chart, settlement_summary
from cohem.operation.records import Stage, read_record
from cohem.report.page import chart_svg
from cohem.report.summary import Summary, plan_chart_svg, plan_summary
from cohem.report.wording import printable


def step_summary(folder: Path, stage: Stage) -> Summary:
    record = read_record(folder)
    if stage is Stage.SETTLEMENT:
        return settlement_summary(record)
    if "copied_from" in record:
        summary, currency = copy_summary(folder, record), ""
    else:
        plan = stored_plan(folder, record)
        summary, currency = plan_summary(plan), printable(plan.attrs["currency"])
    offered = offer_notes(folder, currency)
    return summary._replace(notes=[*cautions(record), *offered, *summary.notes])


def step_chart_svg(folder: Path, stage: Stage) -> str:
    record = read_record(folder)
    if stage is Stage.SETTLEMENT:
        return chart_svg(settlement_chart(settled_slots(folder, record)))
    if "copied_from" in record:
        return chart_svg(copy_chart(folder, record))
    return plan_chart_svg(stored_plan(folder, record))
