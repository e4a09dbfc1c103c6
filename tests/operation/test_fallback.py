"""Faults of the files and of the commands, each with its alert at a real webhook."""

import json
import shutil
from contextlib import closing
from datetime import date, timedelta
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import portfolios
import pytest
from drills import Drill, webhook
from portfolios import DAY, TABLES, moment

import cohem
from cohem.flows.server import free_port
from cohem.operation.alerts import Alert, Notifier
from cohem.operation.driver import DailyRun
from cohem.operation.records import Stage
from cohem.planning.runner import StepRunner


@pytest.fixture
def hook(monkeypatch):
    with webhook() as hook:
        monkeypatch.setenv("COHEM_ALERT_URLS", hook.url)
        yield hook


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    """The day's bid from sound files, and its folder of days."""
    path = portfolios.write(tmp_path_factory.mktemp("usual"), sessions=sessions())
    return cohem.bid(path, DAY), path.parent / "runs/portfolio"


def sessions(until="2025", houses=30):
    table = portfolios.sessions_table(houses=houses)
    return table[table.plug_in < moment(until)]


def prices(until):
    table = portfolios.prices_table()
    return table[table.start < moment(until)]


@pytest.mark.parametrize(
    ("files", "made_from"),
    [
        ({"prices": prices("2024-10-19")}, "used up to 2024-10-18T22:00:00Z"),
        ({"sessions": sessions("2024-10-14")}, "as it stood at 2024-10-13"),
    ],
)
def test_files_that_are_behind_give_a_stand_in_near_the_usual_bid(
    tmp_path, hook, usual, files, made_from
):
    path = portfolios.write(tmp_path, **{"sessions": sessions()} | files)
    for _ in range(2):
        with pytest.raises(cohem.InputError):
            cohem.bid(path, DAY)
    assert len(hook.messages) == 1 and f"{next(iter(files))}.csv" in hook.messages[0]["message"]
    bid = cohem.bid(path, DAY, fallback=True)
    assert made_from in bid.attrs["fallback"]
    assert bid.bid_kw.sum() == pytest.approx(usual[0].bid_kw.sum(), rel=0.15)
    assert np.corrcoef(bid.bid_kw, usual[0].bid_kw)[0, 1] > 0.9
    assert made_from in hook.alerts()["stand-in", "bid", str(DAY)]
    assert made_from in (tmp_path / f"runs/portfolio/{DAY}/bid/report.html").read_text()
    cohem.schedule(path, DAY, fallback=True)
    assert made_from in hook.alerts()["stand-in", "schedule", str(DAY)]


def test_files_that_ended_months_ago_still_give_a_bid(tmp_path, usual):
    bid = cohem.bid(portfolios.write(tmp_path, sessions=sessions()), "2025-04-15", fallback=True)
    # Imbalance is bought 20 dearer and sold 10 cheaper.
    assert "gave way to a spread of 15 per MWh" in bid.attrs["fallback"]
    assert bid.bid_kw.sum() == pytest.approx(usual[0].bid_kw.sum(), rel=0.15)


def test_a_day_that_is_settled_on_a_partly_dead_log_says_so(tmp_path, hook):
    log = sessions(houses=60)
    log["house"] = np.where(log.house < "030", "north_", "south_") + log.house
    path = portfolios.write(tmp_path, sessions=log)
    cohem.bid(path, DAY)
    portfolios.write(
        tmp_path, sessions=log[(log.plug_in < moment("2024-10-21")) | (log.house > "s")]
    )
    doubt = cohem.settle(path, DAY).attrs["warnings"][-1]
    assert "'north'" in doubt and doubt in hook.alerts()["inputs", "settlement", str(DAY)]
    assert "inputs in doubt" in (tmp_path / "runs/portfolio/report.html").read_text()


def test_the_portfolios_page_shows_a_served_step_that_has_failed(tmp_path):
    path = portfolios.write(tmp_path, prices=prices("2024-10-22"))
    cohem.bid(path, DAY)
    run = DailyRun.of(Stage.SCHEDULE, path, due=moment("2024-10-21 13:00").timestamp())
    with pytest.raises(cohem.InputError):
        run.complete(StepRunner())
    page = (tmp_path / "runs/portfolio/report.html").read_text()
    assert ">failed<" in page and "prices.csv" in page


def test_a_run_removes_what_a_killed_one_has_half_written(tmp_path):
    (draft := tmp_path / f"runs/portfolio/{DAY}/.bid.0123abcd.partial/plan.zarr").mkdir(
        parents=True
    )
    cohem.bid(portfolios.write(tmp_path), DAY)
    assert [path.name for path in draft.parent.parent.iterdir()] == ["bid"]


def test_sound_files_need_no_stand_in_and_raise_no_alert(tmp_path, hook, usual):
    bid = cohem.bid(portfolios.write(tmp_path, sessions=sessions()), DAY, fallback=True)
    assert bid.equals(usual[0]) and bid.attrs["fallback"] is None and not hook.messages


