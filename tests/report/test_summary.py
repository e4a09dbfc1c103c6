from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from cohem.report.summary import (
    Summary,
    backtest_chart_svg,
    backtest_summary,
    plan_chart_svg,
    plan_summary,
    summary_markdown,
    sweep_chart_svg,
    sweep_summary,
)
from cohem.store.datasets import read_dataset


def read(folder):
    return read_dataset(folder / "plan.zarr", "plan")


@pytest.fixture(scope="module")
def plan(planned):
    return read(planned())


def costing(plan, cost, unscheduled, bound):
    days = np.ones(plan.sizes["rollout"])
    return plan.assign(
        expected_cost=cost,
        expected_cost_standard_error=0.0,
        daily_cost=("rollout", cost * days),
        unscheduled_cost=unscheduled,
        unscheduled_daily_cost=("rollout", unscheduled * days),
        lower_bound=bound,
    )


def said(summary):
    return " ".join(summary.notes)


def test_a_plan_stands_beside_its_baselines_and_bound(plan):
    figures = {"peak_kw": 9.0, "mean_delay_minutes": 75.2, "unscheduled_peak_kw": 12.0}
    selfish = {"selfish_cost": 110.0, "selfish_peak_kw": 20.0, "selfish_mean_delay_minutes": 200.0}
    summary = plan_summary(costing(plan, 80.0, 100.0, 64.0).assign(figures | selfish))
    assert summary.table == [
        ["Policy", "Expected cost", "Saving", "Peak, kW", "Mean delay, min"],
        ["steer", "80.00", "20.0%", "9.0", "75"],
        ["unscheduled", "100.00", "-", "12.0", "0"],
        ["selfish", "110.00", "-10.0%", "20.0", "200"],
        ["lower bound", "64.00", "", "", ""],
    ]
    assert "16.00 (25.0%) above the lower bound" in said(summary)
    assert "spread of the load" in said(summary)
    steady = costing(plan, 80.0, 100.0, 64.0).assign(load_sd_kw=plan["load_sd_kw"] / 100)
    assert "spread of the load" not in said(plan_summary(steady))
    assert "Steering converged" in said(summary)


@pytest.mark.parametrize(
    ("cost", "unscheduled", "words"),
    [
        (80.0, 100.0, "cost 80.00, which is 20.00 (20.0%) less than with no scheduling"),
        (110.0, 100.0, "cost 110.00, which is 10.00 (10.0%) more than"),
        (-30.0, -20.0, "earn 30.00, which is 10.00 better than"),
        (-10.0, -20.0, "earn 10.00, which is 10.00 worse than"),
        (-10.0, 20.0, "earn 10.00, which is 30.00 better than"),
        (10.0, 0.0, "cost 10.00, which is 10.00 more than"),
        (0.0, 0.0, "cost 0.00, the same as with no scheduling"),
    ],
)
def test_the_headline_is_true_for_any_sign_of_cost(plan, cost, unscheduled, words):
    summary = plan_summary(costing(plan, cost, unscheduled, cost - 50))
    assert words in summary.headline
    assert ("does worse than starting" in said(summary)) == (cost > unscheduled)
    assert ("%" in summary.table[1][2]) == (unscheduled > 0 and cost >= 0)


def test_a_delivery_day_is_not_given_the_cost_of_the_horizon(plan):
    about = {"timezone": "Asia/Tokyo", "currency": "JPY", "delivery_slots": [10, 14]}
    time = pd.date_range("2024-05-01 05:00", periods=24, freq="h")
    summary = plan_summary(plan.assign_coords(time=time).assign_attrs(about))
    # Two hours at 8.4 kW and two at 3.6 kW, from midnight in Tokyo.
    assert summary.headline == "The bid for Thu 2 May 2024 is 24 kWh."
    assert summary.table[0][0] == "Over 24 hours"
    priced = plan.assign(supply_price_per_kwh=20 + 0 * plan["supply_kw"])
    schedule = priced.assign_coords(time=time).assign_attrs(about)
    assert "24 kWh, which costs 480.00 JPY at the forecast" in plan_summary(schedule).headline
    headline = plan_summary(schedule.assign_attrs(step="schedule")).headline
    assert headline.startswith("The schedule for Thu 2 May 2024 expects a load of")
    assert "The load pays 20,000.00 JPY per MWh" in headline
    assert "only the delivery day is bid" in said(summary)


def test_lost_jobs_are_told(planned):
    plan = read(planned(busy_requests="drop"))
    lost = float(plan["lost_job_share"])
    assert lost > 0.01
    assert f"{lost:.1%} of the jobs are lost" in said(plan_summary(plan))


def test_an_overloaded_feeder_is_told_with_its_worst_time(plan):
    chance = np.zeros(24)
    chance[[5, 6]] = 0.1, 0.4
    limited = plan.assign(
        feeder_limit_kw=("time", np.full(24, 9.0)), feeder_exceedance_probability=("time", chance)
    )
    assert "for 30 min in all; the chance is highest at 06:00, 40.0%" in said(plan_summary(limited))
    assert "not money" in said(plan_summary(limited))
    assert "not money" not in said(plan_summary(plan))


def test_a_raised_peak_is_told(plan):
    raised = plan.assign(peak_kw=30.0, unscheduled_peak_kw=10.0)
    assert "raises the peak from 10 to 30 kW" in said(plan_summary(raised))


def test_a_peak_after_the_delivery_day_is_told_from_the_days_own(plan):
    time = pd.date_range("2024-05-01 22:00", periods=24, freq="h")
    raised = plan.assign(peak_kw=30.0, expected_load_kw=("time", 7.0 + np.arange(24)))
    raised = raised.assign_coords(time=time).assign_attrs(timezone="UTC", delivery_slots=[2, 10])
    assert "21:00 on 2 May; on the delivery day itself it is 16 kW" in said(plan_summary(raised))


