"""Show a result in the Prefect UI."""

import base64
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_image_artifact, create_markdown_artifact

from cohem.errors import spelled_out
from cohem.locations import absolute
from cohem.report.summary import Summary, summary_markdown


def publish(kind: str, summary: Summary, chart_svg: str | None, folder: Path) -> None:
    """The summary table and the main chart as artifacts, and the answer in the log."""
    logger = get_run_logger()
    for line in (
        summary.headline,
        *summary.notes,
        f"Results are in {spelled_out(absolute(folder))}",
    ):
        logger.info("%s", line)
    create_markdown_artifact(summary_markdown(summary), f"{kind}-summary", f"Summary of the {kind}")
    if chart_svg:
        image = "data:image/svg+xml;base64," + base64.b64encode(chart_svg.encode()).decode()
        create_image_artifact(image, f"{kind}-chart", f"Main chart of the {kind}")
