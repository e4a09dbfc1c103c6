"""Unlike things are never joined, and the parts of one thing are."""

import io
import json
import zipfile

import openpyxl
import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.options import PriceOptions, SessionOptions
from cohem.readers.prices import read_prices
from cohem.readers.sessions import read_sessions
from cohem.readers.text import NamedBytes

MADRID = "Europe/Madrid"


def hours(day, *cells, count=2):
    return "".join(
        f"2025-01-{day}T{hour:02}:00Z,{','.join(map(str, cells))}\n" for hour in range(count)
    )


def values(result):
    return result.table.price_per_mwh.tolist()


def files(*texts):
    return [NamedBytes(f"file {n}", text.encode()) for n, text in enumerate(texts)]


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("Auction", hours(15, "A", 50) + hours(16, "B", 60)),
        ("Sequence", hours(15, 1, 50) + hours(16, 2, 60)),
        ("Veiling", hours(15, "IDA1", 50) + hours(16, "IDA2", 60)),
        ("Veiling", hours(15, "A", 50) + hours(15, "B", "")),
        ("BiddingZone", hours(15, "A", 50) + hours(15, "B", 50) + hours(16, "B", 60)),
    ],
    ids=[
        "in turn",
        "by number",
        "by numbered codes",
        "one without values",
        "equal where they meet",
    ],
)
def test_a_column_that_tells_series_apart_needs_a_choice(read, name, rows):
    text, first = f"time,{name},EUR/MWh\n{rows}", rows.split(",")[1]
    with pytest.raises(InputError, match=f"--where '{name}={first}'"):
        read(text)
    assert values(read(text, where={name: first})) == [50, 50]


def test_values_that_are_named_together_are_joined(read):
    text = "time,Area,EUR/MWh\n" + hours(15, "old", 50) + hours(16, "new", 60) + hours(16, "x", 1)
    assert values(read(text, where=["Area=old", "Area=new"])) == [50, 50, 60, 60]


def test_a_status_is_no_series_and_an_unknown_label_is_warned_of(read):
    rows = hours(15, "A", 50, count=24) + hours(16, "B", 60, count=24)
    assert not read("time,Status,EUR/MWh\n" + rows).warnings
    assert "--where 'Veiling=A'" in read("time,Veiling,EUR/MWh\n" + rows).warnings[0]


@pytest.mark.parametrize(
    ("one", "other", "fault"),
    [
        ("Area,EUR/MWh\n" + hours(15, "A", 5), "Area,EUR/MWh\n" + hours(16, "B", 5), "apart"),
        ("EUR/MWh\n" + hours(15, 50), "øre/kWh\n" + hours(16, 50), "one currency"),
        ("EUR/MWh\n" + hours(15, 50), "$/MWh\n" + hours(16, 50), "one currency"),
        ("price\n" + hours(15, "€50"), "price\n" + hours(16, "£50"), "one currency"),
    ],
)
def test_unlike_files_are_not_joined(one, other, fault):
    with pytest.raises(InputError, match=fault):
        read_prices(files(f"time,{one}", f"time,{other}"))


def test_currencies_and_their_hundredths(read):
    assert values(read("time,Currency,Price per kWh\n" + hours(15, "GBp", 9))) == [90, 90]
    assert values(read("time,Currency,Unit,Price\n" + hours(15, "øre", "kWh", 9))) == [90, 90]
    assert (
        values(read(json.dumps({"unit": "kWh", "a": [point(15, 0), point(15, 1)]})))[0] == 150_000
    )
    both = files("time,EUR/MWh\n" + hours(15, 90), "time,ct/kWh\n" + hours(16, 9))
    assert values(read_prices(both)) == [90] * 4
    with pytest.raises(InputError, match="--where 'Currency="):
        read("time,Currency,Price per kWh\n" + hours(15, "GBP", 0.1) + hours(16, "GBp", 9))
    with pytest.raises(InputError, match="both € and £"):
        read("time,spot\n" + hours(15, "€50") + hours(16, "£50"))


def packed(form, **tables):
    buffer = io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, text in tables.items():
                archive.writestr(name, text)
    elif form == "json":
        frames = {name: pd.read_csv(io.StringIO(text)) for name, text in tables.items()}
        buffer.write(json.dumps({k: v.to_dict("records") for k, v in frames.items()}).encode())
    else:
        book = openpyxl.Workbook()
        for name, text in tables.items():
            sheet = book.create_sheet(name)
            for line in text.splitlines():
                sheet.append(line.split(","))
        book.save(buffer)
    return NamedBytes("download", buffer.getvalue())


