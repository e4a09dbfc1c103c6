import asyncio
import re
from contextlib import closing

import pytest
from control.rig import at, bearer, running

from cohem.control.access import enrol_houses, revoke_secret
from cohem.control.limits import MAX_BODY_BYTES, MAX_FRAME_BYTES
from cohem.control.record import ControlRecord
from cohem.control.simulator import SimulatedCharger
from cohem.model.grid import utc_text
from cohem.store.control_record import record_path

pytestmark = pytest.mark.anyio


def wash(id="wash", hours=7, **more):
    figures = {"energy_kwh": 2, "power_kw": 2, "deadline": hours and utc_text(at(hours))}
    return {"id": id, "house": "000", "appliance": "washer", **figures, **more}


async def test_a_request_waits_starts_and_counts_once(rig):
    made = await rig.http.post("/v1/requests", json=wash())
    assert (made.status_code, made.json()["status"]) == (201, "waiting")
    await rig.run_until(at(-1))
    assert (await rig.http.post("/v1/requests", json=wash())).status_code == 200
    assert (await rig.http.post("/v1/requests", json=wash(hours=8))).status_code == 409
    await rig.run_until(at(7))
    state = (await rig.http.get("/v1/requests/wash")).json()
    assert state["status"] == "started"
    assert utc_text(at(0)) <= state["start"] < state["end"] <= utc_text(at(7))
    assert (await rig.http.delete("/v1/requests/wash")).status_code == 409


async def test_a_request_is_withdrawn(rig):
    await rig.http.post("/v1/requests", json=wash("a/b ü"))
    assert (await rig.http.delete("/v1/requests/a/b ü")).json()["status"] == "cancelled"
    await rig.run_until(at(-1))
    assert (await rig.http.get("/v1/requests/a%2Fb%20ü")).json()["plan"] == []


async def test_one_appliance_runs_one_job_at_a_time(rig):
    for request in (wash("first"), wash("second"), wash("urgent", hours=None)):
        await rig.http.post("/v1/requests", json=request)
    jobs = (await rig.http.get("/v1/houses/000")).json()["requests"]
    assert [job["start"] for job in jobs] == [utc_text(at(hours)) for hours in (-2.5, -1.5, -0.5)]


async def test_a_mode_of_the_schedule(rig, scheduled, tmp_path):
    request = {"id": "car", "house": "000", "appliance": "ev", "mode": "none such"}
    refused = await rig.http.post("/v1/requests", json=request)
    assert refused.status_code == 422
    request["mode"] = re.search(r"only \['(.*?)'", refused.json()["detail"])[1]
    assert (await rig.http.post("/v1/requests", json=request)).json()["energy_kwh"] > 1
    async with running(scheduled, tmp_path / "empty") as unscheduled:
        made = await unscheduled.http.post("/v1/requests", json=request)
        assert (made.status_code, made.json()["status"]) == (201, "started")


async def test_bad_input_is_named(rig):
    for change, fault in {
        '"power_kw": 3600': "give kW, not W",
        '"energy_kwh": 9000': "give kWh",
        '"energy_kwh": NaN': "energy_kwh",
        '"deadline": "2024-10-22T07:00"': "has no zone",
        '"deadline": 7': "is no time",
        '"mode": "eco"': "give one of",
        '"colour": 1': "unknown key",
        '"appliance": "\\ud800"': "cannot be printed",
    }.items():
        text = '{"id": "j", "house": "000", "appliance": "w", "energy_kwh": 1, "power_kw": 1, '
        headers = {"Content-Type": "application/json"}
        answer = await rig.http.post("/v1/requests", content=f"{text}{change}}}", headers=headers)
        assert answer.status_code == 422 and fault in answer.json()["detail"]
    answer = await rig.http.put("/v1/houses/000/preferences", json={"ready_by": "25:00"})
    assert answer.status_code == 422 and "local time of day" in answer.text


