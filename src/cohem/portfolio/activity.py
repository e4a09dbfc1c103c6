"""How much each machine asks for, whether it is still there, and what the sum of them misses.

A sum over the customers that a log knows runs low. It lacks those who will ask for the first time
tomorrow, it lags behind a fleet that asks for more each week, and it writes off occasional users
who come back. So the same sum is made as of each earlier day, and held against what followed.
"""

from typing import NamedTuple

import numpy as np

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.series import DAY

LEVEL_HALF_LIFE_DAYS = 10
# How much the fleet's rate counts for against a machine's own, and no correction against one.
PRIOR_DAYS = 3.0
# A household leaves about once in this many days. Absences come in spells, so a silence counts
# as this share of the requests that it missed.
TENURE_DAYS, SILENCE_WEIGHT = 1000, 0.25
# Earlier forecasts are scored over this time, leaving out those from a log's first days.
SCORED_DAYS, SCORE_HALF_LIFE_DAYS, UNSCORED_DAYS = 56, 28, 14
MOST_CORRECTION = 3


class Activity(NamedTuple):
    """By machine: its requests a day since it joined, and the chance that it is still there.

    That chance is the one of a customer who asks at a steady rate and may leave at any time.
    `kwh_a_day` is the whole fleet's.
    """

    requests_a_day: Floats
    present: Floats
    kwh_a_day: float


def fading(age_seconds: Floats | float, half_life_days: float) -> Floats:
    return np.asarray(np.exp2(np.maximum(age_seconds, 0) / (-half_life_days * DAY)))


def fit_activity(
    requested: Floats, energy_kwh: Floats, machine: Ints, edges: Ints, exposure: Floats
) -> Activity:
    """Requests are in time order. A slot's `exposure` is 1 if it is as busy as the week's mean."""
    until, count = edges[-1], int(machine.max()) + 1
    days = exposure * (edges[1] - edges[0]) / DAY
    plain_days, faded_days = (
        np.append(0, np.cumsum(values))
        for values in (days, days * fading(until - edges[1:], LEVEL_HALF_LIFE_DAYS))
    )
    joined, last = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(joined, machine, requested)
    plain_before, faded_before = (np.interp(joined, edges, c) for c in (plain_days, faded_days))
    made, faded_made, faded_kwh, faded_last = np.zeros((4, count))
    origins = until - DAY * np.arange(SCORED_DAYS, 1, -1)
    origins = origins[origins >= max(edges[0], requested[0]) + UNSCORED_DAYS * DAY]
    ends = [*np.searchsorted(requested, origins), len(requested)]
    forecasts = []
    for origin, first, end in zip([*origins, until], [0, *ends], ends, strict=False):
        new, weight = machine[first:end], fading(until - requested[first:end], LEVEL_HALF_LIFE_DAYS)
        np.add.at(made, new, 1.0)
        np.add.at(faded_made, new, weight)
        np.add.at(faded_kwh, new, weight * energy_kwh[first:end])
        np.maximum.at(last, new, np.interp(requested[first:end], edges, plain_days))
        np.maximum.at(faded_last, new, np.interp(requested[first:end], edges, faded_days))

        known, unit = made > 0, fading(until - origin, LEVEL_HALF_LIFE_DAYS)
        silent_days = np.interp(origin, edges, plain_days) - last
        active_days = np.maximum(last - plain_before, 0)
        rate = 1 / TENURE_DAYS + SILENCE_WEIGHT * made / (active_days + 2 * PRIOR_DAYS)
        present = known / (1 + np.expm1(np.minimum(rate * silent_days, 50)) / (rate * TENURE_DAYS))
        faded_now = np.interp(origin, edges, faded_days)
        own_days = (faded_now - faded_before) * known
        # The days since a customer left say nothing of how often the others ask.
        fleet_days = max((own_days - (known - present) * (faded_now - faded_last)).sum(), unit)
        # Where requests are rare, a newcomer's first must not pass for one every few days.
        prior_days = unit * max(PRIOR_DAYS, fleet_days / faded_made.sum())
        requests_a_day, kwh_a_day = (
            (own + prior_days * own.sum() / fleet_days) / (own_days + prior_days)
            for own in (faded_made, faded_kwh)
        )
        forecasts.append(float((kwh_a_day * present).sum()))

    # A bid is for the day that begins about half a day after it is made.
    spans = origins + DAY * np.array([[0.5], [1.5]])
    rows = np.searchsorted(requested, spans).T
    followed = np.array([energy_kwh[first:end].sum() for first, end in rows])
    expected = forecasts[:-1] * np.diff(np.interp(spans, edges, plain_days), axis=0)[0]
    weight, prior = fading(until - origins, SCORE_HALF_LIFE_DAYS), PRIOR_DAYS * forecasts[-1]
    correction = (weight @ followed + prior) / (weight @ expected + prior)
    correction = np.clip(correction, 1 / MOST_CORRECTION, MOST_CORRECTION)
    return Activity(requests_a_day, present, forecasts[-1] * float(correction))
