"""The pages of a day's steps, and the portfolio's page above them, in a browser."""

import portfolios
import pytest
from portfolios import DAY, read_csv

import cohem


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """One whole day, and a copied bid for the next."""
    path = portfolios.write(tmp_path_factory.mktemp("days"))
    for step in (cohem.bid, cohem.schedule, cohem.settle):
        step(path, DAY)
    (path.parent / "prices.csv").unlink()
    cohem.bid(path, "2024-10-23", fallback=True)
    return path.parent / "runs/portfolio"


@pytest.mark.parametrize("step", ["bid", "schedule"])
def test_a_plans_page_says_which_it_is_and_leads_with_the_delivery_day(days, open_report, step):
    report, bid = (
        open_report(days / f"{DAY}/{step}/report.html"),
        read_csv(days / f"{DAY}/bid/bid.csv"),
    )
    headline = report.page.locator("h1").text_content()
    assert headline.startswith(f"The {step} for Tue 22 Oct 2024")
    assert f"{bid.bid_kw.sum():.1f} kWh" in headline
    assert "per MWh" in headline and "per kWh" not in report.text


def test_a_settlements_page_shows_the_stored_values(days, open_report, width):
    report = open_report(days / f"{DAY}/settlement/report.html", width)
    slots = read_csv(days / f"{DAY}/settlement/settled.csv")
    assert (
        f"Tue 22 Oct 2024 cost {(slots.day_ahead_cost + slots.imbalance_cost).sum():.2f} EUR"
        in report.text
    )
    shown = report.read("Bid against actual load", 3.5 / 24)[1]
    assert float(shown["Actual load"]) == pytest.approx(slots.load_kw[3], abs=0.06)


def test_the_portfolios_page_leads_to_each_step(days, open_report, width):
    report = open_report(days / "report.html", width)
    assert "October 2024 so far: 1 settled day" in report.text
    links = {a.get_attribute("href"): a.text_content() for a in report.page.locator("a").all()}
    assert links["2024-10-23/bid/report.html"].endswith("stand-in") and len(links) == 4
    assert all((days / link).is_file() for link in links)
    assert "copied from Tue 22 Oct" in open_report(days / "2024-10-23/bid/report.html", width).text
