import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohem.report.axes import number_axis, scale_over


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e12, 1e12), min_size=1), st.booleans())
def test_a_scale_holds_its_values_and_has_distinct_labels(values, from_zero):
    scale = scale_over(values, from_zero=from_zero)
    assert np.all(np.abs(scale.at(values) - 0.5) <= 0.501)
    labels = [tick.label for tick in scale.ticks()]
    assert 2 <= len(labels) == len(set(labels)) <= 9


@pytest.mark.parametrize(
    ("values", "log", "labels"),
    [
        ([3, 252], False, ["0", "50", "100", "150", "200", "250", "300"]),
        ([-0.08, 0.35], False, ["-0.1", "0.0", "0.1", "0.2", "0.3", "0.4"]),
        ([-8, 51], False, ["-20", "0", "20", "40", "60"]),
        ([0, 2.4e6], False, ["0", "0.5M", "1.0M", "1.5M", "2.0M", "2.5M"]),
        ([0.003, np.nan, -1, 40], True, ["0.001", "0.01", "0.1", "1", "10", "100"]),
    ],
)
def test_ticks_are_round(values, log, labels):
    assert [tick.label for tick in scale_over(values, log=log).ticks()] == labels


def test_equal_ratios_lie_equally_far_apart_on_a_log_axis():
    gaps = np.diff(number_axis("houses", [10, 100, 1000], log=True).at)
    assert gaps[0] == pytest.approx(gaps[1])
