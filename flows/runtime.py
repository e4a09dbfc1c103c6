"""What a flow needs around it: a Prefect server, and a quiet terminal."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import TERMINAL_STATES
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker, PrefectConsoleHandler
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from cohem.errors import InputError
from cohem.flows.head_start import server_ahead
from cohem.flows.server import local_server
from cohem.tasks.steps import display, last_task_run

RECORD_SECONDS = 20


@contextmanager
def orchestrated(
    show: Callable[[object], None] | None = None, ui_port: int | None = None
) -> Iterator[str]:
    """Run flows against the Prefect server that the user names, or a local one for the block.

    Yields the API's address. Given `show`, progress goes there and Prefect's log goes only to the
    server. Given `ui_port`, a local server has its UI and runs schedules, on that port if free.
    """
    with ExitStack() as stack:
        if show:
            stack.enter_context(_quiet_console())
            stack.callback(display.reset, display.set(show))
        settings = get_current_settings()
        if settings.api.url:
            _check_server(settings.api.url)
            yield settings.api.url
            return
        if wait := server_ahead.get():
            api_url = wait()
        else:
            if show:
                show("start a local Prefect server")
            api_url = stack.enter_context(local_server(settings.home, ui_port))
        stack.enter_context(temporary_settings({PREFECT_API_URL: api_url}))
        last_task_run.clear()
        stack.callback(_await_records)
        yield api_url


def _check_server(api_url: str) -> None:
    try:
        with get_client(sync_client=True) as client:
            problem = client.api_healthcheck()
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
        problem = error
    if problem:
        raise InputError(
            "PREFECT_API_URL",
            f"no Prefect server answers at {api_url} ({problem}); start it, or unset the setting "
            "to have a local one started",
        )


@contextmanager
def _quiet_console() -> Iterator[None]:
    consoles = [h for h in logging.getLogger().handlers if isinstance(h, PrefectConsoleHandler)]
    levels = [console.level for console in consoles]
    for console in consoles:
        console.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for console, level in zip(consoles, levels, strict=True):
            console.setLevel(level)


def _await_records() -> None:
    """Logs and task states reach the server in the background. Let them, before it stops."""
    APILogWorker.drain_all(timeout=RECORD_SECONDS)
    EventsWorker.drain_all(timeout=RECORD_SECONDS)
    deadline = time.monotonic() + RECORD_SECONDS
    # States are recorded in order, so once the last task is seen to have ended, all are there.
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while last_task_run and time.monotonic() < deadline:
            with suppress(ObjectNotFound):
                if client.read_task_run(last_task_run[0]).state_type in TERMINAL_STATES:
                    break
            time.sleep(0.1)
