import json

import numpy as np
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.options import SessionOptions
from cohem.readers.sessions import read_sessions


@pytest.fixture
def read(tmp_path):
    def read(*lines, timezone="Europe/Oslo", **options):
        (tmp_path / "flat7.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_sessions(tmp_path / "flat7.csv", SessionOptions(timezone=timezone, **options))

    return read


def utc(text):
    return pd.Timestamp(text, tz="UTC")


ONE_SESSION = {
    "date and time apart": (
        "Event,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration",
        "1,007,2025-01-20,18:30:00,2025-01-21,07:00:00,12.5,12.5",
    ),
    "a date and an hour": (
        "UserId,BeginDate,BeginHour,EndDate,EndHour,kWh",
        "007,2025-01-20,18:30,2025-01-21,07:00,12.5",
    ),
    "a time of day to the right of its date": (
        "car,Arrival,Kello,Departure,Klo,kWh",
        "007,2025-01-20,18:30,2025-01-21,07:00,12.5",
    ),
    "times of day as numbers": (
        "car,start date,start time,end date,end hour,kWh",
        "007,2025-01-20,1830,2025-01-21,7,12.5",
    ),
    "times with a point, or as part of a day": (
        "car;Startdato;Starttid;Sluttdato;Sluttid;kWh",
        "007;20.01.2025;18.30;21.01.2025;0.2916667;12,5",
    ),
    "times with seconds, as numbers": (
        "car,start date,start time,end date,end time,kWh",
        "007,20250120,183000,20250121,70000,12.5",
    ),
    "the half of the day apart": (
        "car,Start Date,Start Time,AM/PM,End Date,End Time,AM/PM,kWh",
        "007,1/20/2025,6:30,PM,1/21/2025,7:00,AM,12.5",
    ),
    "every part of a time apart": (
        "car,StartYear,StartMonth,StartDay,StartTime,EndYear,EndMonth,EndDay,EndHour,kWh",
        "007,2025,1,20,18:30,2025,1,21,7,12.5",
    ),
    "under a charger with a time and a number of its own": (
        '[{"car": "007", "since": "2020-01-01T10:00Z", "maxKw": 11, "log": [',
        '{"start": "2025-01-20T17:30Z", "end": "2025-01-21T06:00Z", "kWh": 12.5}]}]',
    ),
    "hours and minutes apart": (
        "car,StartDate,StartHour,StartMinute,EndDate,EndHour,EndMinute,kWh",
        "007,2025-01-20,18,30,2025-01-21,7,0,12.5",
    ),
    "the date in a title": ("Sessions of 20 Jan 2025", "car,from,to,kWh", "007,18:30,07:00,12.5"),
    "one record alone": (
        '{"car": "007", "start": "2025-01-20T17:30Z", "end": "2025-01-21T06:00Z", "kWh": 12.5}',
    ),
    "one date for both times": ("user;date;from;to;kWh", "007;20.01.2025;18:30;07:00;12,5"),
    "UTC in the names": (
        "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,StartCard,"
        "ConnectedTime,ChargeTime,TotalEnergy,MaxPower",
        "9,007,1,2025-01-20 17:30:00,2025-01-21 06:00:00,ab,12.5,3.1,12.5,3.7",
    ),
    "a zone beside each time": (
        "Station_Name,Start_Date___Time,Start_Time_Zone,End_Date___Time,End_Time_Zone,"
        "Total_Duration__hh_mm_ss_,Charging_Time__hh_mm_ss_,Energy__kWh_,GHG_Savings__kg_",
        "007,1/20/2025 10:30,MST,1/20/2025 23:00,MST,12:30:00,3:10:00,12.5,5.2",
    ),
    "a time plugged in": (
        "User ID,Start Date,Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (Wh)",
        "007,1/20/2025 6:30 PM,12:30:00,03:10:00,12500",
    ),
    "RFC dates in JSON": (
        json.dumps(
            {
                "_items": [
                    {
                        "connectionTime": "Mon, 20 Jan 2025 17:30:00 GMT",
                        "disconnectTime": "Tue, 21 Jan 2025 06:00:00 GMT",
                        "doneChargingTime": "Mon, 20 Jan 2025 21:00:00 GMT",
                        "kWhDelivered": 12.5,
                        "stationID": "007",
                        "timezone": "America/Los_Angeles",
                        "userID": None,
                        "userInputs": [{"kWhRequested": 20}, {"kWhRequested": 25}],
                    }
                ]
            }
        ),
    ),
    "the unit in the cells": (
        "car,start,end,energy",
        "007,2025-01-20 18:30,2025-01-21 7:00,12500 Wh",
    ),
    "a meter's readings": (
        "chargePointId,timestampStart,timestampStop,meterStart (Wh),meterStop (Wh)",
        "007,2025-01-20T17:30:00Z,2025-01-21T06:00:00Z,900100,912600",
    ),
    "a reading beside the energy": (
        "user,start,end,Meter reading kWh,Energy",
        "007,2025-01-20 18:30,2025-01-21 7:00,312.5,12.5",
    ),
    "a wished departure beside the real one": (
        "VIN,Requested departure,Start,End,kiloWattHours",
        "007,2025-01-21 9:00,2025-01-20 18:30,2025-01-21 7:00,12.5",
    ),
    "a column of units": (
        "car,start,end,energy,unit",
        "007,2025-01-20 18:30,2025-01-21 7:00,0.0125,MWh",
    ),
    "one time in UTC and one local": (
        "car,Start (UTC),End (local),kWh",
        "007,2025-01-20 17:30,2025-01-21 7:00,12.5",
    ),
    "a stay in words": ("car,start,Time plugged in,kWh", "007,2025-01-20 18:30,12h 30m,12.5"),
    "a stay with days": ("car,start,Duration,kWh", "007,2025-01-20 18:30,0 days 12:30:00,12.5"),
    "seconds since 1970": ("house,start,end,energy", "007,1737394200,1737439200,12.5"),
}


@pytest.mark.parametrize("layout", ONE_SESSION)
def test_every_layout_gives_the_same_session(read, layout):
    table = read(*ONE_SESSION[layout]).table.iloc[:, :4]
    assert table.to_numpy().tolist() == [
        ["007", utc("2025-01-20 17:30"), utc("2025-01-21 06:00"), 12.5]
    ]


def test_odd_rows_are_counted_and_real_energy_is_kept(read):
    reading = read(
        "house,plug_in,plug_out,energy_kwh",
        "a,2025-01-02 10:00,2025-01-02 20:00,1",
        "a,2025-01-02 10:00,2025-01-02 20:00,1",
        "a,2025-01-02 12:00,2025-01-02 13:00,2",
        "NA,2025-01-01 12:00,NA,4",
        "b,2025-01-02 14:00,2025-01-02 13:00,8",
        "b,2025-01-03 14:00,2025-01-03 15:00,0",
        ",2025-01-03 14:00,2025-01-03 15:00,16",
        "c,2025-01-04 14:00,2025-01-04 15:00,-3",
    )
    assert reading.table.house.tolist() == ["NA", "a", "a", "b", "b", "c"]
    np.testing.assert_array_equal(reading.table.energy_kwh, [4, 1, 2, 8, 0, np.nan])
    assert reading.table.plug_out.isna().tolist() == [True, False, False, True, False, False]
    assert sorted(reading.warnings) == [
        "1 row duplicating an earlier one in every cell (line 3): left out.",
        "1 row overlapping an earlier one of its house (line 4): kept.",
        "1 row with 0 kWh (line 7): kept.",
        "1 row with negative energy (line 9): kept, with the energy empty.",
        "1 row with the plug-out before the plug-in (line 6): kept as open.",
        "1 row without a house (line 8): left out.",
        "1 row without a plug-out (line 5): kept as open.",
    ]


def test_stays_of_weeks_are_named_with_their_likely_cause(read):
    swapped, forgotten = read(
        "house,plug_in,plug_out,energy_kwh",
        "a,2025-03-04 18:00,2025-04-04 07:00,1",
        "b,2025-04-14 18:00,2025-05-20 07:00,1",
        "c,2025-12-04 18:00,2026-01-05 07:00,1",
        "d,2025-06-04 18:00,2025-07-04 07:00,1",
        "e,2025-04-14 18:00,2025-04-24 07:00,1",
    ).warnings
    assert "(line 2, line 5): kept, but day and month seem swapped" in swapped
    assert "(line 3, line 4): kept; the plug-out" in forgotten


def test_every_car_leaving_at_midnight_is_warned_of(read):
    rows = (f"a,2025-01-2{day} 18:30,2025-01-2{day + 1},9" for day in range(3))
    assert "3 rows whose car leaves at midnight" in read("car,start,end,kWh", *rows).warnings[0]


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("{0} 18:00,{0} 23:59,5", "3 rows whose car leaves at midnight"),
        ("{0} 18:00Z,{0} 23:00Z,5", "3 rows whose car leaves at midnight"),
        ("{0} 00:00,{0} 07:00,5", "3 rows whose car arrives at midnight"),
        ("{0} 18:00,{0} 18:01,50", "3 rows whose energy would take over 1000 kW"),
    ],
)
def test_implausible_sessions_are_warned_of(read, row, warning):
    rows = ["a," + row.format(f"2025-01-1{day}") for day in range(3)]
    assert [text[: len(warning)] for text in read("car,start,end,kWh", *rows).warnings] == [warning]


