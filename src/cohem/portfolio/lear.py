"""A lasso autoregression of day-ahead prices, after LEAR (Lago et al. 2021, Applied Energy 293).

As there, tomorrow's prices are regressed on those of 1, 2, 3 and 7 days before, on the weekday and
on outside forecasts, under an asinh transform. It departs from LEAR in three ways, which let it
learn from weeks where LEAR needs years:

- It predicts the distance from a baseline, so the lasso shrinks toward that and not to a constant.
- One regression serves all hours, with coefficients that vary smoothly over the day.
- Large errors are weighted down, as by Huber's loss, since the mean absolute error is what counts.

LEAR averages fits on short and long windows. Here the two have a short and a long baseline.

Arrays are (day, hour), oldest day first. The last row is the day to forecast.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.clock import IS_WEEKEND

HOURS, LONGEST_LAG = 24, 7
# What a weekday counts for in the forecast of a weekend day, and the other way round.
OTHER_DAY_WEIGHT = 0.15
HALF_LIFE_DAYS = 10
# The last known price's distance from the usual one halves in this time.
PRICE_MEMORY_HOURS = 12
# Those two half-lives, in days and hours, for each fit's baseline. Unlike ones average best.
BASELINES = ((4, 24), (30, 6))
# With fewer days to learn from, the baseline stands.
LEAST_DAYS = 28
# In standard errors of a coefficient, had all hours been independent.
PENALTY = 1.5
# The transform is about linear within this many mean deviations of the day's level.
LINEAR_RANGE = 2.0
FOLDS = 5
# After a day like no other, a regressor counts only up to this many times its usual size.
TRUSTED_RANGE = 5
_KNOTS = (0, 3, 8, 13, 19, 23)
_SHAPES = np.column_stack(
    [np.ones(HOURS), *(np.interp(np.arange(HOURS), _KNOTS, row) for row in np.eye(len(_KNOTS)))]
)


@dataclass(frozen=True)
class PriceHistory:
    """`prices` has NaN where there is none, and so in its last row. `weekday` is 0 on Monday."""

    prices: Floats
    weekday: Ints

    def followed_by(self, prices: Floats, weekday: int) -> Self:
        """The history a day later, had the day to forecast brought these prices."""
        rows = np.vstack([self.prices[:-1], prices, self.prices[-1]])
        return type(self)(rows, np.append(self.weekday, weekday))

    def usual(self, half_life_days: float, memory_hours: float) -> Floats:
        """Each day's mean of the like days before it, moved by how the evening before ended."""
        weekend = IS_WEEKEND[self.weekday]
        likeness = np.where(weekend[:, None] == weekend, 1, OTHER_DAY_WEIGHT)
        mean = recent_mean(self.prices, half_life_days, likeness)
        surprise = np.nan_to_num(_lagged(self.prices - mean, 1)[:, -3:]).mean(axis=1)
        return mean + surprise[:, None] * 0.5 ** (np.arange(HOURS) / memory_hours)


@dataclass(frozen=True)
class Regression:
    """A forecast, and what it would have been had each earlier day's error come again.

    `scenarios` has the latest day's first, and `days` says which row of the history each is from.
    `coefficients` has a row for each baseline.
    """

    expected: Floats
    scenarios: Floats
    days: Ints
    coefficients: Floats


def regress(
    history: PriceHistory, own: Floats | None = None, predictors: Sequence[Floats] = ()
) -> Regression:
    """Forecast the last day. `own` is a forecast to improve on, in place of the usual prices."""
    fits = [
        _regress(history, _Design(history, history.usual(*baseline), own, predictors))
        for baseline in BASELINES
    ]
    return Regression(
        np.mean([fit.expected for fit in fits], axis=0),
        np.mean([fit.scenarios for fit in fits], axis=0),
        fits[0].days,
        np.array([fit.coefficients for fit in fits]),
    )


def forecast_with(history: PriceHistory, plain: Regression) -> Floats:
    """Forecast the last day with the coefficients of a regression on prices alone."""
    forecasts = [
        _Design(history, history.usual(*baseline), None, ()).predict(coefficients)
        for baseline, coefficients in zip(BASELINES, plain.coefficients, strict=True)
    ]
    return np.asarray(np.mean(forecasts, axis=0))


