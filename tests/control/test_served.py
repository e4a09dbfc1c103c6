"""`cohem control` as a process, driven by software that is not ours."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from control.rig import StrictCharger

pytestmark = pytest.mark.xdist_group("served")
NODE_MODULES = Path(__file__).parents[2] / "build/node/node_modules"
PREFERENCES = {"ready_by": "07:00", "energy_kwh": 8}


def client(served):
    return httpx.Client(base_url=served.url, headers=served.operator, trust_env=False, timeout=60)


def test_a_session_through_ocpp_rpc_in_strict_mode(served, missing):
    if not (shutil.which("node") and (NODE_MODULES / "ocpp-rpc").is_dir()):
        missing("ocpp-rpc is not installed; run `make ocpp-rpc`")
    with client(served) as http:
        http.put("/v1/houses/001/preferences", json=PREFERENCES)
        script, endpoint = Path(__file__).with_name("strict_client.js"), f"ws{served.url[4:]}/ocpp"
        given = {"NODE_PATH": str(NODE_MODULES), "PASSWORD": served.secrets["001"]["password"]}
        command = ["node", script, endpoint, "cp1"]
        seen = json.loads(subprocess.check_output(command, env=os.environ | given, timeout=120))
        (session,) = http.get("/v1/houses/001/export").json()["sessions"]
    assert (seen["wrongPassword"], seen["breaches"], session["energy_wh"]) == (401, [], 2000)
    profile = seen["profile"]["csChargingProfiles"]
    schedule = profile["chargingSchedule"]
    assert (profile["transactionId"], schedule["chargingRateUnit"]) == (seen["transactionId"], "W")
    assert [period["limit"] for period in schedule["chargingSchedulePeriod"]] == [0, 22080]


@asynccontextmanager
async def chromium_page(width, missing):
    """A page that logs no error, asks no other host, and fits its window."""
    from playwright.async_api import async_playwright

    chromium = shutil.which("chromium") or missing("there is no chromium on PATH")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page, troubles = await browser.new_page(viewport={"width": width, "height": 800}), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("console", lambda line: line.type == "error" and troubles.append(line.text))
        page.on("request", lambda asked: "//127.0.0.1:" in asked.url or troubles.append(asked.url))
        yield page
        assert [trouble for trouble in troubles if "status of 401" not in trouble] == []
        await browser.close()


@pytest.mark.anyio
async def test_the_pages_in_chromium(served, missing):
    async def shows(text):
        await page.get_by_text(text).first.wait_for()
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    async def charger_draws(power_kw):
        async with asyncio.timeout(60):
            while charger.run_until(time.time()) or charger.power_kw() != power_kw:
                await asyncio.sleep(0.05)

    charger = StrictCharger("cp0", served.secrets["000"]["password"], time.time())
    await charger.connect(served.url)
    async with chromium_page(360, missing) as page:
        await page.goto(f"{served.url}/home")
        await page.get_by_label("token").fill("a guess")
        await page.get_by_role("button", name="Sign in").click()
        await shows("That token is not valid")
        await page.goto(f"{served.url}/home#token={served.secrets['000']['token']}")
        await shows("No car is plugged in")
        assert "token" not in page.url
        await page.get_by_label("Ready by").fill("07:00")
        await page.get_by_label("Needs").fill("8")
        await page.get_by_role("button", name="Save").click()
        await shows("Saved")

        charger.plug_in(8, 4)
        await charger.flush()
        await charger_draws(0)
        await page.reload()
        await shows("Charges from")
        await page.get_by_role("button", name="Charge now").click()
        await shows("Charging now")
        await charger_draws(4)
        await page.get_by_label("This time").fill("06:15")
        await page.get_by_role("button", name="Set").click()
        await shows("06:15")
        await charger_draws(0)

        await page.goto(f"{served.url}/#token={served.operator['Authorization'].split()[1]}")
        await shows("waits until")
        await shows("offline")
        assert await page.locator("#chart rect.planned:not([height='0'])").count() >= 2
        assert await page.locator("#chart path.purchase").get_attribute("d")

        await page.goto(f"{served.url}/docs")
        await page.get_by_text("Make Request").wait_for()
    charger.unplug()
    await charger.flush()
    await charger.disconnect()


@pytest.mark.parametrize("holder", ["house", "operator"])
def test_schemathesis_finds_no_server_error(served, tmp_path, holder):
    # Without a real house, most calls would end at a 404.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.house" = "000"\n')
    token = served.secrets["000"]["token"]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{served.url}/openapi.json"]
    command += ["--checks", "not_a_server_error,response_schema_conformance"]
    command += ["--phases", os.environ.get("PHASES", "fuzzing")]
    command += ["--max-examples", os.environ.get("EXAMPLES", "10")]
    command += ["--seed", "1", "--suppress-health-check", "all"]
    if holder == "operator":
        token = served.operator["Authorization"].split()[1]
        # The house's other routes are the same for both, and other tests need the house.
        command += ["--include-path-regex", "requests|fleet|metrics"]
    command += ["--header", f"Authorization: Bearer {token}"]
    environment = os.environ | {"NO_PROXY": "127.0.0.1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout + done.stderr


def test_the_demo_prints_a_page_on_which_cars_come_and_are_made_to_wait(tmp_path):
    command = [sys.executable, "-m", "cohem", "demo", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as demo:
        try:
            url, token = demo.stdout.readline().split()[-1].split("/#token=")
            operator = SimpleNamespace(url=url, operator={"Authorization": f"Bearer {token}"})
            with client(operator) as http:
                assert "<html" in http.get("/").text
                while not (figures := http.get("/v1/fleet").json()["figures"])["cars_waiting"]:
                    time.sleep(0.5)  # if none ever waits, the demo ends and the call fails
        finally:
            demo.send_signal(signal.SIGINT)
            said = demo.communicate(timeout=60)[1]
    assert figures["chargers_online"] == figures["chargers"] > 0
    assert demo.returncode == 0 and "Traceback" not in said, said
    assert list(tmp_path.iterdir()) == []