def test_hours_with_decimals_are_read_only_where_they_cannot_be_minutes(read):
    def read_hours(*hours):
        rows = [f"a,2025-01-20,{hour},1" for hour in hours]
        return read("car,start date,start hour,kWh", *rows, timezone="UTC").table.plug_in

    assert read_hours(18.5, 19.75).dt.minute.tolist() == [30, 45]
    with pytest.raises(InputError, match="not a time of day"):
        read_hours(18.5, 19.25)


def test_tables_that_are_no_periods_are_the_houses_of_a_log_without_any(read):
    stay = [{"start": "2025-01-20T17:30Z", "end": "2025-01-21T06:00Z", "kWh": 5}]
    assert read(json.dumps({"a": stay, "b": stay}), sheet="*").table.house.tolist() == ["a", "b"]


@pytest.mark.parametrize("houses", [["x", 1, 2, 3, 4, 5, 6], [1, 2, 3, 4, "x"], [1, "x", 2, "y"]])
def test_ids_that_are_partly_numbers_lose_no_row_where_times_are_numbers(read, houses):
    rows = [f"{house},{45672.5 + n},{45672.75 + n},5" for n, house in enumerate(houses)]
    assert read("car,start,end,kWh", *rows).table.house.tolist() == list(map(str, houses))


