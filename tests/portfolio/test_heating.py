from dataclasses import replace

import homes
import numpy as np
import pandas as pd
import pytest
from portfolios import DAY, ZONE, moment

import cohem
from cohem.errors import InputError
from cohem.operation.readiness import describe
from cohem.portfolio import thermal
from cohem.portfolio.as_of import as_of
from cohem.portfolio.daily_pattern import UsualDay
from cohem.portfolio.day import Outlook
from cohem.portfolio.heat_forecast import heat_forecast
from cohem.portfolio.inputs import NotReadyError
from cohem.portfolio.reading import read_inputs

GATE = moment("2024-10-21 12:00")
WEATHER = '[weather]\nfile = "weather.csv"\n'


def fitted(*tables):
    columns = ["power", "heat", "inside", "outside"]
    return thermal.fit_homes(*np.transpose([table[columns] for table in tables], (2, 0, 1)))


def outlook(folder, tables=homes.HEAT_PUMPS, **files):
    return Outlook.of(as_of(read_inputs(homes.write(folder, tables, **files)), DAY))


def test_the_fit_finds_the_house_that_made_the_history():
    found = fitted(homes.home_table(4, 0.25), homes.home_table(14, 0.12, seed=1))
    assert list(found.held) == ["", ""] and (found.explained > 0.9).all()
    assert list(found.capacity_kwh_per_k) == pytest.approx([4, 14], rel=0.05)
    assert list(found.loss_kw_per_k) == pytest.approx([0.25, 0.12], rel=0.1)
    assert list(found.cop_at_0_c) == pytest.approx([3.2, 3.2], rel=0.01)
    assert list(found.cop_per_k) == pytest.approx([0.1, 0.1], rel=0.05)


def test_the_cop_is_the_mean_and_not_that_of_the_last_kilowatt():
    table = homes.home_table()
    table["power"] *= (table.heat / 4).clip(1)  # hotter water for more heat
    found = fitted(table).iloc[0]
    cop = found.cop_at_0_c + found.cop_per_k * table.outside
    assert (cop * table.power).sum() == pytest.approx(table.heat.sum(), rel=0.01)


def test_a_noisy_history_is_shrunk_toward_the_prior():
    clean = homes.home_table(20, 0.2)
    noisy = clean.assign(inside=clean.inside + np.random.default_rng(0).normal(0, 0.35, len(clean)))
    sharp, shrunk = fitted(clean, noisy).capacity_kwh_per_k
    assert sharp == pytest.approx(20, rel=0.05)
    assert thermal.PRIOR_CAPACITY_KWH_PER_K < shrunk < 0.95 * sharp


def test_a_model_that_explains_little_is_trusted_only_in_a_steady_home():
    table = homes.home_table()
    noise = np.random.default_rng(0).normal(0, 1, len(table))
    noisy, steady = (
        table.assign(inside=20 + k * (table.inside - 20 + 0.85 * noise)) for k in (0.5, 0.15)
    )
    found = fitted(noisy, steady)
    assert (found.explained < 0.2).all()
    assert "explains under 20%" in found.held[0] and "explains" not in found.held[1]


def test_a_sensor_in_the_sun_does_not_decide_the_fit():
    table = homes.home_table()
    table.loc[[100, 300, 500], "inside"] += 20
    assert fitted(table).capacity_kwh_per_k[0] == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize(
    ("inside", "reason"),
    [
        (lambda t: 20.0, "no clear effect"),
        (lambda t: t.inside.sample(frac=1, random_state=0).to_numpy(), "no clear effect"),
        (lambda t: 40 - t.inside, "no clear effect"),
        (lambda t: t.inside.where(t.start > moment("2024-10-17")), "under 7 days"),
        (lambda t: None, "under 7 days"),
    ],
)
def test_a_home_that_fits_badly_is_forecast_and_not_moved(tmp_path, inside, reason):
    good = homes.home_table()
    found = outlook(tmp_path, home_a=good, home_b=good.assign(inside=inside))
    fleet = found.problem().fleet.part(0, 2)()
    heaters = next(table for table in fleet.tables if table.kind == "heaters")
    assert list(fleet.house_id[heaters.house]) == ["home_a"]
    assert fleet.base_load_kw.sum(axis=0) == pytest.approx(found.stores.heat.own_kw[0], rel=1e-5)
    (warning,) = found.view.warnings
    assert reason in warning and warning.endswith("'home_b'.")


