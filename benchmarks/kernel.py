"""The kernel and the steering, against the scalar loop and against other solvers."""

import re
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from numba import njit

from benchmarks import relaxed
from benchmarks.timing import PRICE, Row, best_seconds, sample, scalar_seconds_a_house, seconds
from cohem import Settings
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.shards import place
from cohem.devices.appliances.batches import pack, scratch_for, start_at_once
from cohem.devices.appliances.passes import answer
from cohem.devices.appliances.policy import solve
from cohem.devices.appliances.table import Appliances
from cohem.devices.lanes import ALL_LANES
from cohem.model.problem import precision_for
from cohem.scenarios.synthetic import neighbourhood

PEER_PYTHON = Path(".venv-peers/bin/python")
HIGHS_HOUSES = 40


def _seconds_a_house(fleet_houses: int) -> float:
    batches = pack(
        sample(fleet_houses).table(Appliances).in_precision(precision_for(fleet_houses)), drop=False
    )
    return best_seconds(lambda: answer(batches, PRICE), repeats=20) / fleet_houses


def kernel() -> Iterator[Row]:
    scalar, ours = scalar_seconds_a_house(), _seconds_a_house(16_384)
    yield "A scalar pass", f"{scalar * 1e6:.1f} µs a house"
    yield (
        "Kernel against the scalar pass",
        f"{scalar / ours:.1f} × ({ours * 1e6:.2f} µs a house)",
    )

    # Code that was read from the cache cannot be inspected, so compile it afresh.
    fresh, batches = (
        njit(solve.py_func),
        pack(sample(1).table(Appliances).in_precision("float32"), drop=False),
    )
    fresh(batches, 0, 0, False, ALL_LANES, scratch_for(batches), start_at_once(batches))
    (assembly,) = fresh.inspect_asm().values()
    kinds = re.findall(r"\bv?(?:add|sub|mul|min|max)([ps])s\b", assembly)
    if kinds:  # x86 only
        yield (
            "Vector instructions in the solver's arithmetic",
            f"{kinds.count('p')} of {len(kinds)}",
        )


def emhass() -> Iterator[Row]:
    name = "A house of a fleet against EMHASS"
    if not (PEER_PYTHON.exists() or find_spec("emhass")):
        yield name, "not installed; run `make peers`"
        return
    python = PEER_PYTHON if PEER_PYTHON.exists() else sys.executable
    release, text = subprocess.check_output([python, "-m", "benchmarks.peer"], text=True).split()[
        -2:
    ]
    theirs, in_fleet, alone = float(text), _seconds_a_house(16_384), _seconds_a_house(1)
    yield (
        f"{name} {release}",
        f"{theirs / in_fleet:,.0f} × (EMHASS: {theirs * 1e3:.0f} ms)",
    )
    yield (
        "The same for one house in a call of its own",
        f"{theirs / alone:,.0f} × ({alone * 1e6:.0f} µs)",
    )


def highs() -> Iterator[Row]:
    executor, problem = DirectExecutor(threads=1), neighbourhood(HIGHS_HOUSES)
    # One dual step still gives a bound. The default of up to 60 only raises it.
    steering, bounded = (
        best_seconds(lambda s=s: coordinate(place(problem, s, executor), executor), repeats=3)
        for s in (Settings(bound_steps=0), Settings())
    )
    arrays = relaxed.relaxed_programme(
        sample(HIGHS_HOUSES), place(problem, Settings(), executor).market, 0.25, False
    )
    theirs = seconds(partial(relaxed.solve, arrays, "highs-ipm"))
    size = f"{len(arrays['c']):,} variables in {theirs:.0f} s"
    yield f"Steering {HIGHS_HOUSES} houses against HiGHS", f"{theirs / steering:,.0f} × ({size})"
    yield "The same with the bound raised", f"{theirs / bounded:,.0f} × ({bounded:.2f} s)"
