import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from cohem import Dispatcher, InputError, Request, Revision


def at(hours):
    return datetime(2025, 3, 1, tzinfo=UTC) + timedelta(hours=hours)


def charge(name="j", house="a", time=0, deadline=8, energy_kwh=8):
    figures = {"energy_kwh": energy_kwh, "power_kw": 4, "deadline": deadline and at(deadline)}
    return Request(id=name, house=house, appliance="car", time=at(time), **figures)


def starts(decision):
    return {start.id: start.start for start in decision.starts}


@pytest.fixture
def dispatcher(days):
    with Dispatcher(days[0]) as opened:
        yield opened


@pytest.mark.parametrize("house", ["a", "a stranger"])
def test_a_job_waits_for_the_supply(dispatcher, house):
    dispatcher.submit(charge(house=house))
    early = dispatcher.advance(at(1))
    assert (early.starts, early.planned) == ([], {"j": at(3)})
    (start,) = dispatcher.advance(at(3)).starts
    assert (start.start, start.end, start.late) == (at(3), at(5), False)
    assert dispatcher.advance(at(9)).starts == []


def test_two_jobs_do_not_chase_the_same_supply(dispatcher):
    for house in "ab":
        dispatcher.submit(charge(house, house, deadline=24))
    assert sorted(starts(dispatcher.advance(at(23))).values()) == [at(3), at(22)]


@pytest.mark.parametrize(("deadline", "late"), [(1.5, True), (2.25, False), (None, False)])
def test_a_job_that_cannot_wait_starts_within_the_slot(dispatcher, deadline, late):
    dispatcher.submit(charge(time=0.25, deadline=deadline))
    (start,) = dispatcher.advance(at(0.25)).starts
    assert (start.start, start.late) == (at(0.25), late)


def test_a_repeat_counts_once_and_an_id_is_not_reused(dispatcher):
    assert [dispatcher.submit(charge()) for _ in range(2)] == ["waiting"] * 2
    with pytest.raises(InputError, match="another request has this id"):
        dispatcher.submit(charge(deadline=9))
    assert len(dispatcher.advance(at(8)).starts) == 1
    assert dispatcher.submit(charge()) == "started"


def test_a_cancellation_holds_until_the_start_and_may_overtake_its_request(dispatcher):
    assert dispatcher.cancel("overtaken") == "cancelled"
    for name in ("kept", "withdrawn", "overtaken"):
        dispatcher.submit(charge(name, name))
    dispatcher.cancel("withdrawn")
    assert starts(dispatcher.advance(at(3))) == {"kept": at(3)}
    assert dispatcher.cancel("kept") == "started"


@pytest.mark.parametrize(
    "news",
    [
        {"time": at(3), "supply_kw": [0, 0, 4, 4]},
        {"time": at(3), "base_load_kw": [4, 4, -4, -4]},
        {"time": at(5), "shortfall_price_per_kwh": [-2, -2], "surplus_price_per_kwh": [2, 2]},
    ],
)
def test_news_moves_a_waiting_job(dispatcher, news):
    dispatcher.submit(charge())
    dispatcher.advance(at(1))
    dispatcher.revise(Revision(**news))
    assert starts(dispatcher.advance(at(8))) == {"j": at(5)}


def test_a_meter_that_shows_generation_brings_a_job_forward(dispatcher):
    dispatcher.submit(charge(time=1))
    dispatcher.revise(Revision(time=at(0), metered_load_kw=[-20]))
    assert starts(dispatcher.advance(at(8))) == {"j": at(1)}


def test_prices_in_the_wrong_order_are_refused_and_leave_no_trace(dispatcher):
    with pytest.raises(InputError, match="slot 3"):
        dispatcher.revise(Revision(time=at(3), surplus_price_per_kwh=[-5], supply_kw=[0]))
    dispatcher.submit(charge())
    assert starts(dispatcher.advance(at(8))) == {"j": at(3)}


@pytest.mark.parametrize("trouble", ["failed", "took over"])
def test_the_stored_policy_decides_when_steering_does_not(days, trouble):
    release = threading.Event()

    def steer(*_):
        if trouble == "took over":
            release.wait()
        raise ZeroDivisionError

    limit = 0.01 if trouble == "took over" else None
    with Dispatcher(days[0], _steer=steer, time_limit_seconds=limit) as dispatcher:
        dispatcher.submit(Request(id="j", house="a", appliance="car", mode="short", time=at(0)))
        decision = dispatcher.advance(at(6))
    release.set()
    assert starts(decision) == {"j": at(3)}
    assert trouble in decision.fallback


def test_jobs_pass_over_midnight_and_a_restart(days, tmp_path):
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher.submit(charge("running", "a", time=22, deadline=None, energy_kwh=12))
        dispatcher.submit(charge("waiting", "b", time=23, deadline=31))
        assert starts(dispatcher.advance(at(23.5))) == {"running": at(22)}
    with Dispatcher(days[1], tmp_path / "state") as dispatcher:
        dispatcher.submit(charge("behind", "a", time=24, deadline=None, energy_kwh=4))
        assert starts(dispatcher.advance(at(31))) == {"behind": at(25), "waiting": at(27)}


def test_with_no_plan_left_jobs_still_start_in_time(dispatcher):
    dispatcher.submit(charge(time=30, deadline=40))
    decision = dispatcher.advance(at(30))
    assert starts(decision) == {"j": at(30)}
    assert "no plan covers" in decision.fallback


def test_a_start_that_was_never_confirmed_is_given_again(days, tmp_path):
    crashed = Dispatcher(days[0], tmp_path / "state")
    crashed.submit(charge())
    crashed.advance(at(3))
    crashed.close()
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        (again,) = dispatcher.advance(at(4)).starts
    assert (again.id, again.start, again.repeat) == ("j", at(3), True)


def test_a_state_serves_one_dispatcher_of_its_own_version(days, tmp_path):
    state = tmp_path / "state"
    with Dispatcher(days[0], state), pytest.raises(InputError, match="another dispatcher"):
        Dispatcher(days[0], state)
    with closing(sqlite3.connect(state)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer"):
        Dispatcher(days[0], state)
    state.write_text("somebody's notes, which must not be lost" * 9)
    with pytest.raises(InputError, match="no dispatcher's state"):
        Dispatcher(days[0], state)
    assert state.read_text().startswith("somebody's notes")
