"""Whether a Prefect server is still there. Its own client would wait and retry for minutes."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.context import SettingsContext, get_settings_context
from prefect.settings import Settings, temporary_settings

# A server that fails this many checks in a row, each with this time limit, is lost.
FAILED_CHECKS, CHECK_SECONDS, PAUSE_SECONDS = 3, 10, 2


@contextmanager
def impatient_client(api_url: str, retries: int = 0) -> Iterator[SyncPrefectClient]:
    """A client that soon gives up. In the block, this server is also Prefect's own."""
    settings, client = _connection(api_url, retries)
    with SettingsContext(profile=get_settings_context().profile, settings=settings):
        yield client


@cache
def _connection(api_url: str, retries: int) -> tuple[Settings, SyncPrefectClient]:
    """Kept, since making these every few seconds would take a tenth of a core."""
    brief: dict[Any, Any] = {"api.request_timeout": CHECK_SECONDS, "client.max_retries": retries}
    with temporary_settings(brief | {"api.url": api_url}) as settings:
        return settings, get_client(sync_client=True)


def answers(api_url: str) -> bool:
    try:
        with impatient_client(api_url) as client:
            client.request("GET", "/health")
    except Exception:
        return False
    return True


def is_lost(api_url: str, stop: threading.Event) -> bool:
    """Check after a pause, and again while that fails. False as soon as `stop` is set."""
    return all(not (stop.wait(PAUSE_SECONDS) or answers(api_url)) for _ in range(FAILED_CHECKS))


def watch(api_url: str, lost: Callable[[], None]) -> threading.Event:
    """Call `lost` from another thread if the server is lost before the returned event is set."""
    stop = threading.Event()

    def until_lost() -> None:
        while not stop.is_set():
            if is_lost(api_url, stop):
                lost()
                return

    threading.Thread(target=until_lost, daemon=True).start()
    return stop
