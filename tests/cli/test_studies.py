import json
import subprocess
import sys

import pytest


@pytest.fixture
def grid(tmp_path):
    def write(text):
        (tmp_path / "sizes.toml").write_text(f"max_rollouts = 8\n{text}")
        return tmp_path / "sizes.toml"

    return write


def test_a_direct_sweep_needs_neither_prefect_nor_dask(grid, tmp_path):
    script = (
        "import sys, json, atexit; from cohem.cli import main\n"
        "atexit.register(lambda: print(json.dumps(list(sys.modules)))); main()"
    )
    command = [sys.executable, "-c", script, "sweep", grid("houses = [2, 3]"), "--direct"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=True)
    assert not {"prefect", "dask", "distributed"} & set(json.loads(done.stdout.splitlines()[-1]))
    assert done.stdout.startswith("Over 2 points")
    assert (tmp_path / "runs" / "sizes" / "sweep.csv").exists()


def test_a_failed_point_shows_in_the_exit_status(cohem, grid, tmp_path):
    path = grid("houses = [2, 3]\nselfish_houses = ['h2']")
    done = cohem("sweep", path, "--direct", "--out", tmp_path / "out", status=1)
    assert "1 point failed at (houses=2)" in done.stdout
    assert (tmp_path / "out" / "report.html").exists()


def test_a_bad_grid_is_refused_before_anything_starts(cohem, grid, tmp_path):
    done = cohem("sweep", grid("house = [2]"), "--out", tmp_path / "out", status=2)
    assert "sizes.toml: house: unknown key; did you mean houses?" in done.stderr
    assert "Prefect" not in done.stderr and not (tmp_path / "out").exists()
