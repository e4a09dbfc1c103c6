"""Find the earlier sessions that are like one that begins.

A session's outcomes are earlier sessions that began alike, each moved a little so that a few stand
for many. The driver's own count most. The fleet's fill in what those do not show, and are all that
a new driver has. An earlier session gives its stay and its energy together.
"""

import math
from typing import NamedTuple

import numpy as np

from cohem.jit import kernel
from cohem.model.arrays import Floats, Ints

HOUR, DAY = 3600, 86400
OWN_OUTCOMES, FLEET_OUTCOMES, FLEET_SESSIONS = 128, 256, 4000
# Only orders the sessions for drawing: a slow charger's power, at which most have little to spare.
_SLOW_KW = 3.6


class Likeness(NamedTuple):
    """What makes an earlier session count. Widths are standard deviations; a log is natural."""

    own_hours: float = 2.0
    fleet_hours: float = 1.0
    other_day: float = 0.5
    other_morning: float = 0.25
    same_weekday: float = 1.5
    gap_log: float = 1.5
    half_life_days: float = 60.0
    usual_stay_log: float = 0.3
    usual_kw_log: float = 0.25
    stated_log: float = 0.5
    # How many of a driver's own like sessions the fleet counts for.
    fleet_sessions: float = 2.0
    blur_stay: float = 0.06
    blur_hours: float = 0.2
    blur_energy: float = 0.15


# The columns of a session's traits. The first are known at its plug-in.
(
    BEGAN,
    CLOCK,
    WEEKDAY,
    DAY_OFF,
    MORNING_OFF,
    GAP,
    STATED_STAY,
    STATED_KWH,
    USUAL_STAY,
    USUAL_KWH,
    USUAL_KW,
    ENDED,
    STAY,
    KWH,
) = range(14)


@kernel
def _usual(traits: Floats, own: Ints, now: float) -> tuple[float, float, float]:
    """Of a driver's sessions that had ended at a time: the logs of the usual stay and energy,
    and of the mean power over a stay. That is high for one who seldom has time to spare.
    """
    stay = kwh = kw = count = 0.0
    for i in own[-40:]:
        if traits[i, ENDED] <= now:
            stay += math.log(min(max(traits[i, STAY], 0.25 * HOUR), DAY))
            kwh += math.log(max(traits[i, KWH], 1.0))
            kw += traits[i, KWH] * HOUR / max(traits[i, STAY], HOUR)
            count += 1
    if count < 3:
        return np.nan, np.nan, np.nan
    return stay / count, kwh / count, math.log(max(kw / count, 0.1))


@kernel
def add_usual(traits: Floats, rows: Ints, first: Ints) -> None:
    for driver in range(len(first) - 1):
        for at in range(first[driver], first[driver + 1]):
            row = traits[rows[at]]
            usual = _usual(traits, rows[first[driver] : at], row[BEGAN])
            row[USUAL_STAY], row[USUAL_KWH], row[USUAL_KW] = usual


@kernel
def _apart(one: float, other: float, width: float) -> float:
    """Half the squared distance. A trait that only one of two has counts as a width apart."""
    if math.isnan(one) or math.isnan(other):
        return 0.0 if math.isnan(one) else 0.5
    return 0.5 * ((one - other) / width) ** 2


@kernel
def _weights(traits: Floats, rows: Ints, now: Floats, hours: float, like: Likeness) -> Floats:
    weights = np.zeros(len(rows))
    for n, i in enumerate(rows):
        then = traits[i]
        if then[ENDED] > now[BEGAN]:
            continue
        clock = abs(now[CLOCK] - then[CLOCK])
        distance = 0.5 * (min(clock, 24 - clock) / hours) ** 2
        distance += _apart(now[GAP], then[GAP], like.gap_log)
        distance += _apart(now[STATED_STAY], then[STATED_STAY], like.stated_log)
        distance += _apart(now[USUAL_STAY], then[USUAL_STAY], like.usual_stay_log)
        distance += _apart(now[USUAL_KW], then[USUAL_KW], like.usual_kw_log)
        # A heavy tail: where nothing is alike, the least unlike must still share the weight.
        weight = 1 / (1 + distance / 4) ** 4
        weight /= 1 + (now[BEGAN] - then[BEGAN]) / (like.half_life_days * DAY)
        weight *= 1.0 if now[DAY_OFF] == then[DAY_OFF] else like.other_day
        weight *= 1.0 if now[MORNING_OFF] == then[MORNING_OFF] else like.other_morning
        weights[n] = weight * (like.same_weekday if now[WEEKDAY] == then[WEEKDAY] else 1.0)
    return weights


