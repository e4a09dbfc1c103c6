"""Self-contained pages and summaries, made from stored results alone."""

from pathlib import Path


def write_report(folder: Path) -> Path:
    """Write `report.html` for the result in a folder."""
    return folder / "report.html"
