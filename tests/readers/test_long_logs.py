"""A log in pieces against the same file read whole."""

import gzip

import pandas as pd
import portfolios
import pytest

from cohem.errors import InputError
from cohem.portfolio import reading
from cohem.readers import log_cache, log_pieces, long_logs
from cohem.readers.long_logs import read_long_log
from cohem.readers.options import SessionOptions
from cohem.readers.sessions import read_sessions

OPTIONS = SessionOptions(timezone="UTC")


@pytest.fixture(autouse=True)
def parsed(monkeypatch, tmp_path):
    """Pieces of some 40 kB, and what `read_sessions` is given: a piece's size, or else `whole`."""
    sizes = {"PIECE_ROWS": 400, "LEAST_PIECE_BYTES": 20_000, "MOST_PIECE_BYTES": 90_000}
    for name, size in (sizes | {"_HEAD_BYTES": 5000}).items():
        monkeypatch.setattr(log_pieces, name, size)
    monkeypatch.setattr(log_cache, "_folder", lambda: tmp_path / "cache")
    calls = []

    def counted(source, *args, **keys):
        calls.append(len(source.data) if hasattr(source, "data") else "whole")
        return read_sessions(source, *args, **keys)

    monkeypatch.setattr(long_logs, "read_sessions", counted)
    return calls


def log():
    table = portfolios.sessions_table(houses=170, days=28)
    table.loc[[5, 2500], "plug_out"] = pd.NaT
    return table


def assert_as_whole(path):
    pieces, whole = read_long_log(path, OPTIONS), read_sessions(path, OPTIONS)
    pd.testing.assert_frame_equal(pieces.table, whole.table)
    assert sorted(pieces.warnings) == sorted(whole.warnings)
    assert pieces.notes[:2] == whole.notes[:2]


@pytest.mark.parametrize("form", ["titled", "quoted", "gzip", "parquet"])
def test_pieces_give_what_the_whole_file_does(tmp_path, parsed, form):
    path, table = tmp_path / "log", log().sample(frac=1, random_state=0)
    if form == "parquet":
        table.to_parquet(path)
    elif form == "gzip":
        path.write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    elif form == "quoted":
        table.assign(remark="two\nlines").to_csv(path, index=False)
    else:
        text = table.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
        path.write_text(f"Sessions of Måløy\n\n{text}", "utf-8-sig")
    assert_as_whole(path)
    assert len(parsed) > 2 and "whole" not in parsed


def test_only_the_piece_with_new_rows_is_read_again(tmp_path, parsed):
    path, newest_first = tmp_path / "log.csv", log().iloc[::-1]
    newest_first.iloc[100:].to_csv(path, index=False)
    read_long_log(path, OPTIONS)
    parsed.clear()
    read_long_log(path, OPTIONS)
    assert not parsed
    newest_first.to_csv(path, index=False)
    assert_as_whole(path)
    assert 0 < sum(parsed) < path.stat().st_size / 2


def test_a_damaged_cache_only_costs_a_reading(tmp_path, parsed):
    log().to_parquet(path := tmp_path / "log.parquet")
    read_long_log(path, OPTIONS)
    cut, changed = sorted((tmp_path / "cache").iterdir())[:2]
    cut.write_bytes(cut.read_bytes()[:-20])
    content = changed.read_bytes()
    changed.write_bytes(content[:3000] + bytes(8) + content[3008:])
    parsed.clear()
    assert_as_whole(path)
    assert len(parsed) == 2


def test_a_piece_whose_dates_read_both_ways_follows_the_others(tmp_path, parsed):
    table = log()
    table.loc[:1200, ["plug_in", "plug_out"]] = portfolios.moment("2024-10-02 10:00", "UTC")
    table.to_csv(path := tmp_path / "log.csv", index=False, date_format="%m/%d/%Y %H:%M")
    found = read_long_log(path, OPTIONS).table
    assert set(found.plug_in.dt.month) == {10} and "whole" not in parsed


def test_a_row_repeated_in_another_piece_counts_once(tmp_path):
    table = log()
    pd.concat([table, table.iloc[:7]]).to_parquet(path := tmp_path / "log.parquet", index=False)
    found = read_long_log(path, OPTIONS)
    pd.testing.assert_frame_equal(found.table, read_sessions(path, OPTIONS).table)
    assert found.warnings[-1].endswith("left out: 7.")


def test_bad_rows_are_named_by_their_line_in_the_file(tmp_path):
    table = log().astype({"energy_kwh": object})
    table.loc[3000:3200, "energy_kwh"] = "much"
    table.to_csv(path := tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match="line 3002, column 'energy_kwh'"):
        read_long_log(path, OPTIONS)


def test_a_day_holds_only_the_history_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "LONG_LOG_BYTES", 0)
    monkeypatch.setattr(reading, "HELD_DAYS", 5)
    path = portfolios.write(tmp_path, sessions=log())
    whole, held = (reading.read_inputs(path, day).requests for day in (None, portfolios.DAY))
    since = portfolios.moment("2024-10-17").timestamp()
    pd.testing.assert_frame_equal(held, whole[whole.requested >= since].reset_index(drop=True))
