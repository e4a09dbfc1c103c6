"""Start the local Prefect server and Dask workers side by side, while a command imports its flow.

Each of the three takes seconds. This module imports little, so that it can begin at once.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from cohem.flows.server import starting_server

# Waits for the server that is on its way, and gives its address.
server_ahead: ContextVar[Callable[[], str] | None] = ContextVar("server_ahead", default=None)


@contextmanager
def head_start(
    show: Callable[[object], None], dask: bool = False, workers: int | None = None
) -> Iterator[None]:
    """In the block `orchestrated` takes this server and, given `dask`, a flow the workers."""
    from prefect.settings import get_current_settings

    with ExitStack() as stack:
        settings = get_current_settings()
        if not settings.api.url:
            show("start a local Prefect server")
            with suppress(OSError):  # `orchestrated` then meets the same failure, and reports it
                wait = stack.enter_context(starting_server(settings.home))
                stack.callback(server_ahead.reset, server_ahead.set(wait))
        if dask:
            from cohem.cluster.connect import started_ahead

            show("start Dask workers")
            stack.enter_context(started_ahead(workers))
        yield
