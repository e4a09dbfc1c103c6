import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cohem.operation.scores import interval_reach, spot_costs
from cohem.portfolio.series import TimeSeries


def test_days_that_owe_nothing_to_each_other_have_students_interval():
    daily = np.array([3.0, 9, 1, 8, 2, 7, 4])
    low, high = stats.ttest_1samp(daily, 0).confidence_interval()
    assert interval_reach(daily) == pytest.approx(len(daily) * (high - low) / 2)
    assert interval_reach(np.sort(daily)) > 2 * interval_reach(daily)


def test_hindsight_finds_the_cheapest_of_all_starts():
    random, hours = np.random.default_rng(2), 3600.0 * np.arange(25)
    price = TimeSeries("", hours[:-1], hours[1:], random.normal(50, 60, 24))
    by_minute = np.repeat(price.value, 60) / 1000
    for requested, slack, run in random.integers(1, 400, (20, 3)):
        job = {"requested": requested, "start": requested + 1, "latest_start": requested + slack}
        jobs = 60.0 * pd.DataFrame([job | {"run_seconds": run}])
        costs = [
            5 * by_minute[requested + n : requested + n + run].mean() for n in range(slack + 1)
        ]
        (found,) = spot_costs(jobs.assign(energy_kwh=5.0, profile_kw=None), price)
        assert found == pytest.approx([costs[0], costs[1], min(costs)])
