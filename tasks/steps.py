"""Run the library's steps as Prefect tasks, and its rounds as tasks that fan out to Dask."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar
from uuid import UUID

from distributed import Client
from prefect import Task, get_run_logger, task
from prefect.artifacts import (
    create_link_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.runtime import task_run

from cohem.cluster.connect import connect
from cohem.cluster.executor import DaskExecutor
from cohem.coordination.executor import Executor, ShardFunction, Step
from cohem.errors import InputError
from cohem.planning.runner import StepRunner
from cohem.store.folders import trial_file
from cohem.tasks.artifacts import optional

Result = TypeVar("Result")
SECONDS_BETWEEN_UPDATES = 1.0

# Where a terminal, if there is one, shows what is being done.
display: ContextVar[Callable[[object], None] | None] = ContextVar("display", default=None)
# The id of the task that ended last in this process, if any has.
last_task_run: list[UUID] = []


# Results that a command has made ahead of its flow, by the name of their step.
_made_ahead: ContextVar[dict[str, Any]] = ContextVar("made_ahead")


@contextmanager
def handed_over(step: str, result: object) -> Iterator[None]:
    """Give a flow in the block the result of one of its steps, so that it is not made twice.

    A command reads its input first, to refuse a bad one before any server is started. A flow's
    parameters are stored on the server, and cannot carry it.
    """
    token = _made_ahead.set({**_made_ahead.get({}), step: result})
    try:
        yield
    finally:
        _made_ahead.reset(token)


def made_ahead(step: str, function: Callable[[], Result]) -> Result:
    """The result that was handed over for this step, once, or else that of `function`."""
    ahead = _made_ahead.get({})
    result: Result = ahead.pop(step) if step in ahead else function()
    return result


def _says_something(record: logging.LogRecord) -> bool:
    """Prefect logs the end of every task, which in these flows would bury what happened."""
    ours = str(getattr(record, "flow_name", "")).startswith("cohem-")
    return not (ours and record.getMessage() == "Finished in state Completed()")


logging.getLogger("prefect.task_runs").addFilter(_says_something)


@cache
def _task(name: str) -> Task[Any, Any]:
    # The work comes as one closure, so that Prefect neither hashes nor walks a fleet.
    @task(name=name, task_run_name="{label}", cache_policy=NO_CACHE, persist_result=False)
    def step(label: str, work: Callable[[], Any]) -> Any:
        try:
            return work()
        finally:
            last_task_run[:] = [UUID(task_run.id)]

    return step


def run_task(name: str, subject: str, function: Callable[..., Result], *args: Any) -> Result:
    """Call `function(*args)` as a task run named by its subject, such as a day, and its step."""
    work = partial(made_ahead, name, partial(function, *args))
    result: Result = _task(name)(f"{subject} {name}".strip(), work)
    return result


class Progress:
    """A progress artifact, updated no more often than a person can read."""

    def __init__(self, description: str) -> None:
        self._id: UUID | None = None
        with optional("The progress"):
            self._id = create_progress_artifact(0.0, description=description)  # type: ignore[assignment]
        self._updated = time.monotonic()

    def update(self, done: int, of: int, description: str) -> None:
        if self._id and (done >= of or time.monotonic() - self._updated > SECONDS_BETWEEN_UPDATES):
            # An update that fails is the last: each may take as long as a request's retries.
            artifact, self._id = self._id, None
            with optional("The progress"):
                update_progress_artifact(artifact, 100 * done / max(of, 1), description)
                self._id, self._updated = artifact, time.monotonic()


class FlowExecutor:
    """An executor that makes each round one Prefect task.

    A task for each shard would cost seconds a round; one that uses Dask's futures costs a few
    hundredths.
    """

    def __init__(self, cluster: DaskExecutor, subject: str = "") -> None:
        self.cluster, self.subject = cluster, subject
        self.progress: Progress | None = None

    def apply(
        self, step: Step, function: ShardFunction, *columns: Sequence[Any], **common: Any
    ) -> tuple[list[Any], list[Any]]:
        if show := display.get():
            show(step)
        if self.progress and step.of:
            self.progress.update(step.number - 1, step.of, f"{step} of at most {step.of}")
        work = partial(self.cluster.apply, step, function, *columns, **common)
        results: tuple[list[Any], list[Any]] = _task(step.name)(
            f"{self.subject} {step}".strip(), work
        )
        return results


@contextmanager
def flow_executor(
    workers: int | None, scheduler: str | None, subject: str = "", out: Path | None = None
) -> Iterator[FlowExecutor]:
    """Inside a flow: start or join a Dask cluster, and link its dashboard from the run.

    Given `out`, a cluster whose workers could not save there is refused.
    """
    show = display.get()
    storage = trial_file(out) if out and scheduler else nullcontext()
    with connect(workers, scheduler, show) as client, storage as trial:
        link = client.dashboard_link
        get_run_logger().info("Dask: %d workers, dashboard at %s", len(client.nthreads()), link)
        if link:
            about = "Dask dashboard" if scheduler else "Dask dashboard, while the run lasts"
            with optional("The dashboard's link"):
                create_link_artifact(link, link_text=about, key="dask-dashboard", description=about)
        try:
            yield FlowExecutor(DaskExecutor(client, trial), subject)
        except Exception as error:
            # Dask has many ways to say that its scheduler has gone. The connection tells for sure.
            if isinstance(error, InputError) or _is_connected(client):
                raise
            raise InputError(
                f"--scheduler {scheduler}" if scheduler else "Dask",
                "the Dask scheduler was lost during the work; start it again and repeat the "
                "command, or do without it with --direct",
            ) from None


def _is_connected(client: Client) -> bool:
    stream = client.scheduler_comm
    return bool(client.status == "running" and stream and not stream.closed())


class FlowRunner(StepRunner):
    """Inside a flow: makes each step a task, named by a subject such as a day."""

    uses_cluster = True

    def __init__(self, subject: str, workers: int | None, scheduler: str | None, out: Path) -> None:
        super().__init__(display.get(), partial(get_run_logger().warning, "%s"))
        self.subject, self._placement, self._out = subject, (workers, scheduler), out

    def run(self, name: str, function: Callable[..., Result], *args: Any) -> Result:
        return run_task(name, self.subject, function, *args)

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        with flow_executor(*self._placement, self.subject, self._out) as executor:
            executor.progress = progress = Progress("Planning")
            yield executor
            progress.update(1, 1, "Planning: done")
