"""Self-contained pages and summaries, made from stored results alone."""

import logging
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from cohem.errors import InputError, in_words
from cohem.locations import locate

if TYPE_CHECKING:
    from cohem.report.page import Page

REPORT_FILE = "report.html"
# Each kind is stored in `<kind>.zarr`, and its page is `cohem.report.<kind>.<kind>_page(folder)`.
KINDS = ("plan", "sweep", "backtest", "reproduction")


def write_report(folder: Path) -> Path:
    """Write `report.html` for the result in a folder, whole or not at all, and return its path."""
    kind = _kind_in(folder := locate(folder))
    make_page = getattr(import_module(f"{__name__}.{kind}"), f"{kind}_page")
    try:
        page = make_page(folder)
    except KeyError as error:
        # xarray follows the name that it misses with a list of all that it has.
        missed = str(error.args[0]).split(". ")[0]
        fault = f"the store is incomplete ({missed}); restore it, or make it again"
        raise InputError(folder / f"{kind}.zarr", fault) from error
    return write_html(folder, page)


def write_html(folder: Path, page: "Page") -> Path:
    from cohem.report.page import page_html
    from cohem.store.folders import write_file

    write_file(folder / REPORT_FILE, page_html(page))
    return folder / REPORT_FILE


def report_failure(folder: Path, write: Callable[[Path], Path] = write_report) -> str | None:
    """Write a report that must not cost its result. Returns a warning if that failed."""
    try:
        write(folder)
    except Exception as error:
        return (
            f"The report could not be written ({in_words(error)}). The result is whole; "
            "`cohem report` on its folder tries again."
        )
    return None


def try_report(folder: Path) -> None:
    """Write a result's report, or log why not."""
    if failure := report_failure(folder):
        logging.getLogger("cohem").warning(failure)


def _kind_in(folder: Path) -> str:
    stores = [f"{kind}.zarr" for kind in KINDS]
    found = [store for store in stores if (folder / store).is_dir()]
    if len(found) == 1:
        return found[0].removesuffix(".zarr")
    if found:
        fault = f"this folder holds {' and '.join(found)}; keep one result in a folder"
    elif not folder.exists():
        fault = "there is no such folder; check the path"
    elif folder.name in stores or folder.is_file():
        fault = f"this is not a result's folder; name the one that holds it, {folder.parent}"
    else:
        fault = f"this folder holds none of {', '.join(stores)}; name one that --out has made"
    raise InputError(folder, fault)
