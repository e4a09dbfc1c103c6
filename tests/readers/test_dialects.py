"""Tables written in random dialects come back as they were; mangled ones are refused cleanly."""

import csv
import gzip
import io
from dataclasses import dataclass
from datetime import timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohem.errors import InputError
from cohem.readers.meters import read_load
from cohem.readers.options import LoadOptions, PriceOptions, SessionOptions, TraceOptions
from cohem.readers.prices import read_prices
from cohem.readers.sessions import read_sessions
from cohem.readers.traces import read_cycles

ZONES = ["Europe/Oslo", "America/New_York", "Australia/Adelaide", "UTC"]
SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000%z",
    "%d.%m.%Y %H:%M",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%y %H:%M",
    "%a, %d %b %Y %H:%M:%S %z",
    "%B %d, %Y %I:%M:%S %p",
    "%Y%m%dT%H%M%S",
]
seeded = settings(derandomize=True, deadline=None, max_examples=60)


@dataclass
class Dialect:
    separator: str
    marks: str  # thousands, then decimal
    spelling: str
    encoding: str
    line_end: str
    quoting: int
    case: str
    titles: list
    footer: list
    empty_rows: bool
    packed: bool

    def number(self, value):
        text = f"{value:,.2f}" if len(self.marks) == 2 else f"{value:.2f}"
        return text.translate(str.maketrans({",": self.marks[0], ".": self.marks[-1]}))

    def bytes(self, header, rows):
        if self.empty_rows:
            rows = [[], *rows[:1], [""] * len(header), *rows[1:], []]
        stream = io.StringIO(newline="")
        csv.writer(
            stream, delimiter=self.separator, lineterminator=self.line_end, quoting=self.quoting
        ).writerows([*self.titles, [getattr(n, self.case)() for n in header], *rows, self.footer])
        data = stream.getvalue().encode(self.encoding)
        return gzip.compress(data, mtime=0) if self.packed else data


dialects = st.builds(
    Dialect,
    st.sampled_from(",;\t|"),
    st.sampled_from([".", ",", ",.", ".,", "\u00a0,", "'."]),
    st.sampled_from(SPELLINGS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["strip", "upper", "lower"]),
    st.lists(st.sampled_from([["Export; März, 2024"], ["Made", "2025-01-02"], []]), max_size=3),
    st.sampled_from([[], ["End of data"], ["Sum", "12"]]),
    st.booleans(),
    st.booleans(),
)
cents = st.integers(-500_000, 500_000).map(lambda cents: cents / 100)
# Each first day is past the 12th, so that day and month cannot be swapped.
first_times = st.sampled_from(["2024-03-30 22:00", "2024-10-26 22:00", "2024-12-30 21:00"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "download"


@seeded
@given(
    dialects,
    st.sampled_from(ZONES),
    first_times,
    st.sampled_from([15, 30, 60]),
    st.lists(cents, min_size=17, max_size=30),
    st.booleans(),
)
def test_prices_come_back(path, dialect, zone, first, minutes, prices, newest_first):
    starts = pd.date_range(first, periods=len(prices), freq=f"{minutes}min", tz="UTC")
    starts = starts.tz_convert(zone)
    rows = [
        [start.strftime(dialect.spelling), "Süd", dialect.number(price)]
        for start, price in zip(starts, prices, strict=True)
    ]
    header = ["StartTime", "Area", "Price (€/MWh)"]
    path.write_bytes(dialect.bytes(header, rows[::-1] if newest_first else rows))
    table = read_prices(path, PriceOptions(timezone=zone, where={"Area": "Süd"})).table
    assert table.start.tolist() == starts.tolist()
    assert table.price_per_mwh.tolist() == prices


@seeded
@given(
    dialects,
    st.sampled_from(ZONES),
    st.lists(
        st.tuples(st.sampled_from(["007", "NA", "Sø 1", "a,b"]), st.integers(0, 900), cents),
        min_size=1,
        max_size=12,
    ),
)
def test_sessions_come_back(path, dialect, zone, drawn):
    first = pd.Timestamp("2024-06-20 18:07", tz=zone)
    sessions = [
        [
            house,
            first + timedelta(hours=7 * i),
            first + timedelta(hours=7 * i, minutes=stay),
            abs(kwh),
        ]
        for i, (house, stay, kwh) in enumerate(drawn)
    ]
    rows = [
        [
            house,
            start.strftime(dialect.spelling),
            end.strftime(dialect.spelling),
            dialect.number(kwh),
        ]
        for house, start, end, kwh in sessions
    ]
    path.write_bytes(
        dialect.bytes(["UserID", "PluginTime", "PlugoutTime", "EnergyKWh"], rows[::-1])
    )
    options = SessionOptions(timezone=zone)
    assert read_sessions(path, options).table.to_numpy().tolist() == sessions


SAMPLES = [
    b"Prices in EUR/MWh\nfrom;to;price\n"
    + b"".join(
        b"27.10.2024 0%d:00;27.10.2024 0%d:00;5%d,5\n" % (h, h + 1, h) for h in (1, 2, 2, 3)
    ),
    b"date,hour,kWh\n" + b"".join(b"2024-03-31,%d,1.%d\n" % (h, h % 7) for h in range(1, 24)),
    b"user,start date,start time,end,Wh\n" + b'a,1/20/2025,6:30 PM,"1/21/2025 7:00",900\n' * 3,
    b'[{"t": 1737394200, "w": 500}, {"t": 1737394260, "w": null}, {"t": 1737394320, "w": 9}]',
    b"day," + b",".join(b"%d" % h for h in range(1, 25)) + b"\n2025-01-15" + b",40.5" * 24,
]
READERS = [
    (read_prices, PriceOptions),
    (read_sessions, SessionOptions),
    (read_load, LoadOptions),
    (read_cycles, TraceOptions),
]
pieces = st.sampled_from([b"", b'"', b"\n", b",", b";", b"-", b":", b"9", b"0", b"1e999", b"\xff"])
edits = st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 10, 40, 1000]), pieces | st.binary())


@pytest.mark.filterwarnings("error")
@settings(seeded, max_examples=80)
@given(st.sampled_from(SAMPLES), st.lists(edits, min_size=1, max_size=3))
def test_a_mangled_file_is_read_or_refused_by_name(path, data, changes):
    for share, removed, inserted in changes:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + removed :]
    path.write_bytes(data)
    for read, options in READERS:
        try:
            table = read(path, options(timezone="Europe/Oslo")).table
        except InputError as refusal:
            assert refusal.source == str(path)
        else:
            assert table["start" if "start" in table else "plug_in"].is_monotonic_increasing