def test_no_home_is_moved_in_warm_weather(tmp_path):
    found = outlook(tmp_path, home_a=homes.home_table(outdoor_c=homes.outdoor() + 14))
    assert list(found.stores.heat.homes.held) == ["it is too warm outside to heat"]


def test_check_says_how_well_each_home_fits(tmp_path):
    good = homes.home_table()
    lines = describe(read_inputs(homes.write(tmp_path, home_a=good, home_b=good.assign(inside=20))))
    assert lines[0] == "batteries: 2 in 2 houses, 20 kWh, 8 kW in and 8 kW out"
    assert "2 homes, of which 1 can be moved" in lines[1]
    house, capacity, *_, explained, _, moved = lines[3].split()
    assert (house, moved) == ("home_a", "yes") and float(explained[:-1]) > 90
    assert float(capacity) == pytest.approx(6, rel=0.05) and "no: its heating" in lines[4]


def test_no_forecast_sees_a_later_temperature_or_power(tmp_path):
    table = homes.home_table()
    table.loc[table.start.between(GATE - pd.Timedelta("3h"), GATE), "power"] = None
    other = table.copy()
    other.loc[other.start >= GATE, ["power", "heat", "inside", "outside"]] = 3.0
    weather = pd.DataFrame({"start": table.start, "temperature": table.outside})
    later = weather.assign(temperature=table.outside.where(table.start < moment("2024-10-23"), 30))
    one, two = (
        outlook(tmp_path / name, homes.HEAT_PUMPS + WEATHER, home_a=home, weather=told).stores.heat
        for name, home, told in (("one", table, weather), ("two", other, later))
    )
    pd.testing.assert_frame_equal(one.homes, two.homes)
    for name in ("own_kw", "outdoor_c", "cop", "weather_error_kw", "other_error_kw"):
        assert np.array_equal(getattr(one, name), getattr(two, name))


def test_a_forecast_of_frost_raises_the_load_and_narrows_its_band(tmp_path):
    outdoor_c = homes.outdoor() - 8 * (GATE + pd.Timedelta("2h") <= homes.START)
    table = homes.home_table(outdoor_c=outdoor_c)
    # The forecast is for the valley, and always 2 K too warm for this home.
    weather = pd.DataFrame({"start": table.start, "temperature": outdoor_c + 2})
    blind = outlook(tmp_path, home_a=table).stores.heat
    told = outlook(tmp_path, homes.HEAT_PUMPS + WEATHER, home_a=table, weather=weather).stores.heat
    drawn_kw = table.power[table.start >= GATE].to_numpy()[12:36].mean()
    assert told.own_kw[0, 12:36].mean() == pytest.approx(drawn_kw, rel=0.15)
    assert blind.own_kw[0, 12:36].mean() < 0.75 * drawn_kw
    shares = [h.weather_error_kw[12:36].sum() / h.own_kw[0, 12:36].sum() for h in (told, blind)]
    assert shares[0] < 0.6 * shares[1]


def test_a_forecast_for_another_place_is_not_believed(tmp_path):
    table, elsewhere = homes.home_table(), homes.outdoor(seed=5, swing_k=6)
    weather = pd.DataFrame(
        {"start": table.start, "temperature": elsewhere - 15 * (GATE < homes.START)}
    )
    blind = outlook(tmp_path, home_a=table).stores.heat
    told = outlook(tmp_path, homes.HEAT_PUMPS + WEATHER, home_a=table, weather=weather).stores.heat
    assert abs(told.outdoor_c - blind.outdoor_c).max() < 4


