import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.options import PriceOptions
from cohem.readers.prices import read_prices

BERLIN, CHICAGO, LONDON = "Europe/Berlin", "America/Chicago", "Europe/London"
HOUR = timedelta(hours=1)


@pytest.fixture
def read(tmp_path):
    def read(text, default_timezone=None, name="prices.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_prices(
            tmp_path / name, PriceOptions(**options), default_timezone=default_timezone
        )

    return read


def rows_of(reading):
    return [
        (f"{start:%H:%M}", (end - start).seconds // 60, price)
        for start, end, price in reading.table.itertuples(index=False)
    ]


def wall(time):
    return time.tz_localize(None)


def long_form(header, row):
    """A file with one row an interval; `row` gets its start, its end and its number in the day."""

    def write(starts, prices):
        step = starts[1] - starts[0]
        numbers = pd.Series(1, starts).groupby(starts.date).cumsum()
        lines = [
            row(start, start + step, number).replace("PRICE", str(price))
            for start, number, price in zip(starts, numbers, prices, strict=True)
        ]
        return "\n".join([header, *lines]) + "\n"

    return write


def days_as_rows(starts, prices):
    """Hours by the clock, with a spare column for the repeated one."""
    labels = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    days = {}
    for start, price in zip(starts, prices, strict=True):
        label = f"3{'AB'[start.fold]}" if start.hour == 2 else str(start.hour + 1)
        days.setdefault(start.date(), {})[label] = price
    lines = [
        ",".join([f"{day:%d/%m/%Y}", *(str(values.get(label, "")) for label in labels), "50"])
        for day, values in reversed(days.items())
    ]
    header = ",".join(["Delivery day", *(f"Hour {label}" for label in labels), "Baseload"])
    return "\n".join(["# Auction prices in EUR/MWh", header, *lines])


def epoch_records(starts, prices):
    step = starts[1] - starts[0]
    records = [
        {
            "start_timestamp": int(start.timestamp() * 1000),
            "end_timestamp": int((start + step).timestamp() * 1000),
            "marketprice": price,
            "unit": "Eur/MWh",
        }
        for start, price in zip(starts, prices, strict=True)
    ]
    return json.dumps({"object": "list", "data": records})


def parallel_lists(starts, prices):
    seconds = [int(start.timestamp()) for start in starts]
    return json.dumps({"unix_seconds": seconds, "price": prices, "unit": "EUR / MWh"}, indent=1)


def pairs(starts, prices):
    series = [[int(s.timestamp() * 1000), p] for s, p in zip(starts, prices, strict=True)]
    return json.dumps({"meta": {"version": 1}, "series": series})


def wrapped_records(starts, prices):
    values = [{"value": p, "datetime": s.isoformat()} for s, p in zip(starts, prices, strict=True)]
    return json.dumps({"included": [{"type": "spot", "attributes": {"values": values}}]})


def json_lines(starts, prices):
    lines = [
        {"at": s.isoformat(), "cost": {"spot": p}} for s, p in zip(starts, prices, strict=True)
    ]
    return "\n".join(map(json.dumps, lines))


def utc(time):
    return time.tz_convert("UTC")


# name: zone, minutes, writer, options
LAYOUTS = {
    "hour ending with a flag for the repeat": (
        CHICAGO,
        60,
        long_form(
            "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
            lambda s, e, n: f"{s:%m/%d/%Y},{s.hour + 1:02}:00,HB_NORTH, PRICE,{'NY'[s.fold]}",
        ),
        {},
    ),
    "hour and quarter numbers": (
        CHICAGO,
        15,
        long_form(
            "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Price",
            lambda s, e, n: f"{s:%m/%d/%Y},{s.hour + 1},{s.minute // 15 + 1},{'NY'[s.fold]},PRICE",
        ),
        {},
    ),
    "hour ending with a letter": (
        CHICAGO,
        60,
        long_form(
            "Date,Hr_End,DA_LMP",
            lambda s, e, n: f"{s:%Y-%m-%d},{s.hour + 1:02}{'X' * s.fold},PRICE",
        ),
        {},
    ),
    "UTC beside local with AM and PM": (
        CHICAGO,
        60,
        long_form(
            "datetime_beginning_ept,datetime_beginning_utc,pnode_id,total_lmp_da",
            lambda s, e, n: f"{s:%m/%d/%Y %I:%M:%S %p},{utc(s):%m/%d/%Y %I:%M:%S %p},1,PRICE",
        ),
        {"timezone": None},
    ),
    "GMT with a zero offset": (
        CHICAGO,
        60,
        long_form(
            "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,MW,GROUP",
            lambda s, e, n: f"{utc(s):%FT%T}-00:00,{utc(e):%FT%T}-00:00,{s:%F},{n},N1,PRICE,1",
        ),
        {"timezone": None, "column": "MW"},
    ),
    "settlement periods": (
        LONDON,
        30,
        long_form(
            "Settlement Date,Settlement Period,System Sell Price (£/MWh),Net Imbalance Volume",
            lambda s, e, n: f"{s:%d/%m/%Y},{n},PRICE,-120.5",
        ),
        {},
    ),
    "a time of publication beside the delivery": (
        LONDON,
        30,
        long_form(
            "settlementDate,settlementPeriod,createdDateTime,startTime,systemSellPrice",
            lambda s, e, n: f"{s:%F},{n},{utc(e):%FT%TZ},{utc(s):%FT%TZ},PRICE",
        ),
        {"timezone": None},
    ),
    "year, month, day and hour without names": (
        BERLIN,
        60,
        long_form("MARGINAL;", lambda s, e, n: f"{s:%Y;%m;%d};{n};1.5;PRICE;"),
        {"column": "6"},
    ),
    "quarter-hours by number": (
        BERLIN,
        15,
        long_form("Data;Periodo;PUN", lambda s, e, n: f"{s:%Y%m%d};{n};PRICE"),
        {},
    ),
    "hours from zero": (
        BERLIN,
        60,
        long_form("Year,Month,Day,Hour,Price", lambda s, e, n: f"{s:%Y,%m,%d},{s.hour},PRICE"),
        {},
    ),
    "a column of zones": (
        BERLIN,
        15,
        long_form(
            "Datum;Zeitzone;von;bis;Einheit;Preis",
            lambda s, e, n: f"{s:%d.%m.%Y};{s:%Z};{s:%H:%M};{e:%H:%M};EUR/MWh;PRICE",
        ),
        {"timezone": None},
    ),
    "ranges without spaces": (
        BERLIN,
        60,
        long_form("Time,Price", lambda s, e, n: f"{s:%d.%m.%Y %H:%M}-{wall(s) + HOUR:%H:%M},PRICE"),
        {},
    ),
    "ranges of hours": (
        BERLIN,
        60,
        long_form("Date,Hours,Price", lambda s, e, n: f"{s:%F},{s.hour}-{s.hour + 1},PRICE"),
        {},
    ),
    "ends that are the last minute": (
        BERLIN,
        60,
        long_form("From,To,Price", lambda s, e, n: f"{s:%F %H:%M},{s:%F %H}:59,PRICE"),
        {},
    ),
    "start and end by the clock": (
        BERLIN,
        60,
        long_form("From,To,Price", lambda s, e, n: f"{s:%F %H:%M},{e:%F %H:%M},PRICE"),
        {},
    ),
    "ends by the clock": (
        CHICAGO,
        5,
        long_form("Time Stamp,LBMP", lambda s, e, n: f"{e:%m/%d/%Y %H:%M:%S},PRICE"),
        {"stamp": "end"},
    ),
    "hourly ends by the clock": (
        BERLIN,
        60,
        long_form("Interval end,Price", lambda s, e, n: f"{e:%F %H:%M},PRICE"),
        {},
    ),
    "midnight as 24:00": (
        BERLIN,
        60,
        long_form("Time,Price", lambda s, e, n: f"{s:%F} {s.hour + 1:02}:00,PRICE"),
        {},
    ),
    "an ISO interval": (
        BERLIN,
        15,
        long_form("MTU,Price", lambda s, e, n: f"{s.isoformat()}/{e.isoformat()},PRICE"),
        {"timezone": None},
    ),
    "no header": (
        LONDON,
        30,
        long_form("", lambda s, e, n: f"{utc(s):%FT%TZ},{s:%H:%M},J,South East,PRICE"),
        {"timezone": None},
    ),
    "a row of units": (
        BERLIN,
        60,
        long_form("Date,Spot\n,EUR/MWh", lambda s, e, n: f'"{s:%b %d, %Y %I:%M %p}",PRICE'),
        {},
    ),
    "days as rows": (BERLIN, 60, days_as_rows, {}),
    "records with epoch stamps": (BERLIN, 60, epoch_records, {"timezone": None}),
    "parallel lists": (BERLIN, 15, parallel_lists, {"timezone": None}),
    "pairs": (BERLIN, 60, pairs, {"timezone": None}),
    "wrapped records": (BERLIN, 60, wrapped_records, {"timezone": None}),
    "a record on each line": (BERLIN, 60, json_lines, {"timezone": None}),
}
CLOCK_CHANGES = {
    BERLIN: ("2024-03-31", "2024-10-27"),
    LONDON: ("2024-03-31", "2024-10-27"),
    CHICAGO: ("2024-03-10", "2024-11-03"),
}


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_back_three_days_around_a_clock_change(read, layout, season):
    zone, minutes, write, options = LAYOUTS[layout]
    day = pd.Timestamp(CLOCK_CHANGES[zone][season])
    edges = pd.date_range(
        day - timedelta(days=1), day + timedelta(days=2), freq=f"{minutes}min", tz=zone, unit="us"
    )
    prices = np.random.default_rng(0).uniform(-20, 200, len(edges) - 1).round(2).tolist()
    table = read(write(edges[:-1], prices), **{"timezone": zone, **options}).table
    assert table.start.tolist() == edges[:-1].tolist()
    assert table.end.tolist() == edges[1:].tolist()
    assert table.price_per_mwh.tolist() == prices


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
        ("øre/kWh", None, 92.4, None),
        ("price GR (EUR/MWh)", None, 9.24, "EUR"),
        ("price", "p/kWh", 92.4, "GBP"),
        ("SpotPriceDKK", None, 9.24, "DKK"),
    ],
)
def test_units(read, header, unit, price, currency):
    reading = read(series("00:00 9.24", "01:00 9.24", header=f"time,{header}"), unit=unit)
    assert (reading.table.price_per_mwh[0], reading.currency) == (price, currency)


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
