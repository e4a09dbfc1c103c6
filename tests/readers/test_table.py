import csv
import gzip
import io
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohem.errors import InputError
from cohem.readers import containers, delimited, raw_rows, workbooks
from cohem.readers.options import TableOptions
from cohem.readers.table import read_table

CSV = b"id,time,kw\n007,2025-01-15 00:00:00,1.5\n008,2025-01-15 01:00:00,2\n"
ROWS = [["007", "2025-01-15 00:00:00", "1.5"], ["008", "2025-01-15 01:00:00", "2"]]
FRAME = pd.DataFrame(
    {
        "id": ["007", "008"],
        "time": pd.array([datetime(2025, 1, 15, hour) for hour in (0, 1)], "datetime64[s]"),
        "kw": [1.5, 2.0],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(data, options=None, **how):
        (tmp_path / "download").write_bytes(data)
        return read_table(tmp_path / "download", options, **how)

    return read


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(*sheets, stray_cell=None):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in [["Meter data"], [], list(FRAME), *FRAME.itertuples(index=False)]:
            sheet.append(list(row))
    if stray_cell:
        book.active[stray_cell] = "x"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    "gzip": gzip.compress(CSV),
    "zip": zipped(data=CSV),
    "workbook": workbook("data"),
    "parquet": FRAME.to_parquet(),
    "json": FRAME.astype({"time": str}).to_json(orient="records").encode(),
    "json split": FRAME.astype({"time": str}).to_json(orient="split").encode(),
    "json columns": FRAME.astype({"time": str}).to_json().encode(),
    "declared separator": b"sep=|\r\n" + CSV.replace(b",", b"|"),
    "padded": CSV.replace(b",", b" ; "),
    "underlined": CSV.replace(b"kw\n", b"kw\n--,----,-\n"),
    "joined files": CSV.replace(b"\n008", b"\nid,time,kw\n008"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_is_told_by_content(read, form):
    table = read(FORMS[form])
    assert table.names == ["id", "time", "kw"]
    assert table.cells.replace(r"\.000$", "", regex=True).to_numpy().tolist() == ROWS


def test_rows_keep_their_lines_among_titles_and_footers(read):
    data = b"Report, all meters\nMade,2025-02-01\n\n" + CSV.replace(b"\n008", b"\n,,\n008")
    table = read(data + b"\nTotal,,3.5\nEnd of report")
    assert table.cells.index.tolist() == [5, 7]
    assert table.titles == ["Report all meters", "Made 2025-02-01"]
    assert table.warnings == ["Left out the footer from line 9 on: 'Total 3.5'."]


def test_several_tables_need_a_choice(read):
    for data in (workbook("a", "b"), zipped(a=CSV, b=CSV)):
        with pytest.raises(InputError, match="'a', 'b' with --sheet"):
            read(data)
        assert read(data, TableOptions(sheet="B")).cells.to_numpy().tolist() == ROWS


def test_a_column_is_found_by_the_start_of_its_name_but_not_by_the_middle(read):
    table = read(b"time,Mean of DE/LU,DK1 [EUR],DK10 [EUR],Note,Note\n2025-01-15,1,2,3,a,b")
    assert [table.find(name, "column") for name in ("dk1", "4")] == ["DK1 [EUR]", "DK10 [EUR]"]
    for name, fault in [("DE/LU", "has no column"), ("Note", "fits the columns")]:
        with pytest.raises(InputError, match=fault):
            table.find(name, "column")


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.lists(st.text(' 07NA=x",;\t\n#é\u00a0', max_size=6), max_size=5), st.sampled_from(",;\t"))
def test_exact_cells_come_back_as_written(tmp_path_factory, houses, separator):
    path = tmp_path_factory.mktemp("exact") / "requests.csv"
    with path.open("w", encoding="utf-8-sig", newline="") as stream:
        rows = [["Day", " HOUSE", "request_slot"], *([0, house, 3] for house in houses)]
        csv.writer(stream, delimiter=separator).writerows(rows)
    table = read_table(path, columns=["day", "house", "request_slot"], exact=True)
    assert table.cells.house.tolist() == houses


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"\n\n", "empty"),
        (b"time,price\n", "no rows of data"),
        (CSV.replace(b"007", b'"007'), "line 2: a quote is not closed"),
        (b"<!DOCTYPE html><html></html>", "web page"),
        (b'// saved\n{"a": []}', "JSON below a comment"),
        (gzip.compress(CSV)[:-9], "cannot be unpacked"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "more than 3 times"),
        (FRAME.to_parquet()[:-9], "not a readable Parquet"),
        (workbook("data", stray_cell="XFD1000000"), "pass the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, data, fault):
    with pytest.raises(InputError, match=fault):
        read(data)


def test_a_text_that_parquet_stores_once_counts_for_every_row(read, monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 50_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(pd.DataFrame({"note": ["x" * 1000] * 100}).to_parquet())


@pytest.mark.parametrize("form", ["gzip", "zip", "workbook", "parquet"])
def test_the_unpacked_size_is_limited(read, monkeypatch, form):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 50)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(FORMS[form])


def with_shared_text(letters, cells):
    sheet = "".join(f'<row><c r="A{row}" t="s"><v>0</v></c></row>' for row in range(1, cells + 1))
    parts = {
        "[Content_Types].xml": "",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * letters}</t></si></sst>",
        "xl/worksheets/sheet1.xml": sheet,
    }
    return zipped(**parts)


def test_a_workbooks_shared_strings_are_limited_and_count_for_every_cell(read, monkeypatch):
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(with_shared_text(100_000, 10_001))
    monkeypatch.setattr(workbooks, "MAX_SHARED_STRINGS_BYTES", 1000)
    with pytest.raises(InputError, match="shared strings pass the limit"):
        read(with_shared_text(1000, 1))


def test_json_with_too_many_cells_is_refused_before_it_is_parsed(read, monkeypatch):
    monkeypatch.setattr(raw_rows, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="pass the limit"):
        read(b"[" + b"[1, 2, 3]," * 50)


@pytest.mark.parametrize("row", [b"1,2,3\n", b'"1,\n1","2","3"\r\n', b"1;2;3\r"])
def test_too_many_cells_are_refused_before_any_is_made(read, monkeypatch, row):
    monkeypatch.setattr(raw_rows, "MAX_CELLS", 303)
    monkeypatch.setattr(delimited, "_BYTES_AT_ONCE", 7)
    assert read(row * 100).cells.shape[1] == 3
    monkeypatch.setattr(delimited, "RawRows", None)
    with pytest.raises(InputError, match="pass the limit"):
        read(row * 102)


def test_a_code_fence_and_wide_digits_change_nothing(read):
    odd = CSV.replace(b"1.5", "１．５".encode())
    table = read(b"```csv\n" + odd + b"```\n")
    assert table.cells.to_numpy().tolist() == ROWS and not table.warnings
