"""What heat pumps would draw if left to themselves, and how far that forecast may be off."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.daily_pattern import at_times, local_hours, recency, usual_day
from cohem.portfolio.heating import HISTORY_DAYS, Heating
from cohem.portfolio.series import HOUR, TimeSeries
from cohem.portfolio.thermal import cop_at, fit_homes, mean_known
from cohem.portfolio.weather import expected_weather, lagged

# Left to itself a home is taken to need no heat above this, until its own days show otherwise.
PRIOR_BALANCE_C = 15.0
# That prior counts as much as one day that was this much colder than the others.
PRIOR_SPREAD_K = 3.0
# The last day's distance from the model halves in this time.
MEMORY_HOURS = 24
# In a frost that it has not yet met, a heat pump is taken to draw up to this times its highest.
MOST_ABOVE_SEEN = 1.5
# For a home whose weather nobody knows. It is not moved, and is forecast from its last days alone.
ASSUMED_OUTDOOR_C = 7.0
_HOMES_AT_ONCE = 2000


@dataclass(frozen=True)
class HeatForecast:
    """`homes` has a row for each of `Heating.homes`, with its model.

    `own_kw`, `outdoor_c` and `cop` are (home, slot), and `usual_c` indoors is (home, edge). The
    errors are standard deviations of the total by slot: that of the weather, which is one for all
    homes, and what is left with the true weather, for all homes and for those that are `held`.
    """

    homes: pd.DataFrame
    own_kw: Floats
    outdoor_c: Floats
    cop: Floats
    usual_c: Floats
    weather_error_kw: Floats
    other_error_kw: Floats
    held_error_kw: Floats

    @property
    def moved(self) -> np.ndarray:
        return np.asarray(self.homes.held == "")


def heat_forecast(
    heating: Heating, weather: TimeSeries | None, clock: MarketClock, edges: Ints
) -> HeatForecast:
    """For the slots between `edges`, from `heating` as it was known at the first of them."""
    now, past = int(edges[0]), 24 * HISTORY_DAYS
    first = heating.hour_at(now) - past * HOUR
    hour_of_slot = (edges[:-1] - heating.hour_at(now)) // HOUR
    coming = int(hour_of_slot[-1]) + 1
    outdoor, weather_error_k = expected_weather(heating, weather, now, past, coming)
    electric, heat, indoor = (heating.hours(r, first, past) for r in ("electric", "heat", "indoor"))
    parts = (slice(n, n + _HOMES_AT_ONCE) for n in range(0, len(electric), _HOMES_AT_ONCE))
    models = [fit_homes(electric[p], heat[p], indoor[p], outdoor[p, :past]) for p in parts]
    homes = _described(heating, pd.concat(models, ignore_index=True), now)
    hour_of_day = local_hours(clock, first + HOUR * np.arange(past + coming)).astype(int)
    steered = heating.is_steered(now)[:, None]
    usual_c = usual_day(indoor, electric, hour_of_day[:past]).indoor_c
    usual_c = np.where(steered, heating.before.indoor_c, usual_c)

    outdoor = np.where(np.isnan(outdoor), ASSUMED_OUTDOOR_C, outdoor)
    # What it then draws is for hot water or for cooling, and more of it would not be stored heat.
    is_warm = outdoor[:, past:].mean(axis=1) > PRIOR_BALANCE_C
    homes.loc[is_warm & (homes.held == ""), "held"] = "it is too warm outside to heat"
    electric = np.where(homes.is_there.to_numpy()[:, None], electric, np.nan)
    # Heat is linear in the cold. Power rises faster, because the COP falls as well.
    per_k = homes.cop_per_k.to_numpy()
    cop = cop_at(homes.cop_at_0_c.to_numpy(), per_k, outdoor)
    heat_kw, heat_kw_per_k = _heat_model(electric * cop[:, :past], lagged(outdoor), hour_of_day)
    model_kw = heat_kw / cop
    kw_per_k = (heat_kw_per_k + model_kw * per_k[:, None].clip(0)) / cop
    if steered.any():
        share = heating.before.power_share[:, hour_of_day]
        model_kw, kw_per_k = (
            np.where(steered, share * _daily_mean(values), values)
            for values in (model_kw, kw_per_k)
        )
    left_kw = electric - model_kw[:, :past]
    surprise_kw = np.nan_to_num(mean_known(left_kw[:, -24:]))[:, None]
    own_kw = model_kw[:, past:] + surprise_kw * 0.5 ** ((12 + np.arange(coming)) / MEMORY_HOURS)
    most_kw = MOST_ABOVE_SEEN * np.nan_to_num(electric).max(axis=1)
    own_kw = own_kw.clip(0, most_kw[:, None])[:, hour_of_slot]
    homes["max_kw"] = heating.homes.max_kw.fillna(np.maximum(homes.max_kw, own_kw.max(axis=1)))

    def error_kw(among: np.ndarray) -> Floats:
        by_hour = _total_error_kw(left_kw[among], model_kw[among], hour_of_day)
        return np.asarray(by_hour[hour_of_slot])

    return HeatForecast(
        homes,
        own_kw,
        outdoor[:, past + hour_of_slot],
        cop[:, past + hour_of_slot],
        at_times(usual_c, local_hours(clock, edges)),
        (kw_per_k[:, past:].sum(axis=0) * weather_error_k)[hour_of_slot],
        error_kw(np.ones(len(homes), bool)),
        error_kw((homes.held != "").to_numpy()),
    )


def _described(heating: Heating, models: pd.DataFrame, now: int) -> pd.DataFrame:
    given = heating.homes
    homes = given.drop(columns="max_kw").join(models)
    silent_hours = (now - heating.recorded()[1]) / HOUR
    homes["is_there"] = silent_hours <= given.max_age_hours
    homes.loc[given.band_k == 0, "held"] = "its comfort_band_k is 0"
    homes.loc[~homes.is_there, "held"] = "it has no recent readings, and is taken to draw nothing"
    return homes


def _daily_mean(values: Floats) -> Floats:
    """The mean of the 24 hours around each hour, or of the nearest 24 that there are."""
    sums = np.pad(values.cumsum(axis=1), [(0, 0), (1, 0)])
    return np.pad((sums[:, 24:] - sums[:, :-24]) / 24, [(0, 0), (12, 11)], mode="edge")


def _heat_model(heat: Floats, outdoor: Floats, hour_of_day: Ints) -> tuple[Floats, Floats]:
    """Heat by (home, hour), and its rise with each kelvin of cold, also for the hours to come.

    A day's mean is linear in its temperature. Each hour of the day has its own share of that.
    """
    homes, past = heat.shape
    weight = recency(past)
    by_day = heat.reshape(homes, -1, 24)
    day_weight = weight[12::24] * np.isfinite(by_day).mean(axis=2) ** 2
    day_kw = mean_known(by_day)
    day_c = mean_known(outdoor[:, :past].reshape(homes, -1, 24) + 0 * by_day)
    mean_kw, mean_c = (np.nan_to_num(mean_known(v, day_weight))[:, None] for v in (day_kw, day_c))
    colder, more = np.nan_to_num(mean_c - day_c), np.nan_to_num(day_kw - mean_kw)
    prior = mean_kw[:, 0] / np.maximum(PRIOR_BALANCE_C - mean_c[:, 0], 2 * PRIOR_SPREAD_K)
    slope = ((day_weight * colder * more).sum(axis=1) + PRIOR_SPREAD_K**2 * prior) / (
        (day_weight * colder**2).sum(axis=1) + PRIOR_SPREAD_K**2
    )
    slope = slope.clip(0)[:, None]
    linear = mean_kw + slope * (mean_c - outdoor)
    # Hot water and standby remain on the warmest day.
    least_kw = np.minimum(np.where(np.isnan(day_kw), np.inf, day_kw).min(axis=1)[:, None], mean_kw)
    level = np.maximum(linear, least_kw)

    in_hour = weight[:, None] * (hour_of_day[:past, None] == np.arange(24))
    drawn = np.nan_to_num(heat) @ in_hour
    expected = np.where(np.isnan(heat), 0.0, level[:, :past]) @ in_hour
    flat = 0.5 * mean_kw + 1e-9
    share = ((drawn + flat) / (expected + flat))[:, hour_of_day]
    return level * share, slope * share * (linear >= least_kw)


def _total_error_kw(left_kw: Floats, model_kw: Floats, hour_of_day: Ints) -> Floats:
    """By coming hour, from the errors of the homes' sum: sun, wind and holidays reach them all."""
    past = left_kw.shape[1]
    seen_kw = np.where(np.isnan(left_kw), 0.0, model_kw[:, :past]).sum(axis=0)
    weight, squares = recency(past), np.nansum(left_kw, axis=0) ** 2
    near = np.isin((hour_of_day[:past, None] - np.arange(24)) % 24, (23, 0, 1))
    # The error grows with the load, so it is learnt as a share of that.
    share = np.sqrt((weight * squares) @ near / ((weight * seen_kw**2) @ near + 1e-12))
    return np.asarray(share[hour_of_day[past:]] * model_kw[:, past:].sum(axis=0))
