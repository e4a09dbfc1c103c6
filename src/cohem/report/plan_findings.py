"""What a stored plan says, in words: its answer, its figures, and what deserves a second look."""

import math

import numpy as np
import xarray as xr

from cohem.report.comparison import PEAK_REMEDY, difference, raised_peak, saving_share, scalar
from cohem.report.time_axes import date_name, local_times, slot_name
from cohem.report.wording import (
    MISSING,
    counted,
    fixed,
    listed,
    money,
    number,
    percent,
    power_unit,
    printable,
    titled,
)

# From this chance of overload a reader is cautioned.
NOTABLE_EXCEEDANCE = 0.05


def headline(plan: xr.Dataset) -> str:
    currency, method = printable(plan.attrs["currency"]), plan.attrs["method"]
    cost, unscheduled = scalar(plan, "expected_cost"), scalar(plan, "unscheduled_cost")
    if delivery := delivery_slots(plan):
        return _delivery_headline(plan, delivery)
    subject = f"The plan for {counted(plan.attrs['houses'], 'house')}"
    amount = f"{'earn' if cost < 0 else 'cost'} {money(abs(cost), currency)}"
    if method == "unscheduled":
        against = "with every job started on request"
        against = "with every device left to itself" if has_stores(plan) else against
    elif not saves_clearly(plan) and not loses_clearly(plan):
        against = "the same as with no scheduling, sampling error aside"
    else:
        words = ("less", "more") if cost >= 0 else ("better", "worse")
        against = f"which is {difference(cost, unscheduled, currency)} {words[cost > unscheduled]}"
        against += " than with no scheduling"
    return f"{subject} is expected to {amount}, {against}."


def _delivery_headline(plan: xr.Dataset, delivery: slice) -> str:
    """Every figure here is of the delivery day alone."""
    day, supply = delivery_name(plan), energy(plan, "supply_kw", delivery)
    if is_schedule(plan):
        load = energy(plan, "expected_load_kw", delivery)
        said = f"The schedule for {day} expects a load of {load}, against {supply} bought."
    else:
        said = f"The bid for {day} is {supply}"
        cost = day_cost(plan, "supply_kw", delivery)
        amount = money(abs(cost), printable(plan.attrs["currency"]))
        outcome = f", which {'earns' if cost < 0 else 'costs'} {amount} at the forecast prices."
        said += outcome if math.isfinite(cost) else "."
    planned, unscheduled = mean_prices(plan, delivery)
    if math.isfinite(planned + unscheduled) and plan.attrs["method"] != "unscheduled":
        said += (
            f" The load pays {money(planned, printable(plan.attrs['currency']))} per MWh, against "
            f"{money(unscheduled)} with no scheduling."
        )
    return said


def has_stores(plan: xr.Dataset) -> bool:
    return any(f"{kind}_load_kw" in plan for kind in ("batteries", "heaters", "solar"))


def has_jobs(plan: xr.Dataset) -> bool:
    return bool(plan.sizes["appliance"]) or not has_stores(plan)


def is_certain(plan: xr.Dataset) -> bool:
    """Stores with no request and no forecast error do the same on every day."""
    return not has_jobs(plan) and not plan["load_sd_kw"].max() > 1e-6


def is_schedule(plan: xr.Dataset) -> bool:
    return bool(plan.attrs.get("step") == "schedule")


def day_cost(plan: xr.Dataset, power: str, delivery: slice) -> float:
    """Of a power over the delivery day, at day-ahead prices."""
    if "supply_price_per_kwh" not in plan:
        return math.nan
    paid = plan[power][delivery] * plan["supply_price_per_kwh"][delivery]
    return float(paid.sum() * plan.attrs["slot_minutes"] / 60)


