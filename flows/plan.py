"""The flow behind `cohem plan`."""

from datetime import date
from pathlib import Path

import xarray as xr
from prefect import flow
from prefect.runtime import flow_run

from cohem.coordination.settings import Settings
from cohem.planning.inputs import DEFAULT_HOUSES, load_problem
from cohem.store.folders import check_free
from cohem.tasks.planning import plan_problem
from cohem.tasks.steps import FlowRunner


def _run_name() -> str:
    given = flow_run.parameters
    if source := given.get("source"):
        return f"plan {given.get('day') or Path(source).stem}"
    return f"plan {given.get('houses') or DEFAULT_HOUSES} houses"


@flow(name="cohem-plan", flow_run_name=_run_name, persist_result=False)
def plan_flow(
    out: Path,
    source: Path | None = None,
    day: date | None = None,
    houses: int | None = None,
    settings: Settings | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Load or fit the usage statistics, coordinate on Dask, evaluate, save and report.

    Args:
        out: The run folder, at s3://... or where every worker sees it under the same path.
        source: A scenario or a portfolio. Without one, the paper's neighbourhood is generated.
        day: A portfolio's delivery day.
        houses: The size of the generated neighbourhood.
        settings: The method and its settings.
        overwrite: Whether an earlier run in `out` may be replaced.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
    """
    settings, runner = settings or Settings(), FlowRunner(str(day or ""), workers, scheduler, out)
    check_free(out, overwrite)
    problem = runner.run("load", load_problem, source, day, houses, settings.seed)
    return plan_problem(problem, settings, runner, out, overwrite)
