"""Tell a log whose feed has partly died from a holiday, and from customers who leave.

The last hours and days of the log are held against the same hours of earlier weeks. A dead feed
silences some sites or houses at one moment, while the rest go on as usual. A holiday thins out
all of them, or is in the calendar. Customers leave one by one, which the weeks before then share.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from fnmatch import translate
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints, Texts
from cohem.model.grid import utc_text
from cohem.portfolio.clock import ONE_DAY, MarketClock
from cohem.portfolio.inputs import Log
from cohem.portfolio.public_holidays import is_holiday
from cohem.portfolio.requests import between
from cohem.portfolio.series import DAY

# The log has fallen where its last days lack this share of their requests. Single days vary most.
FALLEN_SHARES = {7: 0.3, 4: 0.35, 2: 0.45, 1: 0.55, 0.5: 0.7}
WEEKS, LEAST_WEEKS = 4, 2
# A site's silence counts where it missed this many requests, and is a doubt from this share of all.
SITE_REQUESTS, DOUBTED_SHARE = 12, 0.05
# A fall must also pass so many standard deviations.
DEVIATIONS = 4
# The houses that still ask do so as usual if they reach this share of their own rate.
AS_USUAL = 0.7
# On a holiday, a site is expected to make this share of its requests on a Sunday.
HOLIDAY_SHARE = 0.5
_NAMED = 8
_WEEK = 7 * DAY
_SITE = r"^(?:(.+)[_/: ][^_/: ]+|([^_/: ]+)[-.][^-.]+)$"
_REMEDY = (
    "If their feed has stopped, their load is missing: mend it. If they are customers no more, "
    "list them under `left` in this table."
)
_ALL_ASK_LESS = "All ask less, so that is taken as a holiday."


class Finding(NamedTuple):
    """A sentence that begins with the log's source. A doubt says that a bid would be too low."""

    text: str
    is_doubt: bool


class _Window(NamedTuple):
    """Requests by house in a log's last `days`, those hours of earlier weeks, and a Sunday."""

    days: float
    seen: Ints
    earlier: Ints
    sunday: Floats
    is_ordinary: bool

    @property
    def usual(self) -> float:
        return float(np.median(self.earlier.sum(axis=1)))


def without_former_houses(log: Log, day: date) -> Log:
    """The log less the houses that its table says have `left` before this delivery day."""
    patterns = [
        translate(ids) for ids, last in getattr(log.table, "left", {}).items() if last < day
    ]
    if not patterns:
        return log
    house, ids = pd.factorize(log.requests.house)
    is_former = re.compile("|".join(patterns)).match
    stays = np.array([not is_former(one) for one in ids.tolist()], bool)
    return replace(log, requests=log.requests[stays[house]])


def watch(log: Log, clock: MarketClock) -> Finding | None:
    """What is amiss at the end of a log, if anything."""
    if log.observed or log.table.typical or log.requests.empty:
        return None
    began, end = log.requests.requested.iloc[0], log.requests.requested.iloc[-1] + 1
    recent = between(log.requests, end - (WEEKS + 1) * _WEEK, end)
    house, ids = pd.factorize(recent.house)
    times = recent.requested.to_numpy()

    def counts(first: float, last: float) -> Ints:
        return np.bincount(house[slice(*np.searchsorted(times, [first, last]))], minlength=len(ids))

    windows = []
    for days in FALLEN_SHARES:
        first = end - days * DAY
        shifts = [n * _WEEK for n in range(1, WEEKS + 1) if first - n * _WEEK >= began]
        if len(shifts) >= LEAST_WEEKS:
            earlier = np.array([counts(first - shift, end - shift) for shift in shifts])
            is_ordinary = _ordinary_share(clock, first, end) > 0.7
            sunday = np.mean([counts(*_sunday_after(clock, first - s)) for s in shifts], axis=0)
            windows.append(_Window(days, counts(first, end), earlier, sunday, is_ordinary))
    last = np.zeros(len(ids))
    np.maximum.at(last, house, times)
    parts = pd.Series(ids.to_numpy(object)).str.extract(_SITE)
    site, sites = pd.factorize(parts[0].fillna(parts[1]).fillna(""))

    findings = [_silent_sites(w, site, sites.to_numpy(object), last) for w in windows]
    falls = [_fallen(w, ids.to_numpy(object), counts, end) for w in windows]
    # Only a window that lies within a holiday can show that all ask less.
    findings += [one for one in falls if one and one.text.endswith(_ALL_ASK_LESS)] or falls
    found = max(filter(None, findings), key=lambda one: one.is_doubt, default=None)
    return found and found._replace(text=f"{log.source}: {found.text}")


