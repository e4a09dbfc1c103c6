"""Bids of several profiles, and their orders, cleared by a small auction of the tests' own."""

import json
from datetime import timedelta
from pathlib import Path

import homes
import numpy as np
import pandas as pd
import portfolios
import pytest
from portfolios import DAY, TABLES, moment, read_csv

import cohem
from cohem.bidding.offer import Offer
from cohem.bidding.orders import in_lots, with_limit_prices, write_orders
from cohem.operation.auction import read_offer
from cohem.operation.records import Stage
from cohem.operation.summary import step_summary
from cohem.portfolio.exchange import Exchange
from cohem.readers.auction_result import read_auction_results

EXCHANGE = '[exchange]\nproduct = "DA"\nportfolio = "ours"\narea = "TTG"\nlot_mw = 0.001\n'
RULES = Exchange(product="DA", portfolio="ours", area="TTG")
ORDER_FILES = ("profiles.csv", "orders.csv", "curve_order.json", "block_order.json")
BRIEF = {"bound_steps": 0, "max_rollouts": 8}


def wild_prices():
    table = portfolios.prices_table()
    spot = (table.spot + np.random.default_rng(2).normal(0, 30, len(table))).round(2)
    return table.assign(spot=spot, buy=spot + 40, sell=spot - 40)


def write(folder, keys="bid_profiles = 6", tables=TABLES + EXCHANGE, **files):
    return portfolios.write(folder, keys, tables, **{"prices": wild_prices()} | files)


def clear(folder, prices):
    """MW by contract: every curve at its price, and the block of the highest positive welfare."""
    curves = json.loads((folder / "curve_order.json").read_text())["curves"]
    price = dict(zip((curve["contractId"] for curve in curves), prices, strict=True))
    mw = {
        curve["contractId"]: np.interp(
            price[curve["contractId"]],
            *zip(*(p.values() for p in curve["curvePoints"]), strict=True),
        )
        for curve in curves
    }

    def welfare(block):
        return sum(
            (block["price"] - price[p["contractId"]]) * p["volume"] for p in block["periods"]
        )

    blocks = json.loads((folder / "block_order.json").read_text())["blocks"]
    assert len({block["exclusiveGroup"] for block in blocks}) == 1
    assert all(p["volume"] >= 0 for block in blocks for p in block["periods"])
    if welfare(best := max(blocks, key=welfare)) >= 0:
        for period in best["periods"]:
            mw[period["contractId"]] += period["volume"]
    return np.array(list(mw.values()))


def result_of(mw, area="TTG"):
    starts = pd.date_range(moment(DAY), periods=len(mw) + 1, freq="h").tz_convert("UTC")
    times = starts.strftime("%Y-%m-%dT%H:%M:%S.000Z")
    volumes = [
        {"netVolume": volume, "contractId": "-", "deliveryStart": start, "deliveryEnd": end}
        for volume, start, end in zip(mw, times[:-1], times[1:], strict=True)
    ]
    areas = [{"areaCode": area, "netVolumes": volumes}, {"areaCode": "FR", "netVolumes": []}]
    ours = {"portfolio": "ours", "companyName": "Us", "areaNetVolumes": areas}
    return json.dumps({"auctionId": "DA-20241021", "portfolioNetVolumes": [ours]})


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    """A portfolio, and the folder of its bid."""
    path = write(tmp_path_factory.mktemp("offered"))
    cohem.bid(path, DAY, path.parent / "days", **BRIEF)
    return path, path.parent / "days" / str(DAY) / "bid"


def test_an_auction_takes_the_profile_that_the_retailer_wants(offered):
    offer, taken = read_offer(offered[1]), set()
    profiles = read_csv(offered[1] / "profiles.csv").pivot(index="profile", columns="start").bid_kw
    assert profiles.shape == (6, 24) and not profiles.duplicated().any()
    for prices in np.random.default_rng(0).normal(offer.risk["price_per_mwh"], 40, (200, 24)):
        mw, expected = clear(offered[1], prices), offer.accepted(prices)
        assert 1000 * mw == pytest.approx(profiles.loc[expected].to_numpy())
        costs = profiles.to_numpy() @ prices / 1000 + offer.other_cost
        assert costs[expected] < costs.min() + 0.001  # limit prices are in whole cents
        taken.add(expected)
    assert len(taken) >= 4


