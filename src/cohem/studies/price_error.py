"""What the paper leaves open: how much of the joint bid's advantage survives an error in prices.

A day's prices are the usual ones plus a random part of a fixed size. The forecast knows some of
that part, and the rest is its error.
"""

from dataclasses import replace

import numpy as np

from cohem.bidding.profiles import choose_profiles
from cohem.bidding.replan import in_market, measured, with_price_error
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.shards import place
from cohem.model.arrays import Floats
from cohem.studies.grids import Point
from cohem.studies.jobs import Record
from cohem.studies.points import problem_of

PROFILES = (1, 4, 24)
# The random part's standard deviation, and its correlation from one hour to the next.
PRICE_SD_PER_KWH, HOURLY_CORRELATION = 0.04, 0.8
SCENARIOS, TRIALS = 120, 500


def bids_under_error(point: Point, error_sd_per_kwh: float, day: int) -> Record:
    """Mean costs at errors that the bids have not seen. Each keeps to the plan of its profile."""
    executor, random = DirectExecutor(threads=1), np.random.default_rng(day)
    settings = point.settings.model_copy(update={"bound_steps": 0})
    placed = place(problem_of(point), settings, executor)
    slots = placed.problem.grid.slots
    known = np.sqrt(PRICE_SD_PER_KWH**2 - error_sd_per_kwh**2) * _random_days(random, 1, slots)[0]
    placed = in_market(placed, with_price_error(placed.market, known))
    scenarios, trials = (
        error_sd_per_kwh * _random_days(random, count, slots) for count in (SCENARIOS, TRIALS)
    )
    # With each error's opposite, chance adds nothing to the mean cost of a fixed bid.
    trials = np.vstack([trials, -trials])
    first = replace(placed, settings=settings.model_copy(update={"bid_order": "two-step"}))
    two_step = measured(first, coordinate(first, executor), executor)
    two_step = two_step._replace(supply_kw=placed.supply_for(placed.unscheduled))
    outcome, joint = coordinate(placed, executor), []
    offered = choose_profiles(placed, outcome, executor, scenarios, max(PROFILES))
    for count in PROFILES:
        profiles = offered.only(list(range(len(offered.plans)))[:count])  # the most useful lead
        costs = profiles.costs(placed, trials)
        joint.append(float(costs[np.arange(len(trials)), profiles.accepted(trials)].mean()))
    return {"two_step_cost": two_step.cost(placed), "joint_cost": joint}


def _random_days(random: np.random.Generator, days: int, slots: int) -> Floats:
    hours = np.arange(24)
    covariance = HOURLY_CORRELATION ** np.abs(hours[:, None] - hours)
    hourly = random.standard_normal((days, 24)) @ np.linalg.cholesky(covariance).T
    return np.repeat(hourly, slots // 24, axis=1)