def test_an_id_with_a_hole_is_named(read):
    rows = [f"{house},45672.5,45672.75,5" for house in ("007", "00\0")]
    assert "1 row with a damaged id (line 3)" in read("car,start,end,kWh", *rows).warnings[0]


def test_a_summary_below_the_log_is_passed_over(read):
    rows = [f"a,2025-01-1{day} 18:00,2025-01-1{day} 22:00,5" for day in range(4)]
    result = read("car,start,end,kWh", *rows, "", "In all", "car,sessions,total kWh", "a,4,20")
    assert result.table.energy_kwh.tolist() == [5] * 4


def test_a_log_whose_sessions_are_all_open(read):
    reading = read("house,plug_in,plug_out,energy_kwh", "a,2025-01-02 10:00,,1")
    assert reading.warnings == ["1 row without a plug-out (line 2): kept as open."]


def test_a_duration_tells_the_day_of_a_plug_out_without_a_date(read):
    table = read("car,date,from,to,Duration (h),kWh", "a,2025-01-20,18:30,20:00,49.5,9").table
    assert table.plug_out[0] == utc("2025-01-22 19:00")


def test_readings_of_a_meter_are_noticed_and_can_be_subtracted(read):
    lines = ("car,start,end,before,after (kWh)", "a,2025-01-20 18:30,2025-01-20 20:00,900,912.5")
    assert "energy_kwh=END-START" in read(*lines).warnings[0]
    assert read(*lines, columns={"energy_kwh": "after-before"}).table.energy_kwh[0] == 12.5


def test_two_columns_that_could_be_the_energy_are_a_tie(read):
    with pytest.raises(InputError, match="any of 'Car kWh', 'Energy'"):
        read("car,start,end,Car kWh,Energy", "a,2025-01-20 18:30,2025-01-20 20:00,60,9")


def test_swapped_times_are_refused(read):
    rows = (f"a,2025-01-2{day} 18:30,2025-01-2{day} 20:00,9" for day in range(5))
    with pytest.raises(InputError, match="most plug-outs are before"):
        read("car,end,start,kWh", *rows)


def test_clock_changes(read):
    table = read(
        "house,start,end,kwh",
        "a,2024-03-31 02:30,2024-03-31 08:00,1",
        "a,2024-10-27 02:50,2024-10-27 02:10,1",
    ).table
    assert table.plug_in.tolist() == [utc("2024-03-31 01:30"), utc("2024-10-27 00:50")]
    assert table.plug_out.tolist() == [utc("2024-03-31 06:00"), utc("2024-10-27 01:10")]


def test_a_night_across_two_dates_shows_their_order(read):
    table = read("house,start,end,kwh", "a,03/04/2025 22:00,03/05/2025 07:00,9").table
    assert table.plug_in[0] == utc("2025-03-04 21:00")
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        read("house,start,end,kwh", "a,03/04/2025 08:00,03/04/2025 09:00,9")


def test_a_log_of_requests_needs_one_appliance(read):
    lines = ("requested,appliance", "2025-01-20 19:00,washer", "2025-01-20 21:00,dishwasher")
    with pytest.raises(InputError, match="--where 'appliance=washer'"):
        read(*lines)
    table = read(*lines, where={"appliance": "dishwasher"}).table
    assert table[["house", "plug_in"]].to_numpy().tolist() == [["flat7", utc("2025-01-20 20:00")]]
    assert table.plug_out.isna().all() and table.energy_kwh.isna().all()


def test_unknown_names_are_asked_for_all_at_once(read):
    lines = ("wer,tag,rein,raus,menge", "Müller,2025-01-20,18:30,20:00,4")
    with pytest.raises(InputError) as refusal:
        read(*lines, columns={"plug_in": "tag+rein"})
    for role in ("house", "plug_out", "energy_kwh"):
        assert f"--columns {role}=COLUMN" in str(refusal.value)
    columns = {"house": "wer", "plug_in": "tag+rein", "plug_out": "raus", "energy_kwh": "menge"}
    assert read(*lines, columns=columns).table.plug_out[0] == utc("2025-01-20 19:00")


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("a,2025-02-30 10:00,2025-03-01 10:00,5", "line 2.*not in the calendar"),
        ("a,2025-02-03 10:00,2025-02-03 11:00,5200", "--unit Wh or kWh"),
        ("a,7/20/2025 10:00 MST,7/20/2025 11:00 MST,5", "marked MST outside that season"),
    ],
)
def test_refusals(read, row, fault):
    with pytest.raises(InputError, match=fault):
        read("house,start,end,energy", row, timezone=None if "MST" in row else "UTC")
