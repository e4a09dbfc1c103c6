"""The outdoor temperature at each home: as measured, and as expected in the hours to come."""

from typing import NamedTuple

import numpy as np

from cohem.model.arrays import Floats
from cohem.portfolio.heating import Heating
from cohem.portfolio.series import HOUR, TimeSeries
from cohem.portfolio.thermal import mean_known

USUAL_DAYS, ERROR_DAYS = 14, 28
# The last hours' distance from the usual temperature halves in this time.
MEMORY_HOURS, LAST_HOURS = 48, 6
# A home's heating answers to the mean of so many hours, and not to the moment.
LAG_HOURS = 8
# With no history to tell, a forecast is taken to be off by this. It counts as so many days.
PRIOR_ERROR_K, PRIOR_DAYS = 2.5, 2


class Weather(NamedTuple):
    """`outdoor_c` is (home, hour), past and coming. `error_k` is by coming hour, and one for all.

    It is the standard deviation of the error of `lagged(outdoor_c)`.
    """

    outdoor_c: Floats
    error_k: Floats


def outdoor_c(heating: Heating, given: TimeSeries | None, first: int, hours: int) -> Floats:
    """As each home measured it. Where it did not, the `given` weather or its neighbours' mean."""
    measured = heating.hours("outdoor", first, hours)
    common = _given_c(given, heating.hour_at(first), hours)
    common = np.where(np.isnan(common), mean_known(measured, axis=0), common)
    return np.where(np.isnan(measured), common + _bias_k(measured, common), measured)


def expected_weather(
    heating: Heating, given: TimeSeries | None, now: int, past_hours: int, coming_hours: int
) -> Weather:
    """The `given` forecast as far as it goes. Beyond it, the weather drifts back to the usual.

    A forecast may be for another place. It is corrected by each home's distance from it, and is
    believed as far as it has lately done better than no forecast.
    """
    first = heating.hour_at(now) - past_hours * HOUR
    past = outdoor_c(heating, given, first, past_hours)
    forecast = _given_c(given, first, past_hours + coming_hours)
    covered = int(np.isnan(np.append(forecast[past_hours:], np.nan)).argmax())
    blind = _persistence_errors(mean_known(past, axis=0), coming_hours)
    known, error_k = past, _shrunk_rms(blind)
    if covered:
        before, ahead = forecast[:past_hours], forecast[past_hours : past_hours + covered]
        told = ahead + np.nan_to_num(_persistence(past - before, covered))
        measured = mean_known(heating.hours("outdoor", first, past_hours), axis=0)
        blind = blind[:, :covered]
        gain = blind - _persistence_errors(measured - before, coming_hours)[:, :covered]
        prior = covered * PRIOR_ERROR_K**2
        trust = np.clip((np.nansum(blind * gain) + prior) / (np.nansum(gain**2) + prior), 0, 1)
        doubt = (1 - trust) * np.nan_to_num(_persistence(past, covered) - told)
        known, told_k = np.hstack([past, told + doubt]), _shrunk_rms(blind - trust * gain)
        error_k = np.append(told_k, np.hypot(told_k[-1], error_k[: coming_hours - covered]))
    return Weather(np.hstack([known, _persistence(known, coming_hours - covered)]), error_k)


def lagged(values: Floats) -> Floats:
    """The mean of each hour and those just before it, along the last axis."""
    known = np.isfinite(values)
    sums = np.cumsum([np.where(known, values, 0.0), known], axis=-1)
    sums[..., LAG_HOURS:] -= sums[..., :-LAG_HOURS].copy()
    total, count = sums
    return np.asarray(np.divide(total, count, out=np.full(values.shape, np.nan), where=count > 0))


def _given_c(given: TimeSeries | None, first: int, hours: int) -> Floats:
    return given.on(first + HOUR * np.arange(hours + 1)) if given else np.full(hours, np.nan)


def _bias_k(measured: Floats, common: Floats) -> Floats:
    """A sensor on a wall, or a home up a hill, is always off by about the same."""
    return np.asarray(np.nan_to_num(mean_known(measured - common))[:, None])


def _persistence(known: Floats, hours: int) -> Floats:
    """(series, hour) after the last of `known`: its usual day, shifted by its latest surprise."""
    recent = known[:, -24 * USUAL_DAYS :]
    by_hour = mean_known(recent.reshape(len(known), -1, 24), axis=1)
    by_hour = np.where(np.isnan(by_hour), mean_known(recent)[:, None], by_hour)
    surprise = recent - np.tile(by_hour, USUAL_DAYS)
    # The newest readings may be missing, so each is weighted by its own age.
    age = np.arange(24 * USUAL_DAYS, 0, -1)
    latest = mean_known(surprise * 0.5 ** (age / MEMORY_HOURS), 0.5 ** (age / (LAST_HOURS / 2)))
    ahead = np.arange(hours)
    return np.asarray(by_hour[:, ahead % 24] + latest[:, None] * 0.5 ** (ahead / MEMORY_HOURS))


def _persistence_errors(past: Floats, hours: int) -> Floats:
    """(day, hours ahead), of the same forecast made at this time on earlier days."""
    starts = len(past) - 24 * (np.arange(ERROR_DAYS) + -(-hours // 24))
    starts = starts[starts >= 24 * USUAL_DAYS, None]
    before = past[starts + np.arange(-24 * USUAL_DAYS, 0)]
    errors = _persistence(before, hours) - past[starts + np.arange(hours)]
    # The hours before the forecast were measured, and add no error to the lagged mean.
    errors = lagged(np.hstack([np.zeros((len(errors), LAG_HOURS)), errors]))[:, LAG_HOURS:]
    return np.where(np.isnan(past[starts]), np.nan, errors)


def _shrunk_rms(errors: Floats) -> Floats:
    squares = np.nansum(errors**2, axis=0) + PRIOR_DAYS * PRIOR_ERROR_K**2
    return np.asarray(np.sqrt(squares / (np.isfinite(errors).sum(axis=0) + PRIOR_DAYS)))
