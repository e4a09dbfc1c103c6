"""The steps of a plan as tasks. Any flow that plans calls `plan_problem`."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr
from prefect import get_run_logger

from cohem.coordination.methods import coordinate
from cohem.coordination.settings import Settings
from cohem.coordination.shards import place
from cohem.model.problem import Problem
from cohem.planning.evaluate import evaluate
from cohem.planning.steps import save
from cohem.report import write_report
from cohem.report.summary import plan_chart_svg, plan_summary
from cohem.store.folders import new_folder
from cohem.tasks.artifacts import publish
from cohem.tasks.steps import FlowExecutor, Progress, run_task


def plan_problem(
    problem: Problem,
    settings: Settings,
    executor: FlowExecutor,
    out: Path,
    overwrite: bool = False,
    attach: Callable[[Path], None] | None = None,
) -> xr.Dataset:
    """Place, coordinate, evaluate, save and report: `make_plan`, with a task for each step."""
    logger, subject = get_run_logger(), executor.subject
    for warning in problem.warnings:
        logger.warning("%s", warning)
    placed = run_task("place", subject, place, problem, settings, executor)
    logger.info("Houses: %d, shards: %d", problem.fleet.houses, len(placed.shards))

    executor.progress = progress = Progress(f"Coordination by {settings.method}")
    outcome = run_task("coordinate", subject, coordinate, placed, executor)
    progress.update(1, 1, f"Coordination by {settings.method}: {outcome.stop}")

    evaluation = run_task("evaluate", subject, evaluate, placed, outcome, executor)
    with new_folder(out, overwrite) as folder:
        plan = run_task("save", subject, save, folder, placed, outcome, evaluation, executor)
        run_task("report", subject, write_report, folder)
        if attach:
            attach(folder)
    publish("plan", plan_summary(plan), plan_chart_svg(plan), out)
    return plan
