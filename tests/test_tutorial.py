"""The tutorial, from an empty folder to a service. Its webhook and its root folder are ours."""

import re
import shutil
import subprocess
import sys
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import pytest
from drills import Drill, webhook

TEXT = (Path(__file__).parent.parent / "docs/tutorial.md").read_text("utf-8")
*FIRST_STEPS, (_, SERVE), (_, INSTALL) = re.findall(
    r"^```(sh|python)\n(.*?)^```", TEXT, re.M | re.S
)
RUNNERS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}
# The machine's own users and services are left alone, so the test starts the unit's command itself.
IN_A_ROOT = """
useradd() { if ((EUID == 0)); then command useradd --prefix "$ROOT" "$@"; fi; }
chown() { command chown "${@/#cohem:/$EUID}"; }
systemctl() { command systemctl --root "$ROOT" "$1" "$3"; }
journalctl() { command journalctl --root "$ROOT" "$@"; }
"""

pytestmark = pytest.mark.xdist_group("tutorial")


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    """After the steps that are taken by hand."""
    folder = tmp_path_factory.mktemp("tutorial")
    with webhook() as hook, closing(Drill(folder / "portfolio.toml", hook)) as drill:
        (work := folder / "work").mkdir()
        drill.work, drill.days = work, work / "runs/portfolio"
        del drill.environment["COHEM_ALERT_URLS"]
        drill.environment["PATH"] = f"{Path(sys.executable).parent}:{drill.environment['PATH']}"
        drill.set_clock("2026-02-10 09:00")
        for language, code in FIRST_STEPS:
            assert drill.run([*RUNNERS[language], code], work).wait() == 0, drill.said()
        yield drill


def with_our_webhook(code, drill):
    return re.sub(r"https://[\w./]+", drill.hook.url, code)


def test_serve_bids_from_the_tutorials_files_and_tells_the_webhook(drill):
    assert drill.record("2025-03-20", "bid")["fallback"] is None
    code = with_our_webhook(SERVE, drill).replace("cohem serve", "exec cohem serve")
    drill.serving = drill.run([*RUNNERS["sh"], code], drill.work)
    drill.until(lambda: "The Prefect UI is at" in drill.said())
    drill.set_clock("2026-02-10 11:30")
    drill.until(lambda: "The bid for 2026-02-11 is in" in drill.said())
    assert drill.hook.messages.pop(0)["title"].endswith(": test")
    assert {alert for alert, _, _ in drill.hook.alerts()} == {"stand-in"}
    record = drill.record("2026-02-11", "bid")
    assert "as it stood at 2025-04-01" in record["fallback"] and "without" not in record["fallback"]
    assert [run["state_name"] for run in drill.runs("bid 2026-02-11")] == ["StandIn"]
    assert "stand-in" in (drill.days / "report.html").read_text()
    assert drill.interrupt() == 0 and "Traceback" not in drill.said()


def test_the_units_install_and_serve_ends_well_when_it_is_stopped(drill, tmp_path):
    if not shutil.which("systemd-analyze"):
        (pytest.fail if "CI" in drill.environment else pytest.skip)("systemd is not installed")

    def rooted(text):
        return re.sub(r"(?<=[ =-])/(opt|var|etc)/", rf"{tmp_path}/\1/", text)

    site = "opt/cohem/lib/python3.11/site-packages/cohem"
    for folder in ("etc/systemd/system", "var/lib", "var/log/journal", site):
        (tmp_path / folder).mkdir(parents=True)
    for table in ("passwd", "group", "shadow", "gshadow"):
        (tmp_path / "etc" / table).touch()
    (tmp_path / site / "data").symlink_to(files("cohem.data"))
    (tmp_path / "opt/cohem/bin").symlink_to(Path(sys.executable).parent)
    script = IN_A_ROOT + rooted(with_our_webhook(INSTALL, drill))
    done = drill.run([*RUNNERS["sh"], script], drill.work, ROOT=str(tmp_path))
    assert done.wait() == 0, drill.said()[-2000:]
    units = tmp_path / "etc/systemd/system"
    assert (units / "multi-user.target.wants/cohem-serve.service").is_symlink()

    both = [units / f"cohem-{name}.service" for name in ("serve", "control")]
    for unit in both:
        unit.write_text(rooted(unit.read_text()))
    checked = subprocess.run(["systemd-analyze", "verify", *both], capture_output=True, text=True)
    assert checked.returncode == 0 and "cohem-" not in checked.stderr, checked.stderr

    unit = dict(re.findall(r"^(\w+)=(.*)", both[0].read_text(), re.M))
    secrets = Path(unit["EnvironmentFile"].lstrip("-")).read_text().split()
    mark, given = len(drill.said()), dict(line.split("=", 1) for line in secrets)
    service = drill.run(unit["ExecStart"].split(), unit["WorkingDirectory"], **given)
    drill.until(lambda: f"Results go to {tmp_path}/var/lib/cohem/runs" in drill.said(mark))
    service.terminate()
    assert service.wait() == 0 and "Nobody is told" not in drill.said(mark)
