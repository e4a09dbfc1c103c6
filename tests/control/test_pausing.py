"""Cars that may be paused, and cars whose departure is learnt."""

from datetime import timedelta

import pandas as pd
import portfolios
import pytest
from control.conftest import BRIEF
from control.rig import at, running

import cohem
from cohem.coordination.executor import DirectExecutor
from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Request
from cohem.model.grid import utc_text
from cohem.operation.daily import DailySteps
from cohem.operation.records import Stage
from cohem.portfolio.reading import read_inputs

pytestmark = [pytest.mark.anyio, pytest.mark.xdist_group("pausing")]
LEARNT = 'power_kw = 4\npausable = true\ndeparture = "learnt"\nmax_short_share = 0.1\n'


@pytest.fixture(scope="module")
def scheduled(tmp_path_factory):
    tables = portfolios.TABLES.replace("power_kw = 4\n", LEARNT)
    log = portfolios.sessions_table(days=20)
    path = portfolios.write(tmp_path_factory.mktemp("learnt"), tables=tables, sessions=log)
    for step in (cohem.bid, cohem.schedule):
        step(path, portfolios.DAY, path.parent / "days", **BRIEF)
    return path


async def unannounced(rig, wanted_kwh=10):
    """A car of a house that has stated nothing."""
    charger = await rig.charger()
    charger.plug_in(wanted_kwh, 4)
    await rig.step(rig.time)
    return charger


async def test_with_no_preferences_the_plan_is_the_dispatcher_s_own(scheduled, days):
    async with running(scheduled, days, at(-5.5)) as rig:
        charger = await unannounced(rig)
        state = await rig.car()
        assert (state["status"], state["deadline"], charger.power_kw()) == ("waiting", None, 0)
        assert state["expected_kwh"] == pytest.approx(10, abs=2)
        with Dispatcher(days / f"{portfolios.DAY}/schedule") as dispatcher:
            names = {"id": "car", "house": "000", "appliance": "ev", "time": utc_text(rig.time)}
            dispatcher.submit(Request(**names, power_kw=3.6, pausable=True))
            dispatcher.advance(pd.Timestamp(utc_text(rig.time)))
            first = next(one for one in dispatcher.planned_power()["car"] if one.power_kw)
        assert state["start"] == utc_text(first.start.timestamp())
        car = charger.car
        await rig.run_until(at(-3))
        assert car.drawn_kwh == 0
        await rig.run_until(at(6))
        assert car.drawn_kwh == pytest.approx(10)
        assert len(charger.profiles()) <= 6


@pytest.mark.parametrize("preferences", [{}, {"ready_by": "05:00"}, {"energy_kwh": 10}])
async def test_what_is_not_stated_is_learnt_and_needs_no_further_word(rig, preferences):
    await rig.http.put("/v1/houses/000/preferences", json=preferences)
    charger = await unannounced(rig)
    assert charger.power_kw() == 0
    await rig.stop()
    await rig.step(at(5))
    assert charger.car.drawn_kwh == pytest.approx(10)


async def test_charge_now_and_a_statement_take_the_place_of_what_was_learnt(rig):
    charger = await unannounced(rig)
    await rig.http.post("/v1/requests/session-1/start")
    await rig.settled()
    assert charger.power_kw() == 4
    await rig.http.patch("/v1/requests/session-1", json={"ready_by": "02:00", "energy_kwh": 10})
    await rig.run_until(at(2))
    assert charger.car.drawn_kwh == pytest.approx(10)


async def test_a_car_that_is_slowed_gets_nothing_or_six_amps_and_is_full_in_time(rig):
    charger = await rig.plug_in()
    await rig.run_until(at(7))
    schedules = [one["chargingSchedule"] for one in charger.profiles()]
    amps = [period["limit"] for one in schedules for period in one["chargingSchedulePeriod"]]
    assert 0 in amps and all(limit == 0 or limit >= 6 for limit in amps)
    assert all(one["chargingSchedulePeriod"][-1]["limit"] == 32 for one in schedules)
    assert (charger.car.drawn_kwh, (await rig.car())["trouble"]) == (pytest.approx(8), None)


async def test_a_car_that_needs_less_than_was_stated_is_full_and_not_asleep(rig):
    await rig.prefer(energy_kwh=20)
    charger = await unannounced(rig, wanted_kwh=3)
    await rig.run_until(at(7))
    state = await rig.car()
    assert (charger.car.drawn_kwh, state["trouble"]) == (pytest.approx(3), None)
    assert not state["at_risk"]


async def test_a_pausable_request_gets_its_energy_once_and_the_rest_can_be_withdrawn(rig):
    def planned_kwh(state):
        return sum(
            one["power_kw"] * (pd.Timestamp(one["end"]) - pd.Timestamp(one["start"])).seconds / 3600
            for one in state["plan"]
        )

    job = {"id": "a", "house": "000", "appliance": "pool", "power_kw": 1, "pausable": True}
    assert (await rig.http.post("/v1/requests", json=job)).status_code == 422
    job |= {"energy_kwh": 6, "deadline": utc_text(at(7))}
    for name in "ab":
        assert (await rig.http.post("/v1/requests", json=job | {"id": name})).status_code == 201
    await rig.run_until(at(3))
    withdrawn = (await rig.http.delete("/v1/requests/b")).json()
    assert withdrawn["status"] == "ended" and 0 < planned_kwh(withdrawn) < 6
    await rig.run_until(at(7))
    state = (await rig.http.get("/v1/requests/a")).json()
    assert (state["status"], planned_kwh(state)) == ("ended", pytest.approx(6, abs=0.02))


async def test_a_car_that_leaves_unfilled_counts_against_the_promise(scheduled, days):
    """Its driver must not be learnt to need as little as it got."""
    async with running(scheduled, days, at(-5.5)) as rig:
        early, late = await unannounced(rig), await rig.charger(house="001")
        late.plug_in(10, 4)
        await rig.run_until(at(-3))
        early.unplug()
        await rig.run_until(at(0))
        before_kwh = late.car.drawn_kwh
        await rig.run_until(at(7))
        late.unplug()
        early.plug_in(10, 4)
        await rig.step(rig.time)
        await rig.step(at(24))
        drawn_kwh = 10 - before_kwh + early.car.drawn_kwh
        await rig.step(at(25))
    steps, day = DailySteps(read_inputs(scheduled), days), portfolios.DAY + timedelta(days=1)
    (outlook,) = steps.plan_input(day, Stage.BID, DirectExecutor()).outlook.charging
    seen = outlook.sessions.query(f"requested >= {at(-5.5)}").sort_values(["house", "requested"])
    assert (seen.short.tolist(), seen.dispatched.all()) == ([True, False, False], True)
    assert seen.energy_kwh.iloc[[0, 2]].tolist() == [pytest.approx(10, abs=2), 10]
    assert seen.plug_out.isna().tolist() == [False, True, False]

    slots = cohem.settle(scheduled, portfolios.DAY, days)
    starts = portfolios.read_csv(days / f"{portfolios.DAY}/settlement/starts.csv")
    assert starts.query("house == '001'").delivered_kwh.tolist() == [10]
    assert slots.load_kw.sum() == pytest.approx(drawn_kwh, abs=0.01)