@kernel
def _bell(u: float) -> float:
    """A uniform number as a logistic one of variance 1."""
    u = 0.005 + 0.99 * (u % 1.0)
    return 0.5513 * math.log(u / (1 - u))


@kernel
def _moved(then: Floats, now: Floats, own: bool) -> tuple[float, float]:
    """The stay and energy of an earlier session, had it begun as this one."""
    stay, kwh = then[STAY], then[KWH]
    said = now[STATED_STAY] - then[STATED_STAY]
    if math.isnan(said):
        # A long stay ends at a time of day, and a short one after a while.
        later = (now[CLOCK] - then[CLOCK] + 12) % 24 - 12
        stay = max(stay - later * HOUR * min(max(stay / (4 * HOUR) - 1, 0.0), 1.0), 0.25 * stay)
    else:
        stay *= math.exp(0.5 * said)
    for column, share in ((STATED_KWH, 0.5), (USUAL_KWH, 0.0 if own else 1.0)):
        if not math.isnan(now[column] - then[column]):
            return stay, kwh * math.exp(share * (now[column] - then[column]))
    return stay, kwh


@kernel
def draw_outcomes(traits: Floats, own: Ints, known: Floats, like: Likeness, seed: float) -> Floats:
    """(stay, energy or chance; outcome), drawn evenly by weight from own and all sessions."""
    now = np.empty(ENDED)
    now[:USUAL_STAY] = known
    now[USUAL_STAY], now[USUAL_KWH], now[USUAL_KW] = _usual(traits, own, known[BEGAN])
    last = np.searchsorted(traits[:, BEGAN], known[BEGAN])
    fleet = np.arange(max(last - FLEET_SESSIONS, 0), last)
    own_weights = _weights(traits, own, now, like.own_hours, like)
    fleet_weights = _weights(traits, fleet, now, like.fleet_hours, like)
    trust = own_weights.sum() / (own_weights.sum() + like.fleet_sessions)
    found, n = np.zeros((3, OWN_OUTCOMES + FLEET_OUTCOMES)), 0
    for is_own, rows, weights, count, share in (
        (True, own, own_weights, OWN_OUTCOMES, trust),
        (False, fleet, fleet_weights, FLEET_OUTCOMES, 1 - trust),
    ):
        if not weights.any():
            continue
        # In order of time to spare, so that the draws cover tight sessions in their true share.
        spare = traits[rows, STAY] - traits[rows, KWH] * HOUR / _SLOW_KW
        order = np.argsort(np.where(weights > 0, spare, 0.0))
        sums = np.cumsum(weights[order])
        for draw in range(count):
            # Those decide what is short, so more of the draws go to them.
            low, high = (draw / count) ** 2.5, ((draw + 1) / count) ** 2.5
            level = (low + (0.001 + 0.998 * seed) * (high - low)) * sums[-1]
            stay, kwh = _moved(traits[rows[order[np.searchsorted(sums, level)]]], now, is_own)
            blur = like.blur_stay * stay + like.blur_hours * HOUR
            found[0, n] = max(stay + blur * _bell(seed + 0.7548776662 * n), 0.25 * stay)
            found[1, n] = kwh * math.exp(like.blur_energy * _bell(seed + 0.5698402910 * n))
            found[2, n], n = share * (high - low), n + 1
    return found