def mean_prices(plan: xr.Dataset, delivery: slice) -> tuple[float, float]:
    """Per MWh of the day's load, planned and unscheduled: jobs move across midnight, so the two
    differ in energy. NaN for a load that is mostly offset by what is fed in."""

    def mean_price(power: str) -> float:
        load_kw = plan[power][delivery].to_numpy()
        if load_kw.sum() <= np.abs(load_kw).sum() / 2:
            return math.nan
        mwh = load_kw.sum() * plan.attrs["slot_minutes"] / 60_000
        return float(day_cost(plan, power, delivery) / mwh)

    return mean_price("expected_load_kw"), mean_price("unscheduled_load_kw")


def table(plan: xr.Dataset) -> list[list[str]]:
    method, unscheduled = plan.attrs["method"], scalar(plan, "unscheduled_cost")
    costs = {method: scalar(plan, "expected_cost")}
    costs |= {name: scalar(plan, f"{name}_cost") for name in baselines(plan)}
    shares = {name: float(saving_share(cost, unscheduled)) for name, cost in costs.items()}
    in_shares = all(map(math.isfinite, shares.values()))
    cost_title = titled("Expected cost", printable(plan.attrs["currency"]))
    policy = f"Over {horizon(plan).replace('-', ' ')}s" if delivery_slots(plan) else "Policy"
    rows = [[policy, cost_title, "Saving", "Peak, kW", "Mean delay, min"]]
    for name, cost in costs.items():
        prefix = "" if name == method else f"{name}_"
        saving = percent(shares[name]) if in_shares else money(unscheduled - cost)
        delay = scalar(plan, f"{prefix}mean_delay_minutes")
        if name == "unscheduled":
            saving, delay = MISSING, 0.0
        peak = fixed(scalar(plan, f"{prefix}peak_kw"), 1)
        rows.append([name, money(cost), saving, peak, fixed(delay, 0)])
    if "lower_bound" in plan:
        rows.append(["lower bound", money(scalar(plan, "lower_bound")), "", "", ""])
    return rows if has_jobs(plan) else [row[:-1] for row in rows]


def notes(plan: xr.Dataset) -> list[str]:
    """What a reader of the table should know, cautions aside."""
    error = money(scalar(plan, "expected_cost_standard_error"), printable(plan.attrs["currency"]))
    days = counted(plan.sizes["rollout"], "random day")
    found = [f"Costs are means over {days}; the plan's has a standard error of {error}."]
    found = found * (not is_certain(plan)) + _own_costs(plan)
    if "feeder_limit_kw" in plan:
        found.append(
            "Costs include the steep price that is set on load above the feeder's limit. Unless "
            "it is really charged, part of the saving is overload avoided and not money."
        )
    if delivery_slots(plan):
        found.append(
            f"Costs, peaks and delays cover the whole {horizon(plan)} horizon, "
            + (
                "from the auction on."
                if is_schedule(plan)
                else "of which only the delivery day is bid."
            )
        )
    if _bid_is_placed(plan):
        found.append("The delivery day is already bought, so the baselines meet the same bid.")
    elif plan.attrs["supply"] == "bid":
        found.append("Each baseline is costed with its own best bid.")
    if "selfish_cost" not in plan:
        found.append("Selfish houses are not compared: the input has no tariff or supply price.")
    if _coordinated_beside_selfish(plan) and _like_selfish(plan):
        found.append(
            "The plan is close to what selfish houses do: its saving comes from following the "
            "price, and little from coordination."
        )
    if plan.attrs["stop_reason"] == "converged":
        found.append(f"Steering converged: it stopped gaining after {_rounds(plan)}.")
    elif plan.attrs["stop_reason"] == "iterations done":
        found.append(f"The method stopped after the {_rounds(plan)} that it was set to run.")
    found += _gap(plan)
    if "lost_job_share" in plan and not _loses_jobs(plan):
        found.append("Requests to a busy machine are dropped, but this plan loses no jobs by it.")
    if "feeder_limit_kw" in plan and not _overloads(plan):
        found.append(_feeder(plan))
    return found


