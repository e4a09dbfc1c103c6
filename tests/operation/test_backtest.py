import numpy as np
import pandas as pd
import portfolios
import pytest
import xarray as xr
from portfolios import TABLES, ZONE, moment, read_csv

from cohem import backtest
from cohem.errors import InputError
from cohem.operation.backtest import Backtest
from cohem.portfolio.reading import read_inputs

HOUR = pd.Timedelta(hours=1)
BEGIN, END = moment("2024-10-26"), moment("2024-10-28")
DAYS = BEGIN.date(), moment("2024-10-27").date()


def table(path, name, *times):
    return pd.read_csv(path.with_name(name), dtype={"house": str}, parse_dates=list(times))


def hourly_kwh(start, end, energy_kwh, hours):
    """What jobs of constant power draw in each hour, the slow way."""
    jobs = [job for job in zip(start, end, energy_kwh, strict=True) if job[2]]
    return np.array(
        [
            sum(kwh * max((min(b, t + HOUR) - max(a, t)) / (b - a), 0) for a, b, kwh in jobs)
            for t in hours
        ]
    )


def test_every_request_is_served_in_full_and_in_time(weekend):
    path, out, results = weekend
    log, starts = table(path, "sessions.csv", "plug_in", "plug_out"), read_csv(out / "starts.csv")
    log = log[(log.plug_in >= BEGIN) & (log.plug_in < END)]
    keys = {"left_on": ["house", "plug_in"], "right_on": ["house", "requested"]}
    both = log.merge(starts, **keys, suffixes=("", "_served"))
    assert len(both) == len(log) == len(starts) == results.requests
    assert both.energy_kwh.equals(both.energy_kwh_served)
    delay, still_open = both.start - both.requested, both.plug_out.isna()
    assert delay.between(0 * HOUR, 10 * HOUR).all() and delay.median() > 5 * HOUR
    assert (both.end <= both.deadline).all() and not (both.deadline > both.plug_out).any()
    assert list(delay[still_open]) == [0 * HOUR]
    hours = np.fmin(both.energy_kwh / 4, (both.plug_out - both.plug_in) / HOUR)
    assert list((both.end - both.start) / HOUR) == pytest.approx(list(hours), abs=1e-3)


def test_the_days_cost_what_the_starts_and_bids_do(weekend):
    path, out, results = weekend
    bids, days = read_csv(out / "bids.csv"), pd.read_csv(out / "days.csv", index_col="date")
    assert list(bids.start) == list(pd.date_range(BEGIN, END, freq="h", inclusive="left"))
    # Cars of the evening before the first day charge within it.
    settled = [read_csv(file) for file in sorted(out.glob("days/*/settlement/starts.csv"))]
    jobs = pd.concat(settled).dropna().drop_duplicates()
    assert (jobs.requested < BEGIN).any() and (jobs.start >= BEGIN + 24 * HOUR).any()
    load = hourly_kwh(jobs.start, jobs.end, jobs.energy_kwh, bids.start)
    price = table(path, "prices.csv", "start").set_index("start").loc[bids.start]
    short = load - bids.bid_kw.to_numpy()
    cost = (
        price.spot * bids.bid_kw.to_numpy() + short * price.buy.where(short > 0, price.sell)
    ) / 1e3
    by_day = pd.DataFrame({"cost": cost, "load": load}).groupby(
        lambda t: f"{t.tz_convert(ZONE):%F}"
    )
    assert dict(days.cost) == pytest.approx(dict(by_day.cost.sum()), abs=1e-4)
    assert dict(days.energy_kwh) == pytest.approx(dict(by_day.load.sum()), abs=1e-4)
    assert dict(days.peak_kw) == pytest.approx(dict(by_day.load.max()), abs=1e-4)
    assert results.saving == pytest.approx((days.unscheduled_cost - days.cost).sum(), abs=1e-4)
    assert results.saving_share > 0.3


