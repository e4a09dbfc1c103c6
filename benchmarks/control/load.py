"""Many chargers on the real clock, against a service that is held to one core.

Half of the houses have preferences, and the others' departures are learnt. First all cars come.
Then, in a last minute in which a slot is decided, a tenth of them are swapped for another.
"""

import asyncio
import os
import resource
import time
from contextlib import closing
from datetime import date
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil
from prometheus_client.parser import text_string_to_metric_families

import cohem
from benchmarks.control.process import ServiceProcess
from cohem.control.access import enrol_houses, enrol_operator
from cohem.control.demands import LEAD_SECONDS
from cohem.control.record import ControlRecord
from cohem.control.simulator import SimulatedCharger
from cohem.portfolio.example import write_portfolio
from cohem.portfolio.reading import read_inputs
from cohem.store.control_record import record_path

DAY = date(2025, 3, 25)
SWAPPED_SHARE, DECIDED_AFTER_SECONDS = 0.1, 10
TARGET_SECONDS, TARGET_BYTES = 2, 1e9


class TimedCharger(SimulatedCharger):
    """`visits` holds when each car came, and when it got its first profile."""

    visits: list[list[float]]

    def answer(self, action, payload):
        if action == "SetChargingProfile" and np.isnan(self.visits[-1][1]):
            self.visits[-1][1] = time.time()
        return super().answer(action, payload)


def measure(folder: Path, count: int, seconds: int) -> bool:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    path = write_portfolio(folder, example=True)[0]
    log = pd.read_csv(folder / "sessions.csv")
    copies = -(-count // log.house.nunique())
    log = pd.concat(log.assign(house=log.house + f"-{n}") for n in range(copies))
    houses = log.house.unique()[:count]
    log[log.house.isin(houses)].to_csv(folder / "sessions.csv", index=False)
    for step in (cohem.bid, cohem.schedule):
        step(path, DAY, folder / "days", bound_steps=0, max_rollouts=100)
    inputs = read_inputs(path)
    with closing(ControlRecord(record_path(folder / "days"), create=True)) as record:
        rows = {house: (house, house) for house in houses}
        secrets = enrol_houses(record, inputs.portfolio, rows, path)
        token = enrol_operator(record, "benchmark")["token"]
        stated = "ready_by = '07:00', energy_kwh = 5 + rowid % 15"
        record.db.execute(f"UPDATE houses SET {stated} WHERE rowid % 2")
    service = ServiceProcess(path, folder / "days", running=True, core=max(os.sched_getaffinity(0)))
    try:
        slot = inputs.clock.midnight(DAY) - 4 * 3600
        return asyncio.run(_run(service, secrets, token, slot - LEAD_SECONDS, seconds))
    finally:
        service.kill()


async def _run(service, secrets, token, decision: float, seconds: int) -> bool:
    def now() -> float:
        return time.time() + service.clock.value

    async def visit(charger: TimedCharger, comes: float, swapped: float) -> None:
        charger.visits, reports = [], np.arange(comes + 60, began + seconds + 60, 60)
        events = [(comes, True), *((at, False) for at in reports)]
        for at, is_new in sorted(events + [(swapped, True)] * bool(swapped)):
            await asyncio.sleep(at - time.time())
            charger.run_until(now())
            if is_new and charger.car:
                charger.unplug()
                await charger.flush()
            if is_new:
                charger.plug_in(20, 7.4)
                charger.visits.append([time.time(), np.nan])
            else:
                charger.report()
            await charger.flush()

    service.clock.value = decision - 780 - time.time()
    await service.start()
    chargers = [TimedCharger(one["charger"], one["password"], now(), 10**9) for one in secrets]
    for first in range(0, len(chargers), 100):
        await asyncio.gather(*(one.connect(service.url) for one in chargers[first : first + 100]))
    process, began = psutil.Process(service.process.pid), time.time()
    decided = began + seconds + DECIDED_AFTER_SECONDS
    service.clock.value, cpu_before = decision - decided, sum(process.cpu_times()[:2])
    comes, swapped, chance = np.random.default_rng(0).random((3, len(chargers)))
    swapped = (began + seconds + 60 * swapped) * (chance < SWAPPED_SHARE)
    await asyncio.gather(*map(visit, chargers, began + seconds * comes, swapped))
    await asyncio.sleep(2 * TARGET_SECONDS)
    cpu_seconds, took = sum(process.cpu_times()[:2]) - cpu_before, time.time() - began
    async with httpx.AsyncClient(trust_env=False, timeout=60) as http:
        text = await http.get(
            f"{service.url}/metrics", headers={"Authorization": f"Bearer {token}"}
        )
    metrics = {
        s.name: s.value for f in text_string_to_metric_families(text.text) for s in f.samples
    }
    status = Path(f"/proc/{process.pid}/status").read_text()
    peak_bytes = 1024 * int(status.partition("VmHWM:")[2].split()[0]) if "VmHWM" in status else 0
    peak_bytes = max(peak_bytes, process.memory_info().rss)

    decision_seconds = metrics["cohem_decision_seconds_sum"]
    came, told = np.array([visit for one in chargers for visit in one.visits]).T
    waits = np.nan_to_num(told - came, nan=1e9)
    during = waits[(decided <= came) & (came < decided + max(decision_seconds, 5))]
    for title, some in (("all plug-ins", waits), ("those while the slot is decided", during)):
        median, most_of, most = np.percentile(some, [50, 99, 100], method="higher")
        print(
            f"{title}: {len(some):,}; median {median:.2f} s, 99% {most_of:.2f} s, most {most:.2f} s"
        )
    online, waiting = metrics["cohem_chargers_online"], metrics["cohem_cars_waiting"]
    print(f"{online:,.0f} online, {waiting:,.0f} wait; the slot took {decision_seconds:.1f} s")
    messages, profiles = metrics["cohem_ocpp_messages_total"], metrics["cohem_profiles_total"]
    print(f"{messages:,.0f} messages, {profiles:,.0f} profiles")
    print(f"peak memory {peak_bytes / 1e6:.0f} MB; {cpu_seconds:.0f} s of CPU in {took:.0f} s")
    print(f"record {record_path(service.days).stat().st_size / 1e6:.1f} MB")
    if not decision_seconds:
        print("The slot was not decided within its minute.")
        return False
    slowest = max(np.percentile(some, 99, method="higher") for some in (waits, during))
    return slowest <= TARGET_SECONDS and peak_bytes < TARGET_BYTES
