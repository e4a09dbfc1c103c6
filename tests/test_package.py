"""What users get: the public names, and the package as pip installs it."""

import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

import cohem

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
pytestmark = pytest.mark.xdist_group("package")
FOLDERS = {"src/cohem": "cohem"} | {
    name: f"cohem/{name}" for name in ("flows", "tasks", "cluster", "data")
}


def test_every_public_name_is_there_and_documented():
    assert sorted(name for names in cohem._MODULES.values() for name in names) == cohem.__all__
    assert all(getattr(cohem, name).__doc__ for name in cohem.__all__)


def test_no_two_classes_share_a_name():
    files = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    source = "\n".join(path.read_text("utf-8") for path in files)
    names = Counter(re.findall(r"^class ([A-Z]\w*)", source, re.M))
    assert [name for name, count in names.items() if count > 1] == []


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder, litter = tmp_path_factory.mktemp("clone"), shutil.ignore_patterns("__pycache__")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=litter)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step)
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(*PIP, "wheel", *OFFLINE, f"git+{clone.as_uri()}", cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture
def installed(wheel, tmp_path):
    """A Python with the wheel installed, which sees our dependencies but not the checkout."""
    venv.create(home := tmp_path / "venv")
    (site,) = home.glob("lib/*/site-packages")
    borrowed = [folder for folder in sys.path if folder.endswith("-packages")]
    python = home / "bin/python"
    run(*PIP, "--python", python, "install", "--no-compile", *OFFLINE, wheel)
    (site / "dependencies.pth").write_text("\n".join(borrowed))
    return SimpleNamespace(python=python, site=site)


def test_a_wheel_built_from_a_git_url_holds_every_file(clone, wheel):
    wanted = {
        f"{package}/{path.relative_to(clone / folder)}"
        for folder, package in FOLDERS.items()
        for path in (clone / folder).rglob("*")
        if path.is_file()
    }
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())


def test_an_upgrade_that_changes_only_a_called_kernel_gives_the_new_result(
    clone, installed, tmp_path
):
    mode = {"name": "on", "max_delay_slots": 0, "profiles_kw": [[1.0]]}
    appliance = {"name": "kettle", "request_probability": 0.5, "modes": [mode]}
    scenario = {"slots": 8, "slot_minutes": 60, "supply_kw": 0}
    scenario |= {"shortfall_price_per_kwh": 1, "surplus_price_per_kwh": 0}
    scenario |= {"houses": [{"id": "h", "base_load_kw": 0, "appliances": [appliance]}]}
    program = f"""import cohem
days = cohem.plan({scenario}, method="unscheduled", max_rollouts=64).daily_cost
print(cohem.__file__.startswith({str(installed.site)!r}), len(set(days.values.round(6))) > 1)"""
    assert run(installed.python, "-c", program, cwd=tmp_path).split() == ["True", "True"]

    # With no randomness left, every day costs the same. The kernels that draw days are elsewhere.
    later = shutil.copytree(clone, tmp_path / "later")
    with (later / "src/cohem/model/draws.py").open("a") as source:
        source.write("\n\n@kernel\ndef uniform(key, counter):\n    return 0.25\n")
    project = later / "pyproject.toml"
    project.write_text(re.sub(r'(?m)^version = ".*"', 'version = "99.0"', project.read_text()))
    run(installed.python, "-m", "pip", "install", "--upgrade", "--no-compile", *OFFLINE, later)
    assert run(installed.python, "-c", program, cwd=tmp_path).split() == ["True", "False"]


def test_a_read_only_install_compiles_with_no_home_folder(installed, unprivileged, tmp_path):
    program = """import cohem
from cohem.model.draws import stream, uniform
[getattr(cohem, name) for name in cohem.__all__]
print(0 < uniform(stream(0, "test"), 0) < 1)"""
    folders = [path for path in installed.site.rglob("*") if path.is_dir()]
    for folder in folders:
        folder.chmod(0o555)
    (scratch := tmp_path / "tmp").mkdir()
    bare = {"HOME": os.devnull, "TMPDIR": str(scratch), "PATH": os.defpath}
    assert run(*unprivileged, installed.python, "-c", program, env=bare, cwd=scratch) == "True\n"
    assert list(scratch.glob("cohem-kernels-*/uniform-*"))
