"""A Prefect server on loopback that lasts as long as a block, and never outlives its owner.

Prefect's own temporary server gives up on a slow start, and loses task records when it stops.
"""

import gc
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import httpx
from filelock import FileLock

from cohem.errors import InputError

LOOPBACK = "127.0.0.1"
START_SECONDS = 180
STOP_SECONDS = 15


def free_port(wanted: int = 0) -> int:
    """`wanted` if nothing listens there, or else any free port."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextmanager
def local_server(home: Path, ui_port: int | None = None) -> Iterator[str]:
    """Yield the API's address. Given `ui_port`, the server also has its UI and runs schedules."""
    with starting_server(home, ui_port) as wait:
        yield wait()


@contextmanager
def starting_server(home: Path, ui_port: int | None = None) -> Iterator[Callable[[], str]]:
    """Yield at once a call that waits until the server answers, and gives the API's address."""
    home.mkdir(parents=True, exist_ok=True)
    # Two servers that start together would both try to create the database.
    with tempfile.TemporaryFile() as log, FileLock(home / "cohem-server.lock") as lock:
        port = free_port(ui_port or 0)
        api_url = f"http://{LOOPBACK}:{port}/api"
        process = _start(home, port, api_url, ui_port is not None, log)

        def wait() -> str:
            _await_health(process, api_url, home, log)
            lock.release()
            return api_url

        try:
            yield wait
        finally:
            process.terminate()
            try:
                process.communicate(timeout=STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.communicate()


def _start(
    home: Path, port: int, api_url: str, ui: bool, log: IO[bytes]
) -> "subprocess.Popen[bytes]":
    environment = os.environ | {
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": api_url,
        # Prefect rounds this down to whole seconds, and spins at 0.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
        "PREFECT_SERVER_UI_ENABLED": str(ui),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "cohem-ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": str(ui),
    }
    # In a session of its own, Ctrl-C leaves it running for long enough to record the run's end.
    return subprocess.Popen(
        [sys.executable, "-m", __name__, str(port), "full" if ui else "temporary"],
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        env=environment,
        start_new_session=True,
    )


def _await_health(
    process: "subprocess.Popen[bytes]", api_url: str, home: Path, log: IO[bytes]
) -> None:
    deadline = time.monotonic() + START_SECONDS
    with httpx.Client(trust_env=False) as client:
        while process.poll() is None and time.monotonic() < deadline:
            try:
                if client.get(f"{api_url}/health").is_success:
                    return
            except httpx.TransportError:
                time.sleep(0.1)
    log.seek(0)
    said = [line for line in log.read().decode(errors="replace").splitlines() if line.strip()]
    raise InputError(
        home,
        f"the local Prefect server did not start ({' '.join(said[-2:]) or 'no answer'}); set "
        "PREFECT_HOME to another folder, name a server with PREFECT_API_URL, or use --direct",
    )


def _serve(port: int, temporary: bool) -> None:
    # The start makes a million lasting objects, and the collector would go over them many times.
    gc.set_threshold(100_000)
    import uvicorn
    from prefect.server.api.server import create_app

    def end_with_owner() -> None:
        os.read(sys.stdin.fileno(), 1)
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=end_with_owner, daemon=True).start()
    app = create_app(ephemeral=temporary, final=True)
    uvicorn.run(app, host=LOOPBACK, port=port, log_level="error", timeout_graceful_shutdown=5)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "temporary")
