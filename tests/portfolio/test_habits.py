from datetime import date

import numpy as np
import pandas as pd
import portfolios
import pytest
from portfolios import ZONE, moment

from cohem.coordination.executor import DirectExecutor
from cohem.coordination.settings import Settings
from cohem.coordination.shards import place
from cohem.portfolio.activity import fit_activity
from cohem.portfolio.as_of import as_of
from cohem.portfolio.day import Outlook
from cohem.portfolio.reading import read_inputs

WEEK = np.arange(168)
FIRST, DAYS = "2024-07-24", 100


def long_log(houses=20, chance=0.7):
    return portfolios.sessions_table(first=FIRST, days=DAYS, houses=houses, chance=chance)


def outlook_of(folder, sessions, day=date(2024, 10, 30)):
    return Outlook.of(as_of(read_inputs(portfolios.write(folder, sessions=sessions)), day))


def weekly_rates(outlook):
    """Requests by house and hour of the week."""
    machines = outlook.habits[0].machines
    return dict(zip(machines.house, machines.rates(WEEK).sum(axis=1), strict=True))


def test_the_fleet_draws_what_the_log_was_made_to_draw(tmp_path):
    outlook = outlook_of(tmp_path, long_log())
    load_kw = place(outlook.problem(), Settings(), DirectExecutor()).unscheduled.mean[12:36]
    assert load_kw.sum() == pytest.approx(20 * 0.7 * 10, rel=0.08)
    # The log is mostly from summer time and the day is in winter time: habits follow the clock.
    assert np.average(np.arange(24) + 0.5, weights=load_kw) == pytest.approx(19.35, abs=0.25)
    assert load_kw == pytest.approx(outlook.habits[0].mean_kw[48:72], abs=0.5)


def test_a_house_keeps_its_own_hours_and_days(tmp_path):
    log = long_log()
    log.loc[log.house == "000", ["plug_in", "plug_out"]] -= pd.Timedelta(hours=10)
    weekday = log.plug_in.dt.tz_convert(ZONE).dt.day_of_week < 5
    rates = weekly_rates(outlook_of(tmp_path, log[~((log.house == "001") & weekday)]))
    assert rates["000"].reshape(7, 24).sum(axis=0).argmax() in (7, 8, 9)
    assert rates["001"][120:].mean() > 3 * rates["001"][:120].mean()


def test_a_newcomer_resembles_the_fleet(tmp_path):
    plug_in = moment("2024-10-25 09:00").tz_convert("UTC")
    once = pd.DataFrame([["new", plug_in, plug_in + pd.Timedelta(hours=5), 10]])
    log = long_log()
    rates = weekly_rates(outlook_of(tmp_path, pd.concat([log, once.set_axis(log.columns, axis=1)])))
    assert rates["new"].reshape(7, 24).sum(axis=0).argmax() in (17, 18, 19)
    assert 0.3 < rates["new"].sum() / rates["000"].sum() < 1


def test_a_house_that_has_left_fades_out(tmp_path):
    log, asked = long_log(), []
    for left in ("2024-10-28", "2024-10-15", "2024-08-15"):
        stayed = log[(log.house != "000") | (log.plug_in < moment(left))]
        asked.append(np.sum(weekly_rates(outlook_of(tmp_path, stayed)).get("000", 0)))
    assert asked[0] > 2 * asked[1] > 0 == asked[2]


def test_short_and_long_stays_become_modes_of_their_own(tmp_path):
    log = long_log()
    log.loc[::2, "plug_out"] = log.plug_in + pd.Timedelta(hours=1)
    delays = [mode.max_delay_slots for mode in outlook_of(tmp_path, log).habits[0].machines.modes]
    assert min(delays) == 0 and max(delays) >= 9
    assert not any(0 < delay < 9 for delay in delays)


def test_shards_hold_the_same_fleet(tmp_path):
    problem = outlook_of(tmp_path, long_log()).problem()
    whole, cut = (place(problem, Settings(shard_houses=n), DirectExecutor()) for n in (99, 3))
    np.testing.assert_allclose(cut.unscheduled, whole.unscheduled, atol=1e-5)


def test_a_log_of_rare_requests_is_not_overrated(tmp_path):
    log = long_log(houses=1500, chance=0.01)
    mean_kw = outlook_of(tmp_path, log).habits[0].mean_kw
    recent = log[log.plug_in.between(moment("2024-10-01"), moment("2024-10-29"))]
    assert mean_kw.sum() == pytest.approx(recent.energy_kwh.sum() / 4, rel=0.1)


@pytest.mark.parametrize("fleet", ["growing", "occasional"])
def test_the_level_does_not_run_low(fleet):
    """Each day's forecast against the next day's true mean, which the log was drawn from."""
    random, days = np.random.default_rng(0), np.arange(140)
    if fleet == "growing":
        chance = np.outer(0.1 * 1.012**days, np.ones(3000))
    else:  # each driver comes in one spell of ten days
        begins = random.integers(-10, 140, 9000)
        chance = 0.3 * ((days[:, None] >= begins) & (days[:, None] < begins + 10))
    day, house = np.nonzero(random.random(chance.shape) < chance)
    requested = np.sort(86_400 * (day + random.random(len(day))))
    ratios = []
    for today in range(90, 138, 8):
        edges, known = 3600 * np.arange(24 * today + 1), day < today
        machine = np.unique(house[known], return_inverse=True)[1]
        found = fit_activity(
            requested[known], np.ones(known.sum()), machine, edges, np.ones(24 * today)
        )
        ratios.append(found.kwh_a_day / chance[today + 1].sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)
