"""Backtests of cars that are paused, and of cars whose departure is not known."""

import numpy as np
import pandas as pd
import portfolios
import pytest
import xarray as xr
from portfolios import TABLES, moment, read_csv

from cohem import backtest
from cohem.errors import InputError
from cohem.operation.backtest import Backtest
from cohem.portfolio.reading import read_inputs

HOUR = pd.Timedelta(hours=1)
DAYS = moment("2024-10-26").date(), moment("2024-10-27").date()
BEGIN, END = moment("2024-10-26"), moment("2024-10-28")
LEARNT = 'pausable = true\ndeparture = "learnt"\nmax_short_share = 0.1'


def run(folder, usage, sessions, last=DAYS[1], **files):
    tables = TABLES.replace("power_kw = 4", f"power_kw = 4\n{usage}")
    path = portfolios.write(folder, tables=tables, sessions=sessions, **files)
    return backtest(path, DAYS[0], last, folder / "out")


def drawn(folder, sessions):
    """The period's sessions, with the kWh that `power.csv` gives them, and its rows."""
    rows = read_csv(folder / "out/power.csv")
    rows["kwh"] = rows.power_kw * (rows.end - rows.start) / HOUR
    log = sessions[sessions.plug_in.between(BEGIN, END, "left")].set_index(["house", "plug_in"])
    kwh = rows.groupby(["house", "requested"]).kwh.sum().rename_axis(log.index.names)
    rows = rows.join(log.plug_out, on=["house", "requested"])
    assert ((rows.requested <= rows.start) & (rows.end <= rows.plug_out)).all()
    assert rows.power_kw.between(0, 4).all()
    return log.assign(kwh=kwh.reindex(log.index, fill_value=0)), rows


def paid(rows, price):
    hours = price.start.to_numpy()[None]
    overlap = np.minimum(rows.end.to_numpy()[:, None], hours + HOUR)
    overlap = (overlap - np.maximum(rows.start.to_numpy()[:, None], hours)) / HOUR
    return rows.power_kw @ overlap.clip(0).astype(float) @ price.spot / 1000


@pytest.fixture(scope="module")
def learnt(tmp_path_factory):
    """Two drivers who have always stayed the night leave after three hours."""
    folder, sessions = tmp_path_factory.mktemp("learnt"), portfolios.sessions_table()
    early = sessions.index[sessions.plug_in > BEGIN][:2]
    sessions.loc[early, "plug_out"] = sessions.plug_in[early] + 3 * HOUR
    sessions.loc[early, "energy_kwh"] = 10.0
    return folder, sessions, run(folder, LEARNT, sessions)


def test_known_sessions_get_their_energy_and_save_more_than_whole_jobs(tmp_path):
    sessions, prices = portfolios.sessions_table(), portfolios.prices_table()
    prices.loc[::2, ["spot", "buy", "sell"]] += 60
    paused = run(tmp_path / "paused", "pausable = true", sessions, prices=prices)
    whole = run(tmp_path / "whole", "", sessions, prices=prices)
    log, _ = drawn(tmp_path / "paused", sessions)
    assert list(log.kwh) == pytest.approx(list(log.energy_kwh), abs=1e-3)
    assert paused.late_requests == 0 and "short_share" not in paused
    assert paused.spot_saving_share > whole.spot_saving_share + 0.05
    assert paused.spot_saving_share <= paused.hindsight_saving_share
    assert paused.saving > whole.saving
    xr.testing.assert_allclose(paused.unscheduled_cost, whole.unscheduled_cost)
    assert not (tmp_path / "whole/out/power.csv").exists()


def test_what_was_not_delivered_is_counted_and_bought_later(learnt):
    folder, sessions, results = learnt
    log, rows = drawn(folder, sessions)
    missing_kwh = log.energy_kwh - log.kwh
    assert results.short_sessions == (missing_kwh > 1).sum() == 2
    assert results.short_share == pytest.approx(2 / len(log))
    assert results.undelivered_kwh.sum() == pytest.approx(missing_kwh.sum(), abs=1e-2)
    drivers = pd.read_csv(folder / "out/drivers.csv", dtype={"house": str}, index_col="house")
    assert dict(drivers.short_sessions) == dict((missing_kwh > 1).groupby("house").sum())

    price, log = portfolios.prices_table(), log.reset_index()
    at_once = log.assign(start=log.plug_in, end=log.plug_in + log.energy_kwh / 4 * HOUR, power_kw=4)
    # The evening is dearer than the mean of a day, so its price holds for what is missing.
    later = at_once.assign(power_kw=4 * missing_kwh.to_numpy() / log.energy_kwh)
    saving = 1 - (paid(rows, price) + paid(later, price)) / paid(at_once, price)
    assert results.spot_saving_share == pytest.approx(saving, abs=1e-3) and saving > 0.3
    assert results.undelivered_cost.sum() == pytest.approx(paid(later, price), abs=1e-2)
    parts = results.day_ahead_cost + results.imbalance_cost + results.undelivered_cost
    xr.testing.assert_allclose(results.cost, parts, atol=1e-5)


def test_the_bid_expects_the_cars_when_they_are_dispatched(learnt):
    results = learnt[2]
    night = results.sel(time=slice("2024-10-26T22:00", "2024-10-27T06:00"))
    evening = results.sel(time=slice("2024-10-27T15:00", "2024-10-27T20:00"))
    assert evening.unscheduled_load_kw.sum() > 30
    for name in ("bid_kw", "load_kw"):
        assert night[name].sum() > 20 > 4 * evening[name].sum()


