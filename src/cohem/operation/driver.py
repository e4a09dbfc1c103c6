"""One daily step from start to end, for the commands, the flows, `serve` and Python alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from cohem import wall_clock
from cohem.coordination.settings import Settings
from cohem.errors import InputError, in_words
from cohem.feeds import FeedError, fetch_prices
from cohem.operation import RECORD_FILE
from cohem.operation.alerts import Alert, Notifier
from cohem.operation.daily import DailySteps
from cohem.operation.like_day import copy_like_day
from cohem.operation.older_data import cause, complaints
from cohem.operation.pages import write_page
from cohem.operation.records import Records, Stage, default_folder, warnings_of
from cohem.operation.review import review
from cohem.operation.settlement import settlement_doubts
from cohem.operation.timetable import delivery_day, waits_until
from cohem.planning.runner import StepRunner
from cohem.portfolio.clock import MarketClock, check_date
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.reading import read_inputs
from cohem.portfolio.schema import Portfolio, read_portfolio
from cohem.report import report_failure
from cohem.store.folders import check_free, remove_drafts

READ_INPUTS = "read inputs"


@dataclass(frozen=True)
class DailyRun:
    """A step that is asked for. `rules` is the portfolio file as it was when it was asked.

    With `fallback`, a bid or a schedule steps down until it has a result. A run that was `due` at
    some second waits from then for files that are late, and with `fetch` it downloads prices.
    """

    portfolio: Path
    rules: Portfolio
    records: Records
    day: date
    stage: Stage
    settings: Settings | None = None
    overwrite: bool = False
    fallback: bool = False
    due: float | None = None
    fetch: bool = False

    @classmethod
    def of(
        cls,
        stage: Stage,
        portfolio: Path,
        out: Path | None = None,
        day: date | None = None,
        settings: Settings | None = None,
        overwrite: bool = False,
        fallback: bool = False,
        due: float | None = None,
    ) -> Self:
        """Without `day`, that of the step which was `due`, or is due today."""
        rules, records = read_portfolio(portfolio), Records(out or default_folder(portfolio))
        day = day or delivery_day(
            rules, stage, datetime.fromtimestamp(due or wall_clock.now(), UTC)
        )
        check_date(day)
        return cls(portfolio, rules, records, day, stage, settings, overwrite, fallback, due)

    def __str__(self) -> str:
        return f"{self.stage} for {self.day}"

    @property
    def folder(self) -> Path:
        return self.records.folder(self.day, self.stage)

    @property
    def name(self) -> str:
        return self.rules.name or self.portfolio.stem

    def version(self) -> tuple[int, int] | None:
        """Differs for each result that the step has had, and is None while it has none."""
        try:
            found = (self.folder / RECORD_FILE).stat()
        except OSError:
            return None
        return found.st_ino, found.st_mtime_ns

    def alert(self, alert: Alert, text: str, runner: StepRunner, once: bool = False) -> None:
        urls, root = self.rules.alerts.urls, self.records.root
        notifier = Notifier(self.name, urls, root, runner.warn, always_stores=bool(self.due))
        notifier.send(alert, self.day, self.stage, text, once)
        if alert is Alert.FAILED and self.due:
            report_failure(root, write_page)

    @contextmanager
    def alerting(self, runner: StepRunner) -> Iterator[None]:
        """Tell people if the block fails."""
        try:
            yield
        except Exception as error:
            self.alert(Alert.FAILED, f"The {self} failed: {in_words(error)}", runner, once=True)
            raise

    def is_kept(self, runner: StepRunner) -> bool:
        """Whether the step has been taken, and is not to be taken again. It then says so."""
        notice = self.overwrite or self.records.already_made(self.day, self.stage, self.portfolio)
        if isinstance(notice, str):
            runner.warn(notice)
        return isinstance(notice, str)

    def complete(self, runner: StepRunner, reasons: tuple[str, ...] = ()) -> bool:
        """Take the step. Says whether it did, and has not kept another run's result.

        `reasons` say how this run already stands in for the usual one.
        """
        before = self.version()
        if self.is_kept(runner):
            return False
        with self.alerting(runner):
            try:
                runner.show("read the input")
                daily = runner.run(READ_INPUTS, self.read, runner)
                with self._alone(runner):
                    if self.version() != before:
                        text = f"Two runs made the {self} at once. The first one's is kept."
                        runner.warn(text)
                        self.alert(Alert.DUPLICATE, text, runner)
                        return False
                    self._take(daily, runner, reasons)
            except Exception as error:
                if self.copy_like_day(runner, f"No plan could be made: {in_words(error)}"):
                    return True
                raise
        self._announce(runner)
        return True

    def read(self, runner: StepRunner) -> DailySteps:
        """Read the files, again and again while one is late and there is time to wait.

        Raises `NotReadyError` if they still do not allow the step.
        """
        check_free(self.folder, self.overwrite or bool(self.version()))
        pause = 60 * self.rules.serve.retry_minutes
        until = self.due and waits_until(self.rules, self.stage, self.day, self.due, self.fallback)
        while True:
            daily = None
            try:
                if self.fetch:
                    self._fetch(runner)
                inputs = read_inputs(self.portfolio, self.day)
                daily = DailySteps(inputs, self.records.root, self.settings)
                daily.check(self.day, self.stage)
                if self._steps_down and (doubts := self._complaints(daily)):
                    raise NotReadyError(self.portfolio, doubts)
                return daily
            except NotReadyError as error:
                if not until or wall_clock.now() >= until:
                    if not (daily and self._steps_down):
                        raise
                    daily.use_older_data(self.day, self.stage, error.faults)
                    return daily
                runner.warn(f"Waiting for the files: {error}")
            wall_clock.wait_until(min(wall_clock.now() + pause, until))

    def copy_like_day(self, runner: StepRunner, why: str) -> bool:
        """The last resort, for a day that has no bid at all. Says whether it gave one."""
        if not self.fallback or self.stage is not Stage.BID or self.version():
            return False

        def finish(folder: Path, model: date) -> None:
            self._review(folder, [f"{why.rstrip('.')}.", f"This is the bid of {model}, copied."])

        clock = MarketClock(self.rules)
        if made := copy_like_day(self.records, clock, self.day, self.name, finish):
            self._announce(runner)
        return made

    def tell(self, runner: StepRunner, once: bool = False) -> None:
        """Send the alerts of the step's result, and bring the portfolio's page up to date."""
        for alert, text in self.records.record(self.day, self.stage)["alerts"].items():
            where = f"The {self} is in {self.folder.resolve()}"
            self.alert(Alert(alert), f"{text}\n{where}", runner, once)
        if failure := report_failure(self.records.root, write_page):
            runner.warn(failure)

    @property
    def _steps_down(self) -> bool:
        return self.fallback and self.stage is not Stage.SETTLEMENT

    def _complaints(self, daily: DailySteps) -> list[str]:
        return complaints(daily.inputs, self.day, self.stage is Stage.SCHEDULE)

    def _fetch(self, runner: StepRunner) -> None:
        try:
            for fetched in fetch_prices(self.portfolio):
                for warning in fetched.warnings:
                    runner.warn(warning)
        except Exception as error:  # the files may be good enough as they are
            said = str(error) if isinstance(error, FeedError) else in_words(error)
            runner.warn(text := f"Prices could not be fetched: {said}")
            self.alert(Alert.FETCH, text, runner, once=True)

    def _take(self, daily: DailySteps, runner: StepRunner, reasons: tuple[str, ...]) -> None:
        if self.stage is Stage.SETTLEMENT:
            finish = partial(self._review, doubts=settlement_doubts(daily.inputs, self.day))
            runner.run("settle", daily.settle, self.day, finish)
            return
        fallback = [*daily.stand_ins, *reasons]
        doubts = [] if self.fallback else self._complaints(daily)
        finish = partial(self._review, fallback=fallback, doubts=doubts)
        try:
            with runner.executor() as executor:
                daily.plan(self.day, self.stage, executor, runner, self.overwrite, finish)
        except Exception as error:
            if not (self.fallback and runner.uses_cluster):
                raise
            # Nothing of the failed attempt is used again, its tasks in Prefect included.
            plain = StepRunner(runner.show, runner.warn)
            why = f"Made without Dask, from the same data, after: {cause(in_words(error))}."
            self._take(daily, plain, (*reasons, why))

    def _review(
        self, folder: Path, fallback: list[str] | None = None, doubts: list[str] | None = None
    ) -> None:
        clock = MarketClock(self.rules)
        review(folder, self.records, clock, self.day, self.stage, fallback or (), doubts or ())

    def _announce(self, runner: StepRunner) -> None:
        for warning in warnings_of(self.records.record(self.day, self.stage)):
            runner.warn(warning)
        self.tell(runner)

    @contextmanager
    def _alone(self, runner: StepRunner) -> Iterator[None]:
        """Wait for another run of the same step to end."""
        lock = FileLock(self.records.root / f".{self.day}-{self.stage}.lock")
        self.records.root.mkdir(parents=True, exist_ok=True)
        minutes = self.rules.serve.time_limit_minutes
        try:
            lock.acquire(timeout=0)
        except Timeout:
            runner.show("wait for another run of the same step")
            try:
                lock.acquire(timeout=60 * minutes)
            except Timeout:
                fault = f"another run has been at work here for over {minutes:g} min; stop it"
                raise InputError(self.folder, fault) from None
        try:
            remove_drafts(self.folder)
            yield
        finally:
            Path(lock.lock_file).unlink(missing_ok=True)
            lock.release()
