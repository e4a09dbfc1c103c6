"""Costs set against each other. A cost may be zero or negative, and then a share would mislead."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats
from cohem.report.wording import money, number, percent, power_unit

NOTABLE_PEAK_RATIO = 1.2
PEAK_REMEDY = "If the network cannot carry that, set feeder_limit_kw."


def scalar(dataset: xr.Dataset, name: str) -> float:
    """A stored number, or NaN where the dataset has none."""
    return float(dataset[name]) if name in dataset else math.nan


def saving_share(cost: ArrayLike, baseline: ArrayLike) -> Floats:
    """The share of the baseline that is saved; NaN unless both are costs, and not earnings."""
    return -excess_share(cost, baseline)


def excess_share(cost: ArrayLike, floor: ArrayLike) -> Floats:
    """How far a cost lies above another, as a share of that; NaN unless both are costs."""
    costs, floors = np.asarray(cost, float), np.asarray(floor, float)
    return costs / np.where((floors > 1e-9) & (costs >= 0), floors, np.nan) - 1


def difference(cost: float, baseline: float, currency: str) -> str:
    """The size of a difference, as `30.70 EUR (7.6%)`."""
    share = abs(float(excess_share(cost, baseline)))
    amount = money(abs(cost - baseline), currency)
    return f"{amount} ({percent(share)})" if math.isfinite(share) else amount


def raised_peak(peak_kw: float, unscheduled_kw: float) -> str:
    """`from 100 to 180 kW` where coordination raises the peak notably, and else nothing."""
    size, unit = power_unit(peak_kw)
    words = f"from {number(unscheduled_kw / size)} to {number(peak_kw / size)} {unit}"
    return words if peak_kw > NOTABLE_PEAK_RATIO * unscheduled_kw > 0 else ""


def share_or_money(share: Floats, amount: float, currency: str) -> tuple[str, str]:
    """A figure and its unit: the share where there is one, and else the amount."""
    return (percent(float(share)), "") if np.isfinite(share) else (money(amount), currency)