def test_the_report_draws_saving_against_sessions_short(learnt):
    folder, _, results = learnt
    assert (results.promise_saving_share.diff("promise") >= 0).all()
    page = (folder / "out/report.html").read_text("utf-8")
    assert "Saving against sessions short" in page and "no job was late" not in page


def test_no_decision_sees_the_plug_out_or_energy_of_a_car_that_is_still_there(tmp_path):
    cut, morning = moment("2024-10-27 03:30"), moment("2024-10-26 10:20").tz_convert("UTC")
    # These two are plugged in while the next day is bid and scheduled.
    by_day = {"house": ["a", "b"], "plug_in": morning, "plug_out": morning + 20 * HOUR}
    by_day = pd.DataFrame(by_day).assign(energy_kwh=70.0)
    sessions = pd.concat([portfolios.sessions_table(), by_day], ignore_index=True)

    def decided(folder, sessions):
        run(folder, LEARNT, sessions, last=DAYS[0])
        rows, day = read_csv(folder / "out/power.csv"), folder / "out/days/2024-10-27"
        before = rows.assign(end=rows.end.clip(upper=cut))[rows.start < cut]
        plan = xr.open_zarr(day / "schedule/plan.zarr", consolidated=False)
        planned = (day / "bid/bid.csv").read_text(), plan.expected_load_kw.values.tolist()
        return rows, before.reset_index(drop=True), planned

    rows, before, planned = decided(tmp_path / "one", sessions)
    # A car that was full by then has shown its energy.
    ends = sessions.join(rows.groupby(["house", "requested"]).end.max(), on=["house", "plug_in"])
    changed, there = sessions.copy(), sessions.plug_out > cut
    changed.loc[there, "plug_out"] += 5 * HOUR
    changed.loc[there & ~(ends.end <= cut), "energy_kwh"] += 9
    other_rows, other_before, other_planned = decided(tmp_path / "other", changed)
    pd.testing.assert_frame_equal(before, other_before, atol=1e-3)
    assert planned == other_planned
    assert before.house.nunique() > 2 and not rows.equals(other_rows)


def test_a_stopped_run_resumes_to_the_same_result(learnt, tmp_path):
    folder, _, results = learnt

    def stop_at_the_sixth(due):
        if due.done == 5:
            raise KeyboardInterrupt

    def begin():
        return Backtest(read_inputs(folder / "portfolio.toml"), *DAYS, tmp_path / "out")

    with pytest.raises(KeyboardInterrupt):
        begin().complete(stop_at_the_sixth)
    xr.testing.assert_equal(begin().complete(), results)
    assert (tmp_path / "out/power.csv").read_bytes() == (folder / "out/power.csv").read_bytes()


def test_a_standing_time_is_kept_and_the_first_energy_comes_at_once(tmp_path):
    sessions = portfolios.sessions_table()
    run(tmp_path, 'pausable = true\ndeparture = "02:00"\nfirst_kwh = 3', sessions)
    log, rows = drawn(tmp_path, sessions)
    assert list(log.kwh) == pytest.approx(list(log.energy_kwh), abs=1e-3)
    local = rows.end.dt.tz_convert(portfolios.ZONE).dt
    assert not (local.hour + local.minute / 60).between(2.01, 15).any()
    first = rows.groupby(["house", "requested"]).head(1)
    assert (first.start == first.requested).all() and (first.kwh >= 3).all()
    assert (rows.start - rows.requested).max() > 3 * HOUR


def test_a_session_that_may_not_pause_is_only_delayed(tmp_path):
    sessions, prices = portfolios.sessions_table(), portfolios.prices_table()
    prices.loc[::2, ["spot", "buy", "sell"]] += 60
    results = run(tmp_path, 'departure = "learnt"\nmax_short_share = 0.1', sessions, prices=prices)
    _, rows = drawn(tmp_path, sessions)
    assert not rows.duplicated(["house", "requested"]).any() and results.spot_saving_share > 0.2


def test_statements_count_by_how_they_have_turned_out(tmp_path):
    """Half of the stays end at 22:00, at random. Each driver says so, but two hours too late."""
    sessions = portfolios.sessions_table(houses=16)
    brief = np.random.default_rng(1).random(len(sessions)) < 0.5
    sessions.loc[brief, "plug_out"] = sessions.plug_in[brief] + 4 * HOUR
    sessions["stated_departure"] = sessions.plug_out + 2 * HOUR
    sessions["stated_energy_kwh"] = sessions.energy_kwh
    results = {
        how: run(tmp_path / how, f'pausable = true\ndeparture = "{how}"', sessions)
        for how in ("stated", "learnt")
    }
    assert results["stated"].short_sessions <= 1
    assert results["stated"].believed_short_share > 0.25
    assert results["stated"].spot_saving_share > results["learnt"].spot_saving_share + 0.1


@pytest.mark.parametrize(
    ("usage", "message"),
    [
        ('departure = "soon"', 'give "known", "stated", "learnt", or a time'),
        ("max_short_share = 0.1", "needs departure"),
        ('departure = "learnt"\nmax_short_share = 3', "max_short_share"),
        ("first_kwh = 5", "needs a departure"),
        ('departure = "stated"', "no session has a statement"),
        ('departure = "learnt"\ncolumns = { plug_out = "" }', "no session has a plug-out"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, usage, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, usage, portfolios.sessions_table())