def _regress(history: PriceHistory, design: "_Design") -> Regression:
    target = design.squeeze(history.prices) - design.squeeze(design.baseline)
    known = np.isfinite(target).all(axis=1)
    days = np.flatnonzero(known & np.isfinite(design.features).all(axis=(1, 2)))
    days = days[days >= LONGEST_LAG]
    coefficients: Floats = np.zeros(design.features.shape[-1])
    if len(days) >= LEAST_DAYS:
        coefficients, errors = _fit(design.features[days], target[days], design.scale[days])
    else:
        days = np.flatnonzero(known)
        errors = target[days]
    scenarios = design.predict(coefficients, errors[::-1])
    return Regression(design.predict(coefficients), scenarios, days[::-1], coefficients)


def recent_mean(values: Floats, half_life_days: float, likeness: Floats | float = 1) -> Floats:
    """For each day, the mean of the days before it. NaN is left out, and is the mean of none."""
    age = np.subtract.outer(*[np.arange(len(values))] * 2)
    weight = np.append(0, 0.5 ** (np.arange(len(values)) / half_life_days))[age.clip(0)] * likeness
    total = weight @ np.isfinite(values)
    return np.asarray(weight @ np.nan_to_num(values) / np.where(total > 0, total, np.nan))


def lasso(gram: Floats, moment: Floats, penalty: float, steps: int = 60) -> Floats:
    """The b that makes b'·gram·b/2 − moment'·b + penalty·|b|₁ least, by over-relaxed ADMM.

    Each step is one small product, so a fit takes a millisecond and needs no compiled code.
    """
    rho, relax = 0.1, 1.7
    inverse = np.linalg.inv(gram + rho * np.eye(len(gram)))
    sparse, dual = np.zeros((2, len(gram)))
    for _ in range(steps):
        dense = relax * inverse @ (moment + rho * (sparse - dual)) + (1 - relax) * sparse + dual
        dual = dense.clip(-penalty / rho, penalty / rho)
        sparse = dense - dual
    return np.asarray(sparse)


