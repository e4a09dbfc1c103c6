"""Put a plan's numbers into datasets."""

import json
import math
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from cohem.coordination.outcome import Outcome
from cohem.coordination.shards import Placed
from cohem.model.arrays import Floats
from cohem.model.costs import spread_kw, supply_cost
from cohem.planning.evaluate import PLAN, SELFISH, UNSCHEDULED, Evaluation, Performance
from cohem.planning.variables import APPLIANCE, HOUSE, ITERATION, TIME, VARIABLES, Variable

APPLIANCE_NAMES_KEPT = 20
# With fewer days than this the fleet is large, and the normal law gives the better tails.
ROLLOUTS_FOR_TAILS = 200


def plan_dataset(placed: Placed, outcome: Outcome, evaluation: Evaluation) -> xr.Dataset:
    problem, market, performance = placed.problem, placed.market, evaluation.performance
    plan, unscheduled, grid = performance[PLAN], performance[UNSCHEDULED], problem.grid
    names = sorted(plan.by_name, key=lambda name: -plan.by_name[name][0])[:APPLIANCE_NAMES_KEPT]
    jobs, delay = np.array([plan.by_name[name] for name in names]).reshape(-1, 2).T
    purchase_price = market.purchase_price_per_kwh()
    values: dict[str, Any] = {
        "expected_cost": plan.expected_cost,
        "expected_cost_standard_error": plan.standard_error,
        "supply_cost": supply_cost(placed.costs, plan.supply_kw),
        "lower_bound": outcome.lower_bound,
        "expected_load_kw": plan.load.mean,
        "base_load_kw": placed.base_load_kw,
        "supply_kw": plan.supply_kw,
        "unscheduled_supply_kw": unscheduled.supply_kw,
        "unscheduled_load_sd_kw": spread_kw(placed.costs, unscheduled.load.variance),
        "supply_price_per_kwh": purchase_price if purchase_price.any() else None,
        "shortfall_price_per_kwh": market.shortfall_price_per_kwh,
        "surplus_price_per_kwh": market.surplus_price_per_kwh,
        "tariff_per_kwh": market.selfish_price_per_kwh(),
        "appliance_jobs": jobs,
        "appliance_delay_minutes": _ratio(delay, jobs) * grid.slot_minutes,
        **_tails(placed, plan),
        **outcome.history,
    }
    for name, one in performance.items():
        prefix, served = "" if name == PLAN else f"{name}_", one.by_house.jobs.sum()
        values |= {f"{prefix}peak_kw": one.load.mean.max(), f"{prefix}daily_cost": one.daily_cost}
        if name != PLAN:
            values |= {f"{name}_cost": one.expected_cost, f"{name}_load_kw": one.load.mean}
        if name != UNSCHEDULED:
            waited = one.by_house.delay_slots.sum() * grid.slot_minutes
            values[f"{prefix}mean_delay_minutes"] = _ratio(waited, served)
            if problem.busy_requests == "drop":
                wanted = unscheduled.by_house.jobs.sum()
                values[f"{prefix}lost_job_share"] = _ratio(wanted - served, wanted)
    if SELFISH in performance:
        values["selfish_supply_kw"] = performance[SELFISH].supply_kw
        values["total_bill"] = performance[SELFISH].bill.sum()
        values["retailer_profit"] = values["total_bill"] - values["expected_cost"]

    time = grid.edges()[:-1].astype("datetime64[ns]") if grid.start else np.arange(grid.slots)
    coords = {TIME: time, APPLIANCE: np.array(names, object)}
    if "dual_price" in values:
        coords[ITERATION] = np.arange(1, len(values["dual_price"]) + 1)
    dataset = _dataset(values, coords, problem.currency).assign(_figures(plan, problem.currency))
    return dataset.assign_attrs(_attributes(placed, outcome))


def houses_dataset(placed: Placed, evaluation: Evaluation) -> xr.Dataset:
    def delay_minutes(performance: Performance) -> Floats:
        totals = performance.by_house
        return _ratio(totals.delay_slots, totals.jobs) * placed.problem.grid.slot_minutes

    values = {"expected_delay_minutes": delay_minutes(evaluation.performance[PLAN])}
    if selfish := evaluation.performance.get(SELFISH):
        values |= {"bill": selfish.bill, "selfish_delay_minutes": delay_minutes(selfish)}
    return _dataset(values, {HOUSE: evaluation.house_id}, placed.problem.currency)


def _figures(plan: Performance, currency: str) -> dict[str, xr.Variable]:
    """What the kinds of device say of themselves."""
    return {
        name: _variable(
            Variable((TIME,)[: np.ndim(figure.total)], figure.units, figure.meaning),
            np.divide(figure.total, figure.weight or 1),
            currency,
        )
        for name, figure in plan.figures.items()
    }


def _ratio(part: Any, whole: Any) -> Floats:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=np.greater(whole, 0))


def _tails(placed: Placed, plan: Performance) -> dict[str, Floats]:
    mean, sd = plan.load.mean, spread_kw(placed.costs, plan.load.variance)
    sampled, limit = len(plan.daily_load_kw) >= ROLLOUTS_FOR_TAILS, placed.market.feeder_limit_kw
    tails = {"load_sd_kw": sd}
    for name, level in (("load_p10_kw", 0.1), ("load_p90_kw", 0.9)):
        normal = mean + NormalDist().inv_cdf(level) * sd
        quantile = np.quantile(plan.daily_load_kw, level, axis=0) if sampled else normal
        # A normal error has no floor, but a load with no generation has.
        tails[name] = quantile.clip(0) if (placed.base_load_kw >= 0).all() else quantile
    if limit is not None:
        z = (limit + 1e-9 - mean) / np.maximum(sd, 1e-12)
        normal = np.array([math.erfc(value / math.sqrt(2)) / 2 for value in z])
        chance = (plan.daily_load_kw > limit + 1e-9).mean(axis=0) if sampled else normal
        tails |= {"feeder_limit_kw": limit, "feeder_exceedance_probability": chance}
    return tails


def _variable(described: Variable, value: Any, currency: str) -> xr.Variable:
    dims, units, meaning = described
    about = {"units": units.replace("money", currency or "currency"), "long_name": meaning}
    return xr.Variable(dims, np.array(value), about)


def _dataset(values: dict[str, Any], coords: dict[str, Any], currency: str) -> xr.Dataset:
    given = {name: value for name, value in values.items() if value is not None}
    return xr.Dataset({n: _variable(VARIABLES[n], v, currency) for n, v in given.items()}, coords)


def _attributes(placed: Placed, outcome: Outcome) -> dict[str, Any]:
    problem, settings = placed.problem, placed.settings
    return {
        "name": problem.name,
        "method": settings.method,
        "seed": settings.seed,
        "settings": json.dumps(settings.model_dump(mode="json")),
        "stop_reason": outcome.stop.value,
        "houses": problem.fleet.houses,
        "shards": len(placed.cuts),
        "slot_minutes": problem.grid.slot_minutes,
        "timezone": problem.grid.timezone or "",
        "currency": problem.currency,
        "busy_requests": problem.busy_requests,
        "supply": "bid" if placed.market.bid else "given",
        "delivery_slots": list(problem.delivery_slots or ()),
        "warnings": list(problem.warnings),
    }
