"""Clocks, and the yardstick that the other modules share."""

import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import psutil

import cohem
from benchmarks.scalar import scalar_pass
from cohem.model.fleet import Fleet
from cohem.scenarios.synthetic import neighbourhood

# What is measured, and what was found.
Row = tuple[str, str]
COHEM = [sys.executable, "-m", "cohem"]
SAMPLE_HOUSES = 16_384
PRICE = np.random.default_rng(0).uniform(-1, 1, 96)
_scalar_timings: list[float] = []


def best_seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least of some timings, after one call that warms caches and compiles."""
    work()
    return min(seconds(work) for _ in range(repeats))


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def process_seconds_and_gb(
    command: Sequence[Any], environment: Mapping[str, str] | None = None
) -> tuple[float, float]:
    """A command's wall time, and the most memory that it and its children held together."""
    began, most = time.perf_counter(), 0
    with TemporaryFile("w+") as said:
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=said, env=environment)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                most = max(most, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        if process.returncode:
            said.seek(0)
            sys.exit(f"{' '.join(map(str, command))} failed:\n{said.read()[-2000:]}")
    return time.perf_counter() - began, most / 1e9


def gap(run: Path) -> str:
    plan = cohem.open_plan(run)
    return f"gap {float(plan['expected_cost'] / plan['lower_bound']) - 1:.2%}"


def sample(houses: int = SAMPLE_HOUSES) -> Fleet:
    return neighbourhood(houses).fleet.part(0, houses)()


def scalar_seconds_a_house() -> float:
    """Timed afresh, and the least of this run: a slow moment would flatter every ratio to it."""
    fleet = sample()
    _scalar_timings.append(best_seconds(lambda: scalar_pass(fleet, PRICE), 10) / fleet.houses)
    return min(_scalar_timings)
