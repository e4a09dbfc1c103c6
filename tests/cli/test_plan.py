import os
import subprocess
import sys
from importlib.metadata import version

import pytest
import xarray as xr


def imported(done):
    """The packages that a process loaded, from Python's own record of import times."""
    lines = [line for line in done.stderr.splitlines() if line.startswith("import time:")]
    return {line.split("|")[-1].strip() for line in lines}


def test_help_loads_nothing_heavy(cohem):
    done = cohem("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "typer" in imported(done)
    assert not imported(done) & {"prefect", "dask", "numba", "numpy", "pandas"}


def test_every_commands_help_has_an_example():
    from typer.main import get_command

    from cohem.cli import app

    def examples(command, name):
        yield name, f"Example: {name} " in " ".join(command.help.split())
        for part, child in getattr(command, "commands", {}).items():
            yield from examples(child, f"{name} {part}")

    assert [name for name, has_one in examples(get_command(app), "cohem") if not has_one] == []


def test_a_direct_plan_loads_neither_prefect_nor_dask_and_keeps_the_interface(cohem, tmp_path):
    done = cohem(
        "plan", "--houses", 10, "--direct", "--out", tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"}
    )
    assert not imported(done) & {"prefect", "dask.base", "distributed"}
    assert all(word in done.stdout for word in ("unscheduled", "selfish", "lower bound", "Peak"))
    plan = xr.open_zarr(tmp_path / "plan.zarr", consolidated=False)
    assert plan["dual_price"].dims == ("iteration", "time")
    assert {
        "expected_load_kw",
        "unscheduled_load_kw",
        "supply_kw",
        "expected_cost",
        "lower_bound",
    } < set(plan)
    assert all(variable.attrs["units"] for variable in plan.values())
    assert {"format_version", "package_version", "settings", "seed"} < set(plan.attrs)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--houses", "0"], "houses"),
        (["--houses", "9000000000"], "give 1 to"),
        (["--method", "best"], "'steer'"),
        (["--seed", "-1"], "seed"),
        (["--set", "rounds=3"], "rounds: unknown key"),
        (["--date", "tomorrow"], "YYYY-MM-DD"),
        (["--direct", "--workers", "2"], "at most one"),
        (["missing.json"], "missing.json"),
        (["--out", ".."], "holds other files"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cohem, tmp_path, arguments, said):
    done = cohem("plan", *arguments, status=2, cwd=tmp_path)
    assert said in done.stderr and not done.stdout
    assert list(tmp_path.iterdir()) == []


def test_the_version_is_that_of_the_package(cohem):
    assert cohem("--version").stdout == f"cohem {version('cohem')}\n"


def test_output_that_cannot_be_written_is_no_crash(tmp_path):
    def said(stdout):
        command = [sys.executable, "-m", "cohem", "init", tmp_path, "--overwrite"]
        buffered = os.environ | {"PYTHONUNBUFFERED": ""}
        done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, env=buffered)
        os.close(stdout)
        assert done.returncode == 1
        return done.stderr.decode()

    reader, writer = os.pipe()
    os.close(reader)
    assert said(writer) == ""
    assert said(os.open(os.devnull, os.O_RDONLY)) == "error: Bad file descriptor\n"
