"""The commands as functions that work in this process."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from cohem.arguments import naming_arguments
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.settings import Settings
from cohem.errors import InputError
from cohem.live.replay import read_requests, replay_requests
from cohem.model.dates import parse_date
from cohem.operation.backtest import Backtest
from cohem.operation.driver import DailyRun
from cohem.operation.records import SETTLED_FILE, Stage
from cohem.planning.inputs import load_problem
from cohem.planning.runner import StepRunner
from cohem.planning.steps import BID_FILE, make_plan
from cohem.portfolio.reading import read_inputs
from cohem.store.datasets import read_dataset
from cohem.store.folders import check_free
from cohem.store.plans import PLAN_STORE

Day = datetime.date | str


@naming_arguments
def plan(
    source: Path | str | Mapping[str, Any] | None = None,
    settings: Settings | None = None,
    *,
    date: Day | None = None,
    houses: int | None = None,
    out: Path | str | None = None,
    overwrite: bool = False,
    **changes: Any,
) -> xr.Dataset:
    """Plan a scenario, a portfolio's `date`, or a generated neighbourhood of `houses`.

    A scenario is a file, or a mapping with its keys in which a series may be a NumPy array. Other
    keywords change single settings, such as `method` and `seed`. Given `out`, writes a run folder.
    """
    checked, folder = _settings(settings, changes), Path(out) if out else None
    if folder:
        check_free(folder, overwrite)
    named = source if isinstance(source, Mapping) else Path(source) if source else None
    problem = load_problem(named, _day(date), houses, checked.seed)
    return make_plan(problem, checked, DirectExecutor(), folder, overwrite)


@naming_arguments
def bid(
    portfolio: Path | str,
    date: Day | None = None,
    out: Path | str | None = None,
    *,
    overwrite: bool = False,
    fallback: bool = False,
    settings: Settings | None = None,
    **changes: Any,
) -> pd.DataFrame:
    """Write a day's bid, by default tomorrow's, and return its `start`, `end` and `bid_kw`.

    `out` is the folder of the days. A bid that is there is returned as it is, unless `overwrite`.
    The table's `attrs` are its `record.json`, with the warnings. With `fallback`, files that are
    behind give a stand-in, and not an error.
    """
    run = _taken(Stage.BID, portfolio, date, out, overwrite, _settings(settings, changes), fallback)
    return _table(run, BID_FILE)


@naming_arguments
def schedule(
    portfolio: Path | str,
    date: Day | None = None,
    out: Path | str | None = None,
    *,
    overwrite: bool = False,
    fallback: bool = False,
    settings: Settings | None = None,
    **changes: Any,
) -> xr.Dataset:
    """Plan a day again once its auction has cleared, beside its bid, and return the plan."""
    run = _taken(
        Stage.SCHEDULE, portfolio, date, out, overwrite, _settings(settings, changes), fallback
    )
    return open_plan(run.folder)


@naming_arguments
def settle(
    portfolio: Path | str,
    date: Day | None = None,
    out: Path | str | None = None,
    *,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Price what happened on a day, by default yesterday, and return it by slot.

    The table's `attrs` are its `record.json`, with the day's totals.
    """
    return _table(_taken(Stage.SETTLEMENT, portfolio, date, out, overwrite), SETTLED_FILE)


@naming_arguments
def backtest(
    portfolio: Path | str,
    first: Day,
    last: Day,
    out: Path | str | None = None,
    *,
    overwrite: bool = False,
    plans: bool = True,
    settings: Settings | None = None,
    **changes: Any,
) -> xr.Dataset:
    """Backtest the delivery days `first` to `last`, both included, in this process.

    Other keywords change single settings, such as `seed`. Given `out`, writes the result's folder,
    and a run that was stopped goes on where it was. Without `plans`, each day's `plan.zarr` is
    left out.
    """
    days = parse_date(first, "first"), parse_date(last, "last")
    checked, inputs = _settings(settings, changes), read_inputs(Path(portfolio))
    with TemporaryDirectory() as scratch:
        folder = Path(out or f"{scratch}/out")
        return Backtest(inputs, *days, folder, checked, overwrite, plans and bool(out)).complete()


@naming_arguments
def open_plan(run: Path | str, *, by_house: bool = False) -> xr.Dataset:
    """Read a run folder's results into memory: the totals, or each house's bill and delay."""
    return read_dataset(Path(run) / PLAN_STORE, "plan", "houses" if by_house else None)


@naming_arguments
def replay(
    run: Path | str, requests: pd.DataFrame | Path | str, *, live: bool = False
) -> pd.DataFrame:
    """Add `start_slot` and `profile` to a table of `day,house,appliance,mode,request_slot`.

    Both are missing for a dropped request. With `live`, the dispatcher decides.
    """
    if isinstance(requests, pd.DataFrame):
        return replay_requests(Path(run), requests, live).starts
    return replay_requests(Path(run), read_requests(Path(requests)), live, requests).starts


def _day(given: Day | None) -> datetime.date | None:
    return None if given is None else parse_date(given, "date")


def _settings(settings: Settings | None, changes: Mapping[str, Any]) -> Settings:
    if not isinstance(settings, Settings | None):
        fault = f"give a cohem.Settings, not a {type(settings).__name__}; or give its keys by name"
        raise InputError("settings", fault)
    return Settings.checked({**dict(settings or ()), **changes})


def _taken(
    stage: Stage,
    portfolio: Path | str,
    date: Day | None,
    out: Path | str | None,
    overwrite: bool,
    settings: Settings | None = None,
    fallback: bool = False,
) -> DailyRun:
    folder = Path(out) if out else None
    run = DailyRun.of(stage, Path(portfolio), folder, _day(date), settings, overwrite, fallback)
    log = StepRunner().warn
    run.complete(StepRunner(warn=lambda text: log(text.replace("--overwrite", "`overwrite=True`"))))
    return run


def _table(run: DailyRun, name: str) -> pd.DataFrame:
    table = run.records.slots(run.day, run.stage, name)
    table.attrs = run.records.record(run.day, run.stage)
    return table
