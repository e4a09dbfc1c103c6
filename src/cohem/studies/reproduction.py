"""Run the paper's experiments, and gather them as a tree with a dataset for each."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cohem.arguments import naming_arguments
from cohem.coordination.settings import Settings
from cohem.report.reproduction_claims import claims_table
from cohem.store.csv_output import write_csv
from cohem.store.datasets import stamp, write_dataset
from cohem.store.folders import new_folder
from cohem.studies.days import CONTROLLERS, compare_controllers
from cohem.studies.experiments import (
    DEVIATION_WEIGHT,
    FULL,
    QUICK,
    ExperimentSize,
    experiments,
    priced_street,
)
from cohem.studies.grids import SweepGrid
from cohem.studies.jobs import PointJob, PointsFailed, Record, key_of
from cohem.studies.points import point_jobs
from cohem.studies.price_error import PROFILES, bids_under_error
from cohem.studies.study import Study
from cohem.studies.sweep import sweep_dataset
from cohem.studies.two_houses import METHODS, against_optimum, two_houses

REPRODUCTION_STORE, CLAIMS_TABLE = "reproduction.zarr", "claims.csv"
DAYS_A_JOB = 2

_BY_DAY = ("busy_requests", "day", "controller")
# Dimensions, units and meaning, for the experiments that are no sweep.
_DAYS = {
    "load_kw": ((*_BY_DAY, "time"), "kW", "Total load"),
    "daily_cost": (_BY_DAY, "currency", "Cost of the day, as in street/daily_cost"),
    "lost_job_share": (_BY_DAY, "1", "Share of the day's unscheduled jobs that `drop` loses"),
    "messages": (_BY_DAY, "1", "Messages sent"),
    "exchanges": (_BY_DAY, "1", "Rounds in which messages are sent"),
}
_TWO_HOUSES = {
    "optimum": (("case",), "currency", "The least expected cost of any controller"),
    "cost": (("case", "method"), "currency", "Exact expected cost"),
    "lower_bound": (("case", "method"), "currency", "The best dual value"),
    "iteration_cost": (("case", "iteration"), "currency", "`paper`: cost by rollouts"),
    "dual_value": (("case", "iteration"), "currency", "`paper`: the dual function at the mean λ"),
}
_BY_ERROR = ("error_sd_per_mwh", "day")
_PRICE_ERROR = {
    "two_step_cost": (_BY_ERROR, "currency", "Expected cost of bidding first"),
    "joint_cost": ((*_BY_ERROR, "profiles"), "currency", "Expected cost of the joint bid"),
}


class _Experiment(NamedTuple):
    jobs: list[PointJob]
    gather: Callable[[Sequence[Record]], xr.Dataset]


@naming_arguments
def reproduce(
    out: Path | str | None = None,
    *,
    quick: bool = False,
    overwrite: bool = False,
    show: Callable[[object], None] | None = None,
) -> xr.DataTree:
    """Run the experiments of the paper's Section IV in this process, or a `quick` small version.

    Given `out`, points that are already there are not run again, unless `overwrite`, and the tree,
    a CSV of the paper's claims and a report are written.
    """
    return reproduction_study(quick).run(out, overwrite, show)


def reproduction_study(quick: bool = False) -> Study[xr.DataTree]:
    scale = QUICK if quick else FULL
    grids = experiments(scale)
    parts = {name: _swept(grid) for name, grid in grids.items()}
    parts |= {"days": _dispatched(grids["street"], scale), "two_houses": _solved(scale)}
    parts["price_error"] = _priced(scale)
    jobs = [job for part in parts.values() for job in part.jobs]

    def gather(records: Sequence[Record]) -> xr.DataTree:
        found = dict(zip((job.key for job in jobs), records, strict=True))
        for job in jobs:
            if error := found[job.key].get("error"):
                raise PointsFailed(f"{job.label} failed: {error}; run again to do what is missing")
        about = stamp("reproduction") | {
            "quick": quick,
            "street_houses": scale.street_houses,
            "bid_houses": scale.bid_houses,
            "consensus_steps": Settings(**scale.settings).consensus_steps,
            "deviation_weight": DEVIATION_WEIGHT,
        }
        tree = {name: p.gather([found[job.key] for job in p.jobs]) for name, p in parts.items()}
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=about), **tree})

    return Study("reproduction", jobs, gather, _write)


def _swept(grid: SweepGrid) -> _Experiment:
    def gather(records: Sequence[Record]) -> xr.Dataset:
        dataset = sweep_dataset(grid, records)
        seconds = np.reshape([r.get("iteration_seconds", np.nan) for r in records], grid.shape)
        about = {"units": "s", "long_name": "Median processor time of an iteration"}
        dataset["iteration_seconds"] = tuple(grid.dimensions), seconds, about
        return dataset

    labelled = ((f"{grid.name}, {label}", point) for label, point in grid.points())
    return _Experiment(point_jobs(labelled), gather)


def _dispatched(street: SweepGrid, scale: ExperimentSize) -> _Experiment:
    points = [point for _, point in street.points() if point.settings.method == "steer"]
    jobs, rules = [], [point.changes.busy_requests for point in points]
    for point, plan in zip(points, point_jobs(("", point) for point in points), strict=True):
        for first in range(0, scale.days, DAYS_A_JOB):
            days = range(scale.days)[first : first + DAYS_A_JOB]
            jobs.append(
                PointJob(
                    key_of(plan.key, list(days), scale.rival_iterations),
                    f"controllers, {point.changes.busy_requests}, from day {first + 1}",
                    partial(compare_controllers, point, days, scale.rival_iterations),
                )
            )

    def gather(records: Sequence[Record]) -> xr.Dataset:
        def joined(name: str) -> np.ndarray:
            return np.stack(np.split(np.concatenate([r[name] for r in records]), len(rules)))

        return _dataset(_DAYS, joined, busy_requests=rules, controller=CONTROLLERS)

    return _Experiment(jobs, gather)


def _solved(scale: ExperimentSize) -> _Experiment:
    jobs = []
    for seed in range(scale.cases):
        settings = Settings(seed=seed, **scale.settings)
        work = partial(against_optimum, two_houses(seed), settings)
        key = key_of("two houses", settings.model_dump(mode="json"))
        jobs.append(PointJob(key, f"two houses, seed={seed}", work))

    def gather(records: Sequence[Record]) -> xr.Dataset:
        dataset = _dataset(
            _TWO_HOUSES, lambda n: np.array([r[n] for r in records], float), method=METHODS
        )
        return dataset.assign_coords(iteration=dataset["iteration"] + 1)

    return _Experiment(jobs, gather)


def _priced(scale: ExperimentSize) -> _Experiment:
    point, errors = priced_street(scale), scale.price_errors_per_mwh
    jobs = [
        PointJob(
            key_of("price error", scale.bid_houses, error, day),
            f"price error {error}, day {day + 1}",
            partial(bids_under_error, point, error / 1000, day),
        )
        for error in errors
        for day in range(scale.days // 2)
    ]

    def gather(records: Sequence[Record]) -> xr.Dataset:
        dataset = _dataset(
            _PRICE_ERROR,
            lambda n: np.stack(np.split(np.array([r[n] for r in records]), len(errors))),
        )
        return dataset.assign_coords(error_sd_per_mwh=list(errors), profiles=list(PROFILES))

    return _Experiment(jobs, gather)


def _dataset(
    described: dict[str, Any], values: Callable[[str], np.ndarray], **labels: Sequence[Any]
) -> xr.Dataset:
    variables = {
        name: (dims, values(name), {"units": units, "long_name": meaning})
        for name, (dims, units, meaning) in described.items()
    }
    return xr.Dataset(variables, {dim: np.array(names, object) for dim, names in labels.items()})


def _write(out: Path, tree: xr.DataTree) -> None:
    with new_folder(out / REPRODUCTION_STORE, overwrite=True) as store:
        write_dataset(tree.to_dataset(), store)
        for name, child in tree.children.items():
            write_dataset(child.to_dataset(), store, name)
    header, *rows = claims_table(tree)
    write_csv(pd.DataFrame(rows, columns=header), out / CLAIMS_TABLE)
