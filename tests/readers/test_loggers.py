"""Registers, loggers that keep no time, and a few bad rows."""

import numpy as np
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.meters import read_load
from cohem.readers.options import LoadOptions, SessionOptions, TraceOptions
from cohem.readers.sessions import read_sessions
from cohem.readers.text import NamedBytes
from cohem.readers.traces import read_trace

FIRST = pd.Timestamp("2025-01-15", tz="UTC")


def log(header, rows, step=900):
    """`rows` by their second, or one for each step; a list stands for several at one time."""
    rows = (
        rows.items() if isinstance(rows, dict) else zip(range(0, 10**9, step), rows, strict=False)
    )
    lines = [
        f"{(FIRST + pd.Timedelta(seconds=second)).isoformat()},{cells}"
        for second, each in rows
        for cells in (each if isinstance(each, list) else [each])
    ]
    return NamedBytes("log", "\n".join([header, *lines]).encode())


def load_kw(source, drawn=True, **options):
    return read_load(source, LoadOptions(**options), drawn=drawn).table.load_kw.tolist()


LONG = "time,Register,kWh"


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (LONG, ["Night,1", "Night,2", "Day,3"]),
        (LONG, [["HT,0", "NT,1"], ["HT,0", "NT,2"], ["HT,3", "NT,0"]]),
        (
            LONG,
            [[f"Import {k},{v}", f"Export {k},9"] for k, v in [("T1", 1), ("T1", 2), ("T2", 3)]],
        ),
        ("time,Offtake 1.8.1 kWh,Injection kWh,L1 max W", ["1,9,5", "2,9,5", "3,9,5"]),
        ("time,Peak kWh,Off-peak kWh", [",1", ",2", "3,"]),
        ("time,1.8.1 kWh,1.8.2 kWh,2.8.1 kWh", ["70,50,9", "71,50,9", "73,50,9", "73,53,9"]),
        (LONG, [[f"T1,{a}", f"T2,{b}"] for a, b in [(70, 50), (71, 50), (73, 50), (73, 53)]]),
    ],
    ids=[
        "in turn",
        "with zeros",
        "with export",
        "among others",
        "columns",
        "totals",
        "totals in rows",
    ],
)
def test_day_and_night_registers_are_one_load(header, rows):
    assert load_kw(log(header, rows)) == [4, 8, 12]


def test_a_register_that_is_neither_import_nor_export_is_named():
    source = log(LONG, [["Import,1", "Export,2", "Boiler,3"]] * 2)
    assert load_kw(source) == [4, 4]
    assert "'Boiler' name neither import nor export" in read_load(source, drawn=True).warnings[1]
    assert load_kw(source, where=["Register=Boiler"]) == [12, 12]


def test_export_is_passed_over_only_for_what_is_drawn_and_can_be_chosen():
    wide = log("time,Import kWh,Export T1 kWh,Export T2 kWh", ["1,2,0", "1,0,3"])
    long = log(LONG, [["Import,1", "Export day,2"], ["Import,1", "Export night,3"]])
    for source in (wide, long):
        assert "is not subtracted" in read_load(source, drawn=True).warnings[0]
        with pytest.raises(InputError, match=r"--column|--where"):
            read_load(source)
    assert load_kw(wide, column="Export") == load_kw(wide, column="3+4") == [8, 12]
    assert load_kw(long, where=["Register=Export day", "Register=Export night"]) == [8, 12]


def test_delivered_and_received_energy_in_tables_of_their_own():
    tables = [
        log(f"time,{name} kWh", [kwh] * 2).data for name, kwh in [("Received", 2), ("Delivered", 1)]
    ]
    source = NamedBytes("usage", b"\n\n".join(tables))
    assert (load_kw(source), load_kw(source, column="Received")) == ([4, 4], [8, 8])


def test_a_short_running_total_is_not_taken_for_a_great_load():
    with pytest.raises(InputError, match="--cumulative"):
        load_kw(log("time,kWh", [900.0, 900.1, 900.3, 900.4]))


STEADY = {0: 0, 60: 1800, 70: 1810, 80: 1790, 90: 1800, 1260: 0, 1270: 1}


def energy_kwh(source, **options):
    return np.nansum(read_trace(source, TraceOptions(**options)).table.power_kw) / 60


@pytest.mark.parametrize("time", ["time", "last_changed"])
def test_a_value_that_is_written_on_change_holds(time):
    source = log(f"{time},W", STEADY)
    assert energy_kwh(source) == pytest.approx(0.6, abs=1e-4)
    assert energy_kwh(source, on_change=False) < 0.05
    table = read_load(source).table
    hours = (table.end - table.start) / pd.Timedelta(hours=1)
    assert (table.load_kw * hours).sum() == pytest.approx(0.6, abs=1e-4)


def test_a_loggers_word_for_no_value_ends_the_hold():
    rows = dict(sorted((STEADY | {660: "unavailable"}).items()))
    assert energy_kwh(log("last_changed,W", rows)) == pytest.approx(0.3, abs=1e-4)


def test_a_loggers_number_for_no_value_is_no_load():
    np.testing.assert_array_equal(load_kw(log("time,kW", [2, -9999, 2])), [2, np.nan, 2])
    assert load_kw(log("time,kW", [-980, -999, 2])) == [-980, -999, 2]


