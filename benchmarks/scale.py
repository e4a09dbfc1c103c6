"""Large fleets: the whole command, a second worker, and one slot of live dispatch."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from distributed import get_task_stream

import cohem
from benchmarks.timing import (
    COHEM,
    Row,
    gap,
    process_seconds_and_gb,
    scalar_seconds_a_house,
    seconds,
)
from cohem.cluster.connect import connect
from cohem.cluster.executor import DaskExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.outcome import Outcome
from cohem.coordination.shards import place
from cohem.devices.appliances.rollouts import draw_requests
from cohem.live.plans import OpenPlan
from cohem.model.draws import stream
from cohem.scenarios.synthetic import neighbourhood

LIVE, LARGE, MILLION = 50_000, 100_000, 1_000_000
# Sixteen full shards.
ON_WORKERS = 16 * cohem.Settings().shard_houses


def _plan(houses: int) -> str:
    with TemporaryDirectory() as out:
        command = [*COHEM, "plan", "--houses", str(houses), "--direct", "--out", out]
        taken, gb = process_seconds_and_gb(command)
        passes = taken / (houses * scalar_seconds_a_house())
        return f"{passes:.1f} scalar passes ({taken:.1f} s), {gb:.2f} GB, {gap(Path(out))}"


def command() -> Iterator[Row]:
    _plan(3000)  # compiles
    yield "`cohem plan --direct`, 100,000 generated houses", _plan(LARGE)
    yield "The same with a million", _plan(MILLION)


def _coordination(workers: int) -> tuple[float, float, Outcome]:
    """The seconds on the clock, those that the workers spent in tasks, and the result."""
    with connect(workers) as client:
        executor, settings = DaskExecutor(client), cohem.Settings()
        coordinate(place(neighbourhood(20_000), settings, executor), executor)  # loads the kernels
        placed, outcomes = place(neighbourhood(ON_WORKERS), settings, executor), []
        with get_task_stream(client) as stream:
            taken = seconds(lambda: outcomes.append(coordinate(placed, executor)))
    spans = [span for task in stream.data for span in task["startstops"]]
    busy = sum(span["stop"] - span["start"] for span in spans if span["action"] == "compute")
    return taken, busy, outcomes[0]


def workers() -> Iterator[Row]:
    """One worker is given the better of its own time and the time that the two were busy.

    A slow spell of the machine, while one worker runs, then cannot pass for a gain.
    """
    (two, busy, of_two), (one, _, of_one) = _coordination(2), _coordination(1)
    if any((of_one.history[name] != values).any() for name, values in of_two.history.items()):
        raise RuntimeError("one worker and two gave different results")
    yield (
        f"Two workers against one, coordinating {ON_WORKERS:,} houses",
        f"{min(one, busy) / two:.2f} × ({one:.1f} s, {two:.1f} s), with the same result",
    )


def live() -> Iterator[Row]:
    """Dispatch one random day with its state on disk, and time every slot."""
    with TemporaryDirectory() as folder:
        cohem.plan(houses=LIVE, out=Path(folder, "run"))
        plan = OpenPlan(Path(folder, "run"))
        fleet, group = plan.policies.fleet, plan.policies.kinds["appliances"].group
        appliance, _, asked = draw_requests(
            group.batches, group.owners, stream(0, "evaluation"), 0
        ).T
        houses, names = plan.directory.house_ids["appliances"], plan.directory.names["appliances"]
        taken = []
        with cohem.Dispatcher(plan, Path(folder, "state")) as dispatcher:
            for slot in range(fleet.slots):
                for a in appliance[asked == slot]:
                    dispatcher.submit(
                        cohem.Request(
                            id=f"{a}/{slot}",
                            house=houses[a],
                            appliance=names[a],
                            mode="normal",
                            time=slot,
                        )
                    )
                if slot == 0:
                    dispatcher.advance(slot)  # loads the kernels
                else:
                    taken.append(seconds(lambda slot=slot: dispatcher.advance(slot)))
    a_pass = LIVE * scalar_seconds_a_house()
    slowest, mean = max(taken), sum(taken) / len(taken)
    found = f"{slowest / a_pass:.2f} passes ({slowest:.2f} s); the mean is {mean / a_pass:.2f}"
    yield f"The slowest live slot of a day, {LIVE:,} houses", found
