import io
import zipfile

import pandas as pd
import pytest

from cohem.errors import InputError
from cohem.readers.options import PriceOptions
from cohem.readers.prices import read_prices
from cohem.readers.text import NamedBytes, NoDataError

SECOND = (
    "<classificationSequence_AttributeInstanceComponent.position>2"
    "</classificationSequence_AttributeInstanceComponent.position>"
)


def series(points, curve="A03", day=15, minutes=15, head="", category="", end="01:00"):
    tag = "imbalance_Price" if category else "price"
    kind = f"<{tag}.category>{category}</{tag}.category>" * bool(category)
    body = "".join(
        f"<Point><position>{at}</position><{tag}.amount>{price}</{tag}.amount>{kind}</Point>"
        for at, price in points.items()
    )
    return (
        f"<TimeSeries>{head}<currency_Unit.name>PLN</currency_Unit.name><curveType>{curve}"
        "</curveType><price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
        f"<start>2025-01-{day}T00:00Z</start><end>2025-01-{day}T{end}Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{body}</Period></TimeSeries>"
    )


def document(*parts, root="Publication"):
    name = f"{root}_MarketDocument"
    return f'<?xml version="1.0"?>\n<{name} xmlns="urn:any:7">{"".join(parts)}</{name}>'


def answer(reason):
    return document(
        f"<Reason><code>999</code><text>{reason}</text></Reason>", root="Acknowledgement"
    )


def prices(result):
    table = result.table
    return dict(zip(table.start.dt.strftime("%d %H:%M"), table.price_per_mwh, strict=True))


def test_a_price_holds_until_the_next_point_under_a03_only(read):
    held = read(document(series({3: -0.5, 1: 7})))
    assert prices(held) == {"15 00:00": 7, "15 00:15": 7, "15 00:30": -0.5, "15 00:45": -0.5}
    assert held.currency == "PLN"
    assert prices(read(document(series({1: 7, 3: 9}, "A01")))) == {"15 00:00": 7, "15 00:30": 9}


def test_the_step_may_change_from_day_to_day(read):
    text = document(series({1: 7}, minutes=60), series({1: 8}, day=16, minutes=30))
    assert prices(read(text)) == {"15 00:00": 7, "16 00:00": 8, "16 00:30": 8}


@pytest.mark.parametrize("day", [15, 16], ids=["at once", "in turn"])
def test_two_auctions_need_a_choice(read, day):
    text = document(series({1: 7}, minutes=60), series({1: 8}, day=day, head=SECOND))
    with pytest.raises(InputError, match="--where 'sequence=1'"):
        read(text)
    assert prices(read(text, where="sequence=1")) == {"15 00:00": 7}


def test_zipped_imbalance_documents_are_joined():
    def packed(short):
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, day in (("a.xml", 15), ("b.xml", 16)):
                both = {"A04": day, "A05": day + short}
                parts = (series({1: v}, day=day, minutes=60, category=k) for k, v in both.items())
                archive.writestr(name, document(*parts, root="Balancing"))
        return NamedBytes("reply", buffer.getvalue())

    assert prices(read_prices(packed(0))) == {"15 00:00": 15, "16 00:00": 16}
    with pytest.raises(InputError, match=r"^reply: .*--where 'category=A04'"):
        read_prices(packed(100))
    chosen = read_prices(packed(100), PriceOptions(where={"category": "A05"}))
    assert prices(chosen) == {"15 00:00": 115, "16 00:00": 116}


@pytest.mark.parametrize(
    "text",
    [
        answer("No matching data found for this item"),
        document(),
        document(series({1: 7}, head="<cancelledTS>A01</cancelledTS>")),
        '{"total": 0, "dataset": "Prices", "records": []}',
    ],
    ids=["acknowledged", "no series", "cancelled", "no records"],
)
def test_no_data_is_told_from_a_fault(read, text):
    with pytest.raises(NoDataError):
        read(text)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (answer("Too many days"), r"refusal \(Too many days\)"),
        (document(series({5: 7})), "series 1: a point's position"),
        (document(series({1: 7}, "A05")), "only curve types"),
        (document(series({1: 7})).replace("price.amount", "quantity"), "has no price"),
        (document(series({1: "high"})), "--column"),
        (document(series({1: 7}))[:-30], "not valid XML"),
        (document(series({1: 7})).replace("<end>2025", "<end>9025"), "limit of 2,000,000"),
        (
            document("&a;").replace("\n", '\n<!DOCTYPE x [<!ENTITY a "b">]>'),
            "no plain market document",
        ),
    ],
    ids=lambda value: "" if "<" in value else value,
)
def test_refusals(read, text, fault):
    with pytest.raises(InputError, match=fault) as refusal:
        read(text)
    assert not isinstance(refusal.value, NoDataError)


@pytest.mark.parametrize(
    ("name", "options", "rows", "first", "price"),
    [
        ("entsoe_A44_DK1_2025-10-26_dst.xml", {}, 100, "2025-10-25T22:00Z", 7.17),
        ("entsoe_A44_FR.xml", {}, 48, "2023-05-06T22:00Z", 106.78),
        (
            "entsoe_A44_DE_60M_15M_overlap.xml",
            {"where": "sequence=1"},
            48,
            "2024-10-05T22:00Z",
            67.04,
        ),
        (
            "energinet_DayAheadPrices_2025-10-01.json",
            {"where": "PriceArea=DK1", "column": "DayAheadPriceEUR"},
            96,
            "2025-09-30T22:00Z",
            102.599998,
        ),
    ],
)
def test_recorded_replies(shared, name, options, rows, first, price):
    table = read_prices(shared / "data" / "feeds" / name, PriceOptions(**options)).table
    assert (len(table), table.start[0], table.price_per_mwh[0]) == (
        rows,
        pd.Timestamp(first),
        price,
    )
    assert rows != 100 or table.price_per_mwh.sum() == pytest.approx(1228.64)
