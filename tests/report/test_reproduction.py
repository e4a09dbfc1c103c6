import shutil
from pathlib import Path

import numpy as np
import pytest

from cohem.report import write_report
from cohem.report.reproduction import read_reproduction
from cohem.report.reproduction_claims import claims, effect, small
from cohem.report.reproduction_findings import PUBLISHED_COST, Findings


@pytest.fixture
def folder(tmp_path):
    """A quick reproduction, as the first release stored it."""
    archive = Path(__file__).parents[1] / "stored" / "reproduction-1.tar.gz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    return tmp_path


def test_the_page_has_every_figure_and_table(folder, open_report, width):
    report = open_report(write_report(folder), width)
    figures = [title.split(":")[0] for title in report.charts if title.startswith("Figure")]
    assert figures == [
        f"Figure {n}" for n in ["3", "4a", "4b", "4c", "5", "6a", "6b", "6c", "7a", "7b"]
    ]
    for published in (
        "Table I:",
        "54.5",
        "Table II:",
        "79.4",
        "2,823",
        "213,750",
        "3,559",
        "+2.9%",
    ):
        assert published in report.text
    assert "quick version" in report.text

    street = read_reproduction(folder)["street"].sel({"method": "paper", "busy_requests": "drop"})
    heading, values = report.read("Figure 4b: policies fixed the day before", 48.5 / 96)
    assert heading.startswith("12:00")
    assert float(values["Algorithm 1"]) == pytest.approx(
        float(street["expected_load_kw"][48]), abs=0.01
    )


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (-0.9, "holds"),
        (-0.15, "holds"),
        (-0.14, "weaker"),
        (-0.02, "does not hold"),
        (0.1, "does not hold"),
    ],
)
def test_an_effect_is_judged_by_direction_and_size(ours, verdict):
    assert effect("", -0.3, ours).verdict == verdict


def test_what_is_small_may_be_twice_the_published():
    assert [small("", 0.03, ours).verdict for ours in (0, 0.06, 0.061)] == [
        "holds",
        "holds",
        "does not hold",
    ]


def test_the_published_costs_reproduce_the_published_claims(folder):
    found = Findings(read_reproduction(folder))
    street = found["street"]
    street["unscheduled_cost"][:], street["selfish_cost"][:] = 2823.3, 4350.4
    street["expected_cost"][:] = PUBLISHED_COST["paper"]
    same_days = found.street("steer")["daily_cost"].to_numpy()[: found["days"].sizes["day"]]
    found["days"]["daily_cost"][:] = (same_days + 1549.8 - 2002.7)[:, None]
    rows = [(claim.published, claim.ours) for claim in claims(found)[:4]]
    assert rows == [(text, text) for text in ("+54.1%", "−29.1%", "−54.0%", "−22.6%")]


@pytest.mark.parametrize(("costs", "share"), [([1, 2, 6], 0.625), ([1, 2, 2.5], 1), ([4, 5, 6], 0)])
def test_the_break_even_share_is_interpolated(folder, costs, share):
    found = Findings(read_reproduction(folder))
    points = found["robustness"]
    points["expected_cost"][:], points["unscheduled_cost"][:] = np.array(costs), 3
    assert found.break_even("paper") == share
