"""One `serve` through a fault a day, with real Prefect and Dask and really killed processes.

It takes each bid. The other steps are taken here, which is quicker; `make month` leaves it all.
"""

import subprocess
import sys
from contextlib import contextmanager

import pytest
from portfolios import ZONE
from price_services import TOKEN
from retailer import BRIEF, FIRST_DAY, ONE_DAY, retailer

import cohem
from cohem.feeds import fetch_prices
from cohem.operation.records import Records

pytestmark = pytest.mark.xdist_group("serve")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """After a first, good morning."""
    with (
        pytest.MonkeyPatch.context() as patch,
        retailer(tmp_path_factory.mktemp("serve"), 14) as it,
    ):
        patch.setenv("ENTSOE_API_KEY", TOKEN)
        it.tick(FIRST_DAY - ONE_DAY, ["settle"])
        it.tick(FIRST_DAY, ["bid"])
        it.none()
        it.first_alerts = it.hook.alerts()
        yield it


@pytest.fixture
def drill(served):
    """On the morning after the last test's."""
    today, path = served.today, served.portfolio
    served.mend()
    served.publish("15:00")
    fetch_prices(path, today - 5 * ONE_DAY, served.tomorrow)
    cohem.bid(path, served.tomorrow, **BRIEF)  # in case that test failed before it had one
    cohem.schedule(path, served.tomorrow, **BRIEF)
    if today - ONE_DAY > FIRST_DAY:
        cohem.settle(path, today - ONE_DAY)
    served.begin_day(served.tomorrow)
    served.tick(served.today, ["bid"])
    served.hook.messages.clear()
    mark = len(served.said())
    yield served
    assert "Traceback" not in served.said(mark)


def checked(drill, alerts, states):
    """The record of a bid that raised just these alerts, and whose runs ended in these states."""
    day = drill.tomorrow
    assert {alert for alert, _, _ in drill.hook.alerts()} == alerts
    assert [run["state_name"] for run in drill.runs(f"bid {day}")] == states
    assert [path.name for path in (drill.days / str(day)).iterdir()] == ["bid"]
    assert len(cohem.bid(drill.portfolio, day)) >= 24
    record = drill.record(day, "bid")
    assert record["after_gate"] == ("late" in alerts)
    if record["fallback"]:
        assert record["fallback"] in drill.alert("stand-in", "bid", day)
        assert record["fallback"] in drill.runs(f"bid {day}")[-1]["state"]["message"]
        assert "This is a stand-in" in (drill.days / f"{day}/bid/report.html").read_text()
    return record


def kwh(drill, day):
    return Records(drill.days).bid_kw(day).value.sum()


def test_on_a_good_day_prices_are_fetched_the_bid_is_shown_and_nobody_is_told(served, tmp_path):
    day = FIRST_DAY + ONE_DAY
    schedules = [one["schedules"][0]["schedule"] for one in served.ask("deployments/filter")]
    assert {(one["cron"], one["timezone"]) for one in schedules} == {
        (f"0 {hour} * * *", ZONE) for hour in (11, 13, 15)
    }
    (run,) = served.runs(f"bid {day}")
    assert run["state_name"] == "Completed" and run["auto_scheduled"]
    direct = cohem.bid(served.portfolio, day, tmp_path, **BRIEF)
    assert cohem.bid(served.portfolio, day).equals(direct)
    shown = served.ask("artifacts/filter", flow_runs={"id": {"any_": [run["id"]]}})
    shown = {one["key"]: str(one["data"]) for one in shown}
    assert shown["bid-table"].count("Bid, kW") == 24
    assert f"{direct.bid_kw.max()}" in shown["bid-table"]
    assert f"{day}/bid/report.html" in shown["plan-summary"] and "plan-chart" in shown
    assert served.record(day, "bid")["fallback"] is None and not served.first_alerts
    assert len(served.runs(state="Skipped")) == 1, "nothing was bid for the day before the first"


def test_a_second_serve_is_refused(served):
    command = [sys.executable, "-m", "cohem", "serve", served.portfolio]
    done = subprocess.run(command, env=served.environment, capture_output=True, text=True)
    assert done.returncode == 2 and "another `cohem serve` works in this folder" in done.stderr


def test_prices_are_missing(drill):
    record = checked(drill, drill.prices_missing(), ["StandIn"])
    assert "(day_ahead.csv) was used up to" in record["fallback"]
    assert "HTTP 503" in drill.alert("fetch", "bid", drill.tomorrow)


