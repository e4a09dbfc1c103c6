import pandas as pd
import portfolios
import pytest
from portfolios import DAY, TABLES, moment, read_csv

import cohem


def plan(path, day=DAY):
    results = cohem.plan(path, date=day, out=path.parent / "out", overwrite=True, max_rollouts=200)
    return results, read_csv(path.parent / "out/bid.csv")


@pytest.mark.parametrize(
    ("zone", "day", "minutes", "blocks"),
    [
        ("Europe/Berlin", "2024-10-27", 60, 25),
        ("Europe/Berlin", "2024-10-28", 60, 24),  # its gate closes on the long day
        ("Europe/London", "2025-03-30", 15, 92),
        ("America/Santiago", "2024-09-08", 60, 23),  # it has no midnight
        ("Asia/Kolkata", "2024-10-27", 60, 24),
    ],
)
def test_the_bid_covers_the_local_day(tmp_path, zone, day, minutes, blocks):
    first = pd.Timestamp(day) - pd.Timedelta(days=6)
    files = {
        "sessions": portfolios.sessions_table(zone, first, days=6),
        "prices": portfolios.prices_table(zone, first, days=6),
    }
    keys = f"bid_block_minutes = {minutes}"
    _, bid = plan(portfolios.write(tmp_path, keys, zone=zone, slot_minutes=minutes, **files), day)
    assert list(bid.columns) == ["start", "end", "bid_kw"] and len(bid) == blocks
    assert set(bid.end - bid.start) == {pd.Timedelta(minutes=minutes)}
    assert list(bid.start[1:]) == list(bid.end[:-1])
    local = bid.start.dt.tz_convert(zone).dt
    assert set(local.strftime("%F")) == {day}
    # Cars of the evening before charge in the cheapest hours, around 03:00.
    assert bid.bid_kw[local.hour < 6].sum() > 0.8 * bid.bid_kw.sum() > 0


def test_a_job_that_runs_at_gate_closure_is_counted(tmp_path):
    log, plug_in = portfolios.sessions_table(), moment("2024-10-21 11:00").tz_convert("UTC")
    log.loc[len(log)] = ["van", plug_in, plug_in + pd.Timedelta(hours=3), 90]
    results, _ = plan(portfolios.write(tmp_path, sessions=log))
    assert results.expected_load_kw[:3].values == pytest.approx([30, 30, 0], abs=1)


def test_a_feeder_limit_flattens_the_plan(tmp_path):
    free, _ = plan(portfolios.write(tmp_path))
    limited, _ = plan(portfolios.write(tmp_path, "feeder_limit_kw = 14"))
    assert limited.peak_kw < 12 < 16 < free.peak_kw


def test_generation_is_sold(tmp_path):
    pv = portfolios.meter_table(lambda t: 9.0 * (t.hour == 11))
    _, bid = plan(
        portfolios.write(tmp_path, tables=TABLES + '[[generation]]\nfile="pv.csv"', pv=pv)
    )
    assert bid.bid_kw[11] == pytest.approx(-9, abs=0.1)


def test_a_typical_trace_stands_for_many_houses(tmp_path):
    trace = 'file = "w.csv"\nhouse = "flat"\nappliance = "washer"\nmax_delay_hours = 8\n'
    tables = f"[[traces]]\n{trace}typical = true\nhouses = 50\n{TABLES.split('power_kw = 4')[1]}"
    results, _ = plan(
        portfolios.write(tmp_path, tables=tables, w=portfolios.washer_table("2015-05"))
    )
    assert results.houses == 50
    assert float(results.unscheduled_load_kw[12:36].sum()) == pytest.approx(50 * 2.2, rel=0.05)


def test_public_cars_appliances_and_meters_are_planned_together(tmp_path, shared):
    data = (shared / "data").as_posix()
    text = (shared / "data/operation/portfolio.toml").read_text()
    text = "slot_minutes = 60\n" + text.replace('file = "', f'file = "{data}/operation/')
    text += f"""
        [[traces]]
        file = "{data}/traces/REFIT_House2_2014-03.gzip"
        timezone = "Europe/London"
        column = "dishwasher"
        house = "flat"
        appliance = "dishwasher"
        max_delay_hours = 8
        typical = true
        houses = 20

        [[base_load]]
        file = "{data}/load/lcl_MAC000060.csv"
        timezone = "UTC"
        typical = true
        scale = 20
    """
    (path := tmp_path / "mixed.toml").write_text(text)
    results, bid = plan(path, "2024-10-27")
    assert len(bid) == 25 and results.base_load_kw.min() > 0
    assert {"ev", "dishwasher"} <= set(results.appliance.values)
    assert results.lower_bound < results.expected_cost < results.unscheduled_cost
