"""A charger built on PyPI's `ocpp`, which checks both directions against the schemas."""

import asyncio
import base64

import pytest
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.client import connect

from cohem.model.grid import utc_text

pytestmark = pytest.mark.anyio


class BareCharger(ChargePoint):
    """It knows no command but the profile."""

    @on("SetChargingProfile")
    def take(self, connector_id, cs_charging_profiles):
        self.profiles.put_nowait((connector_id, cs_charging_profiles))
        return call_result.SetChargingProfile("Accepted")


async def test_two_connectors_of_one_charger_are_steered_and_metered_apart(rig):
    await rig.prefer()
    secret = base64.b64encode(f"cp0:{rig.secrets['000']['password']}".encode()).decode()
    options = {"additional_headers": {"Authorization": f"Basic {secret}"}, "proxy": None}
    url, stamp = f"ws{rig.url[4:]}/ocpp/cp0", utc_text(rig.time)
    async with connect(url, subprotocols=["ocpp2.0.1", "ocpp1.6"], **options) as socket:
        charger = BareCharger("cp0", socket)
        charger.profiles, listening = asyncio.Queue(), asyncio.create_task(charger.start())
        await charger.call(call.BootNotification("bare", "test"), suppress=False)
        ids = {}
        for connector in (1, 2):
            start = call.StartTransaction(connector, "card", 5000 * connector, stamp)
            ids[connector] = (await charger.call(start, suppress=False)).transaction_id
            told, profile = await asyncio.wait_for(charger.profiles.get(), 60)
            periods = profile["charging_schedule"]["charging_schedule_period"]
            assert (told, profile["transaction_id"]) == (connector, ids[connector])
            assert [period["limit"] for period in periods] == [0, 32]
            await rig.settled()
            while not charger.profiles.empty():
                charger.profiles.get_nowait()
        for connector, meter_stop in ((2, 10_200), (1, 5100)):
            stop = call.StopTransaction(meter_stop, stamp, ids[connector])
            await charger.call(stop, suppress=False)
        listening.cancel()
    assert [session["energy_wh"] for session in await rig.sessions()] == [100, 200]


async def test_a_frame_with_a_part_too_few_or_too_many_is_answered(rig):
    secret = base64.b64encode(f"cp0:{rig.secrets['000']['password']}".encode()).decode()
    options = {"additional_headers": {"Authorization": f"Basic {secret}"}, "proxy": None}
    async with connect(f"ws{rig.url[4:]}/ocpp/cp0", **options) as socket:
        for frame in ('[2,"a","DataTransfer"]', '[2,"a","DataTransfer",{"data":"\t"},0]'):
            await socket.send(frame)
            assert await socket.recv() == '[3,"a",{"status":"UnknownVendorId"}]'