def test_the_log_is_a_week_old(drill):
    record = checked(drill, drill.log_a_week_old(), ["StandIn"])
    assert f"as it stood at {drill.today - 8 * ONE_DAY}" in record["fallback"]


def test_nine_of_ten_sites_stop_reporting(drill):
    record = checked(drill, drill.nine_sites_silent(), ["StandIn"])
    assert "90 houses whose ids begin with 'site" in record["fallback"]
    assert kwh(drill, drill.tomorrow) == pytest.approx(kwh(drill, FIRST_DAY + ONE_DAY), rel=0.1)


def test_drawing_a_chart_fails(drill):
    assert checked(drill, drill.charts_fail(), ["NeedsReview"])["fallback"] is None
    assert "no chart today" in drill.alert("report", "bid", drill.tomorrow)


def test_two_bids_run_at_once(drill):
    assert checked(drill, drill.two_bids_at_once(), ["Completed"])["fallback"] is None


def test_the_bid_is_made_after_the_gate(drill):
    drill.move_to("12:10")
    drill.outcome("bid", drill.tomorrow)
    (warning,) = checked(drill, {"late"}, ["AfterGate"])["warnings"]
    assert drill.runs(f"bid {drill.tomorrow}")[0]["state_type"] == "FAILED"
    assert f"closed at {drill.today}T10:00:00Z" in warning
    assert warning in (drill.days / f"{drill.tomorrow}/bid/report.html").read_text()


def test_serve_is_stopped_and_restarted_after_the_due_time_with_a_run_pending(drill):
    (deployment,) = drill.ask("deployments/filter", flows={"name": {"any_": ["cohem-bid"]}})
    pending = {"name": "left behind", "state": {"type": "PENDING"}}
    assert drill.ask(f"deployments/{deployment['id']}/create_flow_run", **pending)
    assert checked(drill, drill.stopped_with_ctrl_c(), ["Completed"])["fallback"] is None
    assert drill.runs(f"bid {drill.tomorrow}")[0]["auto_scheduled"], "the stop has deleted no run"
    assert [run["state_name"] for run in drill.runs("left behind")] == ["Crashed"]


@contextmanager
def beside_a_command(drill, out):
    """A bid by hand for another day, with no --fallback, is held in mid-run on the same servers."""
    options = ["--date", FIRST_DAY, "--out", out, "--scheduler", f"127.0.0.1:{drill.dask_port}"]
    with drill.holding() as held:
        environment = {"PREFECT_API_URL": drill.api_url, "COHEM_ALERT_URLS": ""}
        command = drill.start("bid", drill.portfolio, *options, **environment)
        held()
        yield command
    drill.until(lambda: command.poll() is not None)


def test_the_prefect_server_dies(drill, tmp_path):
    with beside_a_command(drill, tmp_path) as command:
        record = checked(drill, drill.prefect_killed(), ["Crashed", "StandIn"])
    # The command goes on until it notices, and says which it has come to.
    is_whole = (tmp_path / f"{FIRST_DAY}/bid/bid.csv").exists()
    assert command.returncode == (0 if is_whole else 2)
    assert f"bid for {FIRST_DAY} {'is whole' if is_whole else 'failed'}" in drill.said(drill.mark)
    assert "without Prefect" in record["fallback"]


def test_planning_hangs(drill):
    record = checked(drill, drill.planning_hangs(), ["Crashed", "StandIn"])
    assert "time limit" in record["fallback"] and "copied_from" in record


def test_a_step_that_waits_gives_way_to_the_bid_and_the_dask_scheduler_dies(drill, tmp_path):
    (deployment,) = drill.ask("deployments/filter", flows={"name": {"any_": ["cohem-settle"]}})
    drill.move_to("10:30")
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": drill.now().isoformat()}}
    too_early = {"parameters": {"day": str(drill.today)}, "state": state}
    assert drill.ask(f"deployments/{deployment['id']}/create_flow_run", **too_early)
    drill.until(lambda: "Waiting for the files" in drill.said(drill.mark))
    with beside_a_command(drill, tmp_path) as command:
        record = checked(drill, drill.dask_killed("11:15"), ["StandIn"])
    assert command.returncode == 2 and "error: --scheduler" in drill.said(drill.mark)
    assert "the Dask scheduler was lost" in record["fallback"]
    drill.until(lambda: f"The settlement for {drill.today} begins" in drill.said(drill.mark))
