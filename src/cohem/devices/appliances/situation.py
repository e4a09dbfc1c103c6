"""What a controller sees in one slot: a plan's appliances, and the jobs as arrays."""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import cast

import numpy as np

from cohem.devices.appliances.batches import Batches, pack, seats, start_at_once
from cohem.devices.appliances.jobs import BYTES_A_VALUE, Job, running_load
from cohem.devices.appliances.shared_group import SharedModeGroup
from cohem.devices.appliances.shared_live import RequestsToCome
from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.devices.appliances.steering import Turns, deal_turns
from cohem.devices.appliances.table import Appliances
from cohem.devices.appliances.waiting import Choice, Lines, follow_policy, windows
from cohem.live.plans import OpenPlan
from cohem.model.arrays import Floats, Ints, Masks, offsets

# Every turn solves its whole batch. So that a slot's decision stays quick, one more appliance
# answers in each turn for every so many words of the policy.
WORDS_A_LANE = 40_000


class AppliancePlan:
    """The appliances of an open plan, which may have none. Get it by `plan.derived`."""

    def __init__(self, plan: OpenPlan) -> None:
        self.grid, self.directory = plan.grid, plan.directory
        self.table = plan.policies.fleet.table(Appliances)
        self.batches: Batches
        self.policy: Masks
        if planned := plan.policies.kinds.get(Appliances.kind):
            group, self.policy, self.stays_selfish = planned
            self.batches = vars(group)["batches"]
        else:
            self.batches = pack(self.table.in_precision(float), plan.stored.drop)
            self.policy, self.stays_selfish = start_at_once(self.batches), np.zeros(0, bool)
        self.seat = seats(self.batches)
        self.first_mode: list[int] = self.table.first_mode.tolist()
        shared = plan.policies.kinds.get(SharedModeAppliances.kind)
        self.shared = cast(SharedModeGroup, shared.group) if shared else None
        self.shared_policy = shared.policy if shared else None
        # The jobs that a portfolio's plan knew of are asked for in its first slot, and never again.
        self.expects_requests = bool(self.table.request_probability[:, 1:].any())

    @cached_property
    def turns(self) -> Turns:
        least_width = self.policy.size // WORDS_A_LANE
        return deal_turns(self.table, self.batches, self.stays_selfish, least_width)

    def appliance(self, house: str, name: str) -> int:
        """The appliance's index, or -1."""
        return self.directory.device(Appliances.kind, house, name)

    def shared_appliance(self, house: str, name: str) -> int:
        """The index among those with shared modes, or -1."""
        return self.directory.device(SharedModeAppliances.kind, house, name)


@dataclass(frozen=True)
class Situation:
    """Slots count from the plan's start.

    `running_kw` is the load of the jobs that have started. `quiet` and `free` have a value for each
    seat of the plan: when it may next bring a request, and when its running job ends. `choice` is
    each waiting job's start so far, and `by_policy` what the stored policy would make it.
    `shared` is what the appliances with shared modes, which have no seats, will ask for.
    """

    plan: AppliancePlan
    now: int
    running_kw: Floats
    quiet: Ints
    free: Ints
    lines: Lines
    choice: Choice
    by_policy: Choice
    shared: RequestsToCome | None = None

    def has_options(self) -> bool:
        lines = self.lines
        return bool((lines.latest > lines.earliest).any() or len(lines.power_kw) > lines.run.sum())

    def within_windows(self, choice: Choice) -> Choice:
        """A controller's choice, moved where it would break a deadline or overlap."""
        none = np.full(len(choice.start), -1)
        follow_policy(self.plan.batches, self.plan.policy, self.lines, none, none, choice)
        return choice


