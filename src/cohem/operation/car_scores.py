"""What pausing cars saved, who left short, and what other promises would have given."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.departures import drivers_of
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.promise import TRIAL_DAYS, Trials, thinned
from cohem.portfolio.requests import between
from cohem.portfolio.series import DAY, HOUR, TimeSeries
from cohem.portfolio.tables import Usage

PROMISES = (0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
_MOST_TRIED = 20_000


def _running(price: TimeSeries, amounts: Floats) -> Callable[[Floats], Floats]:
    knots = np.column_stack([price.start, price.end]).ravel()
    total = np.repeat(np.concatenate([[0.0], np.cumsum(amounts)]), 2)[1:-1]
    return lambda times: np.interp(times, knots, total)


def mean_price_per_kwh(price: TimeSeries, start: Floats, end: Floats, whole: bool = True) -> Floats:
    """NaN where there is no price at all or, if `whole`, for some of the time."""
    length = price.end - price.start
    paid, priced = (
        total(np.asarray(end, float)) - total(np.asarray(start, float))
        for total in (_running(price, price.value * length / 1000), _running(price, length))
    )
    known = priced > (np.subtract(end, start) - 0.5 if whole else 0)
    return np.where(known, paid / np.maximum(priced, 1e-9), np.nan)


def refill_cost(sessions: pd.DataFrame, price: TimeSeries, floored: bool = True) -> Floats:
    """Energy that was not delivered is bought at the mean price of the 24 hours from plug-in.

    If `floored`, it costs no less than on plug-in, so that a short car is never a saving.
    """
    day, at_once = (
        mean_price_per_kwh(price, sessions.requested, sessions.requested + seconds, whole=False)
        for seconds in (DAY, sessions.run_seconds)
    )
    return np.asarray(sessions.missing_kwh * np.nan_to_num(np.fmax(day, floored * at_once)).clip(0))


def undelivered(sessions: pd.DataFrame, price: TimeSeries, edges: Ints) -> dict[str, Floats]:
    """By the slot in which a car left: the energy that it missed, and what that costs later."""
    left = sessions[(sessions.leaves > edges[0]) & (sessions.leaves <= edges[-1])]
    slot = np.searchsorted(edges, left.leaves) - 1
    return {
        "undelivered_kwh": np.bincount(slot, left.missing_kwh, len(edges) - 1).astype(float),
        "undelivered_cost": np.bincount(slot, refill_cost(left, price), len(edges) - 1) + 0.0,
    }


def session_spot_costs(sessions: pd.DataFrame, rows: pd.DataFrame, price: TimeSeries) -> Floats:
    """Each session's cost at day-ahead prices: from plug-in, as it was, and at its cheapest.

    Sessions for which one of the first two lacks a price are left out.
    """
    requested, energy_kwh = sessions.requested.to_numpy(), sessions.energy_kwh.to_numpy()
    done = requested + HOUR * energy_kwh / sessions.power_kw.to_numpy()
    at_once = energy_kwh * mean_price_per_kwh(price, requested, done)
    paid = rows.power_kw * (rows.end - rows.start) / HOUR
    paid *= mean_price_per_kwh(price, rows.start, rows.end)
    as_it_was = np.bincount(sessions.index.get_indexer(rows.session), paid, len(sessions))
    cheapest = np.zeros(len(sessions))
    latest = np.maximum(sessions.deadline, done)
    for n, (first, last, kw) in enumerate(zip(requested, latest, sessions.power_kw, strict=True)):
        near = slice(np.searchsorted(price.end, first), np.searchsorted(price.start, last))
        order = np.argsort(price.value[near])
        seconds = price.end[near].clip(first, last) - price.start[near].clip(first, last)
        charged = np.minimum(np.cumsum(seconds[order] * kw / HOUR), energy_kwh[n])
        cheapest[n] = np.diff(charged, prepend=0) @ price.value[near][order] / 1000
    costs = np.column_stack([at_once, as_it_was + refill_cost(sessions, price), cheapest])
    return np.asarray(costs[np.isfinite(costs).all(axis=1)])


def short_figures(sessions: pd.DataFrame) -> dict[str, float]:
    """How many sessions left short, by how much, and how they are spread over the drivers."""
    by_driver = sessions.groupby("house").short.sum()
    missing_kwh = sessions.missing_kwh[sessions.short]
    return {
        "sessions": len(sessions),
        "short_sessions": int(sessions.short.sum()),
        "short_share": sessions.short.mean(),
        "short_median_kwh": missing_kwh.median(),
        "short_max_kwh": missing_kwh.max(),
        "undelivered_share": sessions.missing_kwh.sum() / (sessions.energy_kwh.sum() or np.nan),
        "drivers": len(by_driver),
        "short_drivers": int((by_driver > 0).sum()),
        "repeatedly_short_drivers": int((by_driver > 1).sum()),
        "worst_driver_short_sessions": int(by_driver.to_numpy().max(initial=0)),
    }


def drivers_table(sessions: pd.DataFrame) -> pd.DataFrame:
    """A row for each driver, those who were short most often first."""
    table = sessions.groupby("house").agg(
        sessions=("short", "size"),
        short_sessions=("short", "sum"),
        energy_kwh=("energy_kwh", "sum"),
        undelivered_kwh=("missing_kwh", "sum"),
    )
    return (
        table.sort_values("short_sessions", ascending=False, kind="stable").round(3).reset_index()
    )


def promise_curve(inputs: Inputs, trials: dict[str, Trials], days: Ints) -> xr.Dataset | None:
    """What each of `PROMISES` would have given between these midnights, by the quick trials.

    As in operation, each day's price of leaving short comes from the weeks before it.
    """
    totals, promised, believed = np.zeros((4, len(PROMISES))), [], []
    for log in inputs.logs:
        if not isinstance(usage := log.table, Usage) or usage.departure not in ("learnt", "stated"):
            continue
        known = between(log.requests, -np.inf, days[-1]).assign(short=False)
        ended = between(known[known.plug_out.notna()], days[0] - TRIAL_DAYS * DAY, days[-1])
        if ended.empty:
            continue
        drivers, own = drivers_of(known, usage, inputs.portfolio), trials.get(log.source)
        price = inputs.day_ahead.until(days[-1] + 2 * DAY)
        own, ended = own or Trials(inputs.clock), thinned(ended, _MOST_TRIED)
        tried = own.tried(drivers, ended, price)
        if usage.departure == "stated" and len(within := between(ended, days[0], days[-1])):
            believed += list(own.short_if_believed(drivers, within, price))
        promised.append(usage.max_short_share)
        for first, last in pairwise(days):
            before = slice(
                *np.searchsorted(tried.requested, first - DAY * np.array([TRIAL_DAYS, 1]))
            )
            today = slice(*np.searchsorted(tried.requested, [first, last]))
            levels = [tried.level_for(promise, before) for promise in PROMISES]
            for total, table in zip(totals, (tried.short, tried.cost), strict=False):
                total += np.interp(levels, np.arange(table.shape[1]), table[today].sum(axis=0))
            totals[2:] += [[today.stop - today.start], [tried.cost_at_once[today].sum()]]
    short, cost, sessions, at_once = totals
    if not (sessions[0] and at_once[0] > 0):
        return None
    share = {"units": "1"}
    return xr.Dataset(
        {
            "promise_short_share": ("promise", short / sessions, share),
            "promise_saving_share": ("promise", 1 - cost / at_once, share),
            "max_short_share": ((), max(promised), share),
        }
        | ({"believed_short_share": ((), np.mean(believed), share)} if believed else {}),
        {"promise": list(PROMISES)},
    )
