import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import portfolios
import pytest
from control.rig import Enrolled, running

import cohem

BRIEF = {"bound_steps": 0, "max_rollouts": 100}


@pytest.fixture(scope="session")
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="session")
def scheduled(tmp_path_factory):
    """A portfolio with a schedule for the night before `portfolios.DAY`, cheapest at 03:00."""
    path = portfolios.write(tmp_path_factory.mktemp("scheduled"))
    for step in (cohem.bid, cohem.schedule):
        step(path, portfolios.DAY, path.parent / "days", **BRIEF)
    return path


@pytest.fixture
def days(scheduled, tmp_path):
    return shutil.copytree(scheduled.parent / "days", tmp_path / "days")


@pytest.fixture
async def rig(scheduled, days):
    async with running(scheduled, days) as rig:
        yield rig


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """The command itself, on the real clock, under a schedule for the present."""
    folder, now = tmp_path_factory.mktemp("served"), pd.Timestamp.now("UTC")
    # A zone in which it is evening, so that the cheap hours lie ahead.
    zone = f"Etc/GMT{(now.hour - 18 + 12) % 24 - 12:+d}"
    today = now.tz_convert(zone).date()
    first = str(today - pd.Timedelta(days=20))
    files = {
        "sessions": portfolios.sessions_table(zone, first, 20),
        "prices": portfolios.prices_table(zone, first, 24),
    }
    path = portfolios.write(folder, zone=zone, **files)
    for step in (cohem.bid, cohem.schedule):
        step(path, today + pd.Timedelta(days=1), folder / "days", **BRIEF)
    enrolled = Enrolled(path, folder / "days")
    command = ["-m", "cohem", "control", path, "--out", folder / "days", "--port", "0"]
    with subprocess.Popen([sys.executable, *command], stderr=subprocess.PIPE, text=True) as service:
        try:
            said = next((line for line in service.stderr if "listening on" in line), "")
            assert said, "the service did not start"
            yield SimpleNamespace(url=said.split()[-1], path=path, **vars(enrolled))
        finally:
            service.send_signal(signal.SIGTERM)
            log = service.communicate(timeout=60)[1]
    assert service.returncode == 0 and "Traceback" not in log, log
    secrets = [one[key] for one in enrolled.secrets.values() for key in ("token", "password")]
    assert not any(secret in log for secret in secrets)


@pytest.fixture(scope="session")
def missing():
    """Skip for want of a tool, but never in CI."""
    return pytest.fail if os.environ.get("CI") else pytest.skip
