"""What the commands show: progress on standard error, and summaries on standard output."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from cohem.errors import spelled_out

if TYPE_CHECKING:
    from cohem.report.summary import Summary

SECONDS_BETWEEN_LINES = 2.0


@contextmanager
def progress() -> Iterator[Callable[[object], None]]:
    """Yields a call that says what is being done: a live line on a terminal, else a few lines."""
    log = logging.getLogger("cohem.jit")
    with _display() as show:
        log.addHandler(handler := _CompileProgress(show))
        log.setLevel(logging.INFO)
        try:
            yield show
        finally:
            log.setLevel(logging.NOTSET)
            log.removeHandler(handler)


def exit_at_once(status: int) -> NoReturn:
    """From any thread, and without waiting for the others."""
    from rich.console import Console

    Console(file=sys.__stderr__).show_cursor()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


class _CompileProgress(logging.Handler):
    def __init__(self, show: Callable[[object], None]) -> None:
        super().__init__()
        self._show = show
        self._kernels: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        self._kernels.add(record.getMessage())
        self._show(f"compile kernel {len(self._kernels)}, which later runs will reuse")


@contextmanager
def _display() -> Iterator[Callable[[object], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda doing: status.update(Text(str(doing)))
        return
    shown, shown_at = None, 0.0

    def show(doing: object) -> None:
        nonlocal shown, shown_at
        # Rounds of one step are told apart only by their number.
        kind = str(doing).split(" ")[0]
        if kind != shown or time.monotonic() - shown_at > SECONDS_BETWEEN_LINES:
            shown, shown_at = kind, time.monotonic()
            print(f"{doing} ...", file=sys.stderr)

    yield show


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def show_destination(out: Path) -> None:
    print(f"Results are in {spelled_out(out)}; open {spelled_out(out / 'report.html')}")


def show_summary(summary: "Summary") -> None:
    """Print as plain aligned text, so that no width or markup alters a figure or a name."""
    widths = [max(map(len, column)) for column in zip(*summary.table, strict=True)]
    print(f"{summary.headline}\n")
    for first, *rest in summary.table:
        figures = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        print("   ".join([first.ljust(widths[0]), *figures]).rstrip())
    print("", *summary.notes, sep="\n")
