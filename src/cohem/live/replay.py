"""What a stored plan does with given requests: by its policies, or by live dispatch."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.live.directory import Directory, PlannedMode, Unknown
from cohem.live.dispatcher import Dispatcher
from cohem.live.messages import Request, Setpoint, Start, Time
from cohem.live.plans import OpenPlan
from cohem.live.steering import Steer, steer_live
from cohem.model.arrays import Ints
from cohem.readers.table import read_table

COLUMNS = ["day", "house", "appliance", "mode", "request_slot"]
POWER_COLUMNS = ["day", "house", "device", "slot", "power_kw"]


class Replay(NamedTuple):
    """The requests with `start_slot` and `profile`, and the power of what has no fixed profile."""

    starts: pd.DataFrame
    power: pd.DataFrame


def read_requests(path: Path) -> pd.DataFrame:
    """A request file as text, indexed by line, with ids exactly as they stand."""
    return read_table(path, columns=COLUMNS, exact=True).cells


def replay_requests(
    run: Path,
    requests: pd.DataFrame,
    live: bool = False,
    source: object = "requests",
    show: Callable[[object], None] | None = None,
) -> Replay:
    """Start and profile are missing for a dropped request. With no request, day 0 is replayed."""
    plan = OpenPlan(run)
    rows, days = _resolve(requests, plan, source)
    answers, power = np.full((len(rows), 2), -1), []
    if live:
        for number in range(len(days)):
            if show:
                show(f"dispatch day {number + 1} of {len(days)}")
            chosen = rows[:, 0] == number
            answers[chosen], drawn = dispatch_day(plan, rows[chosen, 1:])
            power.append(drawn.assign(day=number))
    else:
        for number, (kind, planned) in enumerate(plan.policies.kinds.items()):
            chosen = rows[:, 1] == number
            found = planned.group.replay(planned.policy, rows[chosen][:, [0, 2, 3, 4]], len(days))
            answers[chosen], (day, device, slot) = found.starts, found.places.T
            house, name = (
                np.array(names[kind], object)[device]
                for names in (plan.directory.house_ids, plan.directory.names)
            )
            columns = (day, house, name, slot, found.power_kw)
            power.append(pd.DataFrame(dict(zip(POWER_COLUMNS, columns, strict=True))))
    start, profile = (pd.array(np.where(c < 0, None, c), "Int64") for c in answers.T)
    return Replay(requests.assign(start_slot=start, profile=profile), _listed(power, days))


def _listed(parts: list[pd.DataFrame], days: list[str]) -> pd.DataFrame:
    if not (parts := [part for part in parts if len(part)]):
        return pd.DataFrame(columns=POWER_COLUMNS)
    power = pd.concat(parts).sort_values(["day", "house", "device", "slot"], ignore_index=True)
    power = power.assign(day=np.array(days, object)[power.day], power_kw=power.power_kw.round(6))
    return power.loc[power.power_kw != 0, POWER_COLUMNS].reset_index(drop=True)


def dispatch_day(
    plan: OpenPlan, rows: Ints, steer: Steer = steer_live
) -> tuple[Ints, pd.DataFrame]:
    """Run a new dispatcher through one day's rows of (kind, device, mode, slot).

    Gives each row's (start, profile), and a table of house, device, slot and power.
    """
    grid, directory, kinds = plan.grid, plan.directory, list(plan.policies.kinds)
    answers = np.full((len(rows), 2), -1)

    def time_of(slot: int) -> Time:
        return grid.start + pd.Timedelta(seconds=slot * grid.slot_seconds) if grid.start else slot

    def slot_of(time: Time) -> int:
        return time if isinstance(time, int) else grid.slot_of(time)

    with Dispatcher(plan, _steer=steer) as dispatcher:
        for index, (kind, device, mode, slot) in enumerate(rows.tolist()):
            request = Request(
                id=str(index),
                house=directory.house_ids[kinds[kind]][device],
                appliance=directory.names[kinds[kind]][device],
                mode=directory.mode_names(kinds[kind], device)[mode],
                time=time_of(slot),
            )
            dispatcher.submit(request)
        starts: list[Start] = []
        setpoints: list[Setpoint] = []
        for slot in sorted({0, grid.slots - 1}):
            decision = dispatcher.advance(time_of(slot))
            if decision.fallback:
                raise RuntimeError(decision.fallback)
            starts, setpoints = starts + decision.starts, setpoints + decision.setpoints
        while decision.planned:  # jobs that queue past the horizon
            decision = dispatcher.advance(max(decision.planned.values()))
            starts += decision.starts
    for setpoint in reversed(setpoints):
        if setpoint.id is not None and setpoint.power_kw:
            answers[int(setpoint.id)] = slot_of(setpoint.start), 0
    for start in starts:
        answers[int(start.id)] = slot_of(start.start), start.profile
    power = [(one.house, one.device, slot_of(one.start), one.power_kw) for one in setpoints]
    return answers, pd.DataFrame(power, columns=POWER_COLUMNS[1:])


def _resolve(requests: pd.DataFrame, plan: OpenPlan, source: object) -> tuple[Ints, list[str]]:
    """Rows of (day, kind, device, mode, slot) and the days' names. An error lists all bad lines."""
    slots, kinds = plan.grid.slots, list(plan.policies.kinds)
    if missing := [name for name in COLUMNS if name not in requests]:
        raise InputError(source, f"add the columns {', '.join(missing)}")
    text = requests[COLUMNS].astype(str)
    slot = pd.to_numeric(text["request_slot"].str.strip(), errors="coerce").to_numpy(float)
    day = text["day"].str.strip()
    found: dict[tuple[str, str, str], PlannedMode | str] = {}
    rows, faults = np.zeros((len(text), 5), np.int64), []
    names = zip(
        text["house"].tolist(), text["appliance"].tolist(), text["mode"].tolist(), strict=True
    )
    for index, key in enumerate(names):
        if key not in found:
            found[key] = _look_up(plan.directory, key)
        if isinstance(mode := found[key], str):
            faults.append((index, f"{mode}; correct the name"))
        else:
            rows[index, 1:4] = kinds.index(mode.kind), mode.device, mode.position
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
    (rows[:, 0], days), rows[:, 4] = pd.factorize(day), slot
    return rows, list(days) or ["0"]


def _look_up(directory: Directory, names: tuple[str, str, str]) -> PlannedMode | str:
    """The mode, or why not. Spaces around a name count only if the plan has them too."""
    house, appliance, mode = names
    for spelling in (names, (house.strip(), appliance.strip(), mode.strip())):
        try:
            return directory.mode(*spelling)
        except Unknown as unknown:
            reason = str(unknown)
    return reason
