import json
import os
import shutil
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cohem.store.datasets import stamp, write_dataset

LAPTOP, PHONE = 1280, 390
MARKUP = """</script><img src=x onerror=alert(1)>'"&amp; **b** [l](u) `c` | {{7*7}}"""

# Text that is drawn too small, cut off by the window, or over other text of its chart.
UNREADABLE = """() => [...document.querySelectorAll(".frame")].flatMap((frame) => {
  const shown = [...frame.querySelectorAll("text")]
    .map((text) => [text.textContent, text.getBoundingClientRect()])
    .filter(([words, box]) => words && box.width);
  const touch = (a, b) =>
    a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
  return shown
    .filter(([, a]) => a.height < 11 || a.left < 0 || a.right > innerWidth
      || shown.some(([, b]) => a !== b && touch(a, b)))
    .map(([words]) => words);
})"""
# For each chart: whether it has a mark (a dot has no length), and the tip at its middle.
# One call with made-up events is far quicker than moving the real pointer, which `read` does.
PROBED = """() => [...document.querySelectorAll(".frame")].map((frame) => {
  const drawn = [...frame.querySelectorAll(".marks path")]
    .some((path) => path.getTotalLength() > 0 || path.matches(".dots"));
  const box = frame.getBoundingClientRect();
  const middle = { clientX: box.left + box.width / 2, clientY: box.top + box.height / 2 };
  frame.dispatchEvent(new PointerEvent("pointermove", middle));
  const { left, right } = frame.querySelector(".tip").getBoundingClientRect();
  const texts = [...frame.querySelectorAll(".tip b")].map((text) => text.textContent);
  frame.dispatchEvent(new PointerEvent("pointercancel"));
  return [drawn, left >= 0 && right <= innerWidth, texts];
})"""


class Opened:
    """A report in the browser. `page` is Playwright's."""

    def __init__(self, page, touch):
        self.page, self.touch = page, touch

    @property
    def text(self):
        return self.page.locator("main").text_content()

    @property
    def charts(self):
        return self.page.locator(".chart h3").all_text_contents()

    def chart(self, title):
        return self.page.locator(".chart").nth(self.charts.index(title))

    def read(self, title, across=0.5, up=0.5):
        """Point at a share of a chart's width and height. Returns the tip's heading and values."""
        frame = self.chart(title).locator(".frame")
        box = frame.bounding_box()
        position = {"x": across * box["width"], "y": (1 - up) * box["height"]}
        (frame.tap if self.touch else frame.hover)(position=position)
        return self.tip(title)

    def tip(self, title):
        tip = self.chart(title).locator(".tip")
        box = tip.bounding_box(timeout=5000)
        assert box["x"] >= 0 and box["x"] + box["width"] <= self.page.viewport_size["width"]
        names, values = (tip.locator(f"div > {tag}").all_text_contents() for tag in ("span", "b"))
        return tip.locator("> b").text_content(), dict(zip(names, values, strict=True))

    def check(self):
        width = self.page.viewport_size["width"]
        assert self.page.evaluate("document.documentElement.scrollWidth") <= width
        assert self.page.evaluate(UNREADABLE) == []
        assert self.page.locator("script").count() == 1
        assert self.page.locator("img, a:not([href$='/report.html']), iframe, object").count() == 0
        for title, probe in zip(self.charts, self.page.evaluate(PROBED), strict=True):
            drawn, tip_fits, texts = probe
            assert drawn and tip_fits and len(texts) > 1 and all(texts), title
            assert not {"nan", "inf"} & {text.lower() for text in texts}, title


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    # Not for the whole run: while Playwright is started, it holds this thread's event loop.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_report(browser):
    """Open a report, and hold it to what every report promises.

    Its charts are drawn and answer the pointer, its text is readable and
    within the window, and up to the end of the test it logs no error and asks for no other file.
    """
    troubles = []
    with ExitStack() as stack:

        def open_report(path, width=LAPTOP):
            viewport, address = {"width": width, "height": 900}, path.resolve().as_uri()
            context = browser.new_context(viewport=viewport, has_touch=width < 600, offline=True)
            page = stack.enter_context(context).new_page()
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda trouble: troubles.append(str(trouble)))
            page.on("request", lambda asked: asked.url == address or troubles.append(asked.url))
            page.goto(address)
            opened = Opened(page, width < 600)
            opened.check()
            return opened

        yield open_report
    assert troubles == []


@pytest.fixture(params=[LAPTOP, PHONE])
def width(request):
    return request.param


@pytest.fixture(scope="session")
def markup():
    """A name that would do harm, or vanish, if it were taken for HTML, Markdown or a template."""
    return MARKUP


@pytest.fixture
def stored(tmp_path):
    """Put a dataset in a new folder as the store of its kind."""

    def store(dataset, kind):
        folder = tmp_path / f"{kind}-{len(list(tmp_path.iterdir()))}"
        write_dataset(dataset.drop_encoding().assign_attrs(stamp(kind)), folder / f"{kind}.zarr")
        return folder

    return store


