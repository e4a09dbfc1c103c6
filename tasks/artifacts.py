"""Show a result in the Prefect UI. None of this may cost the result."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from prefect import get_run_logger
from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_table_artifact,
)

from cohem.errors import in_words, spelled_out
from cohem.locations import absolute, locate
from cohem.report import REPORT_FILE
from cohem.report.summary import Summary, summary_markdown


@contextmanager
def optional(what: str) -> Iterator[None]:
    """Log a failure in the block, and go on."""
    try:
        yield
    except Exception as error:
        get_run_logger().warning("%s could not be shown: %s", what, in_words(error))


def publish(kind: str, summary: Summary, chart_svg: str | None, folder: Path) -> None:
    """The summary table and the main chart as artifacts, and the answer in the log."""
    logger, folder = get_run_logger(), absolute(folder)
    where = f"Results are in {spelled_out(folder)}"
    if (locate(folder) / REPORT_FILE).is_file():
        where = f"The report is {spelled_out(folder / REPORT_FILE)}"
    summary = summary._replace(notes=[*summary.notes, where])
    for line in (summary.headline, *summary.notes):
        logger.info("%s", line)
    create_markdown_artifact(summary_markdown(summary), f"{kind}-summary", f"Summary of the {kind}")
    publish_chart(kind, chart_svg)


def publish_chart(kind: str, chart_svg: str | None) -> None:
    if chart_svg:
        image = "data:image/svg+xml;base64," + base64.b64encode(chart_svg.encode()).decode()
        create_image_artifact(image, f"{kind}-chart", f"Main chart of the {kind}")


def publish_bid(bid: pd.DataFrame, timezone: str) -> None:
    """`bid.csv` as a table, in local time."""
    starts, ends = (bid[name].dt.tz_convert(timezone) for name in ("start", "end"))
    rows = [
        {"From": f"{start:%Y-%m-%d %H:%M %Z}", "To": f"{end:%H:%M %Z}", "Bid, kW": float(kw)}
        for start, end, kw in zip(starts, ends, bid.bid_kw, strict=True)
    ]
    create_table_artifact(rows, "bid-table", "The bid")