@pytest.mark.parametrize("form", ["workbook", "zip", "json"])
def test_tables_named_by_their_period_are_joined_and_others_on_request(form):
    early, late = (f"time,EUR/MWh\n{hours(day, day)}" for day in (15, 16))
    for names in (["March", "Apr"], ["p_20250115", "p_20250116"], ["today", "tomorrow"]):
        download = packed(form, **dict(zip(names, [early, late], strict=True)))
        assert values(read_prices(download)) == [15, 15, 16, 16]
        assert values(read_prices(download, PriceOptions(sheet=names[1]))) == [16, 16]
    areas = packed(form, NO1=early, NO2=late)
    for sheet in (None, ["NO1", "NO3"]):
        with pytest.raises(InputError, match="'NO1', 'NO2' with --sheet"):
            read_prices(areas, PriceOptions(sheet=sheet))
    for sheet in (["NO1", "NO2"], "NO*"):
        assert values(read_prices(areas, PriceOptions(sheet=sheet))) == [15, 15, 16, 16]


@pytest.mark.parametrize(
    ("late", "fault"),
    [
        ("In EUR/MWh\ntime,SEK\n" + hours(16, 7), "differ in their columns"),
        ("In ct/kWh\ntime,price\n" + hours(16, 7), "differ in their units"),
        ("time,price\n" + hours(15, 7), "row 3 of 'Jan' and row 2 of 'Feb'.*--sheet"),
    ],
)
def test_sheets_that_disagree_are_not_joined(late, fault):
    with pytest.raises(InputError, match=fault):
        read_prices(packed("workbook", Jan="In EUR/MWh\ntime,price\n" + hours(15, 50), Feb=late))


def test_tables_below_each_other_are_told_apart_by_title_or_names(read):
    def block(title, day, name="EUR/MWh"):
        return f"{title}\ntime,{name}\n{hours(day, day)}\n"

    days = block("Prices of 15 Jan 2025", 15) + block("Prices of 16 Jan 2025", 16)
    assert values(read(days)) == [15, 15, 16, 16]
    areas = block("Area north", 15) + block("Area south", 16)
    currencies = block("", 15) + block("", 16, "SEK/MWh")
    one_header = areas.replace("south\ntime,EUR/MWh", "south")
    assert values(read(one_header, sheet="area south")) == [16, 16]
    for text in (areas, currencies, one_header):
        with pytest.raises(InputError, match="several tables"):
            read(text)
    assert (
        values(read(areas, sheet="area south"))
        == values(read(currencies, column="SEK"))
        == [16, 16]
    )


def point(day, hour):
    return {"at": f"2025-01-{day}T0{hour}:00Z", "spot": 10 * day + hour}


def numbered():
    return [{"hour": hour, "spot": 50 + hour} for hour in range(24)]


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        ([{"page": [point(15, 0), point(15, 1)]}, {"page": point(15, 2)}], [150, 151, 152]),
        ([[point(15, 0)], [point(15, 1)]], [150, 151]),
        ({"x1": point(15, 0), "x2": point(15, 1)}, [150, 151]),
        ({"now": point(15, 5), "today": [point(15, 0), point(15, 1)], "tomorrow": []}, [150, 151]),
        ({"a": [1, 2], "b": [3, 4], "raw": [point(15, 0), point(15, 1)]}, [150, 151]),
        ({"data": point(15, 0)}, [150]),
        (
            [
                {"day": f"2025-01-{day:02}", "mean": 61.5, "hours": numbered()}
                for day in range(1, 31)
            ],
            list(range(50, 74)) * 30,
        ),
        ({"2025-01-15": numbered(), "2025-01-16": numbered()}, list(range(50, 74)) * 2),
        ({"updated": "2025-01-14", "day": "2025-01-15", "hours": numbered()}, list(range(50, 74))),
    ],
    ids=["pages", "lists", "by id", "today", "beside lists", "alone", "days", "by day", "one day"],
)
def test_records_are_found_however_they_are_nested(read, document, expected):
    result = read(json.dumps(document), timezone="UTC", interval_minutes=60)
    assert values(result) == expected
    assert result.table.start[0].day in (1, 15)


def test_sessions_within_their_chargers_belong_to_them():
    stay = {"start": "2025-01-20T17:00Z", "end": "2025-01-21T05:00Z", "kWh": 9}
    chargers = [{"chargerId": 7, "log": [stay, stay | {"kWh": 1}]}, {"chargerId": 8, "log": stay}]
    table = read_sessions(files(json.dumps(chargers))[0], SessionOptions()).table
    assert table[["house", "energy_kwh"]].to_numpy().tolist() == [["7", 1], ["7", 9], ["8", 9]]