def observe(
    opened: OpenPlan,
    origin: int,
    time: int,
    machines: dict[tuple[str, str], list[Job]],
) -> tuple[Situation, list[Job]]:
    """The situation at a slot's start, and its waiting jobs in the order of the lines."""
    plan = opened.derived(AppliancePlan)
    step, slots = plan.grid.slot_seconds, plan.grid.slots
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
        sharing = plan.shared_appliance(house, name) if plan.shared else -1
        rows += plan.appliance(house, name), sharing, len(waiting) - before, free, quiet
    appliance, shares, count, *times = np.array(rows, np.int64).reshape(-1, 5).T
    free_slot, quiet_slot = (-((origin - seconds) // step) for seconds in times)

    now, known, batches = (time - origin) // step, appliance >= 0, plan.batches
    seat = np.full(len(appliance), -1)
    seat[known] = plan.seat[appliance[known]]
    quiet_by_seat, free_by_seat = np.full((2, batches.appliance.size), now + 1)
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
        [_policy_mode(plan, j, a) for j, a in zip(waiting, owner.tolist(), strict=True)], np.int64
    )
    mode[(requested < 0) | (requested >= slots)] = -1
    planned = np.array([time if job.start is None else job.start for job in waiting], np.int64)
    choice = Choice((planned - origin) // step, profile)
    by_policy, policy = choice.copy(), plan.policy
    is_new = np.array([job.start is None for job in waiting], bool)
    own_figures = np.array([job.mode is None for job in waiting], bool)
    to_come = None
    if plan.shared and plan.shared_policy is not None:
        entry = np.full(plan.shared.table.devices, now + 1)
        entry[shares[shares >= 0]] = np.maximum(quiet_slot, free_slot)[shares >= 0]
        to_come = RequestsToCome(plan.shared, entry, now, plan.shared_policy)
        for at, device in enumerate(np.repeat(shares, count).tolist()):
            if device >= 0 and 0 <= requested[at] < slots and (is_new[at] or not own_figures[at]):
                cohort = plan.shared.first_cohort[device] + _shared_mode(
                    plan.shared, waiting[at], device
                )
                by_policy.start[at] = requested[at] + plan.shared_policy[cohort, requested[at]]
        choice.start[is_new] = by_policy.start[is_new]
    # A start that was steered on a job's own figures beats the policy of a mode that is only near.
    follow_policy(
        batches, policy, lines, np.where(own_figures & ~is_new, -1, mode), requested, by_policy
    )
    follow_policy(batches, policy, lines, np.where(is_new, mode, -1), requested, choice)

    selfish = np.isin(owner, np.flatnonzero(plan.stays_selfish))
    if selfish.any():
        earliest, latest = (np.where(selfish, choice.start, bound) for bound in (earliest, latest))
        lines = lines._replace(
            earliest=earliest, latest=latest, first_choice=offsets(latest - earliest + 1)
        )

    running_kw = running_load(running, origin, step, slots)
    situation = Situation(
        plan, now, running_kw, quiet_by_seat, free_by_seat, lines, choice, by_policy, to_come
    )
    return situation, waiting


def _policy_mode(plan: AppliancePlan, job: Job, appliance: int) -> int:
    """The mode whose policy speaks for a job: its own, or the nearest in length. -1 if none."""
    if appliance < 0:
        return -1
    first, last = plan.first_mode[appliance], plan.first_mode[appliance + 1]
    if last - first == 1:
        return 0
    # A job that was asked for under an earlier plan may be of a mode that this one lacks.
    if job.mode is not None and job.mode in (names := plan.table.mode_names(appliance)):
        return names.index(job.mode)
    return int(np.abs(plan.table.run_slots[first:last] - job.run_slots).argmin())


def _shared_mode(group: SharedModeGroup, job: Job, device: int) -> int:
    """As `_policy_mode`. Shared modes of one length differ in their slack, so that counts too."""
    table = group.table
    if job.mode is not None and job.mode in (names := table.mode_names(device)):
        return names.index(job.mode)
    modes = table.modes(device)
    slack = (job.latest - job.requested) / (3600 * group.context.slot_hours)
    apart = abs(table.run_slots[modes] - job.run_slots) + abs(table.max_delay_slots[modes] - slack)
    return int(apart.argmin())
