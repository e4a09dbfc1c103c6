"""A scripted charger for each thing that real ones are known to do."""

import asyncio
from datetime import datetime

import pytest
from control.rig import StrictCharger, at
from ocpp import exceptions

from cohem.model.grid import utc_text

pytestmark = pytest.mark.anyio
REJECTED = {"status": "Rejected"}


def taking(accepts, **settings):
    """A charger that states these settings, and takes only the profiles that `accepts` does."""

    class Particular(StrictCharger):
        def settings(self):
            return settings

        def respond(self, action, payload):
            profile = payload.get("csChargingProfiles")
            if profile and not accepts(profile, profile["chargingSchedule"]):
                return REJECTED
            return super().respond(action, payload)

    return Particular


def with_clock(offset):
    class WrongClock(StrictCharger):
        def clock(self):
            return self.time + offset

    return WrongClock


class Terse(StrictCharger):
    def respond(self, action, payload):
        if "Configuration" in action:
            raise exceptions.NotSupportedError
        return super().respond(action, payload) | {"vendorExtra": 1}


def in_watts(profile, schedule):
    return schedule["chargingRateUnit"] == "W"


def one_period(profile, schedule):
    return len(schedule["chargingSchedulePeriod"]) == 1


HABITS = {
    "only watts": taking(in_watts, ChargingScheduleAllowedChargingRateUnit="Power"),
    "only watts, unsaid": taking(in_watts),
    "only amps": taking(lambda p, s: s["chargingRateUnit"] == "A"),
    "only relative": taking(lambda p, s: p["chargingProfileKind"] == "Relative"),
    "only default": taking(lambda p, s: p["chargingProfilePurpose"] == "TxDefaultProfile"),
    "only its maximum": taking(lambda p, s: "Max" in p["chargingProfilePurpose"]),
    "no stack level 0": taking(lambda p, s: p["stackLevel"] > 0),
    "16 A at most": taking(lambda p, s: s["chargingSchedulePeriod"][-1]["limit"] <= 16),
    "one period": taking(one_period, ChargingScheduleMaxPeriods="1"),
    "one period, unsaid": taking(one_period),
    "no configuration, and keys of its own": Terse,
    "half a minute slow": with_clock(-25),
    "three hours slow": with_clock(-3 * 3600),
    "an hour fast": with_clock(3600),
    "a clock that was never set": with_clock(-at(-3)),
}


@pytest.mark.parametrize("habit", HABITS)
async def test_the_car_waits_and_is_then_full_with_no_further_word(rig, habit):
    charger = await rig.plug_in(HABITS[habit])
    await charger.disconnect()
    charger.run_until(at(-1))
    assert charger.car.drawn_kwh == 0
    charger.run_until(at(7))
    assert charger.car.drawn_kwh == pytest.approx(8)


async def test_the_form_that_worked_is_tried_first_and_does_not_outlive_its_car(rig):
    charger = await rig.plug_in(HABITS["only default"])
    assert "validTo" in charger.profile
    charger.unplug()
    await rig.step(rig.time + 60)
    assert charger.profile is None
    before = len(charger.profiles())
    charger.plug_in(8, 4)
    await rig.step(rig.time)
    assert len(charger.profiles()) == before + 1


async def test_a_charger_that_refuses_everything_is_flagged_and_left_alone(rig):
    charger = await rig.plug_in(taking(lambda profile, schedule: False))
    tried = len(charger.commands)
    await rig.run_until(at(0))
    assert ((await rig.car())["trouble"], len(charger.commands)) == ("refuses its profile", tried)


async def test_the_meter_is_believed_when_a_profile_is_accepted_and_ignored(rig):
    class Ignoring(StrictCharger):
        def respond(self, action, payload):
            return {"status": "Accepted"}

    await rig.plug_in(Ignoring)
    await rig.step(at(-2))
    state = await rig.car()
    assert (state["status"], state["trouble"]) == ("started", "ignores its profile")
    fleet = (await rig.http.get("/v1/fleet", headers=rig.operator)).json()
    assert (fleet["chargers"][0]["id"], fleet["figures"]["load_kw"]) == ("cp0", 4)


async def test_a_car_that_fell_asleep_is_released_and_gets_more_slack_next_time(rig):
    class Sleepy(StrictCharger):
        def power_kw(self):
            return 0.0 if self.profile else super().power_kw()

    charger = await rig.plug_in(Sleepy)
    while charger.profile:
        await rig.run_until(rig.time + 1800)
    assert (await rig.car())["trouble"] == "does not draw"
    await rig.step(at(7))
    assert charger.car.drawn_kwh == pytest.approx(8)
    assert not any(action.startswith("Remote") for action, _ in charger.commands)
    charger.unplug()
    await rig.prefer("10:30")
    charger.plug_in(8, 4)
    await rig.step(at(7) + 10)
    assert (await rig.car())["end"] <= utc_text(at(9.5))


async def test_the_power_is_learnt_from_the_meter(rig):
    charger = await rig.plug_in(wanted_kwh=50, power_kw=11)
    assumed_kw = []
    for hours in (-2, -1.5, -1, -0.5, 0, 0.5):
        assumed_kw.append((await rig.car())["plan"][0]["power_kw"])
        await rig.step(at(hours))
        charger.unplug()
        charger.plug_in(50, 11)
        await rig.step(rig.time)
    assert assumed_kw == pytest.approx([3.6, 4, 4, 4, 4, 11], 0.01)


