"""The library as a Python program uses it."""

import json

import numpy as np
import pandas as pd
import portfolios
import pytest
import xarray as xr
from portfolios import DAY

import cohem

SLOTS = 8


def scenario():
    mode = {"name": "eco", "max_delay_slots": np.int64(3), "profiles_kw": np.array([[2.0, 1.0]])}
    washer = {"name": "washer", "request_probability": np.full(SLOTS, 0.25), "modes": (mode,)}
    return {
        "slots": SLOTS,
        "slot_minutes": 60,
        "shortfall_price_per_kwh": pd.Series(np.arange(1, SLOTS + 1)),
        "surplus_price_per_kwh": np.float32(0.5),
        "supply_kw": np.linspace(0, 4, SLOTS),
        "houses": [{"id": name, "appliances": [washer]} for name in np.array(["a", "b"])],
    }


def test_a_mapping_with_arrays_plans_as_its_file_does(tmp_path):
    path = tmp_path / "scenario.json"
    path.write_text(json.dumps(scenario(), default=lambda array: array.tolist()))
    planned = cohem.plan(scenario(), cohem.Settings(seed=1, max_rounds=7), seed=4)
    xr.testing.assert_equal(planned, cohem.plan(path, seed=4, max_rounds=7))
    assert json.loads(planned.attrs["settings"])["max_rounds"] == 7


@pytest.mark.parametrize(
    ("series", "fault"),
    [
        (np.zeros(3), "supply_kw: has 3 values"),
        (np.zeros((2, SLOTS)), "supply_kw: .* is not a number"),
        (np.full(SLOTS, np.nan), "supply_kw: is NaN"),
        (np.ma.masked_all(SLOTS), "supply_kw: None is not a number"),
    ],
)
def test_an_array_meets_the_checks_of_a_file(series, fault):
    with pytest.raises(cohem.InputError, match=fault):
        cohem.plan(scenario() | {"supply_kw": series})


def test_errors_name_arguments_and_leave_file_names_alone(tmp_path):
    portfolio, taken = portfolios.write(tmp_path), tmp_path / "a --b.c"
    (taken / "plan.zarr").mkdir(parents=True)
    calls = {
        "scenario: `houses` is for": lambda: cohem.plan(scenario(), houses=3),
        'add `date="YYYY-MM-DD"`': lambda: cohem.plan(portfolio),
        "a --b.c: .* another `out`, or add `overwrite=True`": lambda: cohem.plan(out=taken),
        "^last: 2024-10-01 is before": lambda: cohem.backtest(portfolio, DAY, "2024-10-01"),
        "with the same `out`": lambda: cohem.settle(portfolio, DAY),
        "^date: 5 is not a date": lambda: cohem.bid(portfolio, 5),
        "^settings: give a cohem.Settings": lambda: cohem.plan(settings={"seed": 1}),
    }
    for message, call in calls.items():
        with pytest.raises(cohem.InputError, match=message):
            call()
    portfolio.write_text(portfolio.read_text().replace('column = "spot"', ""))
    with pytest.raises(cohem.InputError, match="with `column` in the portfolio"):
        cohem.bid(portfolio, DAY)


def test_the_daily_steps_return_what_they_write(tmp_path):
    portfolio = portfolios.write(tmp_path)
    bid = cohem.bid(portfolio, DAY)
    written = portfolios.read_csv(tmp_path / f"runs/portfolio/{DAY}/bid/bid.csv")
    assert list(bid.bid_kw) == list(written.bid_kw) and list(bid.start) == list(written.start)
    assert bid.attrs["fallback"] is None and bid.attrs["day"] == str(DAY)
    assert cohem.bid(portfolio, str(DAY), seed=9).attrs == bid.attrs
    plan = cohem.schedule(portfolio, DAY)
    assert list(plan.supply_kw[slice(*plan.attrs["delivery_slots"])]) == list(bid.bid_kw)
    settled = cohem.settle(portfolio, DAY)
    cost = settled.day_ahead_cost.sum() + settled.imbalance_cost.sum()
    assert settled.attrs["cost"] == pytest.approx(cost, abs=1e-5)
