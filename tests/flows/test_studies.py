import os
import signal
import subprocess
import sys

import httpx
import psutil
import pytest
import xarray as xr

from cohem.studies.sweep import sweep

pytestmark = pytest.mark.xdist_group("prefect")

FIFTY = """
houses = [2, 3, 5, 8, 13]
seed = [0, 1, 2, 3, 4]
method = ["steer", "paper"]
iterations = 15
load_rollouts = 10
max_rollouts = 50
"""


@pytest.fixture
def shown(prefect_api):
    """What the UI shows of the latest run of a name: its state, artifacts and log."""

    def find(kind, **filters):
        return httpx.post(f"{prefect_api}/{kind}/filter", json=filters, trust_env=False).json()

    def run_named(name):
        run, *_ = find("flow_runs", flow_runs={"name": {"any_": [name]}}, sort="START_TIME_DESC")
        its = {"flow_runs": {"id": {"any_": [run["id"]]}}}
        log = find("logs", logs={"flow_run_id": {"any_": [run["id"]]}})
        artifacts = {a["key"] or a["type"]: a["data"] for a in find("artifacts", **its)}
        return run["state"], artifacts, "\n".join(line["message"] for line in log)

    return run_named


def test_fifty_points_interrupted_equal_fifty_run_through(cohem, prefect_api, shown, tmp_path):
    grid, out, server = tmp_path / "fifty.toml", tmp_path / "out", {"PREFECT_API_URL": prefect_api}
    grid.write_text(FIFTY)
    arguments = ["sweep", grid, "--out", out, "--workers", "2"]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    command = [sys.executable, "-m", "cohem", *arguments]
    with subprocess.Popen(command, env=os.environ | server, **options) as process:
        try:
            assert any(line.startswith("point") for line in process.stderr)
            workers = psutil.Process(process.pid).children(recursive=True)
            os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in said and "run again" in said, said
    _, alive = psutil.wait_procs(workers, timeout=10)
    assert [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE] == []
    assert [path.name for path in out.iterdir()] == ["points"]
    kept = len(list(out.glob("points/" + "?" * 24 + ".json")))
    assert 0 < kept < 50

    cohem(*arguments, env=server)
    sweep(grid, tmp_path / "through")
    resumed, through = (
        xr.open_zarr(folder / "sweep.zarr", consolidated=False, chunks=None)
        for folder in (out, tmp_path / "through")
    )
    xr.testing.assert_identical(resumed, through)
    assert (out / "sweep.csv").read_bytes() == (tmp_path / "through" / "sweep.csv").read_bytes()

    state, artifacts, log = shown("sweep fifty")
    assert state["type"] == "COMPLETED" and artifacts["progress"] == 100
    assert set(artifacts) == {"progress", "dask-dashboard", "sweep-summary", "sweep-chart"}
    assert f"{kept} points are kept from before, {50 - kept} to do" in log


def test_a_sweep_that_fails_throughout_names_the_cause(cohem, prefect_api, shown, tmp_path):
    (tmp_path / "hopeless.toml").write_text("houses = [2, 3]\nbid_block_slots = 7")
    options = {"env": {"PREFECT_API_URL": prefect_api}, "cwd": tmp_path, "status": 1}
    assert "divides 96 slots" in cohem("sweep", "hopeless.toml", "--workers", 1, **options).stderr
    state, _, _ = shown("sweep hopeless")
    assert state["type"] == "FAILED" and "divides 96 slots" in state["message"]


def test_the_quick_reproduction_runs_as_a_flow(cohem, prefect_api, shown, tmp_path):
    done = cohem("reproduce", "--quick", env={"PREFECT_API_URL": prefect_api}, cwd=tmp_path)
    assert done.stdout.startswith("Of the paper's 15 claims")
    out = tmp_path / "runs" / "reproduction-quick"
    assert "Table II" in (out / "report.html").read_text()
    assert (out / "claims.csv").read_text().count("\n") == 16
    tree = xr.open_datatree(out / "reproduction.zarr", engine="zarr", consolidated=False)
    cases = tree["two_houses"]
    assert (cases["lower_bound"].max("method") < cases["optimum"]).all()
    assert (cases["optimum"] <= cases["cost"] + 1e-9).all()
    state, artifacts, _ = shown("reproduce quickly")
    assert (
        state["type"] == "COMPLETED"
        and "Selfish scheduling raises" in artifacts["reproduction-summary"]
    )
    assert artifacts["reproduction-chart"].startswith("data:image/svg+xml")
