"""One point of a sweep as a job: what it depends on, how it is planned, and what is kept of it."""

import hashlib
import time
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np

from cohem.coordination.executor import DirectExecutor, Step
from cohem.locations import files_under, locate
from cohem.model.problem import Problem
from cohem.planning.inputs import load_problem
from cohem.planning.steps import make_plan
from cohem.planning.variables import ROLLOUT, VARIABLES
from cohem.portfolio.reading import read_inputs
from cohem.readers.text import read_text
from cohem.studies.changes import changed
from cohem.studies.grids import Point
from cohem.studies.jobs import PointJob, Record, key_of

FIGURES = tuple(name for name, variable in VARIABLES.items() if not variable.dims)
SERIES = (
    "expected_load_kw",
    "unscheduled_load_kw",
    "selfish_load_kw",
    "supply_kw",
    "iteration_cost",
    "dual_value",
    "daily_cost",
    "unscheduled_daily_cost",
    "selfish_daily_cost",
)
# Units and meaning of figures that sum up a plan's series.
SUMMARIES = {
    "iterations_done": ("1", "Rounds of `steer`, or iterations of `paper`"),
    "messages_sent": ("1", "`paper`: messages of all iterations"),
    "final_disagreement": VARIABLES["disagreement"][1:],
    "highest_exceedance_probability": (
        "1",
        "Chance of exceeding the feeder's limit, at its highest",
    ),
}
DAYS_KEPT = 50


def point_jobs(points: Iterable[tuple[str, Point]]) -> list[PointJob]:
    """A job for each point. Input files are read here, so that a bad one stops all at once."""
    input_print, text_of = cache(_fingerprint), cache(read_text)
    jobs = []
    for label, point in points:
        source, changes, settings = point
        key = key_of(
            source.input and input_print(source.input),
            settings.edge_list and text_of(settings.edge_list),
            source.model_dump(mode="json", exclude={"input"}),
            changes.model_dump(mode="json"),
            settings.model_dump(mode="json", exclude={"edge_list"}),
        )
        jobs.append(PointJob(key, label or "the only one", partial(plan_point, point)))
    return jobs


def _fingerprint(path: Path) -> list[str]:
    if path.suffix.lower() == ".toml":
        return [read_text(path), *read_inputs(path).hashes.values()]
    load_problem(path)
    hashes, path = [], locate(path)
    for file in [path] if path.is_file() else sorted(path / name for name in files_under(path)):
        with file.open("rb") as stream:
            hashes.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return [key_of(hashes)]


def problem_of(point: Point) -> Problem:
    source, changes, settings = point
    return changed(load_problem(source.input, source.date, source.houses, settings.seed), changes)


def plan_point(point: Point) -> Record:
    """Plan on one thread. `iteration_seconds` is processor time, not time on the clock."""
    began = []

    def clock(step: Step) -> None:
        if step.name in ("iteration", "steer"):
            began.append(time.thread_time())

    plan = make_plan(problem_of(point), point.settings, DirectExecutor(clock, threads=1))
    kept = plan.isel({ROLLOUT: slice(DAYS_KEPT)})
    record: Record = {n: kept[n].to_numpy().tolist() for n in (*FIGURES, *SERIES) if n in kept}
    if "iteration_cost" in plan:
        record["iterations_done"] = len(plan["iteration_cost"])
    if "messages" in plan:
        record["messages_sent"] = int(plan["messages"].sum())
        record["final_disagreement"] = float(plan["disagreement"][-1])
    if "feeder_limit_kw" in plan:
        record["highest_exceedance_probability"] = float(
            plan["feeder_exceedance_probability"].max()
        )
    if len(began) > 1:
        record["iteration_seconds"] = float(np.median(np.diff(began)))
    return record | {"currency": plan.attrs["currency"], "warnings": plan.attrs["warnings"]}
