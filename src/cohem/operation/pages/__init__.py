"""The pages of a day's bid, schedule and settlement, and the portfolio's page above them."""

from pathlib import Path

from cohem.locations import is_address
from cohem.operation import RECORD_FILE
from cohem.report import write_html, write_report


def write_page(folder: Path) -> Path:
    """Write `report.html` for a step, for a folder of days, or for any other result."""
    if is_address(folder) or (any(folder.glob("*.zarr")) and not (folder / RECORD_FILE).is_file()):
        return write_report(folder)

    # Only the daily pages need the library, which is slow to load.
    from cohem.operation.pages.overview import overview_page
    from cohem.operation.pages.plans import planned_page
    from cohem.operation.pages.settlement import settlement_page
    from cohem.operation.records import Records, Stage, read_record

    if (folder / RECORD_FILE).is_file():
        record = read_record(folder)
        if record["format"] == f"cohem {Stage.SETTLEMENT}":
            return write_html(folder, settlement_page(folder, record))
        if record["format"] in (f"cohem {Stage.BID}", f"cohem {Stage.SCHEDULE}"):
            return write_html(folder, planned_page(folder, record))
    elif Records(folder).days():
        return write_html(folder, overview_page(Records(folder)))
    return write_report(folder)
