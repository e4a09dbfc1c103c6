import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from distributed import Client


@pytest.fixture
def remote(tmp_path):
    """Start a scheduler and workers as a user would, each in a process of its own, on loopback."""
    processes, contact = [], tmp_path / "scheduler.json"

    def dask(*arguments, env=None, prefix=()):
        command = [
            *prefix,
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)} | (env or {})
        processes.append(
            subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL, cwd=tmp_path)
        )
        return processes[-1]

    def start(count, env=None, prefix=()):
        dask("scheduler", "--port", "0")
        workers = [
            dask("worker", "--nthreads", "1", "--no-nanny", env=env, prefix=prefix)
            for _ in range(count)
        ]
        with Client(scheduler_file=contact, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
            return SimpleNamespace(address=client.scheduler.address, workers=workers)

    yield start
    for process in processes:
        process.kill()
        process.wait()
