"""What a stored backtest says of cars whose departure was not known."""

from dataclasses import replace

import numpy as np
import xarray as xr

from cohem.report import colours
from cohem.report.axes import number_axis
from cohem.report.charts import Curve, line_chart
from cohem.report.comparison import scalar
from cohem.report.page import KeyFigure, PageTable, Section, tone_of
from cohem.report.wording import counted, fixed, money, number, percent, printable


def is_uncertain(backtest: xr.Dataset) -> bool:
    return "short_share" in backtest and bool(backtest["sessions"])


def figures(backtest: xr.Dataset) -> list[KeyFigure]:
    if not is_uncertain(backtest):
        return []
    promise = scalar(backtest, "max_short_share")
    note = f"promised at most {percent(promise)}" if promise > 0 else "over 1 kWh missing"
    share = fixed(100 * scalar(backtest, "short_share"), 1)
    return [KeyFigure("Sessions short", share, "%", note, tone_of(False, _is_broken(backtest)))]


def notes(backtest: xr.Dataset) -> list[str]:
    if not is_uncertain(backtest):
        return []
    sessions, short, drivers, hit, again, worst = (
        int(backtest[name])
        for name in (
            *("sessions", "short_sessions", "drivers", "short_drivers"),
            *("repeatedly_short_drivers", "worst_driver_short_sessions"),
        )
    )
    found = f"Of {counted(sessions, 'session')}, {short:,} left over 1 kWh short"
    if short:
        found += (
            f" ({percent(short / sessions)}), by {number(scalar(backtest, 'short_median_kwh'))} "
            f"kWh in the median. That befell {hit:,} of {counted(drivers, 'driver')}, {again:,} of "
            f"them more than once, and none more than {counted(worst, 'time')}"
        )
    cost = money(float(backtest["undelivered_cost"].sum()), printable(backtest.attrs["currency"]))
    if (believed := scalar(backtest, "believed_short_share")) >= 0:
        found += f". Had the drivers' statements been believed, {percent(believed)} would have"
    return [
        f"{found}.",
        f"{number(float(backtest['undelivered_kwh'].sum()))} kWh were not delivered. The costs "
        f"include {cost} to buy them later.",
    ]


def cautions(backtest: xr.Dataset) -> list[str]:
    if not (is_uncertain(backtest) and _is_broken(backtest)):
        return []
    share, promise = (percent(scalar(backtest, n)) for n in ("short_share", "max_short_share"))
    return [f"{share} of the sessions left short, where max_short_share promises {promise}."]


def sections(backtest: xr.Dataset) -> list[Section]:
    if "promise" not in backtest.dims or not is_uncertain(backtest):
        return []
    promises, short, saving = (
        backtest[name].to_numpy()
        for name in ("promise", "promise_short_share", "promise_saving_share")
    )
    own_short, own_saving = (scalar(backtest, n) for n in ("short_share", "spot_saving_share"))
    # Charging on plug-in saves nothing and leaves nobody short.
    at, known = np.unique(np.append(0.0, short), return_index=True)
    shares = np.union1d(at, own_short)
    tried = np.interp(shares, at, np.append(0.0, saving)[known], right=np.nan)
    axis = number_axis("Sessions short, %", 100 * shares)
    series = [
        Curve(
            "This backtest",
            np.where(shares == own_short, 100 * own_saving, np.nan),
            colours.PLAN,
            "dots",
        ),
        Curve("Other promises", 100 * tried, colours.UNSCHEDULED, "thin"),
    ]
    chart = line_chart(
        "Saving against sessions short",
        replace(axis, labels=[f"{percent(share)} short" for share in shares]),
        "Saving at day-ahead prices, %",
        series,
        note="Other promises are tried on the cars alone, at day-ahead prices and with no bid.",
    )
    rows = zip(*(map(percent, column) for column in (promises, short, saving)), strict=True)
    table = PageTable([["max_short_share", "Sessions short", "Saving"], *map(list, rows)])
    return [Section("Choosing a promise", [chart, table])]


def _is_broken(backtest: xr.Dataset) -> bool:
    """By more than chance: two standard deviations of a count."""
    allowed = scalar(backtest, "max_short_share") * int(backtest["sessions"])
    return bool(int(backtest["short_sessions"]) > allowed + 2 * allowed**0.5)
