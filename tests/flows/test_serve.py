"""The deployments, served by the command against a real Prefect server."""

import os
import signal
import subprocess
import sys
import time
from datetime import timedelta

import httpx
import portfolios
import pytest
from portfolios import DAY, TABLES, moment

import cohem as library

pytestmark = pytest.mark.xdist_group("prefect")


def eventually(find, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.3)
    return found


class Served:
    def __init__(self, path, api):
        self.path, self.api, self.days = path, api, path.parent / "runs/portfolio"

    def deployment(self, verb):
        found = self.api.get(f"/deployments/name/cohem-{verb}/harbour")
        return found.is_success and found.json()

    def trigger(self, verb, due, **parameters):
        """A run that was due at a local time long past, as if the server had been down since."""
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": moment(due).isoformat()}}
        address = f"/deployments/{self.deployment(verb)['id']}/create_flow_run"
        run = {"state": state, "parameters": parameters}
        # The server answers 503 while its database is busy.
        return eventually(lambda: self.api.post(address, json=run).json().get("id"))

    def ended(self, run_id):
        def find():
            run = self.api.get(f"/flow_runs/{run_id}").json()
            return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED") and run

        return eventually(find)

    def parts(self, kind, run_id):
        query = {"flow_runs": {"id": {"any_": [run_id]}}}
        return self.api.post(f"/{kind}/filter", json=query).json()


@pytest.fixture(scope="module")
def served(prefect_api, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    tables = TABLES + "[serve]\nretries = 2\nretry_minutes = 0.01"
    path = portfolios.write(folder, 'name = "harbour"', tables)
    command = [sys.executable, "-m", "cohem", "serve", str(path), "--workers", "1"]
    with (
        (folder / "log").open("w") as log,
        httpx.Client(base_url=prefect_api, trust_env=False, timeout=60) as api,
    ):
        environment = os.environ | {"PREFECT_API_URL": prefect_api}
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            found = Served(path, api)
            eventually(lambda: process.poll() is not None or found.deployment("settle"))
            assert process.poll() is None, (folder / "log").read_text()
            yield found
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_the_deployments_follow_the_portfolios_clock(served):
    for verb, cron in (("bid", "0 11 * * *"), ("schedule", "0 13 * * *"), ("settle", "0 15 * * *")):
        deployment = served.deployment(verb)
        (schedule,) = (one["schedule"] for one in deployment["schedules"])
        assert (schedule["cron"], schedule["timezone"]) == (cron, portfolios.ZONE)
        parameters = deployment["parameter_openapi_schema"]["properties"]
        assert all(one["description"] for one in parameters.values())


def test_late_runs_make_the_bid_that_the_backtest_makes(served, tmp_path):
    due = {"bid": "2024-10-21 11:00", "schedule": "2024-10-21 13:00", "settle": "2024-10-23 15:00"}
    for verb, when in due.items():
        run = served.ended(served.trigger(verb, when))
        assert (run["name"], run["state_type"]) == (f"{verb} {DAY}", "COMPLETED"), run["state"]
        assert {"markdown", "image"} <= {
            one["type"] for one in served.parts("artifacts", run["id"])
        }
    library.backtest(served.path, DAY, DAY, tmp_path / "out")
    bid = (served.days / f"{DAY}/bid/bid.csv").read_text()
    assert bid == (tmp_path / "out/bids.csv").read_text()
    assert (served.days / f"{DAY}/settlement/settled.csv").is_file()


def test_a_late_file_is_looked_for_again_and_then_named(served):
    day = DAY + timedelta(days=30)
    run = served.ended(served.trigger("bid", "2024-10-21 11:00", day=str(day)))
    assert run["state_type"] == "FAILED"
    assert "sessions.csv): no recent history" in run["state"]["message"]
    eventually(lambda: [task["run_count"] for task in served.parts("task_runs", run["id"])] == [3])
    assert not (served.days / str(day)).exists()
