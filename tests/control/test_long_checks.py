"""Short forms of `python -m benchmarks.control`, on a small portfolio."""

import portfolios
import pytest

from benchmarks.control.replay import Mishaps, Replay

pytestmark = [pytest.mark.anyio, pytest.mark.xdist_group("long checks")]


@pytest.fixture(scope="module")
def portfolio(tmp_path_factory):
    return portfolios.write(tmp_path_factory.mktemp("replayed"), slot_minutes=30)


async def replayed(portfolio, days, mishaps):
    replay = Replay(portfolio, [portfolios.DAY], portfolio.parent / "backtest", days / "days")
    await replay.run(mishaps)
    assert len(replay.visits) > 8
    assert (replay.record_faults(), replay.short()) == ([], [])
    return replay


async def test_a_day_through_the_sockets_settles_as_its_backtest(portfolio, tmp_path):
    settled, backtest, unscheduled = (await replayed(portfolio, tmp_path, Mishaps())).costs()
    assert settled == pytest.approx(backtest, rel=0.02) and settled < 0.9 * unscheduled


async def test_kills_and_dropped_chargers_lose_nothing(portfolio, tmp_path):
    replay = await replayed(portfolio, tmp_path, Mishaps(kills=5, drop_chance=0.03))
    assert replay.killed == 5 and replay.drops > 5


async def test_a_night_without_the_service_leaves_no_car_short(portfolio, tmp_path):
    assert (await replayed(portfolio, tmp_path, Mishaps(nights=True))).left_waiting > 2
