import numpy as np
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.meters import read_load
from cohem.readers.options import LoadOptions

TIMES = pd.date_range("2025-01-15", periods=48, freq="30min", tz="UTC", unit="us")


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **options):
        (tmp_path / "meter.csv").write_text("\n".join([header, *rows]))
        return read_load(tmp_path / "meter.csv", LoadOptions(timezone="UTC", **options))

    return read


def stamped(values):
    return [f"{time:%F %R},{value}" for time, value in zip(TIMES, values, strict=False)]


@pytest.mark.parametrize(
    ("name", "unit", "load_kw"),
    [
        ("KWH/hh (per half hour) ", None, 3),
        ("consumption_kwh", None, 3),
        ("Use K Wh", None, 3),
        ("Power (W)", None, 0.0015),
        ("Demand kW", None, 1.5),
        ("Watt-hours", None, 0.003),
        ("GC", "kW", 1.5),
    ],
)
def test_power_and_energy_become_mean_power(read, name, unit, load_kw):
    table = read(f",{name}", stamped([1.5] * 3), unit=unit).table
    assert table.load_kw.tolist() == [load_kw] * 3


def test_a_unit_is_never_guessed(read):
    with pytest.raises(InputError, match="--unit"):
        read("time,GC", stamped([1.5] * 3))


def test_a_running_total(read):
    rows = stamped(1000 + np.arange(20) ** 2)
    with pytest.raises(InputError, match="--cumulative"):
        read("time,kWh", rows)
    table = read("time,kWh", rows, cumulative=True).table
    assert table.start.tolist() == TIMES[:19].tolist()
    assert table.load_kw.tolist() == list(range(2, 76, 4))


def test_days_as_rows_in_a_long_table(read):
    ends = ",".join(f"{time.hour}:{time:%M}" for time in TIMES + pd.Timedelta(minutes=30))
    rows = [
        f"{customer},GC,15-Jan-25," + ",".join(str(customer * i) for i in range(48))
        for customer in (1, 2)
    ]
    options = {"where": {"Customer": "2"}, "unit": "kWh", "cumulative": False}
    table = read(f"Customer,Category,date,{ends}", rows, **options).table
    assert table.start.tolist() == TIMES.tolist()
    assert table.load_kw.tolist() == list(range(0, 192, 4))


def test_a_long_table_with_numbers_as_ids_names_its_key(read):
    rows = [f"{meter},{row}" for meter in range(1001, 1009) for row in stamped([meter / 1e3] * 3)]
    with pytest.raises(InputError, match="--where 'meter=1001'"):
        read("meter,time,kW", rows)
    assert read("meter,time,kW", rows, where={"meter": "1002"}).table.load_kw[0] == 1.002
