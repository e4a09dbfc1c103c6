"""What users get: the public names, and the package as pip installs it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import cohem

ROOT = Path(__file__).parent.parent
FOLDERS = {"src/cohem": "cohem"} | {
    name: f"cohem/{name}" for name in ("flows", "tasks", "cluster", "data")
}


def test_every_public_name_is_there_and_documented():
    assert sorted(name for names in cohem._MODULES.values() for name in names) == cohem.__all__
    assert all(getattr(cohem, name).__doc__ for name in cohem.__all__)


def test_a_wheel_built_from_a_git_url_holds_every_file_and_plans_elsewhere(tmp_path):
    def run(*command, **options):
        return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout

    clone, site, litter = (
        tmp_path / "clone",
        tmp_path / "site",
        shutil.ignore_patterns("__pycache__"),
    )
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, clone / folder, ignore=litter)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, clone)
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    run(*pip, "wheel", *offline, f"git+{clone.as_uri()}", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    wanted = {
        f"{package}/{path.relative_to(clone / folder)}"
        for folder, package in FOLDERS.items()
        for path in (clone / folder).rglob("*")
        if path.is_file()
    }
    assert wanted <= set(zipfile.ZipFile(wheel).namelist())

    run(*pip, "install", *offline, "--target", site, wheel)
    # Without `site`, Python finds the dependencies by path but not the editable checkout.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    }
    command = [sys.executable, "-S", site / "bin/cohem", "plan", "--houses", "5", "--direct"]
    assert "Results are in" in run(*command, env=environment, cwd=tmp_path)
    where = [sys.executable, "-S", "-c", "import cohem.flows; print(cohem.flows.__file__)"]
    assert run(*where, env=environment, cwd=tmp_path).startswith(str(site))
