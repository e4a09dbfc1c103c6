"""Group requests into a few modes of length, energy and slack, shared by the whole fleet.

Sharing them is what lets the kernels hold many households' appliances side by side.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.model.grid import resample
from cohem.portfolio.requests import load_kw
from cohem.portfolio.series import DAY, HOUR

MOST_MODES = 8
REQUESTS_A_MODE = 12
# A mode lasts until the jobs with this share of its energy have ended.
TAPER = 0.9
# A group whose members differ by less than this, in √hours, is not worth another mode.
_LEAST_SPREAD = 0.1
_LONGEST_QUIET = 3 * DAY


@dataclass(frozen=True)
class SharedMode:
    name: str
    profile_kw: Floats
    max_delay_slots: int
    quiet_slots: int


def fit_modes(
    requests: pd.DataFrame, weight: Floats, machine: Ints, slot_seconds: int
) -> tuple[list[SharedMode], Ints]:
    """The modes, and the mode of each request. A mode has the mean energy of its requests."""
    run_hours, energy_kwh = requests.run_seconds.to_numpy() / HOUR, requests.energy_kwh.to_numpy()
    slack_hours = (requests.latest_start - requests.requested).to_numpy() / HOUR
    # Each machine keeps its own scale of power, so energy counts as hours at that power.
    usual_kw = np.bincount(machine, energy_kwh) / np.bincount(machine, run_hours)
    # An hour more or less matters most where there are few.
    traits = np.sqrt([run_hours, energy_kwh / usual_kw[machine], slack_hours])
    count = min(MOST_MODES, max(len(requests) // REQUESTS_A_MODE, 1))
    groups = _split(traits, weight * energy_kwh, count)
    mode = np.empty(len(requests), np.int64)
    for number, rows in enumerate(groups):
        mode[rows] = number
    return [
        _mode_of(number, requests.iloc[rows], weight[rows], slot_seconds)
        for number, rows in enumerate(groups)
    ], mode


def _split(traits: Floats, weight: Floats, count: int) -> list[Ints]:
    """Keep cutting the most scattered group in two, at the mean of its most scattered trait."""

    def scatter(rows: Ints) -> tuple[float, Ints, np.ndarray]:
        values, share = traits[:, rows], weight[rows] / weight[rows].sum()
        centre = (values * share).sum(axis=1)
        variance = ((values - centre[:, None]) ** 2 * share).sum(axis=1)
        trait = variance.argmax()
        worth = variance[trait] * weight[rows].sum() * (variance[trait] > _LEAST_SPREAD**2)
        return worth, rows, values[trait] <= centre[trait]

    groups = [scatter(np.arange(len(weight)))]
    while len(groups) < count:
        widest = int(np.argmax([worth for worth, _, _ in groups]))
        worth, rows, lower = groups[widest]
        if not worth:
            break
        groups[widest : widest + 1] = [scatter(rows[lower]), scatter(rows[~lower])]
    return [rows for _, rows, _ in groups]


def _mode_of(number: int, requests: pd.DataFrame, weight: Floats, slot: int) -> SharedMode:
    def mean(values: pd.Series, weights: Floats = weight) -> float:
        return float(np.average(values, weights=weights))

    by_energy = weight * requests.energy_kwh.to_numpy()
    run, energy_kwh = mean(requests.run_seconds), mean(requests.energy_kwh)
    if requests.profile_kw.iloc[0] is None:
        # The mean of the jobs' power tapers off. A block of their mean length peaks too high.
        longest = np.quantile(requests.run_seconds, TAPER, weights=by_energy, method="inverted_cdf")
        jobs = requests.assign(start=0.0, energy_kwh=by_energy / by_energy.sum())
        shape = load_kw(jobs, slot * np.arange(np.ceil(longest / slot) + 1))
    else:
        # Cycles are stretched to one length, so that their heating peaks meet.
        slots = max(round(run / slot), 1)
        stretched = [resample(p, slots, len(p)) * len(p) for p in requests.profile_kw]
        shape = np.average(stretched, axis=0, weights=weight)
    delay = round(mean(requests.latest_start - requests.requested, by_energy) / slot)
    quiet = round(
        mean((requests.stays_until - requests.requested).clip(upper=_LONGEST_QUIET)) / slot
    )
    if (requests.stays_until >= requests.deadline).all():
        quiet = max(quiet, len(shape) + delay)  # a car waits within its stay, and blocks no other
    return SharedMode(
        f"mode {number + 1}: {energy_kwh:.3g} kWh, {delay * slot / HOUR:.3g} h to spare",
        shape * energy_kwh / (shape.sum() * slot / HOUR),
        delay,
        max(quiet, len(shape)),
    )
