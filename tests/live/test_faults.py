import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from cohem import Dispatcher, InputError, Request

YEAR = 365 * 24


def at(hours):
    return datetime(2025, 3, 1, tzinfo=UTC) + timedelta(hours=hours)


def charge(name="j", time=0, deadline=8, power_kw=4):
    figures = {"energy_kwh": 8, "power_kw": power_kw, "deadline": at(deadline)}
    return Request(id=name, house=name, appliance="car", time=at(time), **figures)


def starts(decision):
    return {start.id: start.start for start in decision.starts}


def test_an_advance_to_the_wrong_year_is_refused_and_changes_nothing(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.submit(charge())
        with pytest.raises(InputError, match="2026-03-01T01:00:00Z is over 21 days after"):
            dispatcher.advance(at(YEAR + 1))
        assert starts(dispatcher.advance(at(3))) == {"j": at(3)}


def test_a_state_whose_clock_has_leapt_is_set_back(days, tmp_path):
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher.advance(at(0))
    with closing(sqlite3.connect(tmp_path / "state")) as db, db:
        db.execute("UPDATE clock SET time = ?", (at(YEAR).timestamp(),))
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher.submit(charge())
        assert starts(dispatcher.advance(at(YEAR + 1)))["j"] >= at(YEAR)
        assert "was set back" in dispatcher.advance(at(1)).fallback
        decision = dispatcher.advance(at(3))
    assert (starts(decision), decision.fallback) == ({"j": at(3)}, None)


def test_an_advance_far_into_the_past_is_reported_and_moves_nothing(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.advance(at(2))
        assert "stands at 2025-03-01T02:00:00Z" in dispatcher.advance(at(-YEAR)).fallback
        assert dispatcher.time == at(2)


def test_many_threads_may_call(days, tmp_path):
    with Dispatcher(days[0], tmp_path / "state") as dispatcher, ThreadPoolExecutor(4) as pool:
        statuses = pool.map(dispatcher.submit, [charge(str(number)) for number in range(40)])
        assert set(statuses) == {"waiting"}
        assert len(pool.submit(dispatcher.advance, at(8)).result().starts) == 40


def test_a_full_disk_is_named_and_the_event_can_be_sent_again(days, tmp_path):
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher._state.db.execute("PRAGMA max_page_count = 1")
        with pytest.raises(OSError, match=r"disk is full.*free space") as raised:
            for number in range(1000):
                dispatcher.submit(charge(str(number)))
        assert raised.value.filename == str(tmp_path / "state")
        dispatcher._state.db.execute("PRAGMA max_page_count = 100000")
        dispatcher.submit(charge(str(number)))
        assert len(dispatcher.advance(at(8)).starts) == number + 1


def test_watts_are_not_taken_for_kilowatts(days):
    with Dispatcher(days[0]) as dispatcher, pytest.raises(InputError, match="give kW, not W"):
        dispatcher.submit(charge(power_kw=3600))


def test_the_state_can_be_read_and_copied_while_it_is_held(days, tmp_path):
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher.submit(charge())
        shutil.copy(tmp_path / "state", tmp_path / "copy")
        for name in ("state", "copy"):
            with closing(sqlite3.connect(tmp_path / name, timeout=0)) as db:
                assert db.execute("SELECT id FROM jobs").fetchall() == [("j",)]


def test_a_run_that_is_overwritten_is_not_mixed_with_the_new_one(days, planned, tmp_path):
    def overwrite(source):
        shutil.rmtree(tmp_path / "run", ignore_errors=True)
        shutil.copytree(source, tmp_path / "run")

    overwrite(days[0])
    with Dispatcher(tmp_path / "run", tmp_path / "state") as dispatcher:
        overwrite(planned["queue"][1])
        dispatcher.submit(Request(id="j", house="a", appliance="car", mode="short", time=at(0)))
        overwrite(days[1])
        dispatcher.open(tmp_path / "run")
        assert starts(dispatcher.advance(at(3))) == {"j": at(3)}
    with Dispatcher(tmp_path / "run", tmp_path / "state") as dispatcher:
        dispatcher.submit(charge("k", time=24, deadline=32))
        assert starts(dispatcher.advance(at(32))) == {"k": at(27)}
