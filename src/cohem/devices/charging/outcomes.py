"""What may become of a session, and how careful to be with it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohem.devices.charging.session import HOUR
from cohem.devices.charging.uncertain import Visits
from cohem.model.arrays import Floats, offsets
from cohem.model.market import Market

_DAY, _NEVER = 24 * HOUR, 1 << 30


class Outcomes(NamedTuple):
    """With each `chance`, the car leaves after `stay_seconds` and is full with `energy_kwh`."""

    stay_seconds: Floats
    energy_kwh: Floats
    chance: Floats


class Care(NamedTuple):
    """`short_price` is the cost of leaving short. A `whole` session is delayed but not paused."""

    short_price: float
    first_kwh: float
    max_delay_seconds: float
    whole: bool


class Prospect(NamedTuple):
    """A session that has had `given_kwh` since it `began`."""

    began: float
    power_kw: float
    given_kwh: float
    outcomes: Outcomes
    care: Care


# With nothing to go by, a car charges at once. Its load is then expected for a few hours more.
AT_ONCE = Care(0.0, 0.0, 0.0, True)
_SOME_HOURS = np.array([0.5, 1.5, 3.0])


def refill_prices(market: Market, slot_seconds: int) -> Floats:
    """What a kWh that is missing costs later: by slot, the mean price of the next 24 hours."""
    price = market.supply_price_per_kwh
    if price is None:
        price = (market.shortfall_price_per_kwh - market.surplus_price_per_kwh) / 2
    return mean_ahead(price, _DAY // slot_seconds)


def mean_ahead(price: Floats, slots: int) -> Floats:
    """The mean of so many slots from each on, or of the last so many; never below 0."""
    slots = int(np.clip(slots, 1, len(price)))
    sums = np.concatenate([[0.0], np.cumsum(price)])
    means = (sums[slots:] - sums[:-slots]) / slots
    return np.maximum(np.pad(means, (0, slots - 1), "edge"), 0.0)


def visits_of(
    prospects: Sequence[Prospect],
    now: Floats | float,
    first_slot: Floats | int,
    slot_seconds: int,
    refill_per_kwh: Floats,
) -> Visits:
    """The sessions from the slots that start `now`, given that they are still there and not full.

    One that has outlasted all its outcomes charges at once.
    """
    count, slot_hours = len(prospects), slot_seconds / HOUR
    figures = np.reshape([(*one[:3], *one.care) for one in prospects], (count, 7)).T
    began, power_kw, given_kwh, short_price, first_kwh, max_delay, whole = figures
    sizes = np.array([len(one.outcomes.chance) + len(_SOME_HOURS) for one in prospects], int)
    first_outcome, owner = offsets(sizes), np.repeat(np.arange(count), sizes)
    spare = np.zeros((3, len(_SOME_HOURS)))
    parts = [np.empty((3, 0)), *(part for one in prospects for part in (one.outcomes, spare))]
    stay, energy_kwh, chance = np.concatenate(parts, axis=1)
    elapsed = now - began
    due_kwh = np.minimum(energy_kwh, power_kw[owner] * stay / HOUR) - given_kwh[owner]
    wanted_kwh, stay = energy_kwh - given_kwh[owner], stay - elapsed[owner]
    chance *= (stay > 0) & (wanted_kwh > 0)
    total = np.bincount(owner, chance, count)
    outlasted = total <= 0
    rows = first_outcome[1:][outlasted, None] - 1 - np.arange(len(_SOME_HOURS))
    stay[rows], chance[rows], total[outlasted] = HOUR * _SOME_HOURS, 1.0, len(_SOME_HOURS)
    wanted_kwh[rows], due_kwh[rows] = power_kw[outlasted, None] * _SOME_HOURS, 0.0

    step_kwh = power_kw * slot_hours
    stay_slots = np.maximum(np.rint(stay / slot_seconds), 1)
    # Rounding a stay must keep its slack where that is tight, or is negative from earlier pauses.
    slack_kwh, fits_kwh = power_kw[owner] * stay / HOUR - due_kwh, stay_slots * step_kwh[owner]
    due_kwh = np.where((slack_kwh < step_kwh[owner]) & (due_kwh > 0), fits_kwh - slack_kwh, due_kwh)
    wanted_kwh = np.maximum(wanted_kwh, np.minimum(due_kwh, fits_kwh))
    at_once = outlasted | ((whole > 0) & (given_kwh > 0))
    first_slots = np.ceil((first_kwh - given_kwh) / step_kwh - 1e-9).clip(0, _NEVER)
    delayed = np.maximum(elapsed - HOUR * given_kwh / power_kw, 0)
    slot = np.broadcast_to(first_slot, count).astype(np.int64)
    kept = chance > 0
    return Visits(
        first_slot=slot,
        count=np.ones(count),
        present=np.ones(count, np.int64),
        power_kw=power_kw.copy(),
        short_price=short_price.copy(),
        refill_price_per_kwh=refill_per_kwh[slot],
        first_slots=np.where(at_once, _NEVER, first_slots).astype(np.int64),
        idle_slots=((max_delay - delayed) // slot_seconds).clip(0, _NEVER).astype(np.int64),
        whole=whole.astype(np.int64),
        first_outcome=offsets(np.bincount(owner[kept], minlength=count)),
        stay_slots=stay_slots[kept].astype(np.int64),
        wanted_kwh=wanted_kwh[kept],
        due_kwh=due_kwh[kept],
        chance=(chance / total[owner])[kept],
        slot_hours=slot_hours,
    )
