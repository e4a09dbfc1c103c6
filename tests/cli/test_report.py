import shutil
import subprocess
import sys

import pytest

from cohem.errors import InputError
from cohem.report import write_report


@pytest.fixture(scope="module")
def run(cohem, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "run"
    cohem("plan", "--houses", 5, "--method", "selfish", "--direct", "--out", folder)
    return folder


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run, tmp_path / "run")


def test_the_report_is_made_again(cohem, run, copy):
    (copy / "report.html").unlink()
    assert str(copy / "report.html") in cohem("report", copy).stdout
    assert (copy / "report.html").read_bytes() == (run / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("place", "remedy"),
    [
        ("elsewhere", "no such folder"),
        ("..", "holds none of plan.zarr"),
        ("plan.zarr", "name the one that holds it"),
        ("report.html", "name the one that holds it"),
    ],
)
def test_a_folder_without_a_result_is_refused(run, place, remedy):
    with pytest.raises(InputError, match=remedy):
        write_report(run / place)


def test_a_damaged_store_leaves_the_old_report(cohem, run, copy):
    shutil.rmtree(copy / "plan.zarr" / "expected_load_kw")
    assert "expected_load_kw" in cohem("report", copy, status=2).stderr
    assert (copy / "report.html").read_bytes() == (run / "report.html").read_bytes()


def test_a_report_loads_no_heavy_library(copy):
    command = [sys.executable, "-X", "importtime", "-m", "cohem", "report", copy]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip() for line in lines}
    assert "jinja2" in loaded
    assert not loaded & {"numba", "prefect", "distributed", "dask.array"}