def test_a_running_appliance_is_not_held_for_a_day_on_a_guess():
    assert energy_kwh(log("time,W", {0: 0, 60: 1800, 70: 1810, 86400: 0, 86410: 1})) < 0.05


@pytest.mark.parametrize("step", [1, 0.25], ids=["one stamp", "fractions"])
def test_several_samples_a_second(step):
    watts = [400, 800, 1200, 1600]
    rows = (
        dict.fromkeys(range(120), watts) if step == 1 else {k / 4: watts[k % 4] for k in range(480)}
    )
    assert read_trace(log("time,W", rows)).table.power_kw.tolist() == [1, 1]


def test_two_sensors_that_never_meet_are_not_one_trace():
    with pytest.raises(InputError, match="--where 'entity_id=washer'"):
        read_trace(log("time,entity_id,W", ["washer,500", "dryer,900"] * 3, step=7))


DAMAGE = {
    "date": lambda line: line.replace("2025-01-", "2025-13-"),
    "time": lambda line: "soon" + line[25:],
    "number": lambda line: line + "x",
    "cell too many": lambda line: line + ",3",
    "quote": lambda line: line.replace(",", ',"', 1),
}
READERS = {
    "sessions": ("start,user,kWh", "a,2", lambda source: read_sessions(source, SessionOptions())),
    "load": ("time,kW", "2", read_load),
    "trace": ("time,W", "200", read_trace),
}


def damaged(reader, rows, *bad):
    header, cells, read = READERS[reader]
    lines = log(header, [cells] * rows, step=60).data.decode().splitlines()
    for number, damage in enumerate(bad, 3):
        lines[number] = DAMAGE[damage](lines[number])
    return read(NamedBytes("log", "\n".join(lines).encode()))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("reader", READERS)
def test_one_bad_row_is_left_out_and_named(reader, damage):
    result = damaged(reader, 6, damage)
    assert result.warnings[0].startswith("1 row that cannot be read (line 4): left out")
    assert len(result.table) == (6 if reader == "trace" else 5)


@pytest.mark.parametrize("reader", READERS)
def test_bad_rows_of_all_kinds_count_toward_one_share(reader):
    bad = ("date", "number", "cell too many")
    assert sum("cannot be read" in each for each in damaged(reader, 300, *bad).warnings) in (2, 3)
    with pytest.raises(InputError, match="3 of 299 rows cannot be read; only one, or up to 1%"):
        damaged(reader, 299, *bad)


def test_any_word_of_a_logger_is_no_value():
    source = log("time,kW", [1, "Kein Wert", "I/O Timeout", 2, 65535, 3])
    np.testing.assert_array_equal(load_kw(source), [1, np.nan, np.nan, 2, np.nan, 3])
    assert "'Kein Wert', 'I/O Timeout' (line 3, line 4)" in read_load(source).warnings[0]


def test_samples_whose_stamps_have_lost_their_seconds():
    rows = {60 * minute: [600, 1200, 1200, 600] for minute in range(20)}
    assert energy_kwh(log("time,W", rows)) == pytest.approx(0.3)


def test_powers_that_do_not_take_turns_are_no_registers():
    with pytest.raises(InputError, match="do not take turns"):
        load_kw(log("time,High kW,Low kW", ["3,1", "4,1", "3,2"]))


@pytest.mark.parametrize("misread", [[0, 0], [900_000, 900_000]])
def test_a_total_that_leaps_away_and_back_is_left_out(misread):
    assert load_kw(log("time,kWh", [500, 501, *misread, 504, 505]), cumulative=True) == [4] * 3


def test_a_total_that_starts_anew_is_kept():
    found = load_kw(log("time,kWh", [8, 9, 0, 1, 2]), cumulative=True)
    np.testing.assert_array_equal(found, [4, np.nan, 4, 4])


def test_a_value_that_a_hole_cut_short_is_not_read():
    cut = log("time,kW,V", ["1.25,230"] * 30 + ["1\0\0\0,230"] + ["1.25,230"] * 30)
    result = read_load(cut, LoadOptions(column="kW"))
    assert set(result.table.load_kw.dropna()) == {1.25} and "line 32" in result.warnings[0]


@pytest.mark.parametrize(
    "damage", [b"1970-01-01T00:00:05Z,1", b"2025-01-16T0\0\0\0,1", b"2025-01-16T00:00Z,1\0\0\0"]
)
def test_what_a_power_cut_leaves_in_a_log_costs_one_row(damage):
    lines = log("time,kW", [1] * 30).data.splitlines()
    lines[9:10] = [damage, b"\0" * 99 + lines[9]]
    result = read_load(NamedBytes("log", b"\n".join(lines)))
    assert result.table.load_kw.tolist() == [1] * 30
    assert "1 row that cannot be read (line 10)" in result.warnings[0]


def test_a_line_that_is_no_json_costs_one_row():
    lines = [f'{{"time": "2025-01-15T0{hour}:00Z", "kW": 1}}' for hour in range(4)]
    result = read_load(NamedBytes("log", "\n".join([*lines, '{"time": "20']).encode()))
    assert result.table.load_kw.tolist() == [1] * 4
    assert "record 5 is not valid JSON" in result.warnings[0]
