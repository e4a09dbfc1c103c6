import numpy as np
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.prices import read_prices

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"


def rows_of(reading):
    return [
        (f"{start:%H:%M}", (end - start).seconds // 60, price)
        for start, end, price in reading.table.itertuples(index=False)
    ]


def series(*rows, header="time,price (EUR/MWh)"):
    return "\n".join([header, *(f"2025-01-15T{row.replace(' ', 'Z,')}" for row in rows)])


def test_lengths_may_change_within_a_file(read):
    text = series("00:00 1", "01:00 2", "02:00 3", "02:15 4", "02:30 5")
    assert [minutes for _, minutes, _ in rows_of(read(text))] == [60, 60, 15, 15, 15]


def test_a_price_is_never_stretched_over_a_gap(read):
    clocks = ["00:00", "00:15", "00:30", "01:00", "01:30", "01:45", "02:00", "03:00"]
    reading = read(series(*(f"{clock} 9" for clock in clocks)))
    assert rows_of(reading) == [(clock, 15, 9) for clock in clocks]
    assert "2025-01-15T00:45:00Z to 2025-01-15T01:00:00Z" in reading.warnings[0]


def test_missing_is_not_zero(read):
    reading = read(series("00:00 0", "01:00 N/A", "02:00 -", "03:00 -4"))
    np.testing.assert_array_equal(reading.table.price_per_mwh, [0, np.nan, np.nan, -4])


def test_a_repeated_row_is_left_out_and_two_values_are_refused(read):
    assert len(read(series("00:00 7", "01:00 8", "01:00 8")).table) == 2
    with pytest.raises(InputError, match="line 3 and line 4 give different values"):
        read(series("00:00 7", "01:00 8", "01:00 9"))


def test_an_hour_and_its_quarters_must_agree(read):
    text = (
        "from,to,price\n2025-01-15 00:00,2025-01-15 01:00,60\n2025-01-15 00:15,2025-01-15 00:30,61"
    )
    with pytest.raises(InputError, match="different values for 2025-01-15T00:15"):
        read(text, timezone="UTC")


def test_a_long_table_names_the_column_that_splits_it(read):
    rows = ("00:00 A,10", "00:00 B,20", "01:00 A,11", "01:00 B,21")
    text = series(*rows, header="time,area,price")
    with pytest.raises(InputError, match="--where 'area=A'"):
        read(text)
    assert read(text, where={"AREA": "b"}).table.price_per_mwh.tolist() == [20, 21]


@pytest.mark.parametrize(
    ("header", "unit", "price", "currency"),
    [
        ("price [EUR/MWh]", None, 9.24, "EUR"),
        ("PRICE ($/MWHR)", None, 9.24, None),
        ("SEK_per_kWh", None, 9240, "SEK"),
        ("Preis in ct/kWh", None, 92.4, None),
        ("Price (¢/kWh)", None, 92.4, None),
        ("EUR per kilowatt-hour", None, 9240, "EUR"),
        ("DollarsPerMegawattHour", None, 9.24, None),
        ("GBp/kWh", None, 92.4, "GBP"),
        ("cEUR/kWh", None, 92.4, "EUR"),
        ("EURct/kWh", None, 92.4, "EUR"),
        ("USc/kWh", None, 92.4, None),
        ("øre/kWh", None, 92.4, None),
        ("price GR (EUR/MWh)", None, 9.24, "EUR"),
        ("price", "p/kWh", 92.4, "GBP"),
        ("SpotPriceDKK", None, 9.24, "DKK"),
    ],
)
def test_units(read, header, unit, price, currency):
    reading = read(series("00:00 9.24", "01:00 9.24", header=f"time,{header}"), unit=unit)
    assert (reading.table.price_per_mwh[0], reading.currency) == (price, currency)


def test_a_cheap_day_without_a_unit_is_warned_of(read):
    assert "--unit" in read(series("00:00 1.2", "01:00 1.5", header="time,spot")).warnings[0]


@pytest.mark.parametrize(
    ("name", "step", "is_refused"),
    [("price", "1h", True), ("price", "5min", False), ("price_eur", "1h", False)],
)
def test_only_a_cheap_week_that_could_be_in_cents_is_refused(read, name, step, is_refused):
    times = pd.date_range("2025-01-15", periods=200, freq=step, tz="UTC")
    text = pd.DataFrame({"time": times, name: 30.5}).to_csv(index=False)
    if is_refused:
        with pytest.raises(InputError, match="low for a MWh"):
            read(text)
    else:
        assert "No unit is stated" in read(text).warnings[0]


def test_newest_first_reverses_the_repeated_hour(read):
    rows = ["03:00,4", "02:00,3", "02:00,2", "01:00,1"]
    text = "time,price\n" + "\n".join(f"2024-10-27 {row}" for row in rows)
    assert read(text, timezone=BERLIN).table.price_per_mwh.tolist() == [1, 2, 3, 4]


def test_a_zone_comes_from_the_header_then_the_option_then_the_default(read):
    def first_hour(header, **given):
        text = f"{header},price\n2025-07-01 12:00,50\n2025-07-01 13:00,60"
        return read(text, default_timezone=CHICAGO, **given).table.start[0].hour

    assert first_hour("MTU (CET/CEST)", timezone="Europe/Helsinki") == 10
    assert first_hour("time (UTC+1)") == 11
    assert first_hour("time", timezone="Europe/Helsinki") == 9
    assert first_hour("All times in UTC\ntime") == 12
    assert first_hour("Le prix est provisoire\nMade 08:00 UTC\ntime") == 17


def test_a_given_offset_overrules_only_a_header_that_the_rows_belie(read):
    def starts(day, clocks):
        text = "MTU (CET/CEST),EUR/MWh\n" + "".join(f"{day} 0{hour}:00,50\n" for hour in clocks)
        return read(text, timezone="+01:00").table.start.dt.hour.tolist()

    assert starts("2024-03-31", "1234") == starts("2024-10-27", "1234") == [0, 1, 2, 3]
    assert starts("2024-03-31", "1345") == starts("2024-07-01", "2345") == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("text", "options", "remedy"),
    [
        ("time,price\n2025-01-15 00:00,50\n2025-01-15 01:00,60", {}, "--timezone"),
        (
            "time,price\n03/04/2025 00:00,50\n03/04/2025 01:00,60",
            {"timezone": "UTC"},
            "--date-order",
        ),
        ("time;price\n2025-01-15T00:00Z;1,234\n2025-01-15T01:00Z;2,345", {}, "--decimal"),
        (series("00:00 50,60", "01:00 51,61", header="time,DK1,System price"), {}, "--column"),
        (series("00:00 0.12", "01:00 0.15", header="time,price"), {}, "--unit"),
        (series("00:00 12", "01:00 15", header="time,price (cents)"), {}, "--unit"),
        (series("00:00 1.2", "01:00 1.5", header="time,spot NOK"), {}, "--unit"),
        (series("00:00 25", "01:00 31", header="time,value_inc_vat"), {}, "--unit"),
        (series("00:00 -,900", "01:00 -,950", header="time,price,volume"), {}, "--column"),
        (series("00:00 50.5,1", "01:00 60.5,1", header="time,MW,BATCH"), {}, "--column"),
        (series("00:00 50,7", "01:00 60,8", header="time,price_eur_mwh,other"), {}, "--column"),
        (
            "time,price\n"
            + "".join(f"{t},50\n" for t in pd.date_range("2025-01-15 00:30Z", None, 48, "30min")),
            {},
            "--stamp",
        ),
        (
            "MTU (CET/CEST),EUR/MWh\n" + "".join(f"2024-03-31 0{h}:00,50\n" for h in "123"),
            {},
            "clocks skip.*--timezone OFFSET",
        ),
        (
            "day,at,EUR/MWh\n2025-01-15,23:00,50\n2025-01-15,24:30,50",
            {"timezone": BERLIN},
            "line 3.*not a time of day",
        ),
        (series("00:00 50"), {}, "--interval-minutes"),
        (series("00:00 50,5", "01:00 60,5"), {}, "line 2 has more cells"),
        (series("00:00 50", "01:00 5O", "02:00 70"), {}, "line 3.*'5O' is not a number"),
        (series("00:00 50", "25:00 60", "02:00 70"), {}, "line 3.*is not a date"),
        (series("00:00 50", "01:00 60"), {"column": "MWh)"}, "has no column"),
        (
            "time,price\n2024-03-31 01:00,50\n2024-03-31 02:00,60\n2024-03-31 03:00,70",
            {"timezone": BERLIN},
            "line 3 has a value in the hour that the clocks skip",
        ),
        (
            "time,price\n"
            + "".join(f"2025-01-{15 + h // 24} {h % 24}:00,50\n" for h in range(1, 25)),
            {"timezone": "UTC"},
            "--stamp",
        ),
        (
            "time,price\n" + "".join(f"2024-10-27 0{h}:00,5{i}\n" for i, h in enumerate("4203152")),
            {"timezone": BERLIN},
            "does not show in which pass",
        ),
    ],
)
def test_what_is_left_open_is_refused_with_its_remedy(read, text, options, remedy):
    with pytest.raises(InputError, match=remedy):
        read(text, **options)


def test_several_files_make_one_series(tmp_path):
    early, late = tmp_path / "early.csv", tmp_path / "late.csv"
    early.write_text(series("00:00 1", "01:00 2", "02:00 -"))
    late.write_text(series("01:00 2", "02:00 3", "03:00 4"))
    assert read_prices([late, early]).table.price_per_mwh.tolist() == [1, 2, 3, 4]
    late.write_text(series("01:00 5", "02:00 3"))
    with pytest.raises(InputError, match=r"of .*late\.csv give different values"):
        read_prices([early, late])
    late.write_text(series("03:00 5", "04:00 3", header="time,price (DKK/MWh)"))
    with pytest.raises(InputError, match="use one currency"):
        read_prices([early, late])
