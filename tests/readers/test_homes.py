import pytest

from cohem.errors import InputError
from cohem.readers.batteries import read_batteries
from cohem.readers.heat_pumps import (
    HeatPumpOptions,
    TemperatureOptions,
    read_heat_pumps,
    read_temperatures,
)
from cohem.readers.options import TableOptions

COLUMNS = {"electric": "power", "indoor": "room"}


def written(tmp_path, text):
    (path := tmp_path / "file.csv").write_text(text, "utf-8")
    return path


def hourly(header, *rows):
    return "\n".join([header, *(f"2025-01-06T{n:02}:00Z,{row}" for n, row in enumerate(rows))])


def test_keys_stand_in_for_what_a_row_of_batteries_lacks(tmp_path):
    text = "House;Capacity kWh;charge_kw;initial_kwh;Make\n007;13,5;5;;x\nNA;10;;2;y\n"
    found = read_batteries(written(tmp_path, text), TableOptions(), {"charge_kw": 3})
    rows = found.table[["house", "capacity_kwh", "initial_kwh", "final_kwh", "discharge_kw"]]
    assert rows.to_numpy().tolist() == [["007", 13.5, 6.75, 6.75, 5], ["NA", 10, 2, 2, 3]]
    assert found.warnings == ["Columns that are no key of a battery, not used: 'Make'."]


def test_a_spreadsheet_s_units_and_totals_are_no_batteries(tmp_path):
    text = "house,capacity_kwh,charge_kw\n,kWh,kW\nSumner,5,2\nb,10,3\nTotal,15,5\n"
    found = read_batteries(written(tmp_path, text), TableOptions(), {})
    assert list(found.table.house) == ["Sumner", "b"] and "(line 5): left out" in found.warnings[0]


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("a,10,5,95", "line 2, column 'charge_efficiency': input should be less than or equal"),
        ("a,10,5000,1", "line 2: the power is out of proportion"),
        ("a,10,5,1\nb,,5,1", "line 3, column 'capacity_kwh': missing"),
        ("a,10,5,1\na,8,5,1", "line 3, column 'house': 'a' has a battery above too"),
        (",10,5,1", "line 2, column 'house': missing"),
        ("", "has no batteries"),
    ],
)
def test_a_bad_battery_is_named_by_its_line(tmp_path, rows, fault):
    path = written(tmp_path, f"house,capacity_kwh,charge_kw,charge_efficiency\n{rows}\n")
    with pytest.raises(InputError, match=fault):
        read_batteries(path, TableOptions(), {})


def test_units_are_converted_and_a_broken_sensor_is_a_gap(tmp_path):
    text = hourly("time,power (Wh),room (°F)", "500,68", "1500,-196.6", "0,50")
    found = read_heat_pumps(written(tmp_path, text), HeatPumpOptions(columns=COLUMNS))
    home = found.houses[""]
    assert list(home["electric"].value) == [0.5, 1.5, 0]
    assert list(home["indoor"].value) == pytest.approx([20, 10])
    assert "is outside 1 to 45 °C (line 3): taken as missing" in found.warnings[0]


def test_a_file_may_hold_many_homes_and_a_dead_sensor_stops_none(tmp_path):
    lines = [hourly("time,id,power,room", "a,1,20", "a,2,21", "a,3,21")]
    lines += [hourly("", "b,4,", "b,5,", "b,6,"), hourly("", "c,,20", "c,,20")]
    options = HeatPumpOptions(columns=COLUMNS | {"house": "id"}, unit="kW")
    found = read_heat_pumps(written(tmp_path, "".join(lines)), options)
    assert {house: list(home) for house, home in found.houses.items()} == {
        "a": ["electric", "indoor"],
        "b": ["electric"],
    }
    assert list(found.houses["b"]["electric"].value) == [4, 5, 6]
    assert "left out: 'c'" in found.warnings[0]


@pytest.mark.parametrize(
    ("header", "rows", "fault"),
    [
        ("power,room", ["1,20", "2,21"], "states no unit"),
        ("power kW,room", ["900,20", "1200,21"], "which is no home's; set unit"),
        ("power kW,room", ["-1,20", "-2,21"], "often negative"),
        ("power kW,room", ["1,68", "2,70"], 'set temperature_unit = "F"'),
        ("power kW,hall", ["1,20", "2,21"], "has no column 'room'"),
    ],
)
def test_a_history_that_cannot_be_right_is_refused(tmp_path, header, rows, fault):
    path = written(tmp_path, hourly(f"time,{header}", *rows))
    with pytest.raises(InputError, match=fault):
        read_heat_pumps(path, HeatPumpOptions(columns=COLUMNS))


def test_the_temperature_is_found_among_other_weather(tmp_path):
    header = "time,wind_speed,temperature_2m,apparent_temperature"
    path = written(tmp_path, hourly(header, "9,274.15,1", "8,271.15,2"))
    found = read_temperatures(path, TemperatureOptions(unit="K"))
    assert list(found.table.temperature_c) == pytest.approx([1, -2])
