"""A bid of 24 profiles against a bid of one."""

import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.made_up import Period, enlarged
from benchmarks.timing import Row
from cohem.bidding.offer import PROFILES_FILE
from cohem.coordination.executor import DirectExecutor
from cohem.operation.daily import DailySteps
from cohem.operation.records import Stage
from cohem.planning.runner import StepRunner
from cohem.portfolio.reading import read_inputs

COPIES = 50


def bid(period: Period) -> Iterator[Row]:
    with TemporaryDirectory() as name:
        path, houses, _ = enlarged(period.portfolio, COPIES, Path(name))
        _, one, many = (_seconds(path, period.last, count) for count in (1, 1, 24))  # one compiles
    yield (
        f"A bid of 24 profiles against one, {houses:,} houses",
        f"{many / one:.1f} × ({many:.1f} s against {one:.1f} s)",
    )


def _seconds(portfolio: Path, day: date, count: int) -> float:
    """Processor time from the read files to the bid's folder, without its report."""
    path = portfolio.with_stem("profiles")
    path.write_text(f"bid_profiles = {count}\n{portfolio.read_text()}")
    steps = DailySteps(read_inputs(path, day), path.with_name("days"))
    began = time.process_time()
    steps.plan(day, Stage.BID, DirectExecutor(), StepRunner(), overwrite=True)
    seconds = time.process_time() - began
    profiles = pd.read_csv(steps.records.folder(day, Stage.BID) / PROFILES_FILE)
    assert profiles.profile.nunique() == count
    return seconds
