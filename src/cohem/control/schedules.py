"""Find the schedules that appear in the folder of the days."""

import logging
from pathlib import Path

from cohem.control.planner import Schedule
from cohem.operation import RECORD_FILE
from cohem.operation.records import Records, Stage
from cohem.portfolio.clock import ONE_DAY, MarketClock

log = logging.getLogger(__name__)
# A schedule that cannot be read may be in the middle of a copy.
RETRY_SECONDS = 60
# One that has been succeeded is kept for the operator's chart.
KEPT_SECONDS = 12 * 3600


class Schedules:
    """`look` reads files, and belongs in a worker thread. `at` answers from memory."""

    def __init__(self, days: Path, clock: MarketClock) -> None:
        self._records, self._clock = Records(days), clock
        self._open: dict[Path, Schedule] = {}
        self._read: dict[Path, tuple[object, float]] = {}
        self.faults: dict[Path, str] = {}

    def at(self, second: float) -> Schedule | None:
        """The latest schedule that covers a moment."""
        covering = [one for one in self._open.values() if one.begins <= second < one.ends]
        return max(covering, key=lambda one: one.begins, default=None)

    @property
    def last_end(self) -> float:
        return max((one.ends for one in self._open.values()), default=0)

    def look(self, now: float) -> None:
        """Take up what is new or was made again."""
        today = self._clock.day_of(now)
        found: dict[Path, Schedule] = {}
        for day in (today + ONE_DAY, today, today - ONE_DAY):
            folder = self._records.folder(day, Stage.SCHEDULE)
            self._look_at(folder, now, found)
            if folder in found and found[folder].begins <= now - KEPT_SECONDS:
                break
        self._open = found
        recent = {self._records.folder(today + n * ONE_DAY, Stage.SCHEDULE) for n in (-1, 0, 1)}
        self._read = {folder: read for folder, read in self._read.items() if folder in recent}
        self.faults = {folder: fault for folder, fault in self.faults.items() if folder in recent}

    def _look_at(self, folder: Path, now: float, found: dict[Path, Schedule]) -> None:
        if folder in self._open:
            found[folder] = self._open[folder]
        try:
            stat = (folder / RECORD_FILE).stat()
        except OSError:
            return
        version = (stat.st_ino, stat.st_mtime_ns)
        read, when = self._read.get(folder, (None, 0.0))
        failed = folder in self.faults
        if read == version and (abs(now - when) < RETRY_SECONDS if failed else folder in found):
            return
        self._read[folder] = version, now
        try:
            schedule = Schedule(
                folder, any(one.by_setpoints for one in self._clock.portfolio.usage)
            )
            if schedule.slot_seconds != self._clock.slot_seconds:
                raise ValueError("its slots are not the portfolio's; start the service again")
        except Exception as error:  # whatever is wrong with it, the cars must charge
            if self.faults.get(folder) != (fault := f"{folder} cannot be used: {error}"):
                log.warning("%s", fault)
            self.faults = self.faults | {folder: fault}
            return
        self.faults = {other: fault for other, fault in self.faults.items() if other != folder}
        found[folder] = schedule
        log.info("took up %s", folder)
