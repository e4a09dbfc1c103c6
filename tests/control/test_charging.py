import shutil

import pytest
from control.rig import at, running

from cohem.model.grid import utc_text

pytestmark = pytest.mark.anyio


def limits(profile):
    return [period["limit"] for period in profile["chargingSchedule"]["chargingSchedulePeriod"]]


async def test_a_car_waits_for_the_night_and_is_full_in_time(rig):
    charger = await rig.plug_in()
    car, state = charger.car, await rig.car()
    assert (state["status"], state["deadline"]) == ("waiting", utc_text(at(7)))
    assert utc_text(at(0)) <= state["start"] <= utc_text(at(4))
    assert limits(charger.profile) == [0, 32]
    await rig.run_until(at(0))
    assert car.drawn_kwh == 0
    await rig.run_until(at(7))
    assert car.drawn_kwh == pytest.approx(8)
    charger.unplug()
    await rig.step(rig.time)
    (session,) = await rig.sessions()
    assert (session["energy_wh"], session["plug_out"]) == (8000, utc_text(at(7)))
    assert (session["peak_kw"], session["trouble"]) == (4, None)
    assert len(charger.profiles()) <= 3


async def test_with_no_schedule_everything_starts_on_request(scheduled, tmp_path):
    async with running(scheduled, tmp_path) as rig:
        charger = await rig.plug_in()
        assert limits(charger.profile) == [32]
        assert (await rig.car())["status"] == "started"


async def test_a_schedule_is_taken_up_as_it_appears_and_a_damaged_one_is_reported(
    scheduled, days, tmp_path
):
    async with running(scheduled, tmp_path / "live") as rig:
        (damaged := rig.days / "2024-10-22/schedule").mkdir(parents=True)
        (damaged / "record.json").write_text("{}")
        await rig.step(rig.time + 5)
        assert "cannot be used" in (await rig.http.get("/v1/fleet", headers=rig.operator)).text
        shutil.rmtree(damaged)
        (days / "2024-10-22/schedule").rename(damaged)
        await rig.step(rig.time + 5)
        assert limits((await rig.plug_in()).profile) == [0, 32]
        assert (await rig.http.get("/v1/fleet", headers=rig.operator)).json()["faults"] == []


async def test_if_the_service_dies_the_car_charges_and_the_record_catches_up(rig):
    charger = await rig.plug_in()
    car = charger.car
    await rig.stop()
    await rig.step(at(7))
    assert car.drawn_kwh == pytest.approx(8)
    charger.unplug()
    await rig.start()
    await charger.connect(rig.url, boot=False)
    await rig.step(at(8))
    (session,) = await rig.sessions()
    assert (session["energy_wh"], session["plug_out"]) == (8000, utc_text(at(7)))


async def test_a_restart_sends_no_profile_again(rig):
    charger = await rig.plug_in()
    await rig.stop()
    await rig.start()
    await charger.connect(rig.url, boot=False)
    await charger.call("Heartbeat", {})
    await rig.settled()
    assert (len(charger.profiles()), (await rig.car())["status"]) == (1, "waiting")


async def test_charge_now_and_another_ready_by(rig):
    charger = await rig.plug_in()
    path = f"/v1/requests/{(await rig.car())['id']}"
    assert (await rig.http.post(f"{path}/start")).json()["status"] == "started"
    await rig.settled()
    assert charger.power_kw() == 4
    changed = (await rig.http.patch(path, json={"ready_by": "01:00"})).json()
    await rig.settled()
    assert (changed["deadline"], charger.power_kw()) == (utc_text(at(1)), 0)
    await rig.stop()
    await rig.step(at(1))
    assert charger.car.drawn_kwh == pytest.approx(8)


async def test_a_car_with_too_little_time_starts_at_once_and_is_at_risk(rig):
    charger = await rig.plug_in(wanted_kwh=60)
    assert charger.power_kw() == 4
    assert (await rig.car())["at_risk"]
    assert "cohem_cars_at_risk 1.0" in (await rig.http.get("/metrics", headers=rig.operator)).text


async def test_a_car_that_leaves_early_does_not_hold_up_the_next(rig):
    charger = await rig.plug_in()
    await rig.step(at(-2.4))
    charger.unplug()
    await rig.prefer("00:00")
    car = charger.plug_in(8, 4)
    await rig.run_until(at(0))
    assert car.drawn_kwh == pytest.approx(8)


async def test_a_clock_that_leaps_a_year_and_back_stops_nothing(rig):
    rig.time += 365 * 86400
    await rig.settled()
    rig.time -= 365 * 86400
    await rig.settled()
    charger = await rig.plug_in()
    assert limits(charger.profile) == [0, 32]