async def test_a_slow_clock_is_told_from_a_queue(rig):
    charger = await rig.plug_in(with_clock(-3600), wanted_kwh=60)
    for minutes in (10, 20, 30):
        await rig.step(at(-2.5) + 60 * minutes)
    charger.unplug()
    await rig.step(rig.time)
    assert (await rig.sessions())[0]["plug_out"] == utc_text(at(-2))
    assert "60 minutes slow" in (await rig.http.get("/v1/fleet", headers=rig.operator)).text


async def test_repeats_and_late_messages_count_once(rig):
    await rig.prefer(energy_kwh=60)
    charger = await rig.charger()
    charger.plug_in(60, 4)
    charger.run_until(at(-1.5))
    charger.unplug()
    rig.time, sent = at(-1), list(charger.queue)
    charger.queue.extend(sent + sent[::-1])
    charger.queue.insert(1, sent[0])
    await rig.step(rig.time)
    (session,) = await rig.sessions()
    assert (session["plug_in"], session["energy_wh"]) == (utc_text(at(-2.5)), 4000)
    assert session["readings"][-1] == {"time": utc_text(at(-1.5)), "energy_wh": 4000}


async def test_unknown_transactions_are_answered_and_what_is_drawn_under_them_counts(rig):
    charger = await rig.charger(boot=False)
    stop = {"transactionId": 404, "meterStop": 9_000_500, "timestamp": utc_text(rig.time)}
    assert await charger.call("StopTransaction", stop) == {"idTagInfo": {"status": "Accepted"}}
    assert await rig.sessions() == []
    for register_wh in ("9000000", "9000300"):
        values = [{"timestamp": utc_text(rig.time), "sampledValue": [{"value": register_wh}]}]
        payload = {"connectorId": 1, "transactionId": 404, "meterValue": values}
        assert await charger.call("MeterValues", payload) == {}
    await charger.call("StopTransaction", stop)
    assert [session["energy_wh"] for session in await rig.sessions()] == [500]


async def test_a_stop_that_never_comes_and_one_that_has_no_id(rig):
    charger = await rig.plug_in()
    await charger.call("StatusNotification", {"connectorId": 1, "status": "Available"})
    assert (await rig.sessions())[0]["plug_out"]
    await rig.step(rig.time + 60)
    charger.plug_in(8, 4)
    await charger.flush()
    await charger.call("StopTransaction", {"transactionId": -1, "meterStop": 1_002_000})
    assert [one["energy_wh"] for one in await rig.sessions() if one["plug_out"]] == [0, 2000]


async def test_messages_that_break_the_schema_are_answered(rig):
    charger = await rig.charger()
    start = {"connectorId": "1", "meterStart": "12.0", "timestamp": "yesterday", "idTag": "x" * 99}
    assert (await charger.call("StartTransaction", start))["transactionId"] == 1
    for frame in ("{", "[]", "[2]", '[3,"nobody",{}]', "[" * 100_000, b"\xff"):
        await charger._socket.send(frame)
    odd = [None, 3, "x", [], [[]], {"sampledValue": [{"value": "NaN"}, {"unit": []}]}, 1e400]
    for action in ("MeterValues", "StatusNotification", "StopTransaction", "BootNotification"):
        for value in odd:
            keys = ("meterValue", "connectorId", "timestamp", "status", "transactionData")
            answer = await charger.call(action, dict.fromkeys(keys, value))
            assert answer or action in ("MeterValues", "StatusNotification")
    assert await charger.call("Unheard", {}) == {}
    assert (await charger.call("Heartbeat", {}))["currentTime"] == utc_text(rig.time)


async def test_no_command_comes_before_the_boot_and_none_is_needed(rig):
    await rig.prefer()
    charger = await rig.charger(boot=False)
    await charger.call("StatusNotification", {"connectorId": 1, "status": "Preparing"})
    await asyncio.sleep(0.1)
    assert charger.commands == []
    charger.plug_in(8, 4)
    await rig.step(rig.time)
    start = datetime.fromisoformat(charger.profile["chargingSchedule"]["startSchedule"])
    assert start.timestamp() == rig.time - 60


async def test_a_charger_that_has_rebooted_gets_its_profile_again(rig):
    charger = await rig.plug_in()
    charger.profile = None
    await charger.connect(rig.url)
    await rig.settled()
    assert charger.profile and charger.power_kw() == 0


async def test_a_pause_that_is_reported_after_a_boot_is_not_taken_for_sleep(rig):
    class Queueing(StrictCharger):
        async def connect(self, url, boot=True):
            await super().connect(url, boot)
            # All at once, so that they come before the profile is sent again.
            ids = {"transactionId": self.car and self.car.transaction_id}
            await asyncio.gather(*(self.call(a, payload | ids) for a, payload, _ in self.queue))
            self.queue.clear()

    charger = await rig.plug_in(Queueing)
    await charger.disconnect()
    await rig.step(at(-1.5))
    await charger.connect(rig.url)
    await rig.settled()
    assert ((await rig.car())["trouble"], charger.power_kw()) == (None, 0)
