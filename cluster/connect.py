"""Start a Dask cluster on this machine, or join the one that the user names."""

import logging
import os
import signal
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib.metadata import version
from multiprocessing import resource_tracker
from typing import Any

import dask.config
from distributed import Client, LocalCluster, fire_and_forget
from distributed.versions import VersionMismatchWarning

from cohem.coordination.executor import usable_cores
from cohem.errors import InputError

CONNECT_SECONDS = 10
# A rented machine, or a place in a batch queue, may take this long to come.
NO_WORKER_SECONDS = 900
LOOPBACK = "127.0.0.1"

_ahead: ContextVar[Client | None] = ContextVar("ahead", default=None)
_LOCAL = {
    # A shard is larger than a round's work on it is long, so it stays where it is.
    "distributed.scheduler.work-stealing": False,
    # Sampling stacks costs a few percent of each core.
    "distributed.worker.profile.enabled": False,
    # Each round allocates what the last one freed; giving it back in between only faults pages.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 30,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@contextmanager
def connect(
    workers: int | None = None,
    scheduler: str | None = None,
    show: Callable[[object], None] | None = None,
) -> Iterator[Client]:
    """A client of `scheduler`, or of a local cluster that ends with the block."""
    with ExitStack() as stack:
        # A fleet from a file travels in the graph on purpose: a lost shard can then be made again.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "100 GB"})
        )
        if scheduler:
            if show:
                show("join the Dask cluster")
            client = stack.enter_context(_join(scheduler))
            if show and not client.nthreads():
                show(f"wait up to {NO_WORKER_SECONDS // 60} minutes for a first worker")
            _check_versions(client, scheduler)
        elif ahead := _ahead.get():
            client = ahead
        else:
            if show:
                show("start Dask workers")
            cluster = stack.enter_context(_local_cluster(workers or usable_cores()))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


@contextmanager
def started_ahead(workers: int | None) -> Iterator[None]:
    """Start local workers now, for `connect` to give in the block."""
    with connect(workers) as client:
        # A small fleet has one shard, which goes to the first. The server needs a core meanwhile.
        early = sorted(client.nthreads())[: max(usable_cores() - 1, 1)]
        fire_and_forget([client.submit(_warm_up, workers=at, pure=False) for at in early])
        token = _ahead.set(client)
        try:
            yield
        finally:
            _ahead.reset(token)


def _warm_up() -> None:
    import cohem.planning.steps  # noqa: F401
    from cohem.model.draws import stream, uniform

    uniform(stream(0, ""), 0)  # the first kernel that is loaded sets numba up


@contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    with (
        tempfile.TemporaryDirectory(prefix="cohem-dask-", ignore_cleanup_errors=True) as scratch,
        dask.config.set({**_LOCAL, "temporary-directory": scratch}),
        ExitStack() as stack,
    ):
        # `silence_logs` misses a log that goes through Prefect's handlers, as a served run's does.
        log = logging.getLogger("distributed")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        with _interrupts_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,
                host=LOOPBACK,
                protocol="tcp://",
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=None,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Workers started in the block ignore Ctrl-C, and leave it to this process to end them."""
    if os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # its first start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _join(address: str) -> Client:
    try:
        with warnings.catch_warnings():
            # Dask tabulates every package that differs; the one that decides is checked below.
            warnings.simplefilter("ignore", VersionMismatchWarning)
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}",
            f"cannot reach a Dask scheduler there ({error}); give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786",
        ) from None


def _check_versions(client: Client, address: str) -> None:
    # An adaptive cluster starts no worker until it has a task, so waiting alone would be in vain.
    first = client.submit(int, pure=False)
    try:
        first.result(timeout=NO_WORKER_SECONDS)
    except TimeoutError:
        fault = f"no worker joined in {NO_WORKER_SECONDS} s; start one: dask worker {address}"
        raise InputError(f"--scheduler {address}", fault) from None
    found: dict[str, Any] = client.run(version, "cohem", on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(version, "cohem")
    except ModuleNotFoundError as error:
        found["the scheduler"] = error
    if faults := [f for name, theirs in found.items() if (f := version_fault(name, theirs))]:
        raise InputError(f"--scheduler {address}", faults)


def version_fault(who: str, theirs: object, ours: str | None = None) -> str | None:
    ours = ours or version("cohem")
    if theirs == ours:
        return None
    has = f"runs cohem {theirs}" if isinstance(theirs, str) else "has no cohem"
    return f"{who} {has} and this machine has version {ours}; install the same version there"
