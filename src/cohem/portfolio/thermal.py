"""Each home's thermal model, fitted from its own history and shrunk toward a prior.

    capacity · dT/dt = heat − loss · (T − outdoor) + gains,      heat = cop(outdoor) · electric

All arrays are (home, hour), with NaN where a value is unknown.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from cohem.model.arrays import Floats

# Changes over this many hours are explained: about as long as heating is moved.
STEP_HOURS = 3
# The prior of a house, assumed. Its inverse capacity and time constant may be off by this share.
PRIOR_CAPACITY_KWH_PER_K, PRIOR_TIME_CONSTANT_HOURS, PRIOR_SPREAD = 8.0, 40.0, 0.5
# The prior of an air-source heat pump, assumed: its COP at 0 °C, and the rise with each kelvin.
PRIOR_COP, PRIOR_COP_PER_K = 2.9, 0.08
PRIOR_COP_SPREAD, COP_RANGE = (0.7, 0.04), (1.0, 7.0)
# Errors of neighbouring hours are alike, so this many hours count as one observation.
HOURS_AN_OBSERVATION = 6
OUTLIER_SDS = 4.0
# A home is moved only with this much history, with the effect of heat on its temperature this many
# standard errors above none, and with no larger error.
LEAST_DAYS, LEAST_CERTAINTY, MOST_ERROR_K = 7, 4.0, 1.0
# Its model must explain this share of its changes, unless it is so steady that little is left.
LEAST_EXPLAINED, STEADY_ERROR_K = 0.2, 0.25
TIME_CONSTANT_RANGE_HOURS = (4.0, 400.0)
# So many hours of the highest power may be an immersion heater's, or a meter's error.
PEAK_HOURS_LEFT_OUT = 3


def cop_at(at_zero: Floats, per_k: Floats, outdoor_c: Floats) -> Floats:
    return np.asarray((at_zero[:, None] + per_k[:, None] * outdoor_c).clip(*COP_RANGE))


def fit_homes(electric: Floats, heat: Floats, indoor: Floats, outdoor: Floats) -> pd.DataFrame:
    """A row for each home. `held` says why it must not be moved, or is empty.

    `explained` is the share of the variance of its 3-hour changes that the model explains, and
    `error_k` what is left of them.
    """
    at_zero, per_k = _cop(electric, heat, outdoor)
    heat = np.where(np.isnan(heat), cop_at(at_zero, per_k, outdoor) * electric, heat)
    change = indoor[:, STEP_HOURS:] - indoor[:, :-STEP_HOURS]
    terms = np.stack([_over_step(heat), _over_step(outdoor - indoor), np.ones_like(change)], axis=2)
    prior = np.array([1 / PRIOR_CAPACITY_KWH_PER_K, 1 / PRIOR_TIME_CONSTANT_HOURS, 0])
    spread = np.append(PRIOR_SPREAD * prior[:2], 100.0)

    # A sensor that the sun has caught must not decide the fit.
    error = change - _predicted(terms, _regression(terms, change, prior, spread)[0])
    change = np.where(np.abs(error) <= OUTLIER_SDS * _rms(error)[:, None], change, np.nan)
    found, _ = _regression(terms, change, prior, spread)
    alone, standard_error = _regression(terms, change, 0 * prior, 1e3 * spread)
    error_k = _rms(change - _predicted(terms, found))
    scatter_k = _rms(change - mean_known(change)[:, None])
    explained = 1 - (error_k / np.maximum(scatter_k, 1e-6)) ** 2
    days = np.isfinite(change).sum(axis=1) / 24

    # A home that fits badly keeps the prior, by which it recovers from any earlier change.
    rate = found[:, 1] * np.array(TIME_CONSTANT_RANGE_HOURS)[:, None]
    is_physical = (found[:, 0] > 0) & (rate[0] <= 1) & (rate[1] >= 1)
    held = np.select(
        [
            days < LEAST_DAYS,
            (scatter_k < 0.01) | ~(alone[:, 0] >= LEAST_CERTAINTY * standard_error[:, 0]),
            error_k > MOST_ERROR_K,
            (explained < LEAST_EXPLAINED) & (error_k > STEADY_ERROR_K),
            ~is_physical,
        ],
        [
            f"it has under {LEAST_DAYS} days of power with indoor and outdoor temperatures",
            "its heating shows no clear effect on its indoor temperature",
            f"its model is off by over {MOST_ERROR_K:g} K within {STEP_HOURS} hours",
            f"its model explains under {LEAST_EXPLAINED:.0%} of its changes of temperature",
            "its time constant is not that of a house",
        ],
        "",
    )
    found = np.where((held == "")[:, None], found, prior)
    is_measured = (days > 0) & (scatter_k >= 0.01)
    return pd.DataFrame(
        {
            "capacity_kwh_per_k": 1 / found[:, 0],
            "loss_kw_per_k": found[:, 1] / found[:, 0],
            "cop_at_0_c": at_zero,
            "cop_per_k": per_k,
            "max_kw": np.sort(np.nan_to_num(electric), axis=1)[:, -1 - PEAK_HOURS_LEFT_OUT],
            "days": days,
            "explained": np.where(is_measured, explained, np.nan),
            "error_k": np.where(is_measured, error_k, np.nan),
            "held": held.astype(object),
        }
    )


def mean_known(values: Floats, weight: Floats | float = 1.0, axis: int = -1) -> Floats:
    """The weighted mean of what is not NaN, itself NaN where there is nothing."""
    weights = np.where(np.isnan(values), 0.0, weight)
    total = weights.sum(axis=axis)
    sums = (np.nan_to_num(values) * weights).sum(axis=axis)
    return np.asarray(np.divide(sums, total, out=np.full(np.shape(total), np.nan), where=total > 0))


def _cop(electric: Floats, heat: Floats, outdoor: Floats) -> Floats:
    """The mean COP, from whole days.

    The slope of heat on power within a day is lower. It would understate what a home loses when its
    heat pump is turned off, and so promise more storage than the band holds.
    """
    hours = np.array([electric, electric * outdoor, heat])[..., electric.shape[1] % 24 :]
    hours = np.where(np.isnan(hours).any(axis=0), np.nan, hours)
    days = mean_known(hours.reshape(3, len(electric), -1, 24))
    prior, spread = np.array([PRIOR_COP, PRIOR_COP_PER_K]), np.array(PRIOR_COP_SPREAD)
    return _regression(np.moveaxis(days[:2], 0, 2), days[2], prior, spread, alike=1)[0].T


def _over_step(values: Floats) -> Floats:
    """The integral from the middle of an hour to the middle of that a step later."""
    weights = np.array([0.5, *np.ones(STEP_HOURS - 1), 0.5])
    return np.asarray(sliding_window_view(values, len(weights), axis=1) @ weights)


def _regression(
    terms: Floats, target: Floats, prior: Floats, spread: Floats, alike: int = HOURS_AN_OBSERVATION
) -> tuple[Floats, Floats]:
    """Each home's coefficients under a normal prior, and their standard errors.

    So many `alike` rows count as one observation.
    """
    known = np.isfinite(target) & np.isfinite(terms).all(axis=2)
    terms = np.where(known[..., None], terms, 0.0)
    beyond = np.where(known, target, 0.0) - terms @ prior
    gram = terms.transpose(0, 2, 1) @ terms
    moment = np.einsum("htk,ht->hk", terms, beyond)[..., None]
    left = beyond - (terms @ np.linalg.pinv(gram) @ moment)[..., 0]
    # The added 0.1 keeps a few hours that happen to fit from counting as certain.
    noise = alike * ((left**2).sum(axis=1) + 0.1) / (known.sum(axis=1) + 1)
    covariance = np.linalg.inv(gram / noise[:, None, None] + np.diag(spread**-2.0))
    found = prior + (covariance @ moment)[..., 0] / noise[:, None]
    return found, np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))


def _predicted(terms: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.einsum("htk,hk->ht", terms, coefficients))


def _rms(values: Floats) -> Floats:
    return np.sqrt(np.nan_to_num(mean_known(values**2)))
