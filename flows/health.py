"""Whether a Prefect server is still there. Its own client would wait and retry for minutes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from prefect.client.orchestration import get_client
from prefect.settings import temporary_settings

# A server that fails this many checks in a row, each with this time limit, is lost.
FAILED_CHECKS, CHECK_SECONDS, PAUSE_SECONDS = 3, 10, 2


def impatient(api_url: str, retries: int = 0) -> AbstractContextManager[Any]:
    """Settings under which a client of this server soon gives up."""
    brief: dict[Any, Any] = {"api.request_timeout": CHECK_SECONDS, "client.max_retries": retries}
    return temporary_settings(brief | {"api.url": api_url})


def answers(api_url: str) -> bool:
    try:
        with impatient(api_url), get_client(sync_client=True) as client:
            client.request("GET", "/health")
    except Exception:
        return False
    return True


def is_lost(api_url: str, stop: threading.Event) -> bool:
    """Check after a pause, and again while that fails. False as soon as `stop` is set."""
    return all(not (stop.wait(PAUSE_SECONDS) or answers(api_url)) for _ in range(FAILED_CHECKS))


@contextmanager
def watching(api_url: str, lost: Callable[[], None]) -> Iterator[None]:
    """Call `lost` from another thread if the server is lost during the block."""
    stop = threading.Event()

    def watch() -> None:
        while not stop.is_set():
            if is_lost(api_url, stop):
                lost()
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
