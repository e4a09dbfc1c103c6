import pytest

from cohem.report import write_report


def test_the_charts_show_the_stored_values(make_backtest, stored, open_report, width):
    report = open_report(write_report(stored(make_backtest(), "backtest")), width)
    assert report.read("Saving by day", 0.6) == ("Sun 27 Oct 2024", {"Settled": "-5.00"})
    assert report.read("Saving, summed", 0.9)[1] == {
        "Settled": "40.00",
        "On day-ahead": "48.00",
        "On imbalance": "-8.00",
    }
    assert report.read("Error by day")[1] == {"Mean absolute error": "3.000"}
    # The load is 10 kW plus the local hour, whichever side of the clock change a day lies.
    heading, values = report.read("The average day", 18.5 / 24)
    assert (heading, values["Actual load"]) == ("18:00–19:00", "28.00")
    heading, values = report.read("The day furthest from its bid", 24.5 / 25)
    assert heading == "Sun 27 Oct 23:00–00:00 CET"
    assert values == {"Actual load": "33.00", "Bid": "40.00", "Unscheduled": "46.00"}


@pytest.mark.parametrize(
    "period",
    [
        {"days": 1},
        {"first": "2024-03-30", "days": 2, "slot_minutes": 15},
        {"first": "2024-01-01", "days": 366, "slot_minutes": 15},
        {"first": "2024-10-01", "days": 12, "slot_minutes": 30, "timezone": "Australia/Adelaide"},
    ],
)
def test_any_period_makes_a_small_readable_page(make_backtest, stored, open_report, period):
    path = write_report(stored(make_backtest(**period), "backtest"))
    assert "The whole period" in open_report(path, 390).charts
    assert path.stat().st_size < 400_000


def test_markup_in_names_is_shown_as_text(make_backtest, stored, open_report, markup):
    backtest = make_backtest().assign_attrs(name=markup, currency="<b>kr", warnings=[markup])
    report = open_report(write_report(stored(backtest, "backtest")))
    assert report.page.locator(".subject").text_content() == f"Backtest {markup}"
    assert report.page.locator(".warnings li").text_content() == markup
    assert "40.00 <b>kr" in report.page.locator("h1").text_content()
