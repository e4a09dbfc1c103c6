"""A plan inside a flow."""

from pathlib import Path

import xarray as xr

from cohem.coordination.settings import Settings
from cohem.model.problem import Problem
from cohem.planning.steps import make_plan
from cohem.report.summary import plan_chart_svg, plan_summary
from cohem.tasks.artifacts import optional, publish
from cohem.tasks.steps import FlowRunner


def plan_problem(
    problem: Problem, settings: Settings, runner: FlowRunner, out: Path, overwrite: bool = False
) -> xr.Dataset:
    """`make_plan` on Dask with a task for each step, and its result in the UI."""
    for warning in problem.warnings:
        runner.warn(warning)
    with runner.executor() as executor:
        plan = make_plan(problem, settings, executor, out, overwrite, runner=runner)
    with optional("The result"):
        publish("plan", plan_summary(plan), plan_chart_svg(plan), out)
    return plan
