import numpy as np

from cohem.portfolio.series import TimeSeries

PRICES = TimeSeries(
    "prices", *np.array([(0, 3600, 10), (3600, 4500, 0), (5400, 7200, -4)], float).T
)


def test_intervals_are_split_and_averaged_and_a_gap_is_not_zero():
    found = PRICES.on(np.array([-900, 0, 900, 4500, 6300, 7200, 8100]))
    np.testing.assert_array_equal(found, [np.nan, 10, 7.5, np.nan, -4, np.nan])


def test_a_gap_is_named():
    (fault,) = PRICES.gap(np.arange(0, 7201, 900), "the plan")
    assert "prices: no value from 1970-01-01T01:15:00Z to 1970-01-01T01:30:00Z" in fault


def test_an_interval_is_known_only_once_it_has_ended():
    assert list(PRICES.until(4499).value) == [10]
