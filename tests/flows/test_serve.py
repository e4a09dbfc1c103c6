"""One `serve` through a week of faults, with real Prefect and Dask. The tests run in this order."""

import subprocess
import sys
from contextlib import closing

import portfolios
import pytest
from drills import Drill, webhook
from portfolios import TABLES, moment

import cohem
from cohem.flows.server import free_port

pytestmark = pytest.mark.xdist_group("serve")


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    path = portfolios.write(folder, 'name = "harbour"', TABLES + "[serve]\nretries = 0")
    with webhook() as hook, closing(Drill(path, hook)) as drill:
        drill.set_clock("2024-10-21 10:00")
        port = free_port()
        drill.dask, drill.options = drill.start_dask(port), ["--scheduler", f"127.0.0.1:{port}"]
        drill.serve(*drill.options)
        yield drill


def skip_to(drill, local):
    """Take the steps before the next bid in this process, which is quicker, and move the clock."""
    today = moment(local).date()
    days = [day.name for day in drill.days.glob("2024-*") if day.name < str(today)]
    cohem.bid(drill.portfolio, today)
    cohem.schedule(drill.portfolio, today)
    for day in days:
        cohem.settle(drill.portfolio, day)
    drill.hook.messages.clear()
    drill.set_clock(local)


def test_on_a_good_day_the_deployments_bid_and_nobody_is_told(drill, tmp_path):
    deployments = drill.until(lambda: drill.ask("deployments/filter"))
    schedules = [one["schedules"][0]["schedule"] for one in deployments]
    assert {(one["cron"], one["timezone"]) for one in schedules} == {
        (f"0 {hour} * * *", portfolios.ZONE) for hour in (11, 13, 15)
    }
    drill.set_clock("2024-10-21 11:00")
    (run,) = drill.until(lambda: drill.runs("bid 2024-10-22"))
    assert run["state_name"] == "Completed", run["state"]
    direct = cohem.bid(drill.portfolio, "2024-10-22", tmp_path)
    assert cohem.bid(drill.portfolio, "2024-10-22").equals(direct)
    shown = drill.ask("artifacts/filter", flow_runs={"id": {"any_": [run["id"]]}})
    shown = {one["key"]: str(one["data"]) for one in shown}
    assert shown["bid-table"].count("Bid, kW") == 24
    assert f"{direct.bid_kw.max()}" in shown["bid-table"]
    assert "2024-10-22/bid/report.html" in shown["plan-summary"] and "plan-chart" in shown
    record = drill.record("2024-10-22", "bid")
    assert (record["fallback"], record["warnings"], drill.hook.messages) == (None, [], [])


def test_a_second_serve_is_refused(drill):
    command = [sys.executable, "-m", "cohem", "serve", drill.portfolio]
    done = subprocess.run(command, env=drill.environment, capture_output=True, text=True)
    assert done.returncode == 2 and "another `cohem serve` works in this folder" in done.stderr


def test_a_late_bid_is_marked_and_outlasts_its_charts(drill):
    (drill.folder / "charts").touch()
    skip_to(drill, "2024-10-22 12:10")
    (run,) = drill.until(lambda: drill.runs("bid 2024-10-23"))
    (drill.folder / "charts").unlink()
    assert (run["state_type"], run["state_name"]) == ("FAILED", "AfterGate")
    assert "closed at 2024-10-22T10:00:00Z" in drill.alert("late", "bid", "2024-10-23")
    assert "no chart today" in drill.alert("report", "bid", "2024-10-23")
    record = drill.record("2024-10-23", "bid")
    assert record["after_gate"] and record["fallback"] is None and len(record["warnings"]) == 2
    assert len(cohem.bid(drill.portfolio, "2024-10-23")) == 24


def test_a_run_whose_prefect_server_dies_is_made_without_it_and_shown_later(drill):
    with drill.holding() as held:
        skip_to(drill, "2024-10-23 11:00")
        hung = held()
        drill.prefect_server().kill()
        drill.until(lambda: not hung.is_running())
    assert "without Prefect" in drill.record("2024-10-24", "bid")["fallback"]
    assert not drill.record("2024-10-24", "bid")["after_gate"]
    assert "Prefect server stopped answering" in drill.alert("stand-in", "bid", "2024-10-24")
    drill.alert("prefect", "serve", "2024-10-23")
    runs = drill.until(lambda: len(runs := drill.runs("bid 2024-10-24")) == 2 and runs)
    assert [run["state_name"] for run in runs] == ["Crashed", "StandIn"]


def test_after_ctrl_c_the_missed_bid_is_made_and_outlasts_the_dask_scheduler(drill, tmp_path):
    assert drill.interrupt() == 0
    with drill.holding() as held:
        skip_to(drill, "2024-10-24 11:20")
        drill.serve(*drill.options)
        held()
        drill.dask.kill()
    assert "the bid for 2024-10-25" in drill.alert("missed", "serve", "2024-10-24")
    assert "the Dask scheduler was lost" in drill.alert("stand-in", "bid", "2024-10-25")
    (run,) = drill.until(lambda: drill.runs("bid 2024-10-25"))
    assert run["state_name"] == "StandIn" and "without Dask" in run["state"]["message"]
    assert not drill.record("2024-10-25", "bid")["after_gate"]
    assert "without Dask" in (drill.days / "2024-10-25/bid/report.html").read_text()


def test_a_bid_that_hangs_raises_the_alarm_and_is_copied_before_the_gate(drill):
    drill.prefect_server().suspend()
    drill.alert("prefect", "serve", "2024-10-24")
    with drill.holding() as held:
        skip_to(drill, "2024-10-25 11:40")
        held()
        drill.set_clock("2024-10-25 11:46")
        assert "closes at 2024-10-25T10:00:00Z" in drill.alert("no-bid", "bid", "2024-10-26")
        drill.set_clock("2024-10-25 11:57")
        record = drill.record("2024-10-26", "bid")
    assert "time limit" in record["fallback"] and record["copied_from"] == "2024-10-25"
    assert not record["after_gate"]
    drill.alert("stand-in", "bid", "2024-10-26")
