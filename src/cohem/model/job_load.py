"""From jobs and their starts to the mean power in each slot. Times are in seconds."""

import numpy as np

from cohem.model.arrays import Floats, Ints, offsets


def profile_load_kw(
    power_kw: Floats, run_slots: Ints, start: Ints | Floats, slot_seconds: float, slots: int
) -> Floats:
    """Of jobs whose profiles lie end to end in `power_kw`, with a value for each slot's length.

    `start` counts from the first slot. A start within a slot is shared out.
    """
    first, into = np.divmod(start, slot_seconds)
    ahead = first.astype(np.int64) - offsets(run_slots)[:-1]
    slot = np.arange(len(power_kw)) + np.repeat(ahead, run_slots)
    spill = power_kw * np.repeat(into / slot_seconds, run_slots)
    load = np.zeros(slots)
    for at, part in ((slot, power_kw - spill), (slot + 1, spill)):
        inside = (at >= 0) & (at < slots)
        load += np.bincount(at[inside], part[inside], slots)
    return load


def constant_load_kw(start: Floats, run: Floats, energy_kwh: Floats, edges: Ints) -> Floats:
    """Between evenly spaced edges, of jobs that each draw a constant power for `run` seconds."""
    slot, slots = float(edges[1] - edges[0]), len(edges) - 1
    # A step in power counts in part in its own slot, and in full in those after it.
    position = ((np.concatenate([start, start + run]) - edges[0]) / slot).clip(0, slots)
    step_kw = np.concatenate([energy_kwh, -energy_kwh]) * 3600 / np.tile(run, 2)
    index = position.astype(int)
    late_kw = step_kw * (position - index)
    steps = np.bincount(index, step_kw - late_kw, slots + 2)
    return np.cumsum(steps + np.bincount(index + 1, late_kw, slots + 2), dtype=float)[:slots]
