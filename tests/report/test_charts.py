import re

import numpy as np
import pytest

from cohem.report import colours
from cohem.report.axes import category_axis
from cohem.report.charts import Curve, bar_chart, heat_map, histogram, line_chart
from cohem.report.paths import SIZE

PAIR = category_axis("x", ["a", "b"])


def shares(path):
    """The numbers of a path as shares of the plot, whose top is 0."""
    return [int(n) / SIZE for n in re.findall(r"-?\d+", path.replace("h0", ""))]


def test_a_step_holds_for_its_interval():
    (mark,) = line_chart("", PAIR, "", [Curve("", [1, 4], "")], steps=True).marks
    assert shares(mark.path) == [0, 0.75, 0.5, 0.75, 0.5, 0, 1, 0]


def test_a_missing_value_is_a_gap_and_not_zero():
    chart = line_chart("", category_axis("", "abc"), "", [Curve("", [1, np.nan, 4], "")])
    assert [mark.path.count("M") for mark in chart.marks] == [2, 2]
    assert chart.readings[0].texts == ["1.000", "-", "4.000"]


def test_bars_start_at_zero_and_a_loss_has_its_own_colour():
    gain, loss = bar_chart("", PAIR, "", [Curve("", [3, -1], "blue")], loss_colour="red").marks
    assert (gain.colour, shares(gain.path)[1::2]) == ("blue", [0.75, 0])
    assert (loss.colour, shares(loss.path)[1::2]) == ("red", [0.75, 1])


@pytest.mark.parametrize("sample", [np.arange(-50.0, 50), np.zeros(8), np.full(8, 1e9)])
def test_a_histogram_counts_every_value(sample):
    (reading,) = histogram("", "", "", [Curve("", sample, "")]).readings
    assert sum(map(float, reading.texts)) == pytest.approx(100)


def test_a_heat_map_runs_from_light_to_dark_and_leaves_nan_empty():
    chart = heat_map("", PAIR, PAIR, "", [[0, 0], [np.nan, 9]])
    drawn = {mark.colour: shares(mark.path) for mark in chart.marks if mark.path}
    light, *_, dark = colours.ramp()
    assert drawn == {light: [0, 1, 1, 0.5, 0], dark: [0.5, 0.5, 1, 0, 0.5]}
