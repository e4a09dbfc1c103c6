import shutil

import numpy as np
import pandas as pd
import pytest

from cohem.report import write_report
from cohem.store.datasets import read_dataset

LOAD = "Supply against the expected load"


def read(folder):
    return read_dataset(folder / "plan.zarr", "plan")


def dated(plan, start, delivery):
    time = pd.date_range(start, periods=plan.sizes["time"], freq="h")
    about = {"timezone": "Europe/Copenhagen", "currency": "EUR", "delivery_slots": delivery}
    return plan.assign_coords(time=time).assign_attrs(about)


@pytest.fixture(scope="module")
def street(planned):
    return planned()


def test_the_charts_show_the_stored_values(street, open_report, width):
    plan, report = read(street), open_report(street / "report.html", width)
    assert report.charts == [
        LOAD,
        "Prices",
        "Tariff",
        "Spread of the cost",
        "Delay by appliance",
        "λ by iteration and time",
        "Convergence",
    ]
    heading, values = report.read(LOAD, 3.5 / 24)
    assert heading == "03:00–04:00"
    for name, variable in (
        ("Supply", "supply_kw"),
        ("Planned load", "expected_load_kw"),
        ("Unscheduled", "unscheduled_load_kw"),
        ("Selfish", "selfish_load_kw"),
    ):
        assert float(values[name]) == pytest.approx(float(plan[variable][3]), abs=0.01)
    band = [float(end) for end in values["10 to 90% of days"].split(" to ")]
    assert band == pytest.approx([float(plan[f"load_p{p}_kw"][3]) for p in (10, 90)], abs=0.01)

    heading, values = report.read("λ by iteration and time", 7.5 / 24, up=0.02)
    assert heading == "Iteration: 1 · 07:00–08:00"
    assert float(values["λ per kWh"]) == pytest.approx(float(plan["dual_price"][0, 7]), abs=1e-3)


def test_arrow_keys_walk_through_the_values(street, open_report):
    report = open_report(street / "report.html")
    frame = report.chart("Tariff").locator(".frame")
    report.read("Tariff", 7.5 / 24)
    frame.press("ArrowRight")
    assert report.tip("Tariff") == ("08:00–09:00", {"Tariff": "0.1000"})
    frame.press("Escape")
    assert report.page.locator(".tip").count() == 0


@pytest.mark.parametrize(
    ("keys", "present", "absent"),
    [
        ({"settings": {"method": "paper", "iterations": 90}}, "Disagreement between houses", None),
        ({"settings": {"method": "selfish"}}, LOAD, "Convergence"),
        ({"settings": {"method": "unscheduled"}}, LOAD, "Convergence"),
        ({"tariff_per_kwh": None}, "Prices", "Tariff"),
        ({"feeder_limit_kw": 8}, "Chance of exceeding the feeder's limit", None),
        ({"shortfall_quadratic_price_per_kw2": 0.2}, "Convergence", None),
        ({"supply_kw": None, "bid": {"block_slots": 4}}, "Bid against the expected load", LOAD),
        ({"shortfall_price_per_kwh": 0, "surplus_price_per_kwh": 0}, "Spread of the cost", None),
    ],
)
def test_each_kind_of_plan_has_its_charts(planned, open_report, keys, present, absent):
    charts = open_report(planned(**keys) / "report.html", 390).charts
    assert present in charts
    assert absent not in charts


def test_the_repeated_hour_is_told_apart(street, stored, open_report, width):
    plan = dated(read(street), "2024-10-26 20:00", [2, 20])
    report = open_report(write_report(stored(plan, "plan")), width)
    assert report.read(LOAD, 4.5 / 24)[0] == "Sun 27 Oct 02:00–02:00 CEST"
    assert report.read(LOAD, 5.5 / 24)[0] == "Sun 27 Oct 02:00–03:00 CET"
    assert "Local time, Europe/Copenhagen" in report.chart(LOAD).text_content()
    assert "Delivery day" in report.chart(LOAD).text_content()


def test_a_delivery_day_lists_its_bid(street, stored, open_report):
    plan = dated(read(street), "2024-10-26 20:00", [4, 14])
    plan["supply_price_per_kwh"] = 0.1 + 0 * plan["supply_kw"]
    report = open_report(write_report(stored(plan, "plan")), 390)
    # Eight hours at 8.4 kW and two at 3.6 kW.
    assert "Bid for the day74.4 kWh" in report.text
    assert "the bid costs 7.44 EUR" in report.text
    rows = report.page.locator("details", has_text="The bid in 10 blocks").locator("tr")
    assert [rows.nth(n).locator("td").all_text_contents()[:2] for n in (1, 2, 10)] == [
        ["02:00 CEST", "8.4"],
        ["02:00 CET", "8.4"],
        ["10:00 CET", "3.6"],
    ]


def test_a_large_fleet_is_in_megawatts_and_shows_each_of_its_few_days(street, stored, open_report):
    plan = read(street).isel(rollout=slice(8))
    plan = plan.assign({name: 1e4 * plan[name] for name in plan if name.endswith("_kw")})
    report = open_report(write_report(stored(plan, "plan")))
    assert "Power, MW" in report.chart(LOAD).text_content()
    assert report.read(LOAD, 0.1)[1]["Supply"].startswith("84.0")
    dearest = float(report.read("Spread of the cost", 0.99)[1]["Plan"])
    assert dearest == pytest.approx(float(plan["daily_cost"].max()), abs=0.01)


def test_markup_in_names_is_shown_as_text(planned, stored, open_report, markup):
    plan = read(planned(appliance=markup)).assign_attrs(name=markup, warnings=[f"of {markup}"])
    report = open_report(write_report(stored(plan, "plan")), 390)
    assert report.page.title() == f"Plan: {markup}"
    assert report.page.locator(".warnings li").all_text_contents() == [f"of {markup}"]
    assert report.read("Delay by appliance")[0] == markup


def test_the_size_does_not_grow_with_the_fleet(planned):
    settings = {"max_rounds": 2}
    small, large = (planned(houses, settings=settings) / "report.html" for houses in (12, 1200))
    assert large.stat().st_size < 1.1 * small.stat().st_size


def test_the_gap_to_a_loose_bound_is_an_amount(street, stored):
    plan = read(street).assign(expected_cost=660.0, lower_bound=60.0)
    page = write_report(stored(plan, "plan")).read_text("utf-8")
    assert '<dt>Above the bound</dt><dd class="value">600.00 ' in page


def test_a_warning_for_every_house_is_cut_short(street, stored):
    plan = read(street).assign_attrs(warnings=[f"house {n} has left" for n in range(5000)])
    page = write_report(stored(plan, "plan")).read_text("utf-8")
    assert "5,000 warnings about the inputs" in page
    assert page.count("has left") == 100


def test_a_long_horizon_is_averaged_in_the_heat_map(planned, stored, open_report):
    plan = read(planned()).isel(time=np.arange(1001) % 24).assign_coords(time=np.arange(1001))
    report = open_report(write_report(stored(plan, "plan")))
    heading, values = report.read("λ by iteration and time", 0.003, up=0.02)
    assert heading == "Iteration: 1 · 00:00–06:00"
    expected = float(plan["dual_price"][0, :6].mean())
    assert float(values["λ per kWh"]) == pytest.approx(expected, abs=1e-3)


def test_the_page_is_made_again_from_the_store_alone(street, tmp_path):
    shutil.copytree(street / "plan.zarr", tmp_path / "plan.zarr")
    assert write_report(tmp_path).read_bytes() == (street / "report.html").read_bytes()
