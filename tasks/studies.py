"""The steps of a study as tasks."""

from pathlib import Path

from prefect import get_run_logger

from cohem.coordination.executor import Each
from cohem.studies.jobs import PointJob, ResultCache
from cohem.studies.study import Result, Study
from cohem.tasks.steps import Progress, display, flow_executor, run_task


def run_study(
    study: Study[Result], out: Path, overwrite: bool, workers: int | None, scheduler: str | None
) -> Result:
    """`Study.run` with a task for each step. If nothing is missing, no cluster is started."""
    with study.claimed(out, overwrite) as cache:
        left = cache.missing(study.jobs)
        get_run_logger().info(
            "%d points are kept from before, %d to do", len(cache.records), len(left)
        )
        if left:
            with flow_executor(workers, scheduler) as executor:
                run_task(
                    "plan points", study.kind, _complete, cache, study.jobs, executor.cluster.each
                )
        result = run_task("gather", study.kind, study.result, cache)
        run_task("save", study.kind, study.save, out, cache, result)
    return result


def _complete(cache: ResultCache, jobs: list[PointJob], each: Each) -> None:
    """One task for all points, since a task's own cost is that of a small point."""
    logger, show, progress = get_run_logger(), display.get(), Progress("Points")
    for finished in cache.complete(jobs, each):
        if finished.error:
            logger.warning("%s: %s", finished, finished.error)
        else:
            logger.info("%s", finished)
        progress.update(finished.number, finished.of, f"{finished.number} of {finished.of} points")
        if show:
            show(finished)
