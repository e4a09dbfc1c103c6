"""What a stored backtest says of its batteries and heat pumps, in words."""

import xarray as xr

from cohem.report.comparison import scalar
from cohem.report.page import KeyFigure, tone_of
from cohem.report.wording import counted, fixed, money, percent, printable

# Less than this is no colder: a thermostat cannot tell it.
NOTABLE_K = 0.005


def facts(backtest: xr.Dataset) -> list[str]:
    found = []
    if "batteries" in backtest:
        count = int(backtest["batteries"])
        found.append(f"{count:,} {'battery' if count == 1 else 'batteries'}")
    if "heat_pumps" in backtest:
        found.append(counted(int(backtest["heat_pumps"]), "heat pump"))
    return found


def figures(backtest: xr.Dataset) -> list[KeyFigure]:
    if "heat_pumps" not in backtest:
        return []
    coldest_k = scalar(backtest, "coldest_home_mean_k")
    mean_k = _signed(float(backtest["warmer_mean_k"].mean()))
    tone = tone_of(False, coldest_k < -NOTABLE_K)
    return [KeyFigure("Homes warmer by", mean_k, "K", f"the least {_signed(coldest_k)} K", tone)]


def notes(backtest: xr.Dataset) -> list[str]:
    currency, found = printable(backtest.attrs["currency"]), []
    if "batteries" in backtest:
        earned, most = (scalar(backtest, f"battery_{n}_earnings") for n in ("spot", "hindsight"))
        share = f", which is {percent(earned / most)} of the" if most > 0 else ", against"
        found.append(
            f"At day-ahead prices and after wear, the batteries earn {money(earned, currency)}"
            f"{share} {money(most, currency)} that hindsight allows. The settled cost has "
            f"{money(float(backtest['wear_cost'].sum()), currency)} of wear in it."
        )
        found += _left_over("charge", scalar(backtest, "battery_stored_value"), currency)
    if "heat_pumps" in backtest:
        low_k, high_k = backtest["warmer_min_k"].min(), backtest["warmer_max_k"].max()
        found.append(
            f"Of {counted(int(backtest['heat_pumps']), 'heat pump')}, "
            f"{int(backtest['moved_heat_pumps']):,} were moved, which saves "
            f"{money(scalar(backtest, 'heater_spot_saving'), currency)} at day-ahead prices. Homes "
            f"were between {_signed(float(low_k))} and {_signed(float(high_k))} K from their own "
            "temperature. That is a simulation on fitted models, and no measurement."
        )
        found += _left_over("heat", scalar(backtest, "heater_stored_value"), currency)
    return found


def _left_over(what: str, value: float, currency: str) -> list[str]:
    if not abs(value) >= 0.005:
        return []
    return [
        f"They end with {'more' if value > 0 else 'less'} {what} than they began with, worth "
        f"{money(abs(value), currency)} at the mean price. The figure at day-ahead prices counts "
        "that, and the settled saving does not."
    ]


def cautions(backtest: xr.Dataset) -> list[str]:
    if not (coldest_k := scalar(backtest, "coldest_home_mean_k")) < -NOTABLE_K:
        return []
    return [
        f"A home was on average {fixed(-coldest_k, 2)} K colder, so some of the saving is comfort "
        "not given. Later days make that up; test a longer period."
    ]


def _signed(kelvin: float) -> str:
    return f"{kelvin:+z.2f}"
