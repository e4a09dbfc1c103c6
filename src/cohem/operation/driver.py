"""One daily step from start to end, for the commands, the flows and Python alike."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Self

from cohem.coordination.settings import Settings
from cohem.operation.daily import DailySteps
from cohem.operation.records import Records, Stage, default_folder
from cohem.operation.timetable import delivery_day
from cohem.planning.runner import StepRunner
from cohem.portfolio.inputs import read_inputs
from cohem.portfolio.schema import read_portfolio
from cohem.store.folders import check_free

READ_INPUTS = "read inputs"


@dataclass(frozen=True)
class DailyRun:
    """A step that is asked for."""

    portfolio: Path
    records: Records
    day: date
    stage: Stage
    settings: Settings | None = None
    overwrite: bool = False

    @classmethod
    def of(
        cls,
        stage: Stage,
        portfolio: Path,
        out: Path | None = None,
        day: date | None = None,
        settings: Settings | None = None,
        overwrite: bool = False,
        due: datetime | None = None,
    ) -> Self:
        """Without `day`, that of the step which is `due`, or due today."""
        timetabled = delivery_day(read_portfolio(portfolio), stage, due or datetime.now(UTC))
        records = Records(out or default_folder(portfolio))
        return cls(portfolio, records, day or timetabled, stage, settings, overwrite)

    @property
    def folder(self) -> Path:
        return self.records.folder(self.day, self.stage)

    def is_kept(self, runner: StepRunner) -> bool:
        """Whether the step has been taken, and is not to be taken again. It then says so."""
        notice = self.overwrite or self.records.already_made(self.day, self.stage, self.portfolio)
        if isinstance(notice, str):
            runner.warn(notice)
        return isinstance(notice, str)

    def read(self) -> DailySteps:
        """Raises `NotReadyError` if the files do not yet allow the step."""
        daily = DailySteps(read_inputs(self.portfolio), self.records.root, self.settings)
        check_free(self.folder, self.overwrite)
        daily.check(self.day, self.stage)
        return daily

    def complete(self, runner: StepRunner) -> bool:
        """Take the step. Says whether it did, and has not kept an earlier result."""
        if self.is_kept(runner):
            return False
        runner.show("read the input")
        daily = runner.run(READ_INPUTS, self.read)
        if self.stage is Stage.SETTLEMENT:
            runner.run("settle", daily.settle, self.day)
        else:
            with runner.executor() as executor:
                daily.plan(self.day, self.stage, executor, runner, self.overwrite)
        for warning in self.records.record(self.day, self.stage)["warnings"]:
            runner.warn(warning)
        return True