def _sunday_after(clock: MarketClock, second: float) -> tuple[int, int]:
    day = clock.day_of(second)
    sunday = day + (6 - day.weekday()) * ONE_DAY
    return clock.midnight(sunday), clock.midnight(sunday + ONE_DAY)


def _ordinary_share(clock: MarketClock, first: float, last: float) -> float:
    """The share of a time that is not in or beside a holiday, nor at the turn of the year."""

    def is_ordinary(day: date) -> bool:
        if (day.month, day.day) >= (12, 23) or (day.month, day.day) <= (1, 2):
            return False
        return not any(is_holiday(day + n * ONE_DAY, clock.portfolio.timezone) for n in (-1, 0, 1))

    moments = np.linspace(first, last, 2 + round(2 * (last - first) / DAY))
    return float(np.mean([is_ordinary(clock.day_of(moment)) for moment in moments]))


def _silent_sites(window: _Window, site: Ints, names: Texts, last: Floats) -> Finding | None:
    seen = np.bincount(site, window.seen)
    earlier = np.array([np.bincount(site, week) for week in window.earlier])
    usual = np.median(earlier, axis=0)
    silent = (seen == 0) & (names != "") & (usual > 0)
    # Of many small sites, some are always silent.
    enough = SITE_REQUESTS + np.log(len(names))
    if usual[silent].sum() < max(usual.sum() / 2, 2 * enough):
        silent &= usual >= enough
    if not silent.any():
        return None
    share, houses = usual[silent].sum() / usual.sum(), silent[site]
    others_go_on = seen.sum() >= usual[~silent].sum() / 2
    listed = _listed(names[silent][np.argsort(-usual[silent], kind="stable")])
    text = (
        f"Nothing has come since {utc_text(last[houses].max())} from the {houses.sum():,} houses "
        f"whose ids begin with {listed}, which usually make {share:.0%} of the requests."
    )
    # An office shuts for a holiday. Homes, which also ask on Sundays, only ask less.
    on_days_off = HOLIDAY_SHARE * window.days * window.sunday[houses].sum()
    stays_open = min(on_days_off, usual[silent].sum()) >= enough
    if not ((window.is_ordinary or stays_open) and others_go_on):
        return Finding(f"{text} A holiday may explain it.", False)
    return Finding(f"{text} {_REMEDY}", bool(share >= DOUBTED_SHARE))


def _fallen(
    window: _Window, ids: Texts, counts: Callable[[float, float], Ints], end: float
) -> Finding | None:
    seen, usual = int(window.seen.sum()), window.usual
    if usual - seen < max(FALLEN_SHARES[window.days] * usual, DEVIATIONS * np.sqrt(usual)):
        return None
    hours = f"{24 * window.days:.0f} hours" if window.days <= 2 else f"{window.days:.0f} days"
    text = f"Its last {hours} have {seen:,} requests, against a usual {usual:,.0f}."
    if not window.is_ordinary:
        return Finding(f"{text} That is taken as a holiday.", False)
    if window.days >= 2:
        # Do those who asked in the later half also ask as usual in the earlier one?
        first, middle = end - window.days * DAY, end - window.days * DAY / 2
        shifts = _WEEK * np.arange(len(window.earlier) + 1)
        again = [
            (counts(first - s, middle - s)[asked].sum(), asked.sum())
            for s in shifts
            for asked in [counts(middle - s, end - s) > 0]
        ]
        (own, houses), (before, houses_before) = again[0], np.sum(again[1:], axis=0)
        expected = houses * before / max(houses_before, 1)
        if own < AS_USUAL * expected and expected - own > 2 * np.sqrt(expected):
            return Finding(f"{text} {_ALL_ASK_LESS}", False)
    missed = window.earlier.sum(axis=0) * (window.seen == 0)
    silent = np.argsort(-missed, kind="stable")[: np.count_nonzero(missed)]
    if not len(silent):
        return Finding(f"{text} {_ALL_ASK_LESS}", False)
    return Finding(f"{text} Silent are the houses {_listed(ids[silent])}. {_REMEDY}", True)


def _listed(names: Texts) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(map(repr, names[:_NAMED])) + more
