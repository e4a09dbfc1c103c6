import json

import pandas as pd
import pytest

from cohem.readers.options import SessionOptions
from cohem.readers.sessions import read_sessions
from cohem.readers.text import NamedBytes

STATED = ["stated_departure", "stated_energy_kwh", "stated_at"]
STAY = "a,2025-01-20 18:00,2025-01-21 06:00,9"


def read(text, **options):
    options = SessionOptions(timezone="Europe/Oslo", **options)
    return read_sessions(NamedBytes("log", text.encode()), options)


def utc(text):
    return pd.Timestamp(f"2025-01-{text}", tz="UTC")


def nested(*lists, key="userInputs"):
    sessions = [
        {
            "user": f"u{n}",
            "start": "2025-01-20T17:00Z",
            "end": "2025-01-21T05:00Z",
            "kWh": 9,
            key: each,
        }
        for n, each in enumerate(lists)
    ]
    return json.dumps({"sessions": sessions})


def said(made, hour, kwh):
    return {
        "modifiedAt": made and f"2025-01-20T{made}Z",
        "requestedDeparture": f"2025-01-21T0{hour}:00Z",
        "kWhRequested": kwh,
        "WhPerMile": 300,
    }


def test_the_earliest_statement_is_kept_with_its_time_in_any_order():
    early, late = said("17:05", 7, 20), said("22:00", 5, 10)
    result = read(nested([early, late], [late, early], None, [said(None, 6, 1)]))
    first = [utc("21 07:00"), 20, utc("20 17:05")]
    assert result.table[STATED][:2].to_numpy().tolist() == [first, first]
    assert result.table[STATED][2:].isna().all().all()
    assert result.table.energy_kwh.tolist() == [9] * 4
    assert result.warnings == [
        "1 row with a statement but not its time (record 4): kept without it."
    ]


def test_a_list_of_meter_readings_is_no_statement():
    readings = [{"timestamp": "2025-01-20T18:00Z", "energy": 3}]
    assert "stated_at" not in read(nested(readings, readings, key="meterValues")).table


@pytest.mark.parametrize(
    ("names", "cells", "columns", "made"),
    [
        (
            "stated_departure,stated_energy_kwh,stated_at",
            "2025-01-21 08:00,20,2025-01-20 18:09",
            "",
            9,
        ),
        ("Planned departure,Requested energy (Wh)", "08:00,20000", "", 0),
        ("minutesAvailable,kWhRequested", "840,20", "", 0),
        (
            "abfahrt_wunsch,menge",
            "21.01.2025 08:00,20",
            "stated_departure=abf,stated_energy_kwh=menge",
            0,
        ),
    ],
)
def test_plain_columns(names, cells, columns, made):
    columns = columns.replace("=abf", "=abfahrt_wunsch") or {}
    result = read(f"user,start,end,kWh,{names}\n{STAY},{cells}", columns=columns)
    stay = ["a", utc("20 17:00"), utc("21 05:00"), 9]
    assert result.table.iloc[0].tolist() == [*stay, utc("21 07:00"), 20, utc(f"20 17:0{made}")]


def test_a_statement_that_cannot_be_read_costs_no_session():
    rows = [
        f"{house}{STAY},{wish}"
        for house, wish in zip("xyz", ["07:00", "soon", "07:00"], strict=True)
    ]
    result = read("\n".join(["user,start,end,kWh,Requested departure", *rows]))
    assert result.table.stated_departure.isna().tolist() == [False, True, False]
    assert "whose stated_departure cannot be read (line 3)" in result.warnings[0]


def test_statements_can_be_declined():
    text = f"user,start,end,kWh,Requested departure\n{STAY},2025-01-21 08:00"
    assert "stated_at" not in read(text, columns="stated_departure=").table


def test_a_published_log(shared):
    table = read_sessions(shared / "data" / "sessions" / "acn_caltech.json").table
    assert table.stated_at.notna().sum() == 2979
    assert (table.plug_out < table.stated_departure).mean() == pytest.approx(0.76, abs=0.005)
    assert (table.energy_kwh / table.stated_energy_kwh).median() == pytest.approx(0.43, abs=0.005)
