import hashlib
import json

import portfolios
from portfolios import DAY

import cohem as library


def test_the_three_commands_make_the_day_that_the_backtest_makes(cohem, tmp_path):
    path = portfolios.write(tmp_path)
    for command in ("bid", "schedule", "settle"):
        done = cohem(command, path, "--date", DAY, "--direct")
        assert "warning" not in done.stderr.lower()
    assert "less than with no scheduling" in done.stdout
    library.backtest(path, DAY, DAY, tmp_path / "out")
    daily, tested = tmp_path / f"runs/portfolio/{DAY}", tmp_path / f"out/days/{DAY}"
    for name in ("bid/bid.csv", "bid/forecast.csv"):
        assert (daily / name).read_bytes() == (tested / name).read_bytes()
    # From 13:00 on, the backtest runs under the next day's schedule.
    mornings = [portfolios.read_csv(day / "settlement/settled.csv")[:13] for day in (daily, tested)]
    # Only a backtest settles the selfish households too.
    assert mornings[0].equals(mornings[1][mornings[0].columns]) and mornings[0].load_kw.any()


def test_a_bid_is_kept_unless_replaced_on_purpose(cohem, tmp_path):
    path, day = portfolios.write(tmp_path), tmp_path / f"days/{DAY}"
    command = ["bid", path, "--date", DAY, "--out", tmp_path / "days", "--direct"]
    cohem(*command)
    first, record = (
        (day / "bid/bid.csv").read_text(),
        json.loads((day / "bid/record.json").read_text()),
    )
    digest = hashlib.sha256((tmp_path / "sessions.csv").read_bytes()).hexdigest()
    assert record["input_sha256"]["sessions.csv"] == digest

    portfolios.write(tmp_path, sessions=portfolios.sessions_table(houses=20))
    assert "is kept. Changed since: sessions.csv" in cohem(*command).stderr
    assert (day / "bid/bid.csv").read_text() == first
    cohem(*command, "--overwrite")
    assert (day / "bid.1/bid.csv").read_text() == first != (day / "bid/bid.csv").read_text()