def test_the_saving_at_day_ahead_prices_is_that_of_the_starts(weekend):
    path, out, results = weekend
    jobs, prices = read_csv(out / "starts.csv"), table(path, "prices.csv", "start")
    prices = prices[prices.start.between(BEGIN, END + 48 * HOUR)]
    cost, before = (
        hourly_kwh(start, start + (jobs.end - jobs.start), jobs.energy_kwh, prices.start)
        @ prices.spot
        for start in (jobs.start, jobs.requested)
    )
    assert results.spot_saving_share == pytest.approx(1 - cost / before)
    assert 0.9 < results.spot_saving_share / results.hindsight_saving_share <= 1


def test_a_stopped_run_resumes_to_the_same_result(weekend, tmp_path):
    path, unbroken, results = weekend
    out, taken = tmp_path / "out", []

    def stop_at_the_fifth(due):
        if due.done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Backtest(read_inputs(path), *DAYS, out).complete(stop_at_the_fifth)
    assert not out.exists()
    with pytest.raises(InputError, match="with another settings"):
        backtest(path, *DAYS, out, seed=3)
    xr.testing.assert_equal(Backtest(read_inputs(path), *DAYS, out).complete(taken.append), results)
    assert [due.done for due in taken] == [4, 5, 6, 7]
    assert list(tmp_path.iterdir()) == [out]
    for name in ("bids.csv", "starts.csv", "days.csv"):
        assert (out / name).read_bytes() == (unbroken / name).read_bytes()


def test_leaving_the_plans_out_changes_nothing_else(weekend, tmp_path):
    path, full, results = weekend
    xr.testing.assert_equal(backtest(path, *DAYS, tmp_path / "out", plans=False), results)
    kept, every = (
        {file.relative_to(out) for file in out.glob("days/*/*/*") if file.suffix != ".html"}
        for out in (tmp_path / "out", full)
    )
    assert kept == {file for file in every if file.name != "plan.zarr"} != every


def test_two_runs_cannot_share_a_folder(weekend, tmp_path):
    first, second = (Backtest(read_inputs(weekend[0]), *DAYS, tmp_path / "out") for _ in range(2))
    with first.claimed(), pytest.raises(InputError, match="another backtest is running"):
        second.complete()


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("2024-10-26", "2024-10-25", "is before"),
        ("2024-10-26", "2024-11-20", "can be backtested: 2024-10-05 to "),
        ("26/10/2024", "2024-10-27", "not a date"),
    ],
)
def test_a_period_that_cannot_be_run_is_refused_at_once(weekend, tmp_path, first, last, message):
    with pytest.raises(InputError, match=message):
        backtest(weekend[0], first, last, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_other_appliances_and_meters_are_settled_too(tmp_path):
    tables = (
        '[[usage]]\nfile = "asked.csv"\nappliance = "dishwasher"\npower_kw = 1\nenergy_kwh = 1.5\n'
        'max_delay_hours = 9\ncolumns = { plug_out = "", energy_kwh = "" }\n'
        '[[traces]]\nfile = "w.csv"\nhouse = "7"\nappliance = "washer"\nmax_delay_hours = 6\n'
        '[[base_load]]\nfile = "base.csv"\n' + TABLES.split("power_kw = 4")[1]
    )
    files = {
        "asked": portfolios.sessions_table(houses=2, chance=1)[["house", "plug_in"]],
        "w": portfolios.washer_table(),
        "base": portfolios.meter_table(lambda t: 3.0 + 0 * t.hour),
    }
    path = portfolios.write(tmp_path, tables=tables, **files)
    results = backtest(path, "2024-10-22", "2024-10-22", tmp_path / "out")
    starts = read_csv(tmp_path / "out/starts.csv")
    assert sorted(starts.appliance) == ["dishwasher", "dishwasher", "washer"]
    assert (starts.start - starts.requested).between(4 * HOUR, 9 * HOUR).all()
    assert (starts.end <= starts.deadline).all()
    assert results.unscheduled_energy_kwh.item() == pytest.approx(24 * 3 + 2 * 1.5 + 2.2)


def test_a_feeder_limit_lowers_the_peak(tmp_path):
    sessions = portfolios.sessions_table(chance=1)
    path = portfolios.write(tmp_path, "feeder_limit_kw = 14", sessions=sessions)
    results = backtest(path, "2024-10-22", "2024-10-22")
    assert results.peak_kw.item() <= 14 < 20 < results.unscheduled_peak_kw.item()
    assert results.late_requests == 0
