"""Large fleets: the whole command, a second worker, and one slot of live dispatch."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import cohem
from benchmarks.timing import Row, process_seconds_and_gb, scalar_seconds_a_house, seconds
from cohem.cluster.connect import connect
from cohem.cluster.executor import DaskExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.shards import place
from cohem.devices.appliances.rollouts import draw_requests
from cohem.live.plans import OpenPlan
from cohem.model.draws import stream
from cohem.scenarios.synthetic import neighbourhood

LARGE, MILLION = 100_000, 1_000_000


def _plan(houses: int) -> tuple[float, float, str]:
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "cohem", "plan", "--houses", str(houses), "--direct"]
        taken, gb = process_seconds_and_gb([*command, "--out", out])
        plan = cohem.open_plan(out)
    return taken, gb, f"gap {float(plan['expected_cost'] / plan['lower_bound']) - 1:.2%}"


def command() -> Iterator[Row]:
    _plan(3000)  # compiles
    large, _, gap = _plan(LARGE)
    passes = large / (LARGE * scalar_seconds_a_house())
    yield (
        "`cohem plan --houses 100000 --direct`",
        "16 scalar passes, gap 1%",
        f"{passes:.1f} passes ({large:.1f} s), {gap}",
    )
    taken, gb, gap = _plan(MILLION)
    yield (
        "A million houses against that",
        "11 ×, 10 GB, gap 1%",
        f"{taken / large:.1f} × ({taken:.0f} s), {gb:.1f} GB, {gap}",
    )


def _coordination_seconds(workers: int) -> float:
    with connect(workers) as client:
        executor, settings = DaskExecutor(client), cohem.Settings()
        coordinate(place(neighbourhood(20_000), settings, executor), executor)  # loads the kernels
        placed = place(neighbourhood(MILLION), settings, executor)
        return seconds(lambda: coordinate(placed, executor))


def workers() -> Iterator[Row]:
    # Two go first, so that memory which is slow on its first use cannot flatter them.
    two, one = _coordination_seconds(2), _coordination_seconds(1)
    yield (
        "Two workers against one, coordinating a million houses",
        "1.7 ×",
        f"{one / two:.2f} × ({one:.0f} s, {two:.0f} s)",
    )


def live() -> Iterator[Row]:
    """Dispatch one random day with its state on disk, and time every slot."""
    with TemporaryDirectory() as folder:
        cohem.plan(houses=LARGE, out=Path(folder, "run"))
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
    a_pass = LARGE * scalar_seconds_a_house()
    slowest, mean = max(taken), sum(taken) / len(taken)
    found = f"{slowest / a_pass:.2f} passes ({slowest:.2f} s); the mean is {mean / a_pass:.2f}"
    yield "The slowest live slot of a day, 100,000 houses", "2 scalar passes", found
