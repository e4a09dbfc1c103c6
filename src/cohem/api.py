"""The commands that plan and replay, as functions that work in this process."""

import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cohem.coordination.executor import DirectExecutor
from cohem.coordination.settings import Settings
from cohem.live.replay import read_requests, replay_requests
from cohem.model.dates import parse_date
from cohem.planning.inputs import load_problem
from cohem.planning.steps import make_plan
from cohem.store.datasets import read_dataset
from cohem.store.folders import check_free
from cohem.store.plans import PLAN_STORE


def plan(
    source: Path | str | None = None,
    *,
    date: datetime.date | str | None = None,
    houses: int | None = None,
    out: Path | str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Plan a scenario, a portfolio's `date`, or a generated neighbourhood of `houses`.

    Other keywords are settings, such as `method` and `seed`. Given `out`, writes the run folder.
    """
    checked, folder = Settings.checked(settings), Path(out) if out else None
    if folder:
        check_free(folder, overwrite)
    day = None if date is None else parse_date(date, "date")
    problem = load_problem(Path(source) if source else None, day, houses, checked.seed)
    return make_plan(problem, checked, DirectExecutor(), folder, overwrite)


def open_plan(run: Path | str, *, by_house: bool = False) -> xr.Dataset:
    """Read a run folder's results into memory: the totals, or each house's bill and delay."""
    return read_dataset(Path(run) / PLAN_STORE, "plan", "houses" if by_house else None)


def replay(
    run: Path | str, requests: pd.DataFrame | Path | str, *, live: bool = False
) -> pd.DataFrame:
    """Add `start_slot` and `profile` to a table of `day,house,appliance,mode,request_slot`.

    Both are missing for a dropped request. With `live`, the dispatcher decides.
    """
    if isinstance(requests, pd.DataFrame):
        return replay_requests(Path(run), requests, live)
    return replay_requests(Path(run), read_requests(Path(requests)), live, requests)
