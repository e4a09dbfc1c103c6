import time
from datetime import date

import numpy as np
import pandas as pd
import portfolios
import pytest
from portfolios import ZONE, moment
from price_services import TOKEN, price_service, refusal

from cohem.errors import InputError
from cohem.feeds import FeedError, client, fetch_prices
from cohem.readers.prices import read_prices

FIRST, LAST = date(2025, 10, 20), date(2025, 10, 27)  # the clocks go back on the 26th
SOURCES = ["entsoe", "energinet"]


def quarters(first, last):
    starts = pd.date_range(moment(first), moment(last), freq="15min", inclusive="left")
    values = np.random.default_rng(0).normal(80, 50, len(starts)).round(2)
    return pd.Series(values, starts.tz_convert("UTC"))


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("ENTSOE_API_KEY", TOKEN)
    monkeypatch.setattr(client, "FIRST_WAIT_SECONDS", 0.01)
    monkeypatch.setattr(client, "SECONDS_BETWEEN_REQUESTS", 0)
    with price_service(quarters("2025-10-20", "2025-10-28")) as server:
        yield server


def portfolio(folder, service, source, keys=("day_ahead",), area="DK1", more="", currency="EUR"):
    tables = "".join(
        f'[prices.{key}]\nfile = "{key}.csv"\nsource = "{source}"\narea = "{area}"\n'
        f'url = "{service.url}"\n{more}\n'
        for key in keys
    )
    path = folder / "portfolio.toml"
    path.write_text(
        f'timezone = "{ZONE}"\ncurrency = "{currency}"\n'
        'usage = {file = "log.csv", power_kw = 4}\n'
        f"[prices]\nimbalance_spread_per_mwh = 9\n{tables}"
    )
    return path


def stored(folder, key="day_ahead"):
    return read_prices(folder / f"{key}.csv").table.set_index("start").price_per_mwh


@pytest.mark.parametrize("source", SOURCES)
def test_only_what_is_missing_is_asked_and_corrections_are_taken(tmp_path, service, source):
    path = portfolio(tmp_path, service, source)
    fetch_prices(path, FIRST, date(2025, 10, 24))
    service.asked.clear()
    service.prices[moment("2025-10-24 12:00")] = 999
    (done,) = fetch_prices(path, FIRST, LAST)
    assert service.asked == [(moment("2025-10-24"), moment("2025-10-28"))]
    assert (done.added, done.corrected, done.warnings) == (3 * 96 + 4, 1, [])
    assert stored(tmp_path).to_dict() == service.prices.to_dict()
    service.prices[moment("2025-10-21 12:00")] = -5
    assert fetch_prices(path, FIRST, LAST, overwrite=True)[0].corrected == 1


@pytest.mark.parametrize("source", SOURCES)
def test_gaps_and_placeholders_stay_gaps_until_they_are_published(tmp_path, service, source):
    path, true = portfolio(tmp_path, service, source), service.prices.copy()
    service.prices[moment("2025-10-21 03:00") : moment("2025-10-21 04:45")] = np.nan
    service.prices[moment("2025-10-27") :] = 0
    (done,) = fetch_prices(path, FIRST, LAST)
    assert stored(tmp_path).to_dict() == true[service.prices.fillna(0) != 0].to_dict()
    assert "2025-10-27 came as 0" in done.warnings[0] and "26 hours" in done.warnings[1]
    service.prices = true.copy()
    service.prices[moment("2025-10-26 23:00")] = np.nan  # a price that we have is never unlearnt
    fetch_prices(path, FIRST, LAST)
    assert stored(tmp_path).to_dict() == true.to_dict()


@pytest.mark.parametrize("source", SOURCES)
def test_no_data_is_no_failure_and_no_file(tmp_path, service, source):
    day = date(2025, 12, 1)
    (done,) = fetch_prices(portfolio(tmp_path, service, source), day, day)
    assert done.warnings and not (tmp_path / "day_ahead.csv").exists()


def test_without_dates_a_year_up_to_tomorrow_is_asked_newest_first(tmp_path, service):
    today = pd.Timestamp.now(ZONE).date()
    service.prices = quarters(str(today), str(today + pd.Timedelta(days=2)))
    fetch_prices(portfolio(tmp_path, service, "entsoe"))
    assert len(stored(tmp_path)) == len(service.prices)
    begins, ends = zip(*service.asked, strict=True)
    assert ends[1:] == begins[:-1] and (ends[0].date() - begins[-1].date()).days == 365


def test_each_side_of_imbalance_gets_its_own_category(tmp_path, service):
    keys = ("day_ahead", "imbalance_buy", "imbalance_sell")
    fetch_prices(portfolio(tmp_path, service, "entsoe", keys), FIRST, FIRST)
    spot, buy, sell = (stored(tmp_path, key).to_numpy() for key in keys)
    assert buy == pytest.approx(spot + 20) and sell == pytest.approx(spot - 10)
    with pytest.raises(FeedError, match="give imbalance_buy and imbalance_sell"):
        fetch_prices(portfolio(tmp_path, service, "entsoe", ("day_ahead", "imbalance")), LAST, LAST)
    assert len(stored(tmp_path)) == 2 * 96  # the other table is served all the same


