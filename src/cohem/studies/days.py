"""Controllers side by side on the same random days: those of a plan's `daily_cost`."""

import tempfile
from pathlib import Path

import numpy as np

from cohem.coordination.executor import DirectExecutor
from cohem.devices.appliances.live import Controller, steering_by
from cohem.devices.appliances.live_steering import steer_jobs
from cohem.devices.appliances.rollouts import draw_requests, owners_of
from cohem.devices.appliances.situation import AppliancePlan, Situation
from cohem.devices.appliances.waiting import Choice
from cohem.live.plans import OpenPlan
from cohem.live.replay import dispatch_day
from cohem.model.arrays import Floats, Ints, offsets
from cohem.model.costs import Costs, Moments, costs_of, realised_cost
from cohem.model.draws import stream
from cohem.model.job_load import profile_load_kw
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
    answers = [starts_of(plan, rows, controller) for controller in (rival, steer_jobs)]
    load_kw = np.array([day_load(plan, rows, one) for one in answers])
    jobs = np.array([(one[:, 0] >= 0).sum() for one in answers])
    unscheduled_jobs = (starts_of(plan, rows, _at_once)[:, 0] >= 0).sum()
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


def starts_of(plan: OpenPlan, rows: Ints, controller: Controller) -> Ints:
    """Each request's (start, profile), when a controller decides in every slot."""
    return dispatch_day(plan, np.insert(rows, 0, 0, axis=1), steering_by(controller))[0]


def _at_once(situation: Situation, costs: Costs, others: Moments) -> Choice:
    return Choice(situation.lines.earliest.copy(), np.zeros_like(situation.lines.earliest))


def requests_of(plan: OpenPlan, day: int) -> Ints:
    """Rows of (appliance, mode, slot) in time order, on one of the days that evaluated the plan."""
    table, batches = plan.derived(AppliancePlan).table, plan.derived(AppliancePlan).batches
    key = stream(plan.stored.results.attrs["seed"], "evaluation")
    rows = draw_requests(batches, owners_of(table, batches, 0), key, day)
    return rows[np.argsort(rows[:, 2], kind="stable")]


def day_load(plan: OpenPlan, rows: Ints, answers: Ints) -> Floats:
    """The total load, given each request's (start, profile)."""
    table, served = plan.derived(AppliancePlan).table, answers[:, 0] >= 0
    modes, (start, profile) = (table.first_mode[rows[:, 0]] + rows[:, 1])[served], answers[served].T
    runs = table.run_slots[modes]
    first = table.first_power[modes] + profile * runs
    power_kw = table.power_kw[np.arange(runs.sum()) + np.repeat(first - offsets(runs)[:-1], runs)]
    return plan.base_load_kw + profile_load_kw(power_kw, runs, start, 1, plan.grid.slots)