@pytest.mark.parametrize("seed", range(6))
def test_orders_of_any_profiles_clear_as_expected(tmp_path, seed):
    """With sales, quarter-hours, 25 hours, and a profile that is the floor itself."""
    random, day = np.random.default_rng(seed), DAY + timedelta(5)
    edges = np.arange(
        *(int(moment(d).timestamp()) + n for n, d in enumerate([day, day + timedelta(1)])), 900
    )
    bid_kw = 100.0 * random.integers(-9, 9, (5, 100))
    if seed % 2:
        bid_kw[3] = bid_kw.min(axis=0)
    other_cost = random.normal(0, 30, 5) - bid_kw.sum(axis=1) * 90 / 4000
    offer = with_limit_prices(Offer(edges, bid_kw, other_cost), RULES)
    write_orders(offer, RULES, day, tmp_path)
    table = read_csv(tmp_path / "orders.csv")
    for prices in random.normal(90, 100, (30, 100)):
        mw, costs = clear(tmp_path, prices), bid_kw @ prices / 4000 + other_cost
        expected = offer.accepted(prices)
        assert 1000 * mw == pytest.approx(bid_kw[expected])
        assert costs[expected] < costs.min() + 0.2
        ours = table[table.order.isin(["curve", f"profile_{expected}"])]
        assert ours.groupby("start").volume_mw.sum().to_numpy() == pytest.approx(mw)
    assert 1000 * clear(tmp_path, np.full(100, 4001.0)) == pytest.approx(offer.floor_kw)
    assert offer.accepted_kw(np.full(100, 4001.0)) == pytest.approx(offer.floor_kw)


def test_rounding_keeps_the_days_energy():
    for bid_kw in np.random.default_rng(0).normal(20, 60, (50, 24)):
        lots = in_lots(bid_kw, 100) / 100
        assert np.array_equal(lots, lots.round()) and np.abs(100 * lots - bid_kw).max() < 100
        assert abs(100 * lots.sum() - bid_kw.sum()) <= 50
    assert in_lots(np.array([0, 40, 30, 30.0]), 100).tolist() == [0, 100, 0, 0]


def test_no_offer_changes_with_later_prices(offered, tmp_path):
    prices = wild_prices()
    prices.loc[prices.start >= moment(DAY), "spot"] *= -3
    prices.loc[prices.start >= moment("2024-10-21 12:00"), ["buy", "sell"]] += 500
    cohem.bid(write(tmp_path, prices=prices), DAY, tmp_path, **BRIEF)
    for name in (*ORDER_FILES, "offer.json"):
        assert (tmp_path / str(DAY) / "bid" / name).read_text() == (offered[1] / name).read_text()


def test_no_profile_bets_on_the_imbalance_price(tmp_path):
    tables = TABLES.split("[prices.imbalance_buy]")[0]
    tables += '[prices.imbalance]\nfile = "prices.csv"\ncolumn = "buy"'

    def profiles_kw(above):
        prices = wild_prices().assign(buy=wild_prices().spot + above)
        path = write(tmp_path / str(above), tables=tables, prices=prices)
        cohem.bid(path, DAY, path.parent, **BRIEF)
        return read_offer(path.parent / str(DAY) / "bid").bid_kw

    assert profiles_kw(300) == pytest.approx(profiles_kw(-300), abs=0.002)


def test_the_page_shows_the_risk(offered):
    page = (offered[1] / "report.html").read_text("utf-8")
    for words in ("10 to 90%", "6 profiles offered", "purchase may cost", "rejected whole", "lots"):
        assert words in page
    assert "have not been sent" in " ".join(step_summary(offered[1], Stage.BID).notes)


def test_a_backtest_buys_what_the_auction_accepts_and_follows_it(tmp_path):
    prices, first = wild_prices(), DAY - timedelta(1)
    path = write(tmp_path, sessions=portfolios.sessions_table(houses=40, chance=0.95))
    found = cohem.backtest(path, first, DAY, tmp_path / "out")
    bids, taken = read_csv(tmp_path / "out/bids.csv").bid_kw.to_numpy().reshape(2, 24), []
    for day, bought in zip((first, DAY), bids, strict=True):
        folder, spot = tmp_path / "out/days" / str(day), prices.spot[prices.start >= moment(day)]
        assert bought == pytest.approx(1000 * clear(folder / "bid", spot[:24]))
        taken.append(json.loads((folder / "schedule/record.json").read_text())["accepted_profile"])
    assert any(taken)
    assert np.abs(found["load_kw"].to_numpy()[24:] - bids[1]).sum() < 0.4 * bids[1].sum()


def test_the_exchanges_result_overrules_and_a_rejection_is_told(offered):
    path, folder = offered
    floor_kw = read_offer(folder).floor_kw
    (path.parent / "result.json").write_text(result_of(floor_kw / 1000))
    write(path.parent, tables=TABLES + EXCHANGE + '[accepted]\nfile = "result.json"')
    cohem.schedule(path, DAY, path.parent / "days", **BRIEF)
    plan = cohem.open_plan(folder.with_name("schedule"))
    assert plan["supply_kw"][11:35].to_numpy() == pytest.approx(floor_kw)
    record = json.loads((folder.with_name("schedule") / "record.json").read_text())
    assert record["accepted_profile"] is None and "rejected whole" in record["warnings"][-1]
    assert read_offer(folder).risk["rejection_cost"] > 0
    (path.parent / "result.json").write_text(result_of(floor_kw / 1000, "AT"))
    with pytest.raises(cohem.InputError, match="holds 'ours' in AT, 'ours' in FR"):
        cohem.schedule(path, DAY, path.parent / "days", overwrite=True)


