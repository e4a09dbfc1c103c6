"""Backtests with batteries and heat pumps, checked from the files that they write."""

import json
import shutil
from pathlib import Path

import homes
import numpy as np
import pandas as pd
import portfolios
import pytest
from portfolios import moment, read_csv
from scipy.optimize import linprog

import cohem
from cohem.operation.pages import write_page
from cohem.operation.records import SETTLED_FILE
from cohem.operation.store_history import STORES_FILE, simulation_of, stored_run
from cohem.operation.store_scores import hindsight_earnings
from cohem.portfolio.day import bid_problem
from cohem.portfolio.reading import read_inputs

FIRST, LAST = "2024-10-25", "2024-10-28"
HOURS = pd.date_range(moment(FIRST), moment("2024-10-29"), freq="h", inclusive="left")
USAGE = portfolios.TABLES.split("[prices")[0]
TRUE_HOMES = {"home_a": (6, 0.2), "home_b": (10, 0.15)}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Cars, batteries and heat pumps, over the night in which the clocks go back."""
    folder = tmp_path_factory.mktemp("mixed")
    path = homes.write(folder, USAGE + homes.BATTERIES + homes.HEAT_PUMPS)
    return path, folder / "out", cohem.backtest(path, FIRST, LAST, folder / "out")


def hourly_kw(folder, house, hours=HOURS):
    rows = read_csv(folder / "power.csv").query("house == @house")
    assert rows.requested.isna().all() and (rows.power_kw != 0).all()
    return np.array([rows.power_kw[(rows.start <= t) & (t < rows.end)].sum() for t in hours])


def measured(path, name):
    return read_csv_by_start(path.with_name(f"{name}.csv")).loc[HOURS]


def read_csv_by_start(path):
    return pd.read_csv(path, parse_dates=["start"], index_col="start")


def charge_kwh(power_kw):
    return 3 + np.cumsum(np.where(power_kw > 0, 0.9 * power_kw, power_kw / 0.95))


def test_batteries_start_from_their_charge_and_keep_their_limits(mixed):
    _, out, results = mixed
    powers = [hourly_kw(out, house) for house in ("b-1", "b-2")]
    charges = np.array([charge_kwh(power_kw) for power_kw in powers])
    assert np.abs(powers).max() <= 4 and charges.min() > -1e-4 and 9.9 < charges.max() < 10.0001
    assert results.battery_charge_kwh.to_numpy() == pytest.approx(charges.sum(axis=0), abs=1e-3)
    assert results.wear_cost.sum() == pytest.approx(-0.01 * np.minimum(powers, 0).sum(), abs=1e-4)
    assert results.battery_spot_earnings > 0.8 * results.battery_hindsight_earnings


def test_the_true_homes_stay_in_their_band_and_are_no_colder(mixed):
    path, out, results = mixed
    means = []
    for house, (capacity, loss) in TRUE_HOMES.items():
        own, kept, warmer = measured(path, house), np.exp(-loss / capacity), [0.0]
        for more_kw in homes.cop(own.outside) * (hourly_kw(out, house) - own.power):
            warmer.append(kept * warmer[-1] + (1 - kept) * more_kw / loss)
        # The fitted model keeps the band exactly, and is a few per cent off the true one.
        assert 0.9 < np.abs(warmer).max() < 1.08
        means.append(np.mean(warmer[1:]))
    assert 0 < min(means) <= max(means) < 0.45
    assert results.coldest_home_mean_k == pytest.approx(min(means), abs=0.03)
    assert results.warmer_min_k.min() >= -1.000001 and results.warmer_max_k.max() <= 1.000001
    assert results.heater_spot_saving > 0


def test_the_days_cost_what_the_bids_and_every_device_do(mixed):
    path, out, results = mixed
    stores_kw = sum(hourly_kw(out, house) for house in ("b-1", "b-2", *TRUE_HOMES))
    jobs = pd.concat(map(read_csv, out.glob("days/*/settlement/starts.csv"))).dropna()
    jobs, hour = jobs.drop_duplicates(), pd.Timedelta("1h")
    overlap = [(jobs.end.clip(t, t + hour) - jobs.start.clip(t, t + hour)) for t in HOURS]
    cars_kw = np.array(
        [(jobs.energy_kwh * part / (jobs.end - jobs.start)).sum() for part in overlap]
    )
    bid_kw, price = read_csv(out / "bids.csv").bid_kw.to_numpy(), measured(path, "prices")
    short = stores_kw + cars_kw - bid_kw
    cost = (price.spot * bid_kw + short * price.buy.where(short > 0, price.sell)).sum() / 1000
    days = pd.read_csv(out / "days.csv")
    assert days.cost.sum() == pytest.approx(cost + days.wear_cost.sum(), abs=1e-3)
    own_kw = sum(measured(path, house).power for house in TRUE_HOMES).to_numpy()
    assert results.unscheduled_heaters_load_kw.to_numpy() == pytest.approx(own_kw, abs=1e-5)
    assert results.late_requests == 0 and results.saving_share > 0.2


def test_the_daily_steps_repeat_a_backtest_on_files_that_end_at_their_time(mixed, tmp_path):
    """So nothing later was seen, and a new process finds the stores as the last one left them."""
    path, out, _ = mixed
    days = shutil.copytree(out / "days", tmp_path / "days")
    files = {name: pd.read_csv(path.with_name(f"{name}.csv")) for name in TRUE_HOMES}
    for stage, time in (("bid", "12:00"), ("schedule", "13:00")):
        now = moment(f"2024-10-27 {time}")
        cut = {name: table[pd.to_datetime(table.start) < now] for name, table in files.items()}
        known = homes.write(tmp_path, USAGE + homes.BATTERIES + homes.HEAT_PUMPS, **cut)
        getattr(cohem, stage)(known, LAST, days, overwrite=True)
    for name, read in (("bid/bid.csv", pd.read_csv), ("schedule/stores.parquet", pd.read_parquet)):
        again, first = (read(folder / LAST / name) for folder in (days, out / "days"))
        pd.testing.assert_frame_equal(again, first)


def test_the_pages_show_each_kind_of_device(mixed, tmp_path):
    _, out, _ = mixed
    settled = shutil.copytree(out / "days" / LAST / "settlement", tmp_path / "settlement")
    write_page(settled)
    for folder in (out, settled):
        page = (folder / "report.html").read_text("utf-8")
        for words in ("Power by kind of device", "State of charge", "Coldest to warmest", "wear"):
            assert words in page


def test_what_the_stores_end_with_is_valued_at_the_mean_price(mixed):
    path, _, results = mixed
    price, end = measured(path, "prices").spot.mean() / 1000, results.isel(time=-1)
    assert results.battery_stored_value == pytest.approx((end.battery_charge_kwh - 6) * price)
    # The true homes hold 6 and 10 kWh a kelvin.
    cop = homes.cop(measured(path, "home_a").outside.iloc[-1])
    ends_k = np.array([end.warmer_min_k, end.warmer_max_k])
    low, high = (ends_k @ kwh / cop * price for kwh in ([10.5, 6.3], [5.7, 9.5]))
    assert low <= results.heater_stored_value <= high < 0


def test_a_battery_that_cannot_reach_its_final_charge_does_its_best(tmp_path):
    tables = homes.BATTERIES.replace("charge_kw = 4", "charge_kw = 0.1\nfinal_kwh = 10")
    path, days = homes.write(tmp_path, tables), tmp_path / "days"
    for step in (cohem.bid, cohem.schedule, cohem.settle):
        step(path, FIRST, days)
    assert hourly_kw(days / FIRST / "settlement", "b-2", HOURS[:24]) == pytest.approx(0.1)
    page = (days / FIRST / "bid/report.html").read_text("utf-8")
    assert "Does its best" in page and "b-2" in page and "State of charge" in page


def test_a_heat_pump_that_is_too_small_is_named_and_its_home_stays_warm(tmp_path):
    tables = homes.HEAT_PUMPS + "max_kw = 0.4\n"
    path, days = homes.write(tmp_path, tables, home_a=homes.home_table()), tmp_path / "days"
    for step in (cohem.bid, cohem.schedule, cohem.settle):
        step(path, FIRST, days)
    (warning,) = json.loads((days / FIRST / "bid/record.json").read_text())["warnings"]
    assert "house 'home_a', 'heat_pump': it is too small for the cold" in warning
    assert cohem.open_plan(days / FIRST / "bid").heaters_load_kw[12:].values == pytest.approx(0.4)
    slots = read_csv(days / FIRST / "settlement" / SETTLED_FILE)
    assert slots.warmer_min_k.min() == pytest.approx(-1, abs=1e-5)
    assert slots.forecast_kw.mean() == pytest.approx(slots.unscheduled_load_kw.mean(), rel=0.3)


def test_with_no_schedule_a_home_heats_as_it_did_and_gaps_are_filled(tmp_path):
    table = homes.home_table()
    gap = table.start.between(HOURS[5], HOURS[7])
    path = homes.write(tmp_path, homes.HEAT_PUMPS, home_a=table[~gap])
    cohem.bid(path, FIRST, tmp_path / "days")
    cohem.settle(path, FIRST, tmp_path / "days")
    folder = tmp_path / "days" / FIRST / "settlement"
    filled = table.power.mask(gap, table.power.shift(24))[table.start.isin(HOURS[:24])]
    assert hourly_kw(folder, "home_a", HOURS[:24]) == pytest.approx(filled.to_numpy(), abs=1e-5)
    assert "filled from the day before: 'home_a'" in (folder / "record.json").read_text()


def test_readings_replace_the_simulation_once_the_stores_are_steered(tmp_path):
    table, days = homes.home_table(), tmp_path / "days"
    table.loc[table.start >= moment(FIRST), "inside"] -= 3
    times = [moment("2024-10-24 11:30"), moment("2024-10-25 12:00"), moment("2024-10-25 14:00")]
    charge = pd.DataFrame({"time": times, "house": "b-2", "charge_kwh": [9, 1.5, 7]})
    tables = f'{homes.HEAT_PUMPS}steered_from = {FIRST}\n[battery_charge]\nfile = "charge.csv"\n'
    path = homes.write(tmp_path, homes.BATTERIES + tables, home_a=table, charge=charge)
    for day in (FIRST, "2024-10-26"):
        cohem.bid(path, day, days)
        cohem.schedule(path, day, days)
    assert cohem.open_plan(days / FIRST / "bid").battery_charge_kwh[0] == 3 + 9
    stores = pd.read_parquet(days / "2024-10-26/schedule/stores.parquet").set_index("house")
    assert stores.past_level["b-2"][23] == 1.5 and stores.level["home_a"] == -1
    cohem.settle(path, FIRST, days)
    drawn_kw = hourly_kw(days / FIRST / "settlement", "home_a", HOURS[:24])
    assert drawn_kw == pytest.approx(measured(path, "home_a").power[:24].to_numpy(), abs=1e-5)
    with pytest.raises(cohem.InputError, match="backtest the days before steered_from"):
        cohem.backtest(path, FIRST, FIRST)


def test_stores_1_opens_after_the_portfolio_has_changed(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stored/stores-1.parquet", tmp_path / STORES_FILE)
    tables = homes.BATTERIES.replace("houses = 2", "houses = 3") + homes.HEAT_PUMPS
    inputs = read_inputs(homes.write(tmp_path, tables, home_b=homes.home_table()))
    begins = int(moment("2024-10-21 13:00").timestamp())
    state = simulation_of(inputs, tmp_path, begins).state(begins)
    assert state.charge_kwh == pytest.approx([9.858683, 9.838404, 3])
    assert [*state.warmer_k, *state.warmth_k_hours] == pytest.approx([1, 11.631442])
    drawn_kwh = stored_run(inputs, tmp_path, begins).power_kw.sum(axis=1)
    assert drawn_kwh == pytest.approx([7.623562, 7.613678, np.nan, 18.707708], nan_ok=True)


def test_a_grid_fee_keeps_selfish_batteries_from_cycling(tmp_path):
    fees = '[prices]\ngrid_fee_per_mwh = { "22:30" = 500, "06:00" = 200 }\nfeed_in_per_mwh = 60\n'
    path = homes.write(tmp_path, homes.BATTERIES + fees)
    market = bid_problem(path, moment(FIRST).date()).market
    assert list(market.grid_fee_per_kwh[[9, 10, 11, 17, 18]]) == [0.2, 0.35, 0.5, 0.5, 0.2]
    plan = cohem.plan(path, date=FIRST, max_rollouts=8)
    assert abs(plan.selfish_load_kw).max() < 1e-3 and abs(plan.expected_load_kw).max() > 7


def least_cost(buy, sell, hours):
    """Of one of the tests' batteries, by a linear programme."""
    slots = len(buy)
    stored = hours * np.hstack([0.9 * np.tri(slots), -np.tri(slots) / 0.95])
    room = [7] * slots + [3] * (slots - 1) + [0]
    prices = hours * np.concatenate([buy, 0.01 - sell])
    return linprog(prices, np.vstack([stored, -stored]), room, bounds=(0, 4)).fun


