import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import httpx
import psutil
import xarray as xr
from prefect_homes import with_empty_database

from cohem import open_plan, plan


def test_with_no_server_the_flow_is_quiet_and_equals_the_direct_plan(cohem, tmp_path):
    done = cohem(
        "plan",
        "--houses",
        30,
        "--seed",
        3,
        cwd=tmp_path,
        env={"PREFECT_HOME": str(tmp_path / "home")},
    )
    (run,) = (tmp_path / "runs").iterdir()
    assert run.name in done.stdout and (run / "report.html").exists()
    assert [line for line in done.stderr.splitlines() if not line.endswith("...")] == []
    xr.testing.assert_equal(open_plan(run), plan(houses=30, seed=3))
    with closing(sqlite3.connect(tmp_path / "home/prefect.db")) as records:
        states = dict(records.execute("SELECT name, state_type FROM task_run"))
    assert {"load", "steer 1", "report"} <= set(states) and set(states.values()) == {"COMPLETED"}


def test_a_named_server_shows_the_steps_and_the_artifacts(cohem, prefect_api, tmp_path):
    cohem(
        "plan",
        "--houses",
        17,
        "--workers",
        1,
        "--out",
        tmp_path,
        env={"PREFECT_API_URL": prefect_api},
    )

    def find(kind, **filters):
        return httpx.post(f"{prefect_api}/{kind}/filter", json=filters, trust_env=False).json()

    (run,) = find("flow_runs", flow_runs={"name": {"any_": ["plan 17 houses"]}})
    its = {"flow_runs": {"id": {"any_": [run["id"]]}}}
    assert run["state_type"] == "COMPLETED"
    assert {"load", "coordinate", "steer 1", "evaluate"} <= {
        t["name"] for t in find("task_runs", **its)
    }
    logs = [log["message"] for log in find("logs", logs={"flow_run_id": {"any_": [run["id"]]}})]
    assert any("expected to cost" in line for line in logs)
    assert logs.count("Finished in state Completed()") <= 1
    artifacts = {a["key"] or a["type"] for a in find("artifacts", **its)}
    assert artifacts == {"progress", "dask-dashboard", "plan-summary", "plan-chart"}


def test_it_listens_on_loopback_and_ctrl_c_leaves_no_process_and_no_run(tmp_path):
    command = [
        sys.executable,
        "-m",
        "cohem",
        "plan",
        "--method",
        "paper",
        "--set",
        "iterations=60000",
    ]
    environment = os.environ | {"PREFECT_HOME": str(with_empty_database(tmp_path / "home"))}
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(
        [*command, "--out", tmp_path / "runs/a"], env=environment, **options
    ) as process:
        try:
            assert any(line.startswith("iteration") for line in process.stderr)
            family = [
                psutil.Process(process.pid),
                *psutil.Process(process.pid).children(recursive=True),
            ]
            addresses = {c.laddr.ip for member in family for c in member.net_connections()}
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert addresses == {"127.0.0.1"}
    assert process.returncode == 130 and "Traceback" not in said, said
    _, alive = psutil.wait_procs(family[1:], timeout=10)
    assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []
    assert list(tmp_path.glob("runs/*")) == []