def cautions(plan: xr.Dataset) -> list[str]:
    """What in the result should be checked before it is used."""
    found = []
    if loses_clearly(plan):
        alone = has_stores(plan)
        baseline = "leaving every device to itself" if alone else "starting every job on request"
        found.append(f"This plan does worse than {baseline}.")
    elif _coordinated_beside_selfish(plan) and _clearly_above(
        plan["daily_cost"], plan["selfish_daily_cost"]
    ):
        found.append("This plan does worse than letting each house follow the price by itself.")
    if plan.attrs["stop_reason"] == "round limit":
        found.append(
            f"Steering stopped at its limit of {_rounds(plan)} before it converged; "
            "raise max_rounds for a plan that may be cheaper."
        )
    if _loses_jobs(plan):
        selfish = scalar(plan, "selfish_lost_job_share")
        beside = f" (selfish: {percent(selfish)})" if "selfish" in baselines(plan) else ""
        found.append(
            f"Requests to a busy machine are dropped: {percent(scalar(plan, 'lost_job_share'))} "
            f"of the jobs are lost{beside}, so the costs compare unequal work."
        )
    if _overloads(plan):
        found.append(_feeder(plan))
    raised = raised_peak(scalar(plan, "peak_kw"), scalar(plan, "unscheduled_peak_kw"))
    if raised and "feeder_limit_kw" not in plan:
        found.append(f"The plan raises the peak {raised}, {_time_of_peak(plan)}. {PEAK_REMEDY}")
    return found


def all_clear(plan: xr.Dataset) -> str:
    """What holds when there is no caution."""
    if plan.attrs["method"] == "unscheduled":
        return ""
    found = ["it is no worse than no scheduling", *["no job is lost"] * has_jobs(plan)]
    if plan.attrs["stop_reason"] == "converged":
        found.insert(0, "steering converged")
    if "feeder_limit_kw" in plan:
        found.append("an overload is unlikely")
    return f"The plan passes its checks: {listed(found, 4)}."


def baselines(plan: xr.Dataset) -> list[str]:
    """The stored policies that the plan is compared with."""
    names = ("unscheduled", "selfish")
    return [name for name in names if f"{name}_cost" in plan and name != plan.attrs["method"]]


def has_own_tariff(plan: xr.Dataset) -> bool:
    """Without a tariff of their own, selfish houses follow the supply's price."""
    tariff = plan.get("tariff_per_kwh")
    return tariff is not None and not np.array_equal(tariff, plan.get("supply_price_per_kwh", []))


def saves_clearly(plan: xr.Dataset) -> bool:
    return _clearly_above(plan["unscheduled_daily_cost"], plan["daily_cost"])


def loses_clearly(plan: xr.Dataset) -> bool:
    return _clearly_above(plan["daily_cost"], plan["unscheduled_daily_cost"])


def delivery_slots(plan: xr.Dataset) -> slice | None:
    slots = plan.attrs["delivery_slots"]
    return slice(*slots) if len(slots) else None


def delivery_name(plan: xr.Dataset) -> str:
    return date_name(local_times(plan)[plan.attrs["delivery_slots"][0]])


def horizon(plan: xr.Dataset) -> str:
    return f"{number(plan.sizes['time'] * plan.attrs['slot_minutes'] / 60)}-hour"


def energy(plan: xr.Dataset, power: str, slots: slice) -> str:
    kwh = float(plan[power][slots].sum()) * plan.attrs["slot_minutes"] / 60
    return f"{number(kwh / 1000)} MWh" if abs(kwh) >= 1e4 else f"{number(kwh)} kWh"