def test_hindsight_is_the_optimum_of_a_linear_programme(tmp_path):
    batteries = read_inputs(homes.write(tmp_path, homes.BATTERIES)).batteries
    price = np.random.default_rng(0).uniform(0.02, 0.3, 60)
    most = -2 * least_cost(price, price, 0.5)
    assert hindsight_earnings(batteries, price, 0.5) == pytest.approx(most, rel=1e-5)


def test_a_house_pays_the_least_that_its_stores_could_cost_it(tmp_path):
    """Whatever the retailer does with them, here under a limit that binds."""
    tables = homes.BATTERIES + homes.HEAT_PUMPS + "[prices]\ngrid_fee_per_mwh = 15\n"
    path = homes.write(tmp_path, tables, "feeder_limit_kw = 4", home_a=homes.home_table())
    plan = cohem.plan(path, date=FIRST, out=tmp_path / "run", max_rollouts=8)
    bill, price = cohem.open_plan(tmp_path / "run", by_house=True).bill, plan.tariff_per_kwh.values
    assert plan.peak_kw < 4.1 and plan.selfish_peak_kw > 8
    least = least_cost(price[12:] + 0.015, price[12:], 1)
    assert bill.sel(house="b-1") == pytest.approx(least, rel=0.005) and least < -0.3
    alone = plan.unscheduled_load_kw.values @ (price + 0.015)
    assert 0.5 * alone < bill.sel(house="home_a") < 0.95 * alone
