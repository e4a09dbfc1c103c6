"""Group requests into a few modes of length, energy and slack, shared by the whole fleet.

Sharing them is what lets the kernels hold many households' appliances side by side.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.model.grid import resample
from cohem.model.job_load import constant_load_kw
from cohem.portfolio.series import DAY, HOUR

MOST_MODES = 8
REQUESTS_A_MODE = 12
# A mode lasts until the jobs with this share of its energy have ended.
TAPER = 0.9
# A group whose members differ by less than this, in √hours, is not worth another mode.
_LEAST_SPREAD = 0.1
_LONGEST_QUIET = 3 * DAY
# A long log's modes are found in an even sample of it.
_SAMPLE_REQUESTS = 100_000
_COLUMNS = (
    *("requested", "latest_start", "deadline", "stays_until"),
    *("run_seconds", "energy_kwh", "profile_kw"),
)


@dataclass(frozen=True)
class SharedMode:
    name: str
    profile_kw: Floats
    max_delay_slots: int
    quiet_slots: int


class _Group(NamedTuple):
    """Requests whose traits lie in (`low`, `high`], and what a `cut` in one `trait` would gain."""

    rows: Ints
    low: Floats
    high: Floats
    worth: float
    trait: int
    cut: float


def fit_modes(
    requests: pd.DataFrame, rows: Ints, weight: Floats, machine: Ints, slot_seconds: int
) -> tuple[list[SharedMode], Ints]:
    """The modes of these `rows`, and the mode of each. A mode has its requests' mean energy."""
    column = {name: requests[name].to_numpy() for name in _COLUMNS}
    # Each machine keeps its own scale of power, so energy counts as hours at that power.
    per_hour = HOUR / np.bincount(machine, column["run_seconds"][rows])
    usual_kw = np.bincount(machine, column["energy_kwh"][rows]) * per_hour

    def traits_of(some: Ints | slice) -> Floats:
        at = rows[some]
        slack = column["latest_start"][at] - column["requested"][at]
        at_usual_kw = column["energy_kwh"][at] / usual_kw[machine[some]]
        # An hour more or less matters most where there are few.
        return np.sqrt([column["run_seconds"][at] / HOUR, at_usual_kw, slack / HOUR])

    sample = np.arange(0, len(rows), -(-len(rows) // _SAMPLE_REQUESTS))
    count = min(MOST_MODES, max(len(rows) // REQUESTS_A_MODE, 1))
    groups = _split(traits_of(sample), weight[sample] * column["energy_kwh"][rows[sample]], count)
    mode = np.zeros(len(rows), np.int8)
    for first in range(0, len(rows), _SAMPLE_REQUESTS):
        some = slice(first, first + _SAMPLE_REQUESTS)
        traits = traits_of(some)
        for number, group in enumerate(groups):
            inside = (group.low[:, None] < traits) & (traits <= group.high[:, None])
            mode[some][inside.all(axis=0)] = number
    return [
        _mode_of(number, {n: v[rows[own]] for n, v in column.items()}, weight[own], slot_seconds)
        for number, own in enumerate(sample[group.rows] for group in groups)
    ], mode


def _split(traits: Floats, weight: Floats, count: int) -> list[_Group]:
    """Keep cutting the most scattered group in two, at the mean of its most scattered trait."""

    def group(rows: Ints, low: Floats, high: Floats) -> _Group:
        values, share = traits[:, rows], weight[rows] / weight[rows].sum()
        centre = (values * share).sum(axis=1)
        variance = ((values - centre[:, None]) ** 2 * share).sum(axis=1)
        trait = int(variance.argmax())
        worth = variance[trait] * weight[rows].sum() * (variance[trait] > _LEAST_SPREAD**2)
        return _Group(rows, low, high, worth, trait, centre[trait])

    far = np.full(len(traits), np.inf)
    groups = [group(np.arange(len(weight)), -far, far)]
    while len(groups) < count:
        widest = int(np.argmax([one.worth for one in groups]))
        rows, low, high, worth, trait, cut = groups[widest]
        if not worth:
            break
        lower, is_cut = traits[trait, rows] <= cut, np.arange(len(traits)) == trait
        groups[widest : widest + 1] = [
            group(rows[lower], low, np.where(is_cut, cut, high)),
            group(rows[~lower], np.where(is_cut, cut, low), high),
        ]
    return groups


def _mode_of(number: int, jobs: dict[str, np.ndarray], weight: Floats, slot: int) -> SharedMode:
    def mean(values: Floats, weights: Floats = weight) -> float:
        return float(np.average(values, weights=weights))

    runs, by_energy = jobs["run_seconds"], weight * jobs["energy_kwh"]
    energy_kwh = mean(jobs["energy_kwh"])
    if jobs["profile_kw"][0] is None:
        # The mean of the jobs' power tapers off. A block of their mean length peaks too high.
        longest = np.quantile(runs, TAPER, weights=by_energy, method="inverted_cdf")
        edges = slot * np.arange(np.ceil(longest / slot) + 1)
        shape = constant_load_kw(0 * runs, runs, by_energy / by_energy.sum(), edges).clip(0)
    else:
        # Cycles are stretched to one length, so that their heating peaks meet.
        slots = max(round(mean(runs) / slot), 1)
        stretched = [resample(p, slots, len(p)) * len(p) for p in jobs["profile_kw"]]
        shape = np.average(stretched, axis=0, weights=weight)
    delay = round(mean(jobs["latest_start"] - jobs["requested"], by_energy) / slot)
    quiet = round(mean(np.minimum(jobs["stays_until"] - jobs["requested"], _LONGEST_QUIET)) / slot)
    if (jobs["stays_until"] >= jobs["deadline"]).all():
        quiet = max(quiet, len(shape) + delay)  # a car waits within its stay, and blocks no other
    return SharedMode(
        f"mode {number + 1}: {energy_kwh:.3g} kWh, {delay * slot / HOUR:.3g} h to spare",
        shape * energy_kwh / (shape.sum() * slot / HOUR),
        delay,
        max(quiet, len(shape)),
    )
