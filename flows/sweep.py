"""The flow behind `cohem sweep`."""

from pathlib import Path

import xarray as xr
from prefect import flow
from prefect.runtime import flow_run

from cohem.report.summary import sweep_chart_svg, sweep_summary
from cohem.studies.jobs import PointsFailed
from cohem.studies.sweep import sweep_study
from cohem.tasks.artifacts import optional, publish
from cohem.tasks.steps import run_task
from cohem.tasks.studies import run_study


def _run_name() -> str:
    return f"sweep {Path(flow_run.parameters['grid']).stem}"


@flow(name="cohem-sweep", flow_run_name=_run_name, persist_result=False)
def sweep_flow(
    grid: Path,
    out: Path,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Plan every point of a grid on Dask. Run again, it does only what is missing.

    Args:
        grid: The sweep file. Workers must see the files that it names under the same paths.
        out: The result's folder.
        overwrite: Whether to discard the points in `out`, and plan all anew.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
    """
    study = run_task("read grid", "sweep", sweep_study, grid)
    results = run_study(study, out, overwrite, workers, scheduler)
    if (results["status"] == "failed").all():
        raise PointsFailed(f"every point failed, the first with: {results['error'].item(0)}")
    with optional("The result"):
        publish("sweep", sweep_summary(results), sweep_chart_svg(results), out)
    return results
