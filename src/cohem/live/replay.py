"""What a stored plan does with given requests: by its policies, or by live dispatch."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.kernels.policy import serve_all
from cohem.live.directory import Directory, Unknown
from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Request, Time
from cohem.live.situation import Controller, OpenPlan
from cohem.live.steering import steer_live
from cohem.model.arrays import Ints
from cohem.readers.table import read_table

COLUMNS = ["day", "house", "appliance", "mode", "request_slot"]


def read_requests(path: Path) -> pd.DataFrame:
    """A request file as text, indexed by line, with ids exactly as they stand."""
    return read_table(path, columns=COLUMNS, exact=True).cells


def replay_requests(
    run: Path,
    requests: pd.DataFrame,
    live: bool = False,
    source: object = "requests",
    show: Callable[[object], None] | None = None,
) -> pd.DataFrame:
    """`requests` with `start_slot` and `profile` added; both are missing for a dropped request."""
    plan = OpenPlan(run)
    rows = _resolve(requests, plan.directory, plan.grid.slots, source)
    answers = np.full((len(rows), 2), -1)
    if live:
        days = pd.Series(rows[:, 0]).groupby(rows[:, 0]).indices
        for number, chosen in enumerate(days.values(), 1):
            if show:
                show(f"dispatch day {number} of {len(days)}")
            answers[chosen] = dispatch_day(plan, rows[chosen, 1:])
    else:
        answers = follow_policies(plan, rows)
    start, profile = (pd.array(np.where(c < 0, None, c), "Int64") for c in answers.T)
    return requests.assign(start_slot=start, profile=profile)


def follow_policies(plan: OpenPlan, rows: Ints) -> Ints:
    """(start, profile) for rows of (day, appliance, mode, slot). A dropped request has -1."""
    seated, answers = rows.copy(), np.empty((len(rows), 2), np.int64)
    seated[:, 1] = plan.directory.seat[rows[:, 1]]
    order = np.lexsort((seated[:, 3], seated[:, 1], seated[:, 0]))
    answers[order] = serve_all(plan.policies.blocks, plan.policies.policy, seated[order])
    return answers


def dispatch_day(plan: OpenPlan, rows: Ints, controller: Controller = steer_live) -> Ints:
    """(start, profile) from a new dispatcher, for one day's rows of (appliance, mode, slot)."""
    fleet, grid, first_mode = plan.policies.fleet, plan.grid, plan.directory.first_mode
    house_id, answers = fleet.house_id[fleet.appliance_house], np.full((len(rows), 2), -1)

    def time_of(slot: int) -> Time:
        return grid.start + pd.Timedelta(seconds=slot * grid.slot_seconds) if grid.start else slot

    with Dispatcher(plan, _controller=controller) as dispatcher:
        for index, (appliance, mode, slot) in enumerate(rows.tolist()):
            request = Request(
                id=str(index),
                house=house_id[appliance],
                appliance=fleet.label[fleet.appliance_label[appliance]],
                mode=fleet.label[fleet.mode_label[first_mode[appliance] + mode]],
                time=time_of(slot),
            )
            dispatcher.submit(request)
        decision = dispatcher.advance(time_of(grid.slots - 1))
        if decision.fallback:
            raise RuntimeError(decision.fallback)
        starts = decision.starts
        while decision.planned:  # jobs that queue past the horizon
            decision = dispatcher.advance(max(decision.planned.values()))
            starts += decision.starts
    for start in starts:
        slot = start.start if isinstance(start.start, int) else grid.slot_of(start.start)
        answers[int(start.id)] = slot, start.profile
    return answers


def _resolve(requests: pd.DataFrame, directory: Directory, slots: int, source: object) -> Ints:
    """Rows of (day, appliance, mode, slot), or an error that lists every bad line."""
    if missing := [name for name in COLUMNS if name not in requests]:
        raise InputError(source, f"add the columns {', '.join(missing)}")
    text = requests[COLUMNS].astype(str)
    slot = pd.to_numeric(text["request_slot"].str.strip(), errors="coerce").to_numpy(float)
    day = text["day"].str.strip()
    found: dict[tuple[str, str, str], tuple[int, int] | str] = {}
    rows, faults = np.zeros((len(text), 4), np.int64), []
    names = zip(
        text["house"].tolist(), text["appliance"].tolist(), text["mode"].tolist(), strict=True
    )
    for index, key in enumerate(names):
        if key not in found:
            found[key] = _look_up(directory, key)
        if isinstance(mode := found[key], str):
            faults.append((index, f"{mode}; correct the name"))
        else:
            rows[index, 1:3] = mode
    sound = (slot >= 0) & (slot < slots) & (slot == np.floor(slot))
    for index in np.flatnonzero(~sound).tolist():
        given = text["request_slot"].iloc[index]
        faults.append(
            (index, f"request_slot is {given!r}; give a whole number from 0 to {slots - 1}")
        )
    faults += [(int(at), "the day is empty; name it") for at in np.flatnonzero(day == "")]
    if faults:
        raise InputError(
            source, [f"line {text.index[at]}: {fault}" for at, fault in sorted(faults)]
        )
    rows[:, 0], rows[:, 3] = pd.factorize(day)[0], slot
    return rows


def _look_up(directory: Directory, names: tuple[str, str, str]) -> tuple[int, int] | str:
    """(appliance, mode), or why not. Spaces around a name count only if the plan has them too."""
    house, appliance, mode = names
    for spelling in (names, (house.strip(), appliance.strip(), mode.strip())):
        try:
            return directory.mode(*spelling)[:2]
        except Unknown as unknown:
            reason = str(unknown)
    return reason