def test_with_no_readable_file_the_latest_like_day_is_copied_by_the_local_clock(tmp_path, hook):
    path, sunday = portfolios.write(tmp_path), date(2024, 10, 27)
    saturday = cohem.bid(path, "2024-10-19").bid_kw.tolist()
    assert cohem.bid(path, "2024-10-25").bid_kw.tolist() != saturday
    (tmp_path / "prices.csv").unlink()
    with pytest.raises(cohem.InputError, match=r"prices\.csv"):
        cohem.bid(path, "2024-10-18", fallback=True)
    with pytest.raises(cohem.InputError, match=r"prices\.csv"):
        cohem.bid(path, "2024-10-25", fallback=True, overwrite=True)
    copied = cohem.bid(path, sunday, fallback=True)
    # The clocks go back, so 02:00 comes twice.
    assert copied.bid_kw.tolist() == saturday[:3] + saturday[2:]
    assert copied.start[0] == moment("2024-10-27") and copied.end[24] == moment("2024-10-28")
    told = hook.alerts()["stand-in", "bid", str(sunday)]
    assert "prices.csv" in told and "bid of 2024-10-19" in told
    assert "Stand-in bid" in (tmp_path / f"runs/portfolio/{sunday}/bid/report.html").read_text()

    portfolios.write(tmp_path)
    cohem.schedule(path, sunday)
    assert cohem.settle(path, sunday).bid_kw.tolist() == copied.bid_kw.tolist()
    assert cohem.bid(path, sunday, overwrite=True).attrs["fallback"] is None


@pytest.mark.parametrize(
    ("of_bid", "of_load", "is_told"), [(0.64, 0.64, True), (0.64, 1, False), (0.4, 1, True)]
)
def test_a_bid_far_from_that_of_like_days_is_told_unless_prices_can_explain_it(
    tmp_path, hook, usual, of_bid, of_load, is_told
):
    for back in (4, 5, 6):
        earlier = tmp_path / f"runs/portfolio/{DAY - timedelta(back)}"
        shutil.copytree(usual[1] / str(DAY), earlier)
    path = portfolios.write(tmp_path, sessions=sessions())
    for name, share in (("bid", of_bid), ("forecast", of_load)):
        for file in tmp_path.glob(f"runs/portfolio/*/bid/{name}.csv"):
            table = pd.read_csv(file)
            table[f"{name}_kw"] /= share
            table.to_csv(file, index=False)
    warnings = cohem.bid(path, DAY).attrs["warnings"]
    assert len(warnings) == len(hook.messages) == is_told
    for warning in warnings:
        assert "far from the usual" in warning
        assert warning in hook.alerts()["unusual", "bid", str(DAY)]


def test_accepted_volumes_are_scheduled_and_settled_without_a_bid_of_ours(tmp_path):
    taken = portfolios.meter_table(lambda t: 1.0 * t.hour)
    path = portfolios.write(tmp_path, tables=TABLES + '[accepted]\nfile = "taken.csv"', taken=taken)
    plan = cohem.schedule(path, DAY)
    assert list(plan.supply_kw[slice(*plan.attrs["delivery_slots"])]) == list(range(24))
    assert list(cohem.settle(path, DAY).bid_kw) == list(range(24))


def test_a_run_that_is_due_waits_for_a_late_file(tmp_path, monkeypatch):
    tables = TABLES + "[serve]\nretry_minutes = 0.001\nretries = 1000"
    path = portfolios.write(tmp_path, tables=tables, prices=prices("2024-10-21"))
    due, said = moment("2024-10-21 11:00").timestamp(), []
    monkeypatch.setattr("cohem.wall_clock.now", count(due, 0.1).__next__)

    def warn(text):
        said.append(text)
        if len(said) == 2:
            portfolios.write(tmp_path, tables=tables)

    run = DailyRun.of(Stage.BID, path, fallback=True, due=due)
    assert run.complete(StepRunner(warn=warn))
    assert len(said) == 2 and run.records.record(DAY, Stage.BID)["fallback"] is None


def test_an_alert_that_was_not_delivered_is_sent_again_once(tmp_path, hook, monkeypatch):
    notifier, hook.status = Notifier("harbour", (), tmp_path, (said := []).append), 500
    notifier.send(Alert.FAILED, DAY, "bid", "It broke.")
    assert "not delivered to address 1" in said[0] and hook.url not in said[0]
    hook.status = 200
    for _ in range(2):
        notifier.send_again()
    assert [m["title"] for m in hook.messages] == [f"cohem harbour: failed (bid {DAY})"]
    stored = tmp_path / f"alerts/{DAY}-bid-failed.json"
    shutil.copy(Path(__file__).parents[1] / "stored/alert-1.json", stored)
    monkeypatch.setattr("cohem.wall_clock.now", lambda: moment("2024-10-21 11:05").timestamp())
    notifier.send_again()
    assert hook.messages[1]["message"].startswith("The bid for 2024-10-22 failed")
    with pytest.raises(cohem.InputError, match="address 1 is not one") as refusal:
        Notifier("harbour", ("nowhere://secret",), tmp_path, print).check()
    assert "secret" not in str(refusal.value)


@pytest.fixture
def drill(tmp_path, hook):
    with closing(Drill(portfolios.write(tmp_path), hook)) as drill:
        drill.set_clock("2024-10-21 11:00")
        yield drill


def test_the_command_steps_down_from_a_prefect_server_that_is_gone(drill):
    gone = f"http://127.0.0.1:{free_port()}/api"
    assert drill.start("bid", drill.portfolio, "--fallback", PREFECT_API_URL=gone).wait(300) == 0
    record = json.loads((drill.days / f"{DAY}/bid/record.json").read_text())
    assert "without Prefect" in record["fallback"] and gone in drill.alert("stand-in", "bid", DAY)
    said = drill.log.read_text()
    assert said.count("warning: This is a stand-in") == 1 and "Traceback" not in said