def _clearly_above(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Both policies met the same random days, so their costs are compared day by day."""
    excess = first.to_numpy() - second.to_numpy()
    # Days with nothing random have no spread, and steering stops a hair short of the optimum.
    rounding = 1e-5 * np.abs(first.to_numpy()).max()
    return bool(excess.mean() > 2 * excess.std(ddof=1) / math.sqrt(len(excess)) + rounding)


def _bid_is_placed(plan: xr.Dataset) -> bool:
    delivery = delivery_slots(plan)
    if not delivery or plan.attrs["method"] == "unscheduled":
        return False
    return np.array_equal(plan["supply_kw"][delivery], plan["unscheduled_supply_kw"][delivery])


def _coordinated_beside_selfish(plan: xr.Dataset) -> bool:
    return "dual_price" in plan and "selfish_cost" in plan


def _like_selfish(plan: xr.Dataset) -> bool:
    cost = scalar(plan, "expected_cost")
    saving = scalar(plan, "unscheduled_cost") - cost
    return saves_clearly(plan) and abs(scalar(plan, "selfish_cost") - cost) < saving / 20


def _time_of_peak(plan: xr.Dataset) -> str:
    load_kw, delivery = plan["expected_load_kw"].to_numpy(), delivery_slots(plan)
    slot = int(load_kw.argmax())
    if not delivery or delivery.start <= slot < delivery.stop:
        return f"at {slot_name(plan, slot)}"
    size, unit = power_unit(load_kw[slot])
    own = f"{number(load_kw[delivery].max() / size)} {unit}"
    return f"at {slot_name(plan, slot)}; on the delivery day itself it is {own}"


def _rounds(plan: xr.Dataset) -> str:
    return counted(plan.sizes["iteration"], "iteration")


def _gap(plan: xr.Dataset) -> list[str]:
    if "lower_bound" not in plan:
        return []
    cost, bound = scalar(plan, "expected_cost"), scalar(plan, "lower_bound")
    if cost - bound <= 2 * scalar(plan, "expected_cost_standard_error") + 1e-9 * abs(cost):
        return ["The cost meets the lower bound, sampling error aside: no policy does better."]
    gap = difference(cost, bound, printable(plan.attrs["currency"]))
    why = " Most of that comes from the spread of the load, which the bound ignores."
    return [f"The cost is {gap} above the lower bound." + why * (2 * _spread(plan) > cost - bound)]


def _spread(plan: xr.Dataset) -> float:
    """What a normal load costs beyond its mean at the marginal price: (π_p + π_s)·σ·φ(z) a slot."""
    sd_kw = plan["load_sd_kw"].to_numpy().clip(1e-9)
    z = (plan["expected_load_kw"] - plan["supply_kw"]).to_numpy() / sd_kw
    price = (plan["shortfall_price_per_kwh"] + plan["surplus_price_per_kwh"]).to_numpy()
    density = np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
    return float(price @ (sd_kw * density) * plan.attrs["slot_minutes"] / 60)


def _own_costs(plan: xr.Dataset) -> list[str]:
    currency, found = printable(plan.attrs["currency"]), []
    if (wear := scalar(plan, "wear_cost")) > 0:
        found.append(f"The plan's cost has {money(wear, currency)} of battery wear in it.")
    if (short := scalar(plan, "short_cost")) >= 0.005:
        found.append(
            f"The plan's cost has {money(short, currency)} in it for the risk that cars leave "
            "short. Most of that is not paid: it is the price that keeps max_short_share."
        )
    if abs(warmth := scalar(plan, "warmth_cost")) >= 0.005:
        found.append(
            f"So that costs compare at equal comfort, the plan is "
            f"{'charged' if warmth > 0 else 'credited'} {money(abs(warmth), currency)} for leaving "
            f"homes {'colder' if warmth > 0 else 'warmer'} than usual. That is not paid."
        )
    return found


def _loses_jobs(plan: xr.Dataset) -> bool:
    return scalar(plan, "lost_job_share") >= 5e-5


def _overloads(plan: xr.Dataset) -> bool:
    chance = plan.get("feeder_exceedance_probability")
    return chance is not None and float(chance.max()) >= NOTABLE_EXCEEDANCE


def _feeder(plan: xr.Dataset) -> str:
    chance = plan["feeder_exceedance_probability"].to_numpy()
    if chance.max() < 5e-4:
        return "The chance of exceeding the feeder's limit is below 0.1% in every slot."
    worst = int(chance.argmax())
    minutes = number(chance.sum() * plan.attrs["slot_minutes"], 2)
    return (
        f"The load is expected to exceed the feeder's limit for {minutes} min in all; "
        f"the chance is highest at {slot_name(plan, worst)}, {percent(chance[worst])}."
    )
