"""Controllers side by side on the same random days: those of a plan's `daily_cost`."""

import tempfile
from pathlib import Path

import numpy as np

from cohem.coordination.executor import DirectExecutor
from cohem.kernels.costs import costs_of, realised_cost
from cohem.kernels.draws import stream
from cohem.kernels.rollouts import draw_requests, owners_of
from cohem.kernels.waiting import Choice
from cohem.live.replay import dispatch_day
from cohem.live.situation import OpenPlan, Situation
from cohem.live.steering import steer_live
from cohem.model.arrays import Floats, Ints
from cohem.planning.steps import make_plan
from cohem.studies.certainty_equivalent import CertaintyEquivalent
from cohem.studies.grids import Point
from cohem.studies.jobs import Record
from cohem.studies.points import problem_of

CONTROLLERS = ("certainty-equivalent", "live")


def compare_controllers(point: Point, days: range, iterations: int) -> Record:
    """Plan a point, and dispatch days by each of `CONTROLLERS`. Lists are (day, controller).

    `iterations` are those of the certainty-equivalent controller, in each slot.
    """
    settings = point.settings.model_copy(update={"iterations": iterations})
    with tempfile.TemporaryDirectory(prefix="cohem-") as scratch:
        run = Path(scratch, "run")
        make_plan(problem_of(point), point.settings, DirectExecutor(threads=1), run)
        plan = OpenPlan(run)
        found = [_one_day(plan, day, CertaintyEquivalent(plan, settings)) for day in days]
    return {name: [day[name] for day in found] for name in found[0]}


def _one_day(plan: OpenPlan, day: int, rival: CertaintyEquivalent) -> Record:
    rows, costs = requests_of(plan, day), costs_of(plan.market, plan.grid.slot_hours)
    answers = [dispatch_day(plan, rows, controller) for controller in (rival, steer_live)]
    load_kw = np.array([day_load(plan, rows, one) for one in answers])
    jobs = np.array([(one[:, 0] >= 0).sum() for one in answers])
    unscheduled_jobs = (dispatch_day(plan, rows, _at_once)[:, 0] >= 0).sum()
    # The dispatcher is central: a house reports a request, and is told when to start.
    served = answers[1][:, 0] >= 0
    slots_with_messages = np.union1d(rows[served, 2], answers[1][served, 0])
    return {
        "load_kw": load_kw.tolist(),
        "daily_cost": realised_cost(costs, load_kw, costs.given_kw).tolist(),
        "lost_job_share": (1 - jobs / max(unscheduled_jobs, 1)).tolist(),
        "messages": [rival.consensus.messages, 2 * int(served.sum())],
        "exchanges": [rival.consensus.exchanges, len(slots_with_messages)],
    }


def _at_once(situation: Situation) -> Choice:
    return Choice(situation.lines.earliest.copy(), np.zeros_like(situation.lines.earliest))


def requests_of(plan: OpenPlan, day: int) -> Ints:
    """Rows of (appliance, mode, slot) in time order, on one of the days that evaluated the plan."""
    fleet, blocks = plan.policies.fleet, plan.policies.blocks
    key = stream(plan.stored.results.attrs["seed"], "evaluation")
    rows = draw_requests(blocks, owners_of(fleet, blocks, 0), key, day)
    return rows[np.argsort(rows[:, 2], kind="stable")]


def day_load(plan: OpenPlan, rows: Ints, answers: Ints) -> Floats:
    """The total load, given each request's (start, profile)."""
    fleet, load_kw = plan.policies.fleet, plan.base_load_kw.copy()
    modes, first_power = fleet.first_mode[rows[:, 0]] + rows[:, 1], fleet.first_power
    for mode, (start, profile) in zip(modes, answers, strict=True):
        if start >= 0:
            during = load_kw[start : start + fleet.run_slots[mode]]
            during += fleet.power_kw[first_power[mode] + profile * fleet.run_slots[mode] :][
                : len(during)
            ]
    return load_kw