def test_energinet_changes_its_dataset_and_has_crowns(tmp_path, service):
    service.prices = quarters("2025-09-30", "2025-10-02")
    path = portfolio(tmp_path, service, "energinet", currency="DKK")
    fetch_prices(path, date(2025, 9, 30), date(2025, 10, 1))
    found = read_prices(tmp_path / "day_ahead.csv")
    minutes = (found.table.end - found.table.start).dt.total_seconds() / 60
    assert found.currency == "DKK" and minutes.tolist() == [60] * 24 + [15] * 96
    assert found.table.price_per_mwh.iloc[-1] == pytest.approx(7.5 * service.prices.iloc[-1])
    with pytest.raises(FeedError, match="in EUR, not DKK"):
        fetch_prices(portfolio(tmp_path, service, "entsoe"), date(2025, 10, 1), date(2025, 10, 1))


def test_an_outage_is_waited_out_as_long_as_the_service_asks(tmp_path, service):
    service.replies = [(503, {}, b"down"), (429, {"Retry-After": "1"}, b"")]
    began = time.monotonic()
    fetch_prices(portfolio(tmp_path, service, "energinet"), FIRST, FIRST)
    assert time.monotonic() - began >= 1 and len(service.asked) == 3
    assert len(stored(tmp_path)) == 96


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        ([(500, {}, b"")] * 4, "HTTP 500"),
        ([(429, {"Retry-After": "3600"}, b"")], "in 3600 s"),
        ([(200, {}, b"<html>Maintenance</html>")], "no market document"),
        ([(200, {}, b"<Publication_MarketDocument><TimeSer")], "not valid XML"),
        ([(302, {"Location": "/elsewhere"}, b"")], "HTTP 302"),
        ([(400, {}, refusal(f"Bad request with {TOKEN}"))], r"Bad request with \*\*\*"),
    ],
)
def test_a_failure_is_named_and_what_came_before_it_is_kept(tmp_path, service, replies, words):
    service.replies = [None, *replies]
    with pytest.raises(FeedError, match=words):
        fetch_prices(portfolio(tmp_path, service, "entsoe"), date(2025, 9, 1), LAST)
    assert len(service.asked) == 1 + len(replies)
    assert stored(tmp_path).to_dict() == service.prices.to_dict()


def test_the_command_never_shows_the_token(tmp_path, service, cohem):
    path, days = portfolio(tmp_path, service, "entsoe"), ("--from", FIRST, "--to", FIRST)
    refused = cohem("fetch", path, *days, status=1, env={"ENTSOE_API_KEY": "wrong-secret"})
    assert "check ENTSOE_API_KEY" in refused.stderr and "wrong-secret" not in refused.stderr
    done = cohem("fetch", path, *days)
    assert "96 added" in done.stdout
    assert TOKEN not in done.stdout + done.stderr + "".join(service.paths)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"area": "Mars"}, "unknown area 'Mars'"),
        ({"more": 'column = "Spot"'}, "remove column"),
        ({"source": "energinet", "area": "BE"}, "DK1 and DK2"),
        ({"keys": ("day_ahead", "forecast")}, "remove source"),
    ],
)
def test_a_wrong_table_is_refused_before_any_request(tmp_path, service, keys, words):
    with pytest.raises(InputError, match=words):
        fetch_prices(portfolio(tmp_path, service, **{"source": "entsoe"} | keys), FIRST, FIRST)
    assert not service.asked


def test_no_token_and_a_file_of_the_users_are_refused(tmp_path, service, monkeypatch):
    path = portfolio(tmp_path, service, "entsoe")
    monkeypatch.delenv("ENTSOE_API_KEY")
    with pytest.raises(InputError, match="ENTSOE_API_KEY: is not set"):
        fetch_prices(path, FIRST, FIRST)
    portfolios.prices_table().to_csv(tmp_path / "day_ahead.csv", index=False)
    with pytest.raises(InputError, match="another layout"):
        fetch_prices(path, FIRST, FIRST)
    assert not service.asked


@pytest.mark.parametrize(
    ("name", "source", "area", "day", "count", "total"),
    [
        ("entsoe_A44_DK1_2025-10-26_dst.xml", "entsoe", "DK1", "2025-10-26", 100, 1228.64),
        ("entsoe_A44_DE_60M_15M_overlap.xml", "entsoe", "DE-LU", "2024-10-06", 24, None),
        ("energinet_DayAheadPrices_2025-10-01.json", "energinet", "DK2", "2025-10-01", 96, None),
    ],
)
def test_recorded_replies(tmp_path, service, shared, name, source, area, day, count, total):
    service.replies = [(200, {}, (shared / "data/feeds" / name).read_bytes())]
    day = date.fromisoformat(day)
    fetch_prices(portfolio(tmp_path, service, source, area=area), day, day)
    assert len(prices := stored(tmp_path)) == count
    assert total is None or prices.sum() == pytest.approx(total)