@pytest.fixture(scope="session")
def planned(tmp_path_factory):
    """Plan a street of twelve houses, with any keys of its scenario changed, into a folder."""
    from cohem.coordination.executor import DirectExecutor
    from cohem.coordination.settings import Settings
    from cohem.planning.inputs import load_problem
    from cohem.planning.steps import make_plan

    def plan(houses=12, appliance="washer", settings=None, **keys):
        mode = {"name": "eco", "max_delay_slots": 8, "profiles_kw": [[2.0, 1.0]]}
        machine = {"request_probability": [0.3] * 6 + [0.02] * 18, "modes": [mode]}
        house = {"base_load_kw": 0.2, "appliances": [machine | {"name": appliance}]}
        scenario = {
            "slots": 24,
            "slot_minutes": 60,
            "shortfall_price_per_kwh": 1.0,
            "surplus_price_per_kwh": 0.5,
            "supply_kw": [0.7 * houses] * 12 + [0.3 * houses] * 12,
            "tariff_per_kwh": [0.3] * 8 + [0.1] * 16,
            "houses": [house | {"id": f"h{n}"} for n in range(houses)],
        }
        folder = tmp_path_factory.mktemp("plan")
        source = folder / "street.json"
        source.write_text(json.dumps({k: v for k, v in (scenario | keys).items() if v is not None}))
        chosen = Settings.checked({"max_rollouts": 300} | (settings or {}))
        make_plan(load_problem(source, None, None, 0), chosen, DirectExecutor(), folder / "run")
        return folder / "run"

    return plan


def backtest_of(first="2024-10-25", days=4, slot_minutes=60, timezone="Europe/Copenhagen"):
    """Each day costs 100 unscheduled. Coordination saves 10, 20, -5, 15 and so on in turn."""
    dates = pd.date_range(first, periods=days + 1)
    start, end = dates[[0, -1]].tz_localize(timezone).tz_convert("UTC")
    time = pd.date_range(start, end, freq=f"{slot_minutes}min", inclusive="left")
    hour = time.tz_convert(timezone).hour.to_numpy().astype(float)
    saving, day = np.resize([10.0, 20.0, -5.0, 15.0], days), np.ones(days)
    by_date = {
        "energy_kwh": 500 * day,
        "cost": 100 - saving,
        "day_ahead_cost": 90 - saving,
        "imbalance_cost": 10 * day,
        "unscheduled_cost": 100 * day,
        "unscheduled_day_ahead_cost": 92 * day,
        "unscheduled_imbalance_cost": 8 * day,
        "peak_kw": 33 * day,
        "unscheduled_peak_kw": 46 * day,
        "mean_delay_minutes": 90 * day,
        "forecast_mae_kw": 3 * day,
    }
    by_time = {
        "load_kw": 10 + hour,
        "bid_kw": 10 + hour + np.where(time.tz_convert(timezone).day == 27, 7, 1),
        "unscheduled_load_kw": 2 * hour,
        "forecast_kw": 2 * hour + 3,
        "forecast_p10_kw": 1.5 * hour,
        "forecast_p90_kw": 2.5 * hour + 6,
        "day_ahead_price_per_mwh": 100 - 5 * hour,
    }
    scalars = {
        "requests": 50 * days,
        "late_requests": 0,
        "saving": saving.sum(),
        "saving_low": saving.sum() / 2,
        "saving_high": saving.sum() * 1.5,
        "saving_share": saving.mean() / 100,
        "spot_saving_share": 0.13,
        "hindsight_saving_share": 0.2,
        "delay_mean_minutes": 90.0,
        "delay_p90_minutes": 300.0,
        "delay_max_minutes": 600.0,
        "forecast_error_kw": 3.0,
        "forecast_coverage": 0.78,
        "price_forecast_error_per_mwh": 21.0,
    }
    return xr.Dataset(
        {name: ("date", values) for name, values in by_date.items()}
        | {name: ("time", values) for name, values in by_time.items()}
        | scalars,
        {"date": dates[:-1], "time": time.tz_localize(None)},
        {
            "name": "harbour",
            "timezone": timezone,
            "currency": "EUR",
            "slot_minutes": slot_minutes,
            "warnings": [],
        },
    )


def sweep_of(**parameters):
    """Point n, counted in row-major order, costs 200 unscheduled and saves n + 1 of it."""
    shape = [len(values) for values in parameters.values()]
    saving = 1.0 + np.arange(np.prod(shape, dtype=int)).reshape(shape) % 100
    figures = {
        "expected_cost": 200 - saving,
        "unscheduled_cost": 200.0,
        "selfish_cost": np.nan,
        "lower_bound": 90.0,
        "peak_kw": 50 - saving / 4,
        "unscheduled_peak_kw": 60.0,
        "mean_delay_minutes": 3 * saving,
        "status": np.array("done", object),
        "error": np.array("", object),
    }
    return xr.Dataset(
        {name: (list(parameters), np.full(shape, value)) for name, value in figures.items()},
        {name: np.array(v, object) if type(v[0]) is str else v for name, v in parameters.items()},
        {"name": "sizes", "fixed": json.dumps({"max_rounds": 40})},
    )


@pytest.fixture
def make_backtest():
    return backtest_of


@pytest.fixture
def make_sweep():
    return sweep_of
