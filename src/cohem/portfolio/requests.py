"""Charging sessions and appliance cycles as one table of requests, and the load that they draw.

The columns, with times in seconds since 1970:

    house, appliance   as in the portfolio and its files
    machine            the appliance, with a number where a house uses several at once
    requested          when it was asked for
    run_seconds        how long it runs, without a pause
    latest_start       the last start that keeps the delay limit and ends before the plug-out
    deadline           when it must have ended
    stays_until        until when its machine takes no other request
    energy_kwh
    profile_kw         power by slot, or None for constant power

A log whose sessions get setpoints also has:

    power_kw           the most that it draws
    plug_out           NaN if the log has none
    leaves             when it is gone: its plug-out or, with none, the end of its longest delay
    is_known           whether decisions know its plug-out and energy from the plug-in
    stated_departure, stated_energy_kwh, stated_at     its driver's statement, or NaN
"""

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints, Texts
from cohem.model.grid import resample
from cohem.model.job_load import constant_load_kw
from cohem.portfolio.series import DAY, HOUR, seconds_of
from cohem.portfolio.tables import Trace, Usage

# A meter's running total, logged as one session's energy, would charge for months.
MAX_RUN_DAYS = 7


def session_requests(
    sessions: pd.DataFrame, usage: Usage, max_delay_hours: float
) -> tuple[pd.DataFrame, list[str]]:
    """The requests of a table from `read_sessions`, and what had to be assumed."""
    requested, plug_out = seconds_of(sessions.plug_in), seconds_of(sessions.plug_out)
    stated_kwh = sessions.energy_kwh.to_numpy(float)
    absurd = too_large(sessions, usage)
    unknown = np.isnan(stated_kwh) | absurd
    energy_kwh = np.where(unknown, usage.energy_kwh or 0.0, stated_kwh)

    def seconds_at(power_kw: float) -> Floats:
        return np.ceil((energy_kwh / power_kw * HOUR).round(6))

    most_kw = max(usage.max_power_kw, usage.power_kw)
    usual, shortest = seconds_at(usage.power_kw), seconds_at(most_kw)
    stay = np.where(plug_out > requested, plug_out - requested, np.nan)
    run = np.maximum(np.fmin(usual, stay), shortest)
    too_fast, outcome = run > stay, "started at once and ended late"
    if usage.by_setpoints:
        energy_kwh = np.where(too_fast, most_kw * stay / HOUR, energy_kwh)
        run, outcome = np.fmin(run, stay), "cut to what fits their stay"
    limit = usage.max_delay_hours
    unstated_slack = HOUR * (limit or 0) if np.isnan(plug_out).all() else 0
    slack = np.nan_to_num(stay - run, nan=unstated_slack)
    delay = slack.clip(0, HOUR * (max_delay_hours if limit is None else limit)).round()
    requests = pd.DataFrame(
        {
            "house": sessions.house.array,
            "appliance": pd.array([usage.appliance], dtype="str").repeat(len(sessions)),
            "requested": requested,
            "run_seconds": run,
            "latest_start": requested + delay,
            "deadline": np.fmin(requested + delay + run, requested + stay),
            "stays_until": requested + np.fmax(stay, run),
            "energy_kwh": energy_kwh,
            "profile_kw": None,
        },
        copy=False,
    )
    if usage.by_setpoints:
        raised_kw = np.ceil(1e6 * HOUR * energy_kwh / stay - 1e-3) / 1e6
        waited = HOUR * (max_delay_hours if limit is None else limit) + run
        stated = {
            name: seconds_of(sessions[name]) if name in sessions else np.nan
            for name in ("stated_departure", "stated_at")
        }
        requests = requests.assign(
            power_kw=np.nan_to_num(raised_kw).clip(usage.power_kw, most_kw),
            plug_out=requested + stay,
            leaves=requested + np.where(np.isnan(stay), waited, stay),
            is_known=usage.departure == "known",
            stated_energy_kwh=np.asarray(sessions.get("stated_energy_kwh", np.nan), float),
            **stated,
        )
    taken = f"{usage.energy_kwh:g} kWh" if usage.energy_kwh else "drawing nothing; see energy_kwh"
    assumed = {
        f"Requests with no energy, taken as {taken}": unknown & ~absurd,
        f"Requests that would run for over {MAX_RUN_DAYS} days, taken as {taken}": absurd,
        f"Requests that need more than max_power_kw, {outcome}": too_fast,
    }
    warnings = [f"{what}: {rows.sum():,}." for what, rows in assumed.items() if rows.any()]
    return with_machines(requests), warnings


def no_requests() -> pd.DataFrame:
    """The table of a portfolio that has no log."""
    numbers = ["requested", "run_seconds", "latest_start", "deadline", "stays_until", "energy_kwh"]
    types = dict.fromkeys(["house", "appliance", "machine"], "str") | dict.fromkeys(
        numbers, "float"
    )
    return pd.DataFrame(columns=[*types, "profile_kw"]).astype(types)


def too_large(sessions: pd.DataFrame, usage: Usage) -> np.ndarray:
    """Sessions whose energy takes too long at the usual power, and fits no shorter stay."""
    energy_kwh, longest = sessions.energy_kwh.to_numpy(float), 24 * MAX_RUN_DAYS
    large = np.asarray(energy_kwh > usage.power_kw * longest)
    hours = (seconds_of(sessions.plug_out[large]) - seconds_of(sessions.plug_in[large])) / HOUR
    large[large] = ~((hours <= longest) & (energy_kwh[large] <= hours * usage.max_power_kw))
    return large


