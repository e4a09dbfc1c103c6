"""From a problem to a run folder. Every command, flow and study plans here."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from cohem.coordination.executor import Executor, Step
from cohem.coordination.methods import coordinate
from cohem.coordination.outcome import Outcome
from cohem.coordination.settings import Settings
from cohem.coordination.shards import ByKind, Placed, Selfish, Shard, place
from cohem.model.problem import Problem
from cohem.planning.evaluate import PLAN, Evaluation, evaluate
from cohem.planning.results import houses_dataset, plan_dataset
from cohem.planning.runner import StepRunner
from cohem.report import try_report
from cohem.store.csv_output import write_csv
from cohem.store.folders import new_folder
from cohem.store.plans import PlannedDevices, Policies, start_plan, write_plan, write_shard

BID_FILE = "bid.csv"


def make_plan(
    problem: Problem,
    settings: Settings,
    executor: Executor,
    out: Path | None = None,
    overwrite: bool = False,
    attach: Callable[[Path], object] = try_report,
    runner: StepRunner | None = None,
    build_on: Callable[[Placed, Outcome], None] | None = None,
) -> xr.Dataset:
    """Plan a problem and, given `out`, write its run folder.

    `attach` adds the report, or other files, before the folder appears. `build_on` is given the
    coordinated problem while its shards are loaded.
    """
    run = (runner or StepRunner()).run
    placed = run("place", place, problem, settings, executor)
    outcome = run("coordinate", coordinate, placed, executor)
    if build_on:
        build_on(placed, outcome)
    evaluation = run("evaluate", evaluate, placed, outcome, executor)
    if out is None:
        return plan_dataset(placed, outcome, evaluation)
    with new_folder(out, overwrite) as folder:
        plan = run("save", save, folder, placed, outcome, evaluation, executor)
        run("report", attach, folder)
    return plan


def save(
    folder: Path, placed: Placed, outcome: Outcome, evaluation: Evaluation, executor: Executor
) -> xr.Dataset:
    """Write `plan.zarr`, each shard its own part, and `bid.csv` if a delivery day is bid."""
    start_plan(folder)
    executor.apply(
        Step("save"),
        _save_shard,
        placed.shards,
        placed.selfish,
        evaluation.policies,
        range(len(placed.shards)),
        folder=folder,
    )
    plan = plan_dataset(placed, outcome, evaluation)
    plan = write_plan(folder, plan, houses_dataset(placed, evaluation), placed.market)
    if (delivery := placed.problem.delivery_slots) and (bid := placed.market.bid):
        due = (delivery[0] <= bid.first_slot) & (bid.first_slot < delivery[1])
        first, edges = bid.first_slot[due], pd.to_datetime(placed.problem.grid.edges(), utc=True)
        if due.any():
            bid_kw = outcome.supply_kw[first].round(3) + 0.0  # adding 0 turns -0.0 into 0.0
            blocks = {"start": edges[first], "end": edges[first + bid.slots[due]], "bid_kw": bid_kw}
            write_csv(pd.DataFrame(blocks), folder / BID_FILE)
    return plan


def _save_shard(
    shard: Shard, selfish: Selfish, policies: dict[str, ByKind], index: int, folder: Path
) -> tuple[None, None]:
    kinds = {
        kind: PlannedDevices(group, policies[PLAN][kind], selfish.houses[group.house])
        for kind, group in shard.groups.items()
    }
    write_shard(folder, index, Policies(shard.fleet, kinds))
    return None, None
