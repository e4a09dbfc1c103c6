import asyncio
import json
import logging
import shutil
import sqlite3
import ssl
import subprocess
from contextlib import closing

import httpx
import pytest
from control.rig import at
from typer.testing import CliRunner

from cohem import InputError
from cohem.cli import app
from cohem.control.access import caller_of, charger_of
from cohem.control.record import ControlRecord
from cohem.control.server import Address, serve_control
from cohem.store.control_record import record_path


@pytest.fixture
def run(scheduled, days):
    def run(command, *options):
        arguments = [*command.split(), scheduled, *options, "--out", days]
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout

    return run


def test_enrol_revoke_export_and_erase(run, days):
    made = json.loads(run("enrol", "--house", "007", "--charger", "CP-7"))
    assert "password" not in json.loads(run("enrol", "--house", "Åsen 3"))
    with closing(ControlRecord(record_path(days))) as record:
        assert caller_of(record, made["token"]).house == "007"
        assert charger_of(record, "CP-7", made["password"]).house == "007"
        assert (
            caller_of(record, json.loads(run("enrol", "--operator", "me"))["token"]).house is None
        )
        with pytest.raises(InputError, match="belongs to house '007'"):
            run("enrol", "--house", "008", "--charger", "CP-7")
        run("revoke", "--house", "007")
        assert caller_of(record, made["token"]) is None
    assert json.loads(run("record export", "--house", "007"))["chargers"][0]["id"] == "CP-7"
    run("record erase", "--house", "007")
    with pytest.raises(InputError, match="'007' is not enrolled"):
        run("record export", "--house", "007")


def test_a_file_is_enrolled_whole_or_not_at_all(run, days, tmp_path):
    (path := tmp_path / "houses.csv").write_text(
        "House;Charger\n007;a\n007;b\n008;\n009;a\n010;c d\n"
    )
    with pytest.raises(InputError, match=r"(?s)line 5: charger 'a' is listed twice.*line 6: 'c d'"):
        run("enrol", "--file", path)
    with closing(ControlRecord(record_path(days))) as record:
        assert record.houses.where("1") == []
    path.write_text("House;Charger\n007;a\n007;b\n008;\n")
    first, second, third = map(json.loads, run("enrol", "--file", path).splitlines())
    assert (first["house"], second["token"]) == ("007", first["token"])
    assert set(third) == {"house", "token"}


@pytest.mark.anyio
async def test_the_record_is_read_and_backed_up_while_the_service_runs(rig, run, tmp_path):
    await rig.plug_in()
    await rig.step(rig.time + 61)
    run("record backup", "--to", tmp_path / "backup")
    shutil.copy(record_path(rig.days), tmp_path / "copy")
    for path in (record_path(rig.days), tmp_path / "backup", tmp_path / "copy"):
        with closing(sqlite3.connect(path, timeout=0)) as db:
            assert db.execute("SELECT plug_in FROM sessions").fetchall() == [(at(-2.5),)]
    with pytest.raises(InputError, match="another service runs here"):
        await serve_control(rig.portfolio, rig.days, Address(port=0))
    with pytest.raises(InputError, match="cannot listen here"):
        await serve_control(rig.portfolio, tmp_path, Address(port=int(rig.url.split(":")[-1])))


@pytest.mark.anyio
async def test_old_readings_are_pruned_and_their_sessions_kept(rig):
    charger = await rig.plug_in(wanted_kwh=60)
    await rig.step(at(-2))
    charger.unplug()
    await charger.flush()
    await rig.step(at(24 * 100))
    assert (await rig.sessions())[0]["readings"], "a clock that leaps is no reason to forget"
    charger.plug_in(8, 4)
    await charger.flush()
    await rig.step(rig.time + 61)
    old = (await rig.sessions())[0]
    assert (old["readings"], old["energy_wh"]) == ([], 2000)


def test_a_foreign_or_newer_record_is_refused(run, days):
    run("enrol", "--house", "007")
    with closing(sqlite3.connect(record_path(days))) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer than this release"):
        run("enrol", "--house", "008")
    record_path(days).write_text("house,token\n" * 100)
    with pytest.raises(InputError, match="restore it from a backup"):
        run("enrol", "--house", "008")


@pytest.mark.anyio
async def test_tls_and_the_warning_without_it(rig, tmp_path, missing, caplog, monkeypatch):
    async def health(address, **options):
        ready = asyncio.get_running_loop().create_future()
        serving = serve_control(rig.portfolio, tmp_path, address, on_ready=ready.set_result)
        task = asyncio.create_task(serving)
        async with httpx.AsyncClient(trust_env=False, **options) as client:
            answer = await client.get(f"{await asyncio.wait_for(ready, 60)}/health")
        task.cancel()
        await asyncio.wait([task])
        return answer.url.scheme, answer.status_code

    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = shutil.which("openssl") or missing("there is no openssl on PATH")
    subprocess.run([openssl, *make.split(), "-out", certificate, "-keyout", key], check=True)
    monkeypatch.setattr("cohem.control.server._is_loopback", lambda host: False)
    caplog.set_level(logging.WARNING)
    trusting = ssl.create_default_context(cafile=certificate)
    assert await health(Address("127.0.0.1", 0, certificate, key), verify=trusting) == (
        "https",
        200,
    )
    assert "without TLS" not in caplog.text
    assert await health(Address(port=0)) == ("http", 200)
    assert "without TLS" in caplog.text
    with pytest.raises(InputError, match="as PEM"):
        await serve_control(rig.portfolio, tmp_path, Address(port=0, certificate=key))
