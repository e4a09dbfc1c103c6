import codecs
import re
from datetime import time

import portfolios
import pytest

from cohem.errors import InputError
from cohem.portfolio.example import write_portfolio
from cohem.portfolio.schema import Portfolio, read_portfolio


def test_every_fault_is_listed_with_its_place(tmp_path):
    keys = 'gate_closure = "noon"\nfeeder_limit = 3\nbid_block_minutes = 7'
    path = portfolios.write(tmp_path, keys, portfolios.TABLES.replace("= 4", "= nan"), "UTC")
    path.write_text(path.read_text().replace("UTC", "Europe/Atlantis"))
    with pytest.raises(InputError) as caught:
        read_portfolio(path)
    places = {fault.split(":")[0] for fault in caught.value.faults}
    wanted = {"timezone", "gate_closure", "feeder_limit", "bid_block_minutes", "usage[0].power_kw"}
    assert places == wanted


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ("bid_block_minutes = 15", portfolios.TABLES, "whole number of slots"),
        ('auction_results = "11:00"', portfolios.TABLES, "after gate_closure"),
        ("", portfolios.TABLES.split("[prices.imbalance_sell]")[0], "both imbalance_buy and"),
        ("", portfolios.TABLES.split("[prices.imbalance_buy]")[0], "imbalance has no price"),
        ("", portfolios.TABLES.split("power_kw = 4")[1], "nothing to schedule"),
    ],
)
def test_keys_that_conflict_are_refused(tmp_path, keys, tables, message):
    with pytest.raises(InputError, match=message):
        read_portfolio(portfolios.write(tmp_path, keys, tables))


@pytest.mark.parametrize(
    ("gate", "results"), [("10:00", time(11)), ("14:30", time(15, 30)), ("23:30", time(23, 59))]
)
def test_the_auction_follows_a_moved_gate(tmp_path, gate, results):
    path = portfolios.write(tmp_path, f'gate_closure = "{gate}"')
    assert read_portfolio(path).auction_results == results


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "cp1252")],
)
def test_a_file_saved_on_windows_reads_alike(tmp_path, mark, encoding):
    path = portfolios.write(tmp_path, 'name = "Grüner Straße, Köln"')
    plain = read_portfolio(path)
    path.write_bytes(mark + path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert read_portfolio(path) == plain


def test_the_template_shows_every_key_and_is_valid_with_them_all(tmp_path):
    (path,) = write_portfolio(tmp_path)
    text = re.sub(r"^# (?=\[|\w+ = )", "", path.read_text(), flags=re.M)
    # As the template says to do beside `source`.
    path.write_text(text.replace('"prices.csv"\ncolumn = "day_ahead"', '"fetched.csv"'))
    assert read_portfolio(path).model_fields_set == set(Portfolio.model_fields) - {"format_version"}


def test_a_key_added_at_the_end_is_sent_to_its_place(tmp_path):
    tables = f"{portfolios.TABLES}feeder_limit_kw = 9\nimbalance_spread_per_mwh = 5"
    with pytest.raises(InputError, match=r"limit_kw belongs at the top.*mwh belongs right under"):
        read_portfolio(portfolios.write(tmp_path, tables=tables))


@pytest.mark.parametrize("where", ['{ Area = "DK1" }', '"Area=DK1"', '["Area = DK1"]'])
def test_options_may_be_spelled_as_on_the_command_line(tmp_path, where):
    keys = f'= 4\nwhere = {where}\ncolumns = "house=Name, first,plug_out="'
    path = portfolios.write(tmp_path, tables=portfolios.TABLES.replace("= 4", keys))
    (usage,) = read_portfolio(path).usage
    assert usage.where == {"Area": "DK1"}
    assert usage.columns == {"house": "Name, first", "plug_out": ""}
