"""What a stored backtest says, in words."""

import math

import pandas as pd
import xarray as xr

from cohem.report import car_findings, store_findings
from cohem.report.comparison import PEAK_REMEDY, difference, raised_peak, scalar
from cohem.report.time_axes import day_name
from cohem.report.wording import counted, fixed, money, number, percent, printable, titled

# The band should hold 80% of the slots. Outside this range a reader is cautioned.
FAIR_COVERAGE = (0.6, 0.95)
# The bids may lean to the cheaper side of the imbalance, but hardly by more than this share.
FAIR_BID_BIAS = 0.15


def headline(backtest: xr.Dataset) -> str:
    currency, saving = printable(backtest.attrs["currency"]), scalar(backtest, "saving")
    size = difference(total(backtest, "cost"), total(backtest, "unscheduled_cost"), currency)
    outcome = f"saved {size} against" if saving >= 0 else f"cost {size} more than"
    days = counted(backtest.sizes["date"], "day")
    against = f" {_against_selfish(backtest)}" if "selfish_cost" in backtest else ""
    return f"Over {days}, coordination {outcome} {_baseline(backtest)}.{against}"


def has_jobs(backtest: xr.Dataset) -> bool:
    return bool(backtest["requests"]) or not store_findings.facts(backtest)


def forecast_bias(backtest: xr.Dataset) -> str:
    """Such as `2.6% too low`. Empty where there is no such figure."""
    share = scalar(backtest, "forecast_bias_share")
    return (
        "" if math.isnan(share) else f"{percent(abs(share))} too {'low' if share < 0 else 'high'}"
    )


def has_own_load(backtest: xr.Dataset) -> bool:
    """Batteries alone draw nothing unless they are scheduled, so there is no load to forecast."""
    return has_jobs(backtest) or bool(backtest["unscheduled_load_kw"].any())


def period(backtest: xr.Dataset) -> str:
    first, last = pd.DatetimeIndex(backtest["date"].to_numpy())[[0, -1]]
    return " to ".join(f"{day_name(day)} {day.year}" for day in sorted({first, last}))


def table(backtest: xr.Dataset) -> list[list[str]]:
    cost = titled("Settled cost", printable(backtest.attrs["currency"]))
    rows = [["Policy", cost, "Day-ahead", "Imbalance", "Peak, kW", "Mean delay, min"]]
    for name, prefix, delay in (
        ("coordinated", "", scalar(backtest, "delay_mean_minutes")),
        ("selfish", "selfish_", math.nan),
        ("unscheduled", "unscheduled_", 0.0),
    ):
        if f"{prefix}cost" not in backtest:
            continue
        costs = (
            total(backtest, prefix + part) for part in ("cost", "day_ahead_cost", "imbalance_cost")
        )
        peak = float(backtest[f"{prefix}peak_kw"].max())
        rows.append([name, *map(money, costs), fixed(peak, 1), fixed(delay, 0)])
    return rows if has_jobs(backtest) else [row[:-1] for row in rows]


def notes(backtest: xr.Dataset) -> list[str]:
    found = ["Each policy is settled against its own bid, at day-ahead and imbalance prices."]
    if interval(backtest) and not _may_be_chance(backtest):
        found.append(f"The saving's 95% interval is {interval(backtest)}.")
    if "selfish_cost" in backtest:
        found.append(_about_selfish(backtest))
    spot, hindsight = (scalar(backtest, f"{name}_saving_share") for name in ("spot", "hindsight"))
    if math.isfinite(spot) and math.isfinite(hindsight):
        found.append(
            f"Priced at day-ahead alone, the starts save {percent(spot)}; "
            f"the best starts in hindsight save {percent(hindsight)}."
        )
    if requests := int(backtest["requests"]):
        p90, longest = (fixed(scalar(backtest, f"delay_{n}_minutes"), 0) for n in ("p90", "max"))
        missed = int(backtest["late_requests"]) or car_findings.is_uncertain(backtest)
        on_time = "" if missed else " None was late."
        found.append(
            f"Of {counted(requests, 'request')}, nine in ten waited at most {p90} min, "
            f"and the longest {longest} min.{on_time}"
        )
    found += car_findings.notes(backtest)
    load_error = number(scalar(backtest, "forecast_error_kw"))
    price_error = scalar(backtest, "price_forecast_error_per_mwh")
    subject = "the price forecast was off"
    if has_own_load(backtest):
        lean = f" ({bias} in all)" if (bias := forecast_bias(backtest)) else ""
        subject = f"the load forecast was off by {load_error} kW{lean}, and the price forecast"
    found += store_findings.notes(backtest)
    found.append(
        f"On average {subject} by "
        f"{money(price_error, printable(backtest.attrs['currency']))} per MWh."
    )
    return found