DAY_ROWS = "".join(f"{hour};{50 + hour}\n" for hour in range(1, 25))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Spot for 15 March 2025, published 14 March 2025\nHour;EUR/MWh\n" + DAY_ROWS, {}),
        ("Hour;EUR/MWh\n" + DAY_ROWS, {"day": "2025-03-15"}),
        (
            "Day;15.03.2025\nEnd;EUR/MWh\n" + DAY_ROWS.replace(";", ":00;").replace("24:", "00:"),
            {},
        ),
        (
            "Market;15/03/2025\n;" + ";".join(map(str, range(1, 25))) + "\n"
            f"West (EUR/MWh){';7' * 24}\nEast (EUR/MWh);" + ";".join(map(str, range(51, 75))),
            {"column": "East"},
        ),
    ],
    ids=["beside another date", "given", "to midnight", "a row for each series"],
)
def test_the_date_may_stand_in_a_title(read, text, options):
    table = read(text, timezone=MADRID, **options).table
    starts = pd.date_range("2025-03-15", periods=24, freq="h", tz=MADRID)
    assert table.start.tolist() == starts.tolist()
    assert table.price_per_mwh.tolist() == list(range(51, 75))


@pytest.mark.parametrize("title", ["", "From 15.03.2025 to 16.03.2025\n"])
def test_a_title_must_name_one_day(read, title):
    with pytest.raises(InputError, match="--day"):
        read(f"{title}Hour;EUR/MWh\n{DAY_ROWS}", timezone=MADRID)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("time,Lot,EUR/MWh\n" + hours(15, 1, 50) + hours(15, 2, "") + hours(16, 2, 9), "Lot"),
        ("time,Area,EUR/MWh\n" + hours(15, "", 5) + hours(15, "B", "") + hours(16, "B", 9), "Area"),
        ("time,cur,price\n" + hours(15, "EUR", 50) + hours(16, "SEK", 560), "cur"),
        ("time,in,price\n" + hours(15, "öre/kWh", 50) + hours(16, "SEK/kWh", 0.5), "in"),
        (
            json.dumps(
                {
                    "today": {"unit": "ct/kWh", "hours": [point(15, 0), point(15, 1)]},
                    "tomorrow": {"unit": "EUR/MWh", "hours": [point(16, 0), point(16, 1)]},
                }
            ),
            "unit",
        ),
    ],
    ids=["a digit", "no label", "currencies", "hundredths", "beside each list"],
)
def test_series_are_told_apart_whatever_the_column_is_called(read, text, name):
    with pytest.raises(InputError, match=f"--where '{name}="):
        read(text, column="3")


def test_files_under_unlike_headings_are_joined_with_a_warning():
    def warnings(*headings):
        texts = (f"{heading}\n{hours(15 + n, 50)}" for n, heading in enumerate(headings))
        return " ".join(read_prices(files(*texts)).warnings)

    assert "'dk1', 'dk2'" in warnings("Area DK1\ntime,EUR/MWh", "Area DK2\ntime,EUR/MWh")
    assert "'intraday'" in warnings("time,Day-ahead EUR/MWh", "time,Intraday EUR/MWh")
    assert "head" not in warnings("DK1, May\ntime,Spot EUR/MWh", "DK1, June\ntime,Spot (ct/kWh)")


def test_any_code_before_a_unit_is_a_currency():
    with pytest.raises(InputError, match="one currency"):
        read_prices(files("time,TRY/MWh\n" + hours(15, 2500), "time,EUR/MWh\n" + hours(16, 50)))


def test_prices_that_are_far_too_high_for_their_unit_are_warned_of(read):
    assert "85,000 EUR per MWh" in read("time,EUR/kWh\n" + hours(15, 85)).warnings[0]


def test_a_short_table_with_the_names_of_a_long_one_is_not_passed_over(read):
    text = json.dumps({"this": [point(15, h) for h in range(10)], "next": [point(16, 0)]})
    with pytest.raises(InputError, match="several tables"):
        read(text)


@pytest.mark.parametrize("between", ["", "\n"])
def test_json_records_may_follow_each_other(read, between):
    records = (json.dumps(point(15, hour) | {"note": "}{"}, indent=1) for hour in range(2))
    assert values(read(between.join(records))) == [150, 151]


@pytest.mark.parametrize("spelling", ["{:02}{:02}", "{}{:02}00", "{:02}.{:02}"])
def test_a_date_and_its_time_as_a_number(read, spelling):
    rows = "".join(f"2025-01-15,{spelling.format(n // 2, n % 2 * 30)},{n}\n" for n in range(48))
    table = read("Date,Time,EUR/MWh\n" + rows, timezone="UTC").table
    assert table.start.tolist() == list(
        pd.date_range("2025-01-15T00:00Z", periods=48, freq="30min")
    )
