"""Meters that are written for only part of the week, as a night register or a solar inverter is."""

from dataclasses import replace

import numpy as np

from cohem.portfolio.clock import IS_WEEKEND, MarketClock
from cohem.portfolio.series import TimeSeries

HISTORY_DAYS = 42
# A slot is idle if it has a value this much more rarely than the meter's best slot. A night
# register has the daytime of a holiday too, and an outage takes all slots alike.
IDLE_SHARE = 1 / 3
LEAST_DAYS = 3


def with_idle_hours(meter: TimeSeries, clock: MarketClock, until: float) -> TimeSeries:
    """The meter, with 0 in the times of the week at which it is hardly ever written.

    Those are no gaps to fill or to refuse. Without any, the very same series comes back.
    """
    if not len(meter.start):
        return meter
    edges = clock.edges_before(until, HISTORY_DAYS)
    edges = edges[edges >= meter.start[0]]
    if len(edges) < 2:
        return meter
    weekday, slot = np.divmod(clock.week_slots(edges[:-1]), clock.slots_a_day)
    cell, cells = IS_WEEKEND[weekday] * clock.slots_a_day + slot, 2 * clock.slots_a_day
    days = np.bincount(cell, minlength=cells).reshape(2, -1)
    written = np.bincount(cell, np.isfinite(meter.on(edges)), cells).reshape(2, -1)
    share = written / np.maximum(days, 1)
    idle = share < IDLE_SHARE * share.max()
    # One silent weekend is an outage, unless the meter keeps hours on other days.
    if not (idle & (days >= LEAST_DAYS)).any():
        return meter

    knots = np.unique(np.concatenate([edges, meter.start, meter.end]).clip(edges[0], edges[-1]))
    start, end = knots[:-1], knots[1:]
    uncovered = meter.end[np.searchsorted(meter.start, start, "right") - 1] <= start
    zero = uncovered & idle.ravel()[cell[np.searchsorted(edges, start, "right") - 1]]
    at = np.searchsorted(meter.start, start[zero])
    return replace(
        meter,
        start=np.insert(meter.start, at, start[zero]),
        end=np.insert(meter.end, at, end[zero]),
        value=np.insert(meter.value, at, 0),
    )