class _Design:
    """The regressors, (day, hour, regressor), each day in a scale of its own recent prices."""

    def __init__(
        self, history: PriceHistory, usual: Floats, own: Floats | None, predictors: Sequence[Floats]
    ) -> None:
        self.baseline = usual if own is None else own
        self._level = self.baseline.mean(axis=1, keepdims=True)
        scatter = recent_mean(np.abs(history.prices - self._level), 14).mean(axis=1, keepdims=True)
        # Flat prices have no scatter, and the first day has none before it.
        least = 0.01 * np.nanmean(np.abs(history.prices)) + 1e-9
        first = np.abs(_centred(self.baseline)).mean(axis=1, keepdims=True)
        self.scale = LINEAR_RANGE * np.maximum(np.where(np.isnan(scatter), first, scatter), least)
        by_hour, by_day = self._from_prices(history, usual)
        if own is not None:
            missed = self.squeeze(_lagged(history.prices, 1)) - self.squeeze(_lagged(own, 1))
            by_hour += [self.squeeze(usual) - self.squeeze(own), np.nan_to_num(missed)]
            by_day += [np.nan_to_num(missed[:, -3:]).mean(axis=1)]
        for values in predictors:
            unusual = (values - recent_mean(values, HALF_LIFE_DAYS)) / (np.nanstd(values) or 1)
            before = np.nan_to_num(_lagged(unusual, 1))
            by_hour += [unusual, before, unusual * np.abs(unusual), unusual * self.squeeze(usual)]
            by_day += [unusual.mean(axis=1), before.mean(axis=1), before[:, -3:].mean(axis=1)]
        shaped = np.einsum("fd,hs->dhfs", np.array(by_day), _SHAPES).reshape(*usual.shape, -1)
        features = np.concatenate([np.stack(by_hour, axis=-1), shaped], axis=-1)
        known = np.isfinite(features).sum(axis=(0, 1)).clip(1)
        reach = TRUSTED_RANGE * np.sqrt(np.nansum(features**2, axis=(0, 1)) / known)
        self.features = features.clip(-reach, reach)

    def squeeze(self, prices: Floats) -> Floats:
        return np.asarray(np.arcsinh((prices - self._level) / self.scale))

    def predict(self, coefficients: Floats, errors: Floats | float = 0) -> Floats:
        shift = np.nan_to_num(self.features[-1]) @ coefficients + errors
        squeezed = self.squeeze(self.baseline)[-1] + shift
        return np.asarray(self._level[-1] + self.scale[-1] * np.sinh(squeezed))

    def _from_prices(
        self, history: PriceHistory, usual: Floats
    ) -> tuple[list[Floats], list[Floats]]:
        filled = np.where(np.isnan(history.prices), usual, history.prices)
        base = self.squeeze(self.baseline)
        lags = {lag: self.squeeze(_lagged(filled, lag)) for lag in (1, 2, 3, LONGEST_LAG)}
        missed, missed_before = (lags[lag] - self.squeeze(_lagged(usual, lag)) for lag in (1, 2))
        quick, slow = (self.squeeze(recent_mean(history.prices, days)) - base for days in (3, 30))
        evening = missed[:, -3:].mean(axis=1, keepdims=True) * np.ones(HOURS)
        follows_weekday = np.isin(history.weekday, (1, 2, 3, 4))[:, None]
        shape = _centred(base)
        by_hour = [
            *(lag - base for lag in lags.values()),
            *(np.roll(lags[1], hours, axis=1) - base for hours in (1, -1)),
            *(part for one in (quick, slow, missed) for part in (one, _centred(one))),
            *(follows_weekday * one for one in (missed, _centred(lags[1] - base))),
            *(shape * one for one in (1, evening, missed.mean(axis=1, keepdims=True))),
            *(np.abs(one) for one in (missed, evening, np.ones_like(base))),
        ]
        by_day = [
            *(missed[:, a:b].mean(axis=1) for a, b in ((0, 6), (10, 16), (17, 21), (21, 24))),
            missed[:, -1],
            lags[1][:, -1] - base[:, 0],
            missed_before.mean(axis=1),
            slow.mean(axis=1),
            *((history.weekday == day) - 1 / 7 for day in (0, 4, 5, 6)),
        ]
        return by_hour, by_day


def _fit(features: Floats, target: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and each day's error under a fit that did not see that day.

    A day weighs by its `scale`, which turns its errors back into money.
    """
    size = np.sqrt((features**2).mean(axis=(0, 1))) + 1e-9
    features = features / size
    folds = [np.arange(fold, len(target), FOLDS) for fold in range(FOLDS)]
    rows = [features[days].reshape(-1, len(size)) for days in folds]
    wanted = [target[days].ravel() for days in folds]

    def sums(weights: list[Floats]) -> list[tuple[Any, ...]]:
        roots = [np.sqrt(weight) for weight in weights]
        scaled = [
            (x * r[:, None], y * r, r**2) for x, y, r in zip(rows, wanted, roots, strict=True)
        ]
        return [(x.T @ x, x.T @ y, y @ y, w.sum(), w @ w) for x, y, w in scaled]

    def solve(parts: list[tuple[Any, ...]]) -> Floats:
        summed: list[Any] = [sum(part) for part in zip(*parts, strict=True)]
        gram, moment, squares, total, total_squares = summed
        standard_error = np.sqrt(squares / total * total_squares) / total
        return lasso(gram / total, moment / total, PENALTY * standard_error)

    weights = [np.repeat(scale[days], HOURS) for days in folds]
    first = solve(sums(weights))
    misses = [np.abs(y - x @ first) for x, y in zip(rows, wanted, strict=True)]
    usual_miss = np.median(np.concatenate(misses)) + 1e-9
    parts = sums([w / np.maximum(m / usual_miss, 1) for w, m in zip(weights, misses, strict=True)])
    errors = np.empty(target.shape)
    for fold, days in enumerate(folds):
        errors[days] = target[days] - features[days] @ solve(parts[:fold] + parts[fold + 1 :])
    return solve(parts) / size, errors


def _lagged(values: Floats, days: int) -> Floats:
    return np.vstack([np.full((days, HOURS), np.nan), values])[: len(values)]


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=1, keepdims=True))