def cycle_requests(cycles: pd.DataFrame, trace: Trace, slot_minutes: int) -> pd.DataFrame:
    """The requests of a table from `find_cycles`. Each was made when its cycle began."""
    profiles = [resample(power_kw, 1, slot_minutes) for power_kw in cycles.power_kw]
    requested = seconds_of(cycles.start)
    run = 60.0 * slot_minutes * np.array([len(profile) for profile in profiles])
    latest_start = requested + round(HOUR * trace.max_delay_hours)
    requests = pd.DataFrame(
        {
            "house": trace.house,
            "appliance": trace.appliance,
            "requested": requested,
            "run_seconds": run,
            "latest_start": latest_start,
            "deadline": latest_start + run,
            "stays_until": requested + run,
            "energy_kwh": cycles.energy_kwh.to_numpy(float),
            "profile_kw": pd.Series(profiles, dtype=object),
        }
    )
    return with_machines(requests)


def with_machines(requests: pd.DataFrame) -> pd.DataFrame:
    """Give each request the first machine of its house that is free. Later ones have no say."""
    house, _ = pd.factorize(requests.house)
    order = grouped_order(house)
    house, begin = house[order], requests.requested.to_numpy()[order]
    # Two requests of one second must differ, even if the first draws nothing.
    end = np.maximum(requests.stays_until.to_numpy()[order], begin + 1)
    busy_until = pd.Series(end).groupby(house, sort=False).cummax().to_numpy()
    overlaps = np.append(False, (begin[1:] < busy_until[:-1]) & (house[1:] == house[:-1]))
    number = np.zeros(len(order), int)
    free_at: list[float] = []
    for row in np.flatnonzero(overlaps):
        if not overlaps[row - 1]:
            free_at = [end[row - 1]]
        chosen = next((n for n, at in enumerate(free_at) if at <= begin[row]), len(free_at))
        free_at[chosen : chosen + 1] = [end[row]]
        number[order[row]] = chosen
    if not len(requests):
        return requests.assign(machine=requests.appliance)
    name = requests.appliance.iloc[0]
    names = pd.array([name, *(f"{name} #{n + 2}" for n in range(number.max()))], dtype="str")
    return requests.assign(machine=names.take(number))


def grouped_order(codes: Ints) -> Ints:
    """A stable `argsort` of small whole numbers. Sorting values is several times quicker."""
    keyed = (codes.astype(np.int64) << 32) | np.arange(len(codes))
    keyed.sort()
    return np.asarray(keyed & 0xFFFFFFFF)


def machine_codes(requests: pd.DataFrame, rows: Ints | slice) -> tuple[Ints, Texts, Texts]:
    """The machine of each of these rows, numbered in order of the houses and names that follow."""
    (house, houses), (name, names) = (
        pd.factorize(requests[column], sort=True) for column in ("house", "machine")
    )
    pair = house[rows] * len(names) + name[rows]
    code, pairs = pd.factorize(pair, sort=True)
    ids, labels = houses.to_numpy(object), names.to_numpy(object)
    return code.astype(np.int32), ids[pairs // len(names)], labels[pairs % len(names)]


def between(requests: pd.DataFrame, first: float, last: float) -> pd.DataFrame:
    """The requests made in [first, last), of a table in time order."""
    begin, end = np.searchsorted(requests.requested.to_numpy(), [first, last])
    return requests.iloc[begin:end]


def unscheduled(requests: pd.DataFrame, first: float, last: float) -> pd.DataFrame:
    """The jobs that draw power in [first, last) if each has its `start` when requested."""
    jobs = between(requests, first - (MAX_RUN_DAYS + 1) * DAY, last)
    jobs = jobs[jobs.requested + jobs.run_seconds > first]
    return jobs.assign(start=jobs.requested)


def energy_curve(run_seconds: float, energy_kwh: float, profile_kw: Floats | None) -> Floats:
    """A job's (seconds since its start, kWh drawn by then), at each change of power."""
    shape = np.ones(1) if profile_kw is None else profile_kw
    drawn = np.concatenate([[0.0], np.cumsum(shape)]) / (shape.sum() or 1.0)
    return np.array([np.linspace(0, run_seconds, len(drawn)), energy_kwh * drawn])


def load_kw(jobs: pd.DataFrame, edges: Ints) -> Floats:
    """Mean power between evenly spaced edges, of requests with a `start`."""
    start, run, energy_kwh = (
        jobs[n].to_numpy(float) for n in ("start", "run_seconds", "energy_kwh")
    )
    profiles = jobs.profile_kw.to_numpy()
    runs, constant = (run > 0) & ~np.isnan(start), pd.isna(profiles)
    even = runs & constant
    total = constant_load_kw(start[even], run[even], energy_kwh[even], edges)
    for job in np.flatnonzero(runs & ~constant):
        seconds, drawn_kwh = energy_curve(run[job], energy_kwh[job], profiles[job])
        steps = start[job] + seconds[:-1], np.diff(seconds), np.diff(drawn_kwh)
        total += constant_load_kw(*steps, edges)
    return np.asarray(total.round(9) + 0.0)
