import numpy as np
import pytest

from cohem.report import write_report


def test_the_charts_show_the_stored_values(make_sweep, stored, open_report, width):
    sweep = make_sweep(method=["steer", "paper"], houses=[1000, 10, 100], seed=[0, 1])
    report = open_report(write_report(stored(sweep, "sweep")), width)
    # Ten houses are points 2 and 3 under `steer` and 8 and 9 under `paper`.
    assert report.read("Saving by houses and method", 0.03) == (
        "houses: 10",
        {"method=steer": "1.750", "method=paper": "4.750"},
    )
    assert report.read("Saving by method", 0.75) == ("paper", {"Mean": "4.750"})
    assert report.read("Cost by houses", 0.97)[1] == {
        "steer": "198.5",
        "paper": "192.5",
        "unscheduled": "200.0",
        "lower bound": "90.0",
    }


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"houses": [100]},
        {"seed": [0, 1, 2]},
        {"exact_loads": [False, True]},
        {"graph": [f"a rather long name, number {n}" for n in range(9)], "on": [True, False]},
        {"tolerance": [1e-7, 1e-5, 1e-3], "share": [0.0, 0.25, 0.5, 1.0]},
        {name: list(range(4)) for name in "abcdef"},
    ],
)
def test_any_shape_makes_a_small_readable_page(make_sweep, stored, open_report, parameters):
    path = write_report(stored(make_sweep(**parameters), "sweep"))
    assert open_report(path, 390).charts
    assert path.stat().st_size < 200_000


def test_a_failed_point_is_named_and_left_out(make_sweep, stored, open_report, markup):
    sweep = make_sweep(houses=[10, 20, 30], input=["a.json", markup[:50]])
    sweep["status"][0, 1], sweep["error"][0, 1] = "failed", markup
    sweep["expected_cost"][0, 1] = np.nan
    report = open_report(write_report(stored(sweep, "sweep")), 390)
    assert report.page.locator(".cautions li").all_text_contents() == [
        f"1 point failed at (houses=10, input={markup[:50]}): {markup}"
    ]
    assert report.read("Saving by houses and input", 0.03)[1] == {
        "input=a.json": "0.500",
        f"input={markup[:50]}": "-",
    }


def test_a_sweep_that_failed_throughout_says_so(make_sweep, stored, open_report):
    sweep = make_sweep(houses=[10, 20])
    sweep["status"][:], sweep["error"][:] = "failed", "out of memory"
    report = open_report(write_report(stored(sweep, "sweep")))
    assert "No point of this sweep finished: 2 failed." in report.text
    assert report.charts == []