def cautions(backtest: xr.Dataset) -> list[str]:
    found = []
    if not interval(backtest):
        found.append("There are too few days to tell the saving from chance; test a longer period.")
    elif _may_be_chance(backtest):
        found.append(
            f"The result may be chance: the saving's 95% interval is {interval(backtest)}."
        )
    elif scalar(backtest, "saving") < 0:
        found.append(f"Coordination did worse than {_baseline(backtest)}.")
    found += store_findings.cautions(backtest) + car_findings.cautions(backtest)
    if late := int(backtest["late_requests"]):
        requests = counted(int(backtest["requests"]), "request")
        found.append(f"{late:,} of {requests} missed the deadline.")
    if "feeder_limit_kw" in backtest:
        over, before = (
            int((backtest[name] > backtest["feeder_limit_kw"] + 1e-6).sum())
            for name in ("load_kw", "unscheduled_load_kw")
        )
        if over:
            found.append(
                f"The load exceeded the feeder's limit in {counted(over, 'slot')} "
                f"(unscheduled: {before:,})."
            )
    elif raised := raised_peak(*peaks_kw(backtest)):
        found.append(f"Coordination raised the peak {raised}. {PEAK_REMEDY}")
    bid, load = total(backtest, "bid_kw"), total(backtest, "load_kw")
    # What batteries buy and sell nearly cancels, so the rest is no measure of the bids.
    if load > 0 and abs(bid - load) > FAIR_BID_BIAS * float(abs(backtest["load_kw"]).sum()):
        found.append(
            f"The bids bought {percent(abs(bid / load - 1))} {'more' if bid > load else 'less'} "
            "energy than was used, so the result leans on imbalance prices."
        )
    coverage = scalar(backtest, "forecast_coverage")
    if has_own_load(backtest) and (coverage < FAIR_COVERAGE[0] or coverage > FAIR_COVERAGE[1]):
        found.append(
            f"The forecast's 10 to 90% band is too {'narrow' if coverage < 0.8 else 'wide'}: "
            f"it held {percent(coverage)} of the slots, and should hold 80%."
        )
    return found


def total(backtest: xr.Dataset, name: str) -> float:
    return float(backtest[name].sum())


def peaks_kw(backtest: xr.Dataset) -> tuple[float, float]:
    """With coordination, and without."""
    return float(backtest["peak_kw"].max()), float(backtest["unscheduled_peak_kw"].max())


def interval(backtest: xr.Dataset) -> str:
    """The saving's 95% interval, or nothing where too few days give none."""
    low, high = scalar(backtest, "saving_low"), scalar(backtest, "saving_high")
    if backtest.sizes["date"] < 2 or not math.isfinite(high - low):
        return ""
    return f"{money(low)} to {money(high, printable(backtest.attrs['currency']))}"


def _baseline(backtest: xr.Dataset) -> str:
    stores = store_findings.facts(backtest)
    return "leaving every device to itself" if stores else "starting every job on request"


def _against_selfish(backtest: xr.Dataset) -> str:
    cost, selfish = total(backtest, "cost"), total(backtest, "selfish_cost")
    size = difference(cost, selfish, printable(backtest.attrs["currency"]))
    outcome = f"saved {size}" if cost <= selfish else f"cost {size} more"
    return f"Against selfish households, it {outcome}."


def _about_selfish(backtest: xr.Dataset) -> str:
    said = "Selfish households each start where the day-ahead price is lowest."
    low, high = scalar(backtest, "gain_low"), scalar(backtest, "gain_high")
    if math.isnan(low):
        return said
    return (
        f"{said} The gain over them, from coordination itself, has a 95% interval of {money(low)} "
        f"to {money(high, printable(backtest.attrs['currency']))}."
    )


def _may_be_chance(backtest: xr.Dataset) -> bool:
    return scalar(backtest, "saving_low") <= 0 <= scalar(backtest, "saving_high")
