"""Sum a backtest up: the saving and how sure it is, the delays, and the forecasts' errors."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from cohem.model.arrays import Floats
from cohem.operation.car_scores import refill_cost, session_spot_costs, short_figures
from cohem.operation.settlement import day_totals
from cohem.operation.simulation import StoreRun
from cohem.operation.store_scores import store_figures
from cohem.portfolio.inputs import Inputs
from cohem.portfolio.requests import between, energy_curve
from cohem.portfolio.series import TimeSeries

_UNITS = {
    "_per_mwh": "{money}/MWh",
    "_kwh": "kWh",
    "_kw": "kW",
    "_k": "K",
    "batteries": "1",
    "heat_pumps": "1",
    "_minutes": "min",
    "_share": "1",
    "_coverage": "1",
    "requests": "1",
    "sessions": "1",
    "drivers": "1",
    "": "{money}",
}


def backtest_dataset(
    inputs: Inputs,
    settled: list[pd.DataFrame],
    jobs: pd.DataFrame,
    stores: StoreRun | None = None,
    rows: pd.DataFrame | None = None,
) -> xr.Dataset:
    """`settled` has each day's slots, and `jobs` the requests made on those days.

    `rows` is what those of them drew that got setpoints.
    """
    slots = pd.concat(settled, ignore_index=True)
    edges = [(day.start.iloc[0].timestamp(), day.end.iloc[-1].timestamp()) for day in settled]
    days = pd.DataFrame([day_totals(day) for day in settled])
    jobs = jobs.assign(delay=(jobs.start - jobs.requested) / 60)
    days["mean_delay_minutes"] = [between(jobs, *span).delay.mean() for span in edges]
    saving = (days.unscheduled_cost - days.cost).to_numpy()
    reach = interval_reach(saving)
    whole = jobs if rows is None else jobs[jobs.leaves.isna()]
    spot = spot_costs(whole, inputs.day_ahead).sum(axis=0)
    late = int((whole.start + whole.run_seconds > whole.deadline).sum())
    of_cars = {}
    if rows is not None:
        sessions = jobs[jobs.leaves.notna()].astype({"short": bool, "is_known": bool})
        spot += session_spot_costs(sessions, rows, inputs.day_ahead).sum(axis=0)
        late += int((sessions.is_known & (sessions.end > sessions.deadline)).sum())
        if not sessions.is_known.all():
            of_cars = short_figures(sessions[~sessions.is_known])
            floored, plain = (refill_cost(sessions, inputs.day_ahead, f) for f in (True, False))
            floor_cost = (floored - plain).sum()
            of_cars["refill_floor_share"] = floor_cost / spot[0] if spot[0] > 0 else np.nan
    on_request, as_started, cheapest = spot
    actual_kw = slots.unscheduled_load_kw
    price_error = slots.price_forecast_per_mwh - slots.day_ahead_price_per_mwh
    figures = {
        "requests": len(jobs),
        "late_requests": late,
        "saving": saving.sum(),
        "saving_low": saving.sum() - reach,
        "saving_high": saving.sum() + reach,
        "saving_share": _share(saving.sum(), days.unscheduled_cost.sum()),
        "spot_saving_share": _share(on_request - as_started, on_request),
        "hindsight_saving_share": _share(on_request - cheapest, on_request),
        "delay_mean_minutes": jobs.delay.mean(),
        "delay_p90_minutes": jobs.delay.quantile(0.9),
        "delay_max_minutes": jobs.delay.max(),
        "forecast_error_kw": (slots.forecast_kw - actual_kw).abs().mean(),
        "forecast_bias_share": _share((slots.forecast_kw - actual_kw).sum(), actual_kw.sum()),
        "forecast_coverage": actual_kw.between(slots.forecast_p10_kw, slots.forecast_p90_kw).mean(),
        "price_forecast_error_per_mwh": price_error.abs().mean(),
    }
    figures |= of_cars
    if "selfish_cost" in days:
        gain = (days.selfish_cost - days.cost).to_numpy()
        low, high = gain.sum() + np.array([-1, 1]) * interval_reach(gain)
        figures |= {"gain": gain.sum(), "gain_low": low, "gain_high": high}
    figures |= store_figures(inputs, stores) if stores else {}
    by_time = slots.filter(regex="_kwh?$|_k$|_per_mwh$")
    if limit_kw := inputs.portfolio.feeder_limit_kw:
        by_time = by_time.assign(feeder_limit_kw=limit_kw)
    dates = [inputs.clock.day_of(first) for first, _ in edges]
    dataset = xr.Dataset(
        {name: ("date", values.to_numpy()) for name, values in days.items()}
        | {name: ("time", values.to_numpy()) for name, values in by_time.items()}
        | figures,
        {
            "date": np.array(dates, "datetime64[ns]"),
            "time": slots.start.dt.tz_localize(None).to_numpy("datetime64[ns]"),
        },
    )
    for name, variable in dataset.data_vars.items():
        unit = next(unit for ending, unit in _UNITS.items() if str(name).endswith(ending))
        variable.attrs["units"] = unit.replace("{money}", inputs.currency or "currency")
    return dataset


def interval_reach(daily: Floats) -> float:
    """Half the width of a 95% interval for the sum over days, by Student's law.

    Prices come in spells, so days that resemble the day before count as fewer.
    """
    count, apart = len(daily), daily - daily.mean()
    if count < 2:
        return np.nan
    alike = max(float(apart[1:] @ apart[:-1] / (apart @ apart or 1.0)), 0.0)
    independent = max(count * (1 - alike) / (1 + alike), 2.0)
    return float(stdtrit(independent - 1, 0.975) * daily.std(ddof=1) * count / independent**0.5)


def spot_costs(jobs: pd.DataFrame, price: TimeSeries) -> Floats:
    """Each job's cost at day-ahead prices: started on request, as it was, and at its cheapest.

    Jobs for which any of these lacks a price are left out.
    """
    knots = np.column_stack([price.start, price.end]).ravel()
    length = price.end - price.start
    paid, priced = (
        np.repeat(np.concatenate([[0.0], np.cumsum(amounts)]), 2)[1:-1]
        for amounts in (price.value * length / 1000, length)
    )
    costs = []
    for job in jobs[jobs.run_seconds > 0].itertuples():
        seconds, drawn_kwh = energy_curve(job.run_seconds, job.energy_kwh, job.profile_kw)
        # The cost is linear in the start, except where a change of power meets one of price.
        first, last = np.searchsorted(knots, [job.requested, job.latest_start + job.run_seconds])
        kinks = np.subtract.outer(knots[first:last], seconds).clip(job.requested, job.latest_start)
        times = np.add.outer([job.requested, job.start, job.latest_start, *kinks.flat], seconds)
        cost = np.diff(np.interp(times, knots, paid)) @ (np.diff(drawn_kwh) / np.diff(seconds))
        known = np.ptp(np.interp(times, knots, priced), axis=1) > job.run_seconds - 0.5
        if known[:2].all():
            costs.append((cost[0], cost[1], cost[known].min()))
    return np.reshape(costs, (-1, 3))


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan
