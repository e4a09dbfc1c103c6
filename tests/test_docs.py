"""The manual says what the code does: its tables are current, and its examples run."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RUNNERS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def test_the_generated_tables_are_current():
    reference = runpy.run_path(ROOT / "docs/reference.py")
    texts = {page.name: page.read_text("utf-8") for page in reference["PAGES"]}
    stale = [name for name, text in texts.items() if reference["filled"](text) != text]
    assert stale == [], "run `make reference`"


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/python.md", "docs/dispatch.md", "docs/settings.md"],
)
def test_the_examples_of_a_page_run_in_an_empty_folder(page, tmp_path):
    blocks = re.findall(
        r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S
    )
    # The README's `make` commands are what .ci/run itself calls.
    blocks = [(language, code) for language, code in blocks if not code.startswith("make ")]
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    assert blocks
    for language, code in blocks:
        done = subprocess.run(
            [*RUNNERS[language], code],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        assert '"type": "error"' not in done.stdout


def test_the_example_scenario_is_sound(tmp_path, cohem):
    (text,) = re.findall(
        r"```json\n(.*?)```", (ROOT / "docs/scenarios.md").read_text("utf-8"), re.S
    )
    (tmp_path / "example.json").write_text(text)
    assert "lower bound" in cohem("plan", "example.json", "--direct", cwd=tmp_path).stdout
