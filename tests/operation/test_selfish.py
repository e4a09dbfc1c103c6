import numpy as np
import pandas as pd
import pytest
from portfolios import moment, read_csv

from cohem.operation.pages import write_page
from cohem.operation.records import Records
from cohem.operation.selfish import cheapest_starts, selfish_jobs
from cohem.portfolio.reading import read_inputs


def test_the_cheapest_start_is_that_of_a_search_minute_by_minute():
    random, edges = np.random.default_rng(0), 3600 * np.arange(25)
    price = random.normal(50, 40, 24)
    profiles = [None, None, np.array([2.0, 0.0, 1.0])] * 10
    requested = 60 * random.integers(0, 400, 30)
    jobs = pd.DataFrame(
        {
            "requested": requested,
            "latest_start": requested + 60 * random.integers(0, 600, 30),
            "run_seconds": [3600.0 * (2 if one is None else 3) for one in profiles],
            "energy_kwh": 3.0,
            "profile_kw": pd.Series(profiles, dtype=object),
        }
    )
    for job, found in zip(jobs.itertuples(), cheapest_starts(jobs, edges, price), strict=True):
        power = np.repeat(np.ones(2) if job.profile_kw is None else job.profile_kw, 60)
        minutes = range(job.requested // 60, job.latest_start // 60 + 1)
        cost = {m: np.repeat(price, 60)[m : m + len(power)] @ power for m in minutes}
        assert found == 60 * min(cost, key=cost.get)


def test_selfish_households_are_settled_beside_ours(weekend):
    path, out, results = weekend
    first, until = (int(moment(day).timestamp()) for day in ("2024-10-26", "2024-10-28"))
    jobs = selfish_jobs(read_inputs(path), Records(out / "days"), first, until)
    assert jobs.start.between(jobs.requested, jobs.latest_start).all()
    inside = (jobs.start + jobs.run_seconds).clip(first, until) - jobs.start.clip(first, until)
    drawn_kwh = (jobs.energy_kwh * inside / jobs.run_seconds).sum()
    assert results.selfish_energy_kwh.sum() == pytest.approx(drawn_kwh)
    # They gain most of what we do, by following the same prices.
    saving = (results.unscheduled_cost - results.selfish_cost).sum()
    assert 0.8 < saving / results.saving < 1.2

    day = read_csv(out / "days/2024-10-26/settlement/settled.csv")
    short = day.selfish_load_kw - day.selfish_bid_kw
    price = day.imbalance_buy_price_per_mwh.where(short > 0, day.imbalance_sell_price_per_mwh)
    cost = (day.selfish_bid_kw @ day.day_ahead_price_per_mwh + short @ price) / 1000
    assert results.selfish_cost[0] == pytest.approx(cost, abs=1e-4)
    assert results.gain == pytest.approx(results.saving - saving)
    assert results.gain_low < results.gain < results.gain_high
    assert "coordination itself" in (out / "report.html").read_text()
    assert ">selfish<" in write_page(out / "days/2024-10-26/settlement").read_text()