def test_results_may_come_several_to_a_file_or_still_empty(tmp_path):
    first = result_of([0.1, -0.2])
    later = first.replace("2024-10-21T", "2024-10-25T").replace("2024-10-22T", "2024-10-26T")
    (tmp_path / "both.json").write_text(f"[{later}, {first}]")
    (tmp_path / "early.json").write_text('{"portfolioNetVolumes": null}')
    table = read_auction_results(sorted(tmp_path.iterdir()), "ours", "TTG").table
    assert table.load_kw.tolist() == [100, -200, 100, -200]


def test_bids_go_on_while_results_are_missing_and_schedules_wait(tmp_path):
    tables, before = homes.BATTERIES + homes.PRICES, DAY - timedelta(1)
    plain = write(tmp_path / "plain", "bid_profiles = 3", tables)
    waiting = write(
        tmp_path / "waiting", "bid_profiles = 3", tables + '[accepted]\nfile = "*.json"'
    )
    for day in (before, DAY):
        for path in (plain, waiting):
            cohem.bid(path, day, path.parent, **BRIEF)
        first, second = (path.parent / str(day) / "bid" for path in (plain, waiting))
        assert np.array_equal(read_offer(first).bid_kw, read_offer(second).bid_kw)
    assert f"Does not cover {before}" in (second / "record.json").read_text()
    with pytest.raises(cohem.InputError, match=r"accepted \(\*.json\): no value from"):
        cohem.schedule(waiting, DAY, waiting.parent)


def test_large_lots_are_costed_and_a_stand_in_has_orders_too(tmp_path):
    path = write(tmp_path, "", TABLES + "[exchange]\n")
    cohem.bid(path, DAY, tmp_path, **BRIEF)
    record = json.loads((tmp_path / str(DAY) / "bid/record.json").read_text())
    assert any("Lots of 0.1 MW are large" in warning for warning in record["warnings"])
    (tmp_path / "prices.csv").unlink()
    cohem.bid(path, later := DAY + timedelta(1), tmp_path, fallback=True)
    assert read_csv(tmp_path / str(later) / "bid/orders.csv").volume_mw.sum() == 0.1


@pytest.mark.parametrize(
    ("keys", "more", "zone", "words"),
    [
        ("", "max_volume_mw = 0.002", "Europe/Berlin", "above max_volume_mw = 0.002"),
        ("bid_profiles = 25", "", "Europe/Berlin", "holds 24 blocks"),
        ("", "min_price_per_mwh = 5000", "Europe/Berlin", "not below max_price"),
        ("", "", "Europe/Helsinki", "Central European Time"),
    ],
)
def test_orders_that_break_a_rule_are_refused(tmp_path, keys, more, zone, words):
    path = portfolios.write(tmp_path, keys, TABLES + EXCHANGE + more, zone)
    with pytest.raises(cohem.InputError, match=words):
        cohem.bid(path, DAY, tmp_path / "days", **BRIEF)
    assert not (tmp_path / "days" / str(DAY) / "bid").exists()


def test_batteries_can_follow_every_profile_and_earn_more_with_them(tmp_path):
    path = portfolios.write(
        tmp_path, "bid_profiles = 8", homes.BATTERIES + homes.PRICES, prices=wild_prices()
    )
    cohem.bid(path, DAY, tmp_path, **BRIEF)
    offer = read_offer(tmp_path / str(DAY) / "bid")
    each_kw = offer.bid_kw / 2
    charge_kwh = 3 + np.where(each_kw > 0, 0.9 * each_kw, each_kw / 0.95).cumsum(axis=1)
    assert len(each_kw) == 8 and np.abs(each_kw).max() <= 4.01
    assert charge_kwh.min() > -0.05 and charge_kwh.max() < 10.05
    assert np.mean(offer.risk["cost"]) < np.mean(offer.risk["one_profile_cost"]) - 0.1


def test_profiles_that_end_alike_differ_in_other_cost_by_their_wear(tmp_path):
    path = write(tmp_path, "bid_profiles = 12", homes.BATTERIES + homes.PRICES)
    cohem.bid(path, DAY, tmp_path, **BRIEF)
    offer = read_offer(tmp_path / str(DAY) / "bid")
    stored_kwh = np.where(offer.bid_kw > 0, 0.9 * offer.bid_kw, offer.bid_kw / 0.95).sum(axis=1)
    wear = 0.01 * (-offer.bid_kw).clip(0).sum(axis=1)
    # An error moves the next day's level too, and with it a little of that day's plan.
    rows = np.flatnonzero(np.abs(stored_kwh - stored_kwh[0]) < 0.02)
    assert np.ptp(wear[rows]) > 0.1
    assert offer.other_cost[rows] == pytest.approx(wear[rows] - wear[0], abs=0.02)


def test_a_stored_offer_still_clears():
    offer = read_offer(Path(__file__).parent.parent / "stored/offer-1")
    assert offer.accepted_kw(np.array([50.0, 150.0])).tolist() == [300, -100]
    assert offer.accepted_kw(np.array([150.0, 50.0])).tolist() == [-100, 200]
