"""No decision on a battery or a heat pump sees a later temperature, price or meter reading.

Each test changes everything that was not yet known at a moment, and compares what was decided.
"""

import homes
import pandas as pd
import portfolios
import pytest
from portfolios import moment, read_csv

import cohem

FIRST, LAST = "2024-10-21", "2024-10-22"
TABLES = homes.BATTERIES + homes.HEAT_PUMPS
TABLES += '[weather]\nfile = "weather.csv"\n[[base_load]]\nfile = "meter.csv"\n'
HOUR = pd.Timedelta("1h")


def write(folder, now=None, published=None, tables=TABLES):
    """From `now` on the readings are others, and from `published` on the day-ahead prices."""

    def changed(table, since, **by):
        later = table.start >= (since or moment("2030-01-01"))
        return table.assign(**{name: table[name] + later * step for name, step in by.items()})

    home, prices = homes.home_table(), portfolios.prices_table()
    swing = 60 * (-1) ** (prices.index // 3)
    prices = changed(changed(prices, published, spot=swing), now, buy=300, sell=-100)
    weather = pd.DataFrame({"start": home.start, "temperature": home.outside + 1})
    times = pd.DatetimeIndex(home.start) + HOUR
    charge = changed(home[["start"]].assign(house="b-1", charge_kwh=2.0), now, charge_kwh=6)
    return homes.write(
        folder,
        tables,
        home_a=changed(home, now, power=0.7, heat=1.0, inside=-2, outside=-9),
        # This one is silent around the moment, so its gaps could be filled from later on.
        home_b=changed(home, now, power=1.5, inside=3, outside=5).query("start.dt.hour % 8 > 2"),
        prices=prices,
        # A day's forecast is known from its gate closure on.
        weather=changed(weather, now and moment("2024-10-23"), temperature=-15),
        meter=changed(portfolios.meter_table(lambda t: 2 + (t.hour > 16)), now, kW=5),
        charge=charge.assign(start=times),
    )


def backtest(folder, *moments):
    cohem.backtest(write(folder, *moments), FIRST, LAST, folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def true(tmp_path_factory):
    return backtest(tmp_path_factory.mktemp("true"))


def power_until(out, end, devices=("battery", "heat_pump")):
    rows = read_csv(out / "power.csv")
    rows = rows[(rows.start < end) & rows.device.isin(devices)]
    return rows.assign(end=rows.end.clip(upper=end)).to_csv(index=False)


def step(out, stage):
    """What a step of the last day decided."""
    plan = cohem.open_plan(out / "days" / LAST / stage)
    return plan[["supply_kw", "batteries_load_kw", "heaters_load_kw", "load_sd_kw"]]


@pytest.mark.parametrize(
    ("time", "published", "same", "other"),
    [
        ("12:00", LAST, ["bid"], ["schedule"]),
        ("13:00", "2024-10-23", ["bid", "schedule"], []),
        ("21:00", "2024-10-23", ["bid", "schedule"], []),
    ],
)
def test_a_backtest_decides_alike_until_the_files_differ(
    true, tmp_path, time, published, same, other
):
    now = moment(f"{FIRST} {time}")
    changed = backtest(tmp_path, now, moment(published))
    assert [step(true, s).equals(step(changed, s)) for s in same + other] == [
        s in same for s in same + other
    ]
    # No thermostat overrules a battery, so its power in the next slot is a decision alone.
    for end, devices in ((now, ["heat_pump"]), (now + HOUR, ["battery"])):
        assert power_until(true, end, devices) == power_until(changed, end, devices)
    assert power_until(true, now + 24 * HOUR) != power_until(changed, now + 24 * HOUR)


def test_steered_stores_start_from_earlier_readings_alone(tmp_path):
    tables = TABLES.replace('unit = "kW"', 'unit = "kW"\nsteered_from = 2024-10-18')
    tables += '[battery_charge]\nfile = "charge.csv"\n'
    bids = []
    for name, now in (("true", None), ("later", "12:00"), ("earlier", "11:00")):
        now = now and moment(f"{FIRST} {now}")
        path = write(tmp_path / name, now, now and moment(LAST), tables)
        for take, day in ((cohem.bid, FIRST), (cohem.schedule, FIRST), (cohem.bid, LAST)):
            take(path, day, tmp_path / name / "days")
        bids.append(step(tmp_path / name, "bid"))
    assert bids[0].equals(bids[1])
    for name in ("batteries_load_kw", "heaters_load_kw"):
        assert not bids[0][name].equals(bids[2][name])
