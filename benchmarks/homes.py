"""Houses with every kind of device: the whole command, and against one linear programme."""

import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import cohem
from benchmarks.homes_lp import homes_programme
from benchmarks.relaxed import solve
from benchmarks.timing import (
    COHEM,
    Row,
    best_seconds,
    process_seconds_and_gb,
    scalar_seconds_a_house,
    seconds,
)
from cohem.coordination.executor import DirectExecutor
from cohem.planning.steps import make_plan
from cohem.scenarios.json_file import parse_scenario

SHARES = dict.fromkeys(("pausable_car", "battery", "heat_pump", "tank", "solar"), 1.0)
LARGE, SMALL = 100_000, 1000
# An hourly auction with a morning and an evening peak. HiGHS is far slower with a given supply.
_PRICE = 0.11 - 0.04 * np.cos((np.arange(24) - 2) * np.pi / 6) + 0.001 * np.arange(24)
MARKET = {
    "bid": {"block_slots": 4, "price_per_kwh": _PRICE.tolist(), "may_sell": True},
    "shortfall_price_per_kwh": (_PRICE + 0.1).repeat(4).tolist(),
    "surplus_price_per_kwh": (0.05 - _PRICE).repeat(4).tolist(),
}


def _gap(plan: xr.Dataset) -> float:
    """From the bound to the cost, as a share of the gain."""
    cost = float(plan["expected_cost"])
    return (cost - float(plan["lower_bound"])) / (float(plan["unscheduled_cost"]) - cost)


def _plan(houses: int) -> tuple[float, float, float]:
    with TemporaryDirectory() as folder:
        scenario, out = Path(folder, "homes.zarr"), Path(folder, "run")
        cohem.generate(scenario, houses, shares=SHARES)
        command = [*COHEM, "plan", scenario, "--direct", "--out", out]
        return *process_seconds_and_gb(command), _gap(cohem.open_plan(out))


def command() -> Iterator[Row]:
    _plan(3000)  # compiles
    taken, gb, gap = _plan(LARGE)
    passes = taken / (LARGE * scalar_seconds_a_house())
    yield (
        "`cohem plan --direct`, 100,000 houses that each have every kind of device",
        f"{passes:.1f} scalar passes ({taken:.0f} s), {gb:.1f} GB, gap {gap:.2%} of the gain",
    )


def highs() -> Iterator[Row]:
    """Without appliances, whose random requests would make the programme far larger."""
    with TemporaryDirectory() as folder:
        cohem.generate(Path(folder, "homes.json"), SMALL, shares=SHARES)
        scenario = json.loads(Path(folder, "homes.json").read_text()) | MARKET
    del scenario["supply_kw"]
    for house in scenario["houses"]:
        house["appliances"] = []
    problem, plans = parse_scenario(scenario, "homes"), []
    ours = best_seconds(
        lambda: plans.append(make_plan(problem, cohem.Settings(), DirectExecutor(threads=1)))
    )
    programme, optima = homes_programme(scenario), []
    theirs = seconds(lambda: optima.append(solve(programme)))  # simplex, which is the faster here
    cost, unscheduled = (float(plans[0][name]) for name in ("expected_cost", "unscheduled_cost"))
    yield (
        "Batteries, heaters and solar of 1,000 such houses, against HiGHS",
        f"{theirs / ours:.0f} × faster ({ours:.2f} s, {theirs:.0f} s), with "
        f"{(unscheduled - cost) / (unscheduled - optima[0]):.2%} of its gain",
    )
