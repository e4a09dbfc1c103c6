"""The flow behind `cohem backtest`."""

from datetime import date
from pathlib import Path

import xarray as xr
from prefect import flow, get_run_logger

from cohem.coordination.settings import Settings
from cohem.operation.backtest import Backtest
from cohem.portfolio.reading import read_inputs
from cohem.report.summary import backtest_chart_svg, backtest_summary
from cohem.tasks.artifacts import optional, publish
from cohem.tasks.steps import Progress, display, flow_executor, run_task


@flow(name="cohem-backtest", flow_run_name="backtest {first} to {last}", persist_result=False)
def backtest_flow(
    portfolio: Path,
    first: date,
    last: date,
    out: Path,
    settings: Settings | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    plans: bool = True,
) -> xr.Dataset:
    """Bid, schedule, dispatch and settle day after day. A stopped run goes on where it was.

    Args:
        portfolio: The portfolio file.
        first: The first delivery day.
        last: The last delivery day, which is included.
        out: The result's folder, on storage that every worker sees under the same path.
        settings: The method and its settings.
        overwrite: Whether an earlier backtest in `out` may be replaced.
        workers: The number of local Dask workers; by default one a core.
        scheduler: The address of a Dask scheduler to join, in place of local workers.
        plans: Whether each day's plans are kept in `days/`.
    """
    inputs = run_task("read inputs", "", read_inputs, portfolio)
    for warning in inputs.warnings:
        get_run_logger().warning("%s", warning)
    backtest = Backtest(inputs, first, last, out, settings, overwrite, plans)
    with (
        backtest.claimed(),
        flow_executor(workers, scheduler, out=backtest.work) as dask,
        backtest.sharing_out(dask.cluster, dask.cluster.each) as executor,
    ):
        progress, show = Progress("Backtest"), display.get()
        for due in backtest.due():
            progress.update(due.done, due.of, str(due))
            if show:
                show(due)
            # A task for each round as well would bury the days among a thousand others.
            run_task(due.stage.value, str(due.day), backtest.take, due, executor)
        results = run_task("sum up", "", backtest.finish)
        progress.update(1, 1, "Backtest: done")
    with optional("The result"):
        publish("backtest", backtest_summary(results), backtest_chart_svg(results), out)
    return results
