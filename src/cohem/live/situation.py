"""What a controller sees in one slot: a plan, the market as now known, and the jobs as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import numpy as np

from cohem.kernels.costs import Costs, costs_of
from cohem.kernels.steering import Turns, deal_turns
from cohem.kernels.waiting import Choice, Lines, follow_policy, windows
from cohem.live.directory import Directory, Unknown
from cohem.live.jobs import BYTES_A_VALUE, Job, running_load
from cohem.model.arrays import Floats, Ints, offsets
from cohem.model.market import Market
from cohem.store.plans import Policies, open_stored_plan

# Every turn solves its whole block. So that a slot's decision stays quick, one more appliance
# answers in each turn for every so many words of the policy.
WORDS_A_LANE = 40_000


class OpenPlan:
    """A run folder, ready to be dispatched. Several dispatchers may share one."""

    def __init__(self, folder: Path) -> None:
        self.stored = open_stored_plan(folder)
        self.grid = self.stored.grid
        results = self.stored.results
        self.market = replace(
            self.stored.market, bid=None, supply_kw=results["supply_kw"].to_numpy()
        )
        self.base_load_kw: Floats = results["base_load_kw"].to_numpy()

    @cached_property
    def policies(self) -> Policies:
        return self.stored.policies()

    @cached_property
    def directory(self) -> Directory:
        return Directory(self.policies)

    @cached_property
    def turns(self) -> Turns:
        policies = self.policies
        least_width = policies.policy.size // WORDS_A_LANE
        return deal_turns(policies.fleet, policies.blocks, policies.stays_selfish, least_width)


@dataclass(frozen=True)
class Situation:
    """Slots count from the plan's start.

    `certain_kw` is the base load and the running jobs. `quiet` and `free` have a value for each
    seat of the plan: when it may next bring a request, and when its running job ends. `choice` is
    each waiting job's start so far, and `by_policy` what the stored policy would make it.
    """

    plan: OpenPlan
    now: int
    costs: Costs
    certain_kw: Floats
    quiet: Ints
    free: Ints
    lines: Lines
    choice: Choice
    by_policy: Choice

    def has_options(self) -> bool:
        lines = self.lines
        return bool((lines.latest > lines.earliest).any() or len(lines.power_kw) > lines.run.sum())

    def within_windows(self, choice: Choice) -> Choice:
        """A controller's choice, moved where it would break a deadline or overlap."""
        policies, none = self.plan.policies, np.full(len(choice.start), -1)
        follow_policy(policies.blocks, policies.policy, self.lines, none, none, choice)
        return choice


Controller = Callable[[Situation], Choice]


def observe(
    plan: OpenPlan,
    origin: int,
    time: int,
    market: Market,
    base_load_kw: Floats,
    machines: dict[tuple[str, str], list[Job]],
) -> tuple[Situation, list[Job]]:
    """The situation at a slot's start, and its waiting jobs in the order of the lines."""
    step, slots, directory = plan.grid.slot_seconds, plan.grid.slots, plan.directory
    running: list[Job] = []
    waiting: list[Job] = []
    rows: list[int] = []
    for (house, name), jobs in machines.items():
        before, free, quiet = len(waiting), time, time + 1
        for job in jobs:
            if job.quiet > quiet:
                quiet = job.quiet
            if job.status == "waiting":
                waiting.append(job)
            else:
                running.append(job)
                if (end := job.end) > free:
                    free = end
        rows += directory.appliance(house, name), len(waiting) - before, free, quiet
    appliance, count, *times = np.array(rows, np.int64).reshape(-1, 4).T
    free_slot, quiet_slot = (-((origin - seconds) // step) for seconds in times)

    now, known, blocks = (time - origin) // step, appliance >= 0, plan.policies.blocks
    seat = np.full(len(appliance), -1)
    seat[known] = directory.seat[appliance[known]]
    quiet_by_seat, free_by_seat = np.full((2, blocks.appliance.size), now + 1)
    quiet_by_seat[seat[known]], free_by_seat[seat[known]] = quiet_slot[known], free_slot[known]

    requested, due, run, profile = (
        np.fromiter(map(attrgetter(name), waiting), np.int64)
        for name in ("requested", "latest", "run_slots", "profile")
    )
    size = np.array([len(job.power) for job in waiting], np.int64)
    requested, due = (
        -((origin - requested) // step),
        np.minimum((due - origin) // step, slots - run),
    )
    first_job, in_line = offsets(count[count > 0]), count > 0
    earliest, latest = windows(first_job, free_slot[in_line], due, run)
    power_kw = np.frombuffer(bytearray().join([job.power for job in waiting]))
    lines = Lines(
        first_job,
        seat[in_line],
        earliest,
        latest,
        offsets(latest - earliest + 1),
        run,
        offsets(size // BYTES_A_VALUE),
        power_kw,
    )

    owner = np.repeat(appliance, count)
    mode = np.array(
        [_policy_mode(directory, j, a) for j, a in zip(waiting, owner.tolist(), strict=True)]
    )
    mode[(requested < 0) | (requested >= slots)] = -1
    planned = np.array([time if job.start is None else job.start for job in waiting])
    choice = Choice((planned - origin) // step, profile)
    by_policy, policy = choice.copy(), plan.policies.policy
    is_new = np.array([job.start is None for job in waiting])
    own_figures = np.array([job.mode is None for job in waiting])
    # A start that was steered on a job's own figures beats the policy of a mode that is only near.
    follow_policy(
        blocks, policy, lines, np.where(own_figures & ~is_new, -1, mode), requested, by_policy
    )
    follow_policy(blocks, policy, lines, np.where(is_new, mode, -1), requested, choice)

    selfish = np.isin(owner, np.flatnonzero(plan.policies.stays_selfish))
    if selfish.any():
        earliest, latest = (np.where(selfish, choice.start, bound) for bound in (earliest, latest))
        lines = lines._replace(
            earliest=earliest, latest=latest, first_choice=offsets(latest - earliest + 1)
        )

    certain_kw = base_load_kw + running_load(running, origin, step, slots)
    costs = costs_of(market, plan.grid.slot_hours)
    situation = Situation(
        plan, now, costs, certain_kw, quiet_by_seat, free_by_seat, lines, choice, by_policy
    )
    return situation, waiting


def _policy_mode(directory: Directory, job: Job, appliance: int) -> int:
    """The mode whose policy speaks for a job: its own, or the nearest in length. -1 if none."""
    if appliance < 0:
        return -1
    first, last = directory.first_mode[appliance], directory.first_mode[appliance + 1]
    if last - first == 1:
        return 0
    if job.mode is not None:
        try:
            return directory.mode(job.house, job.appliance, job.mode).position
        except Unknown:
            pass  # it was asked for under an earlier plan
    return int(np.abs(directory.fleet.run_slots[first:last] - job.run_slots).argmin())
