"""What is learnt of drivers, and how careful the promise makes dispatch."""

import numpy as np
import pandas as pd
import pytest

from cohem.devices.charging.drivers import COLUMNS, Drivers, DriverSettings, PlugIn
from cohem.portfolio.promise import Tried, aim

HOUR, DAY = 3600, 86400
# A Monday, at 18:00.
FIRST = pd.Timestamp("2024-01-01 18:00", tz="UTC").timestamp()
SETTINGS = DriverSettings(
    appliance="ev", timezone="UTC", short_price=1, first_kwh=0, max_delay_seconds=DAY, whole=False
)


def drivers(stay_hours, days=56, short=(), **settings):
    """Each driver plugs in every evening, and stays as long as their function of the day says."""
    rows = [
        (house, began, began + HOUR * stay(day), 10.0, np.nan, np.nan, (house, day) in short)
        for day in range(days)
        for house, stay in stay_hours.items()
        for began in [FIRST + day * DAY]
    ]
    return Drivers(SETTINGS.model_copy(update=settings), pd.DataFrame(rows, columns=COLUMNS))


def chance_of_leaving_early(known, house, day):
    outcomes, _ = known.prospect(PlugIn(house, FIRST + day * DAY))
    assert outcomes.chance.sum() == pytest.approx(1)
    return outcomes.chance @ (outcomes.stay_seconds < 6 * HOUR)


def test_a_new_driver_is_taken_for_the_fleet_and_a_known_one_for_themselves():
    known = drivers({"early": lambda day: 3, "late": lambda day: 13})
    early, late, new = (chance_of_leaving_early(known, h, 56) for h in ("early", "late", "new"))
    assert early > 0.95 and late < 0.05 and new == pytest.approx(0.5, abs=0.05)


def test_the_eve_of_a_holiday_is_like_that_of_a_weekend():
    stays, thursday = {"a": lambda day: 15 if day % 7 in (4, 5) else 4}, int(FIRST // DAY) + 59
    usual, holiday = drivers(stays), drivers(stays, days_off=[thursday])
    assert chance_of_leaving_early(usual, "a", 58) > 0.85
    assert chance_of_leaving_early(holiday, "a", 58) < 0.6


def test_nothing_is_learnt_from_a_session_that_has_not_ended():
    known = drivers({"a": lambda day: 13 if day < 30 else 2})
    assert chance_of_leaving_early(known, "a", 30) == 0 < chance_of_leaving_early(known, "a", 32)


def test_a_driver_who_has_just_left_short_is_treated_with_more_care():
    known = drivers(dict.fromkeys("abc", lambda day: 13), short={("a", 50), ("b", 10)})
    prices = [known.prospect(PlugIn(house, FIRST + 56 * DAY))[1].short_price for house in "abc"]
    assert prices == [2, 1, 1]


def test_the_price_is_the_one_that_kept_the_promise_and_higher_on_few_sessions():
    def price(sessions):
        short = np.arange(sessions)[:, None] < sessions * np.array([0.2, 0.05, 0.01])
        return Tried(None, np.array([1.0, 4, 16]), short, None, None).price_for(0.05)

    assert price(100_000) == pytest.approx(4, rel=0.01)
    assert 6 < price(100) < 16 and price(10) == pytest.approx(16)


@pytest.mark.parametrize("drift", [0.7, 1.0, 2.0])
def test_the_promise_is_met_where_dispatch_differs_from_the_trials(drift):
    random, requested = np.random.default_rng(0), np.arange(2800) * DAY / 100
    sessions = pd.DataFrame({"requested": requested, "dispatched": True, "short": False})
    for day in range(28):
        share = drift * aim(0.03, sessions[: 100 * day], day * DAY)
        sessions.loc[100 * day : 100 * day + 99, "short"] = random.random(100) < share
    assert 0.025 < sessions.short.mean() < 0.035