@pytest.mark.parametrize(("selfish", "words"), [(70.0, "does worse than"), (80.5, "is close to")])
def test_a_plan_that_selfish_houses_match_or_beat_says_so(plan, selfish, words):
    days = ("rollout", np.full(plan.sizes["rollout"], selfish))
    plan = costing(plan, 80.0, 100.0, 60.0).assign(selfish_cost=selfish, selfish_daily_cost=days)
    assert words in said(plan_summary(plan))


def test_a_day_that_is_bought_gives_the_baselines_no_bid_of_their_own(plan):
    time = pd.date_range("2024-05-01 22:00", periods=24, freq="h")
    about = {"timezone": "UTC", "delivery_slots": [2, 10], "supply": "bid"}
    bought = plan.assign_coords(time=time).assign_attrs(about)
    assert "meet the same bid" in said(plan_summary(bought))
    to_bid = bought.assign(unscheduled_supply_kw=bought["supply_kw"] + 1)
    assert "its own best bid" in said(plan_summary(to_bid))


def test_a_stop_at_the_limit_is_told(planned):
    summary = plan_summary(read(planned(settings={"max_rounds": 1})))
    assert "limit of 1 iteration before it converged" in summary.notes[0]


@pytest.mark.parametrize(
    ("method", "policies"),
    [("selfish", ["selfish", "unscheduled"]), ("unscheduled", ["unscheduled", "selfish"])],
)
def test_a_baseline_is_not_compared_with_itself(planned, method, policies):
    summary = plan_summary(read(planned(settings={"method": method})))
    assert [row[0] for row in summary.table[1:]] == policies


def test_a_backtest_is_summed_over_its_days(make_backtest):
    summary = backtest_summary(make_backtest())
    assert "Over 4 days, coordination saved 40.00 EUR (10.0%)" in summary.headline
    assert summary.table[1:] == [
        ["coordinated", "360.00", "320.00", "40.00", "33.0", "90"],
        ["unscheduled", "400.00", "368.00", "32.00", "46.0", "0"],
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"saving_low": -3.0}, "may be chance: the saving's 95% interval is -3.00 to 60.00 EUR"),
        ({"saving_low": np.nan}, "too few days"),
        ({"late_requests": 2}, "2 of 200 requests missed the deadline"),
        ({"unscheduled_peak_kw": ("date", np.full(4, 20.0))}, "raised the peak from 20 to 33 kW"),
        ({"bid_kw": ("time", np.full(97, 32.1))}, "bought 50.0% more energy than was used"),
        ({"forecast_coverage": 0.4}, "band is too narrow"),
        ({"feeder_limit_kw": ("time", np.full(97, 32.5))}, "limit in 4 slots (unscheduled: 28)"),
    ],
)
def test_a_backtest_leads_with_its_caution(make_backtest, changes, words):
    assert words in backtest_summary(make_backtest().assign(changes)).notes[0]


def test_a_backtest_that_lost_money_says_so(make_backtest):
    backtest = make_backtest()
    lost = backtest.assign(cost=backtest["unscheduled_cost"] + 5, saving=-20.0)
    assert "cost 20.00 EUR (5.0%) more than" in backtest_summary(lost).headline


def test_a_sweep_lists_its_best_points_first(make_sweep):
    summary = sweep_summary(make_sweep(houses=[10, 20], exact=[False, True], seed=range(5)))
    assert summary.headline.endswith(
        "0.5% to 10.0%, and is highest at houses=20, exact=true, seed=4."
    )
    assert summary.table[1][:5] == ["20", "true", "4", "180.00", "10.0%"]
    assert len(summary.table) == 13
    assert "Of 20 points the 12 that save most" in said(summary)


def test_a_sweep_with_earnings_compares_amounts(make_sweep):
    sweep = make_sweep(houses=[10, 20])
    sweep["expected_cost"][0] = -50
    assert "from 2.00 to 250.00" in sweep_summary(sweep).headline


class Rendered(HTMLParser):
    def __init__(self, markdown):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []


PIECES = [*"<>&\\`*_~#|[]()!-+=.:; 1a", "<b>", "&lt;", "1. ", "---", "- ", "http://a.b", "![a](b)"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from(PIECES), min_size=1).map("".join).map(str.strip).filter(bool))
def test_markdown_shows_any_name_as_it_was_typed(name):
    shown = Rendered(summary_markdown(Summary(name, [[name, "b"], ["c", name]], [name])))
    assert shown.tags == {"h3", "table", "thead", "tbody", "tr", "th", "td", "ul", "li"}
    assert shown.texts == [name, name, "b", "c", name, name]


def test_the_main_charts_are_images_in_which_names_stay_text(plan, make_backtest, make_sweep):
    name = "<a>&\x00\ud800"
    failed = make_sweep(houses=[1, 2])
    failed["status"][:] = "failed"
    for image, words in (
        (plan_chart_svg(plan), "Planned load"),
        (backtest_chart_svg(make_backtest().assign_attrs(currency=name)), "Saving, <a>&��"),
        (sweep_chart_svg(make_sweep(houses=[1, 2], input=[name[:-1], "b"])), "input=<a>&�"),
        (sweep_chart_svg(failed), "Saving by houses"),
    ):
        root = ElementTree.fromstring(image.encode())
        assert root.tag == "{http://www.w3.org/2000/svg}svg"
        assert words in [text.text for text in root.findall(".//{*}text")]
        assert not root.findall(".//{*}a")
