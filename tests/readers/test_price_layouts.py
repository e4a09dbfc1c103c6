import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

BERLIN, CHICAGO, LONDON = "Europe/Berlin", "America/Chicago", "Europe/London"
HOUR = timedelta(hours=1)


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


def tagged_rows(starts, prices):
    header = "C,Hourly report\nH,Date,Hour Ending,Name,Price,Part\nH,Date,HE,String,Number,Number"
    write = long_form(header, lambda s, e, n: f"D,{s:%F},{s.hour + 1}{'X' * s.fold},HUB,PRICE,3.5")
    return write(starts, prices) + f"T,{len(prices)} lines"


def pass_of(time, letters):
    repeated = time.replace(fold=0).utcoffset() != time.replace(fold=1).utcoffset()
    return letters[time.fold] * repeated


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
    "ranges of hours since midnight": (
        BERLIN,
        60,
        long_form("Dia,Hora,Price", lambda s, e, n: f"{s:%F},{n - 1:02}-{n:02},PRICE"),
        {},
    ),
    "quarter-hours since midnight": (
        BERLIN,
        15,
        long_form("Day,At,Price", lambda s, e, n: f"{s:%F},{(n - 1) // 4}:{s:%M},PRICE"),
        {},
    ),
    "hour endings since midnight": (
        CHICAGO,
        60,
        long_form("Day,Hour Ending,Price", lambda s, e, n: f"{s:%F},{n:02}:00,PRICE"),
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
    "the repeated hour numbered 25": (
        CHICAGO,
        60,
        long_form("Day,Hr,LMP", lambda s, e, n: f"{s:%F},{25 if s.fold else s.hour + 1},PRICE"),
        {},
    ),
    "periods in another language beside a row number": (
        BERLIN,
        30,
        long_form(",Den,Pořadí,Cena", lambda s, e, n: f"{s.value // 1800e9:.0f},{s:%F},{n},PRICE"),
        {"column": "Cena"},
    ),
    "the repeated hour as 2A and 2B": (
        BERLIN,
        15,
        long_form("Zeit;Preis", lambda s, e, n: f"{s:%F %H}{pass_of(s, 'AB')}:{s:%M};PRICE EUR"),
        {},
    ),
    "the repeated hour with a star": (
        CHICAGO,
        60,
        long_form("Date (HE),Price", lambda s, e, n: f"{s:%F} {s.hour + 1:02}{'*' * s.fold},PRICE"),
        {},
    ),
    "an end in GMT beside an unnamed local one": (
        CHICAGO,
        60,
        long_form("Interval,GMTIntervalEnd,LMP", lambda s, e, n: f"{e:%F %T},{utc(e):%F %T},PRICE"),
        {"timezone": None},
    ),
    "tagged rows with types and a trailer": (CHICAGO, 60, tagged_rows, {"column": "Price"}),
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
    reading = read(write(edges[:-1], prices), **{"timezone": zone, **options})
    table = reading.table
    assert not [warning for warning in reading.warnings if "no end" in warning]
    assert table.start.tolist() == edges[:-1].tolist()
    assert table.end.tolist() == edges[1:].tolist()
    assert table.price_per_mwh.tolist() == prices