def test_the_band_of_many_homes_holds_the_weather_that_they_share(tmp_path):
    files = {f"home_{n}": homes.home_table(seed=n) for n in range(12)}
    inputs = read_inputs(homes.write(tmp_path, homes.HEAT_PUMPS, **files))
    clock, held, shares = inputs.clock, [], []
    for day in pd.date_range("2024-10-16", "2024-10-31").date:
        view = as_of(inputs, day)
        edges = clock.edges(view.now, clock.day_edges(day)[-1])
        heat = heat_forecast(view.heating, None, clock, edges)
        error_kw = (inputs.heating.own_kw_on(edges) - heat.own_kw).sum(axis=0)[12:]
        held += list(
            abs(error_kw) < 1.28 * np.hypot(heat.weather_error_kw, heat.other_error_kw)[12:]
        )
    assert 0.68 < np.mean(held) < 0.92
    for count in (1, 12):
        hourly = {role: values[:count] for role, values in view.heating.hourly.items()}
        before = UsualDay(*(values[:count] for values in view.heating.before))
        some = replace(view.heating, homes=view.heating.homes[:count], hourly=hourly, before=before)
        heat = heat_forecast(some, None, clock, edges)
        shares.append(
            np.array([heat.weather_error_kw, heat.other_error_kw]).sum(1) / heat.own_kw.sum()
        )
    weather, other = shares[1] / shares[0]
    assert weather == pytest.approx(1, abs=0.1) and other < 0.6


def test_a_plan_s_band_and_baseline_follow_the_night_s_setback(tmp_path):
    table = homes.home_table()
    found = outlook(tmp_path, home_a=table)
    plan = cohem.plan(tmp_path / "portfolio.toml", date=DAY, max_rollouts=8)
    middle_c = ((plan.room_min_c + plan.room_max_c) / 2).to_numpy()
    usual_c = table.inside.groupby(homes.START.tz_convert(ZONE).hour).mean()
    assert middle_c[[16, 27]] == pytest.approx([usual_c[4], usual_c[15]], abs=0.2)
    assert usual_c[15] - usual_c[4] > 1
    assert plan.unscheduled_load_kw.to_numpy() == pytest.approx(
        found.stores.heat.own_kw[0], abs=1e-4
    )
    assert (plan.room_temperature_c - middle_c)[:36].mean() > 0


def test_a_steered_home_keeps_the_usual_day_that_it_had_before(tmp_path):
    table, key = homes.home_table(), "steered_from = 2024-10-12\n"
    steered, night = moment("2024-10-12") <= homes.START, homes.START.tz_convert(ZONE).hour < 6
    moved = table.assign(
        inside=table.inside + steered * night, power=table.power.mask(steered, 3.0 * night)
    )
    own, drifted, kept = (
        outlook(tmp_path, homes.HEAT_PUMPS + keys, home_a=home).stores.heat
        for keys, home in (("", table), ("", moved), (key, moved))
    )
    assert drifted.usual_c[0, 16] - own.usual_c[0, 16] > 0.5
    assert kept.usual_c == pytest.approx(own.usual_c, abs=0.2)
    shares = [
        heat.own_kw[0, 12:18].sum() / heat.own_kw[0, 12:36].sum() for heat in (own, drifted, kept)
    ]
    assert shares[1] > 0.6 and shares[2] == pytest.approx(shares[0], abs=0.05)


def test_one_silent_home_does_not_stop_a_day_but_most_do(tmp_path):
    table = homes.home_table()
    early = table[table.start < moment("2024-10-15")]
    found = outlook(tmp_path, home_a=table, home_b=table, home_c=early)
    assert not found.stores.heat.own_kw[2].any()
    assert "no recent readings" in found.view.warnings[0]
    with pytest.raises(NotReadyError, match="most homes end by 2024-10-14T22:00:00Z"):
        outlook(tmp_path, home_a=table, home_b=early, home_c=early)


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        (homes.BATTERIES * 2, "house 'b-1' has two devices named 'battery'"),
        (homes.BATTERIES + "final_kwh = 80", r"batteries\[0\]: final_kwh is above capacity_kwh"),
        ("[[batteries]]\nhouse = 1\ncharge_kw = 2", "capacity_kwh: missing"),
        (homes.BATTERIES + 'file = "b.csv"', "the file names the houses"),
        (homes.BATTERIES + "[prices]\ngrid_fee_per_mwh = -3", "a fee is below 0"),
        (homes.BATTERIES + WEATHER, r"only \[\[heat_pumps\]\] use it"),
        (homes.HEAT_PUMPS.replace(', outdoor = "outside"', ""), "name the outdoor column"),
    ],
)
def test_faults_of_the_tables_are_named(tmp_path, tables, fault):
    with pytest.raises(InputError, match=fault):
        read_inputs(homes.write(tmp_path, tables + "\n", home_a=pd.DataFrame()))