async def test_every_route_refuses_no_token_and_another_house(rig):
    await rig.plug_in()
    await rig.http.post("/v1/requests", json=wash())
    before = (await rig.http.get("/v1/houses/000/export")).json()
    paths = (await rig.http.get("/openapi.json")).json()["paths"]
    routes = [(m, path) for path in paths for m in paths[path] if path not in ("/health",)]
    assert len(routes) >= 13
    neighbour = bearer(rig.secrets["001"]["token"])
    wrong = ["", "Bearer x", f"Bearer {rig.secrets['000']['password']}", "Basic eDp5"]
    for method, path in routes:
        for request_id in ("wash", "session-1", "wash?house=000"):
            url = path.format(house="000", id=request_id, device="battery")
            if "?" in url and not url.endswith("000"):
                continue
            body = wash() if url == "/v1/requests" else {}
            for header in wrong:
                answer = await rig.http.request(
                    method, url, json=body, headers={"Authorization": header}
                )
                assert answer.status_code == 401, (method, url)
            answer = await rig.http.request(method, url, json=body, headers=neighbour)
            assert answer.status_code in (403, 404) or answer.json() == {"house": "001"}, url
    assert (await rig.http.get("/v1/houses/000/export")).json() == before
    for method, url in (("GET", "/v1/fleet"), ("GET", "/metrics"), ("DELETE", "/v1/houses/000")):
        assert (await rig.http.request(method, url)).status_code == 403


async def test_houses_have_their_own_ids_and_chargers_their_own_transactions(rig):
    await rig.http.post("/v1/requests", json=wash())
    neighbour = bearer(rig.secrets["001"]["token"])
    made = await rig.http.post("/v1/requests", json=wash(house="001"), headers=neighbour)
    assert made.status_code == 201
    assert (await rig.http.get("/v1/requests/wash", headers=rig.operator)).status_code == 409
    mine, other = await rig.plug_in(), await rig.charger(house="001")
    await other.call("StopTransaction", {"transactionId": mine.car.transaction_id, "meterStop": 9})
    assert (await rig.sessions())[0]["plug_out"] is None


async def test_a_password_opens_only_its_own_charger(rig):
    mine = rig.secrets["000"]
    for charger, password in (("cp1", mine["password"]), ("cp0", mine["token"]), ("new", "")):
        with pytest.raises(ConnectionError, match="401"):
            await SimulatedCharger(charger, password, 0).connect(rig.url)


async def test_secrets_are_stored_hashed_and_end_when_replaced_or_revoked(rig):
    charger = await rig.charger()
    stored = b"".join(path.read_bytes() for path in (rig.days / "control").iterdir())
    assert not any(rig.secrets["000"][key].encode() in stored for key in ("token", "password"))
    with closing(ControlRecord(record_path(rig.days))) as record:
        (new,) = enrol_houses(record, rig.portfolio, {"": ("000", None)}, "test")
        assert (await rig.http.get("/v1/me")).status_code == 401
        assert (await rig.http.get("/v1/me", headers=bearer(new["token"]))).status_code == 200
        assert await charger.call("Heartbeat", {})
        revoke_secret(record, "charger", "cp0")
    async with asyncio.timeout(30):
        await charger._listening
    with pytest.raises(ConnectionError, match="401"):
        await charger.connect(rig.url)


async def test_an_erased_house_leaves_no_trace(rig):
    charger = await rig.plug_in()
    await rig.http.post("/v1/requests", json=wash("a-telling-name"))
    assert (await rig.http.delete("/v1/houses/000", headers=rig.operator)).status_code == 204
    async with asyncio.timeout(30):
        await charger._listening
    assert (await rig.http.get("/v1/me")).status_code == 401
    stored = b"".join(path.read_bytes() for path in (rig.days / "control").iterdir())
    assert b"cp1" in stored and b"a-telling-name" not in stored and b"cp0" not in stored


async def test_bodies_frames_and_rates_are_limited(scheduled, tmp_path, monkeypatch):
    monkeypatch.setattr("cohem.control.guard.TOKEN_RATE", (0.01, 2))
    async with running(scheduled, tmp_path) as rig:
        large = await rig.http.post("/v1/requests", content=b" " * (MAX_BODY_BYTES + 1))
        assert large.status_code == 413
        assert [(await rig.http.get("/v1/me")).status_code for _ in range(2)] == [200, 429]
        assert (await rig.http.get("/v1/me", headers=rig.operator)).status_code == 200
        with pytest.raises(ConnectionError):
            await (await rig.charger()).call("DataTransfer", {"data": " " * MAX_FRAME_BYTES})
