"""The service in a process of its own, on a clock that the check sets."""

import asyncio
import logging
import multiprocessing
import os
import time
from pathlib import Path

from cohem.control.server import Address, announce, serve_control
from cohem.control.service import ServiceClock
from cohem.portfolio.schema import read_portfolio

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, f"{__package__}.warm"])
SCHEDULE_VARIABLE = "COHEM_BENCHMARK_SCHEDULE"


class ServiceProcess:
    """Its time is `clock.value`, to which the real time is added if it is `running`."""

    def __init__(self, portfolio: Path, days: Path, running: bool = False, core: int | None = None):
        self.clock = _CONTEXT.RawValue("d")
        self._arguments = (portfolio, days, self.clock, running, core)
        self.days, self.process, self.url = days, None, ""

    async def start(self) -> None:
        os.environ[SCHEDULE_VARIABLE] = str(min(self.days.glob("*/schedule")))
        here, there = _CONTEXT.Pipe()
        self.process = _CONTEXT.Process(target=_serve, args=(*self._arguments, there), daemon=True)
        self.process.start()
        there.close()
        self.url = await asyncio.to_thread(here.recv)

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.join()
            self.process = None


def _serve(portfolio, days, shared, running, core, pipe) -> None:
    if core is not None:
        os.sched_setaffinity(0, {core})

    logging.getLogger("cohem.control.service").setLevel(logging.ERROR)

    def ready(url: str) -> None:
        announce(url)
        pipe.send(url)

    clock = ServiceClock(lambda: shared.value, tick_seconds=0.01)
    if running:
        clock = ServiceClock(lambda: shared.value + time.time())
    asyncio.run(serve_control(read_portfolio(portfolio), days, Address(port=0), clock, ready))
