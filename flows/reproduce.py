"""The flow behind `cohem reproduce`."""

from pathlib import Path

import xarray as xr
from prefect import flow
from prefect.runtime import flow_run

from cohem.report.reproduction import reproduction_chart_svg, reproduction_summary
from cohem.studies.reproduction import reproduction_study
from cohem.tasks.artifacts import optional, publish
from cohem.tasks.studies import run_study


def _run_name() -> str:
    return f"reproduce {'quickly' if flow_run.parameters.get('quick') else 'in full'}"


@flow(name="cohem-reproduce", flow_run_name=_run_name, persist_result=False)
def reproduce_flow(
    out: Path,
    quick: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.DataTree:
    """Run the paper's experiments on Dask, and set its published numbers beside ours.

    Args:
        out: The result's folder. A stopped run goes on from the points that are there.
        quick: Whether to run a small version, which tests the code and not the paper.
        overwrite: Whether to discard the points in `out`, and plan all anew.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
    """
    results = run_study(reproduction_study(quick), out, overwrite, workers, scheduler)
    with optional("The result"):
        publish("reproduction", reproduction_summary(results), reproduction_chart_svg(results), out)
    return results
