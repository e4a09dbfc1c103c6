"""The page of a backtest."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from cohem.report import backtest_findings as findings
from cohem.report import car_findings, colours, store_findings
from cohem.report.axes import Axis
from cohem.report.charts import Band, Chart, Curve, bar_chart, line_chart, stored_steps
from cohem.report.comparison import saving_share, scalar, share_or_money
from cohem.report.devices import charge_chart, power_chart, warmth_chart
from cohem.report.page import KeyFigure, Page, PageTable, Section, peak_figure, tone_of
from cohem.report.time_axes import (
    DAY_MINUTES,
    clock_axis,
    date_axis,
    date_name,
    local_times,
    local_title,
    time_axis,
)
from cohem.report.wording import counted, fixed, money, number, percent, titled
from cohem.store.datasets import read_dataset

# A longer period is averaged over hours or days, so that its lines can still be told apart.
MOST_POINTS = 400
AVERAGED_HOURS = (1, 2, 3, 6, 24, 168)


def backtest_page(folder: Path) -> Page:
    backtest = read_dataset(folder / "backtest.zarr", "backtest")
    attrs, days = backtest.attrs, date_axis(backtest["date"])
    by_time = backtest[[name for name, v in backtest.data_vars.items() if v.dims == ("time",)]]
    mean_day, clock = _mean_day(by_time)
    forecast = [_error_by_day(backtest, days), _forecast(backtest, mean_day, clock)]
    has_deadlines = findings.has_jobs(backtest) and not car_findings.is_uncertain(backtest)
    on_time = ", and no job was late" * has_deadlines
    return Page(
        kind="Backtest",
        title=attrs["name"],
        headline=findings.headline(backtest),
        facts=[
            findings.period(backtest),
            *(
                [counted(int(backtest["requests"]), "request")]
                if findings.has_jobs(backtest)
                else []
            ),
            *store_findings.facts(backtest),
            f"{number(findings.total(backtest, 'energy_kwh'))} kWh",
        ],
        figures=_figures(backtest),
        cautions=findings.cautions(backtest),
        all_clear=f"The saving is more than chance{on_time}.",
        warnings=attrs["warnings"],
        sections=[
            Section(
                "Saving",
                [
                    _saving_by_day(backtest, days),
                    summed_saving_chart(backtest),
                    PageTable(findings.table(backtest), notes=findings.notes(backtest)),
                ],
            ),
            *car_findings.sections(backtest),
            Section(
                "Bid against actual load",
                [
                    _whole_period(by_time),
                    _bid_chart("The average day", mean_day, clock),
                    _worst_day(backtest, by_time),
                    _peaks(backtest, days),
                    _prices(backtest, mean_day, clock),
                ],
            ),
            *_devices(backtest, by_time, mean_day, clock),
            *[Section("Forecast error", forecast)] * findings.has_own_load(backtest),
            Section("Day by day", [_days_table(backtest, days)]),
        ],
        footer=f"Backtested by cohem {attrs['package_version']}.",
    )


def summed_saving_chart(backtest: xr.Dataset) -> Chart:
    def summed(part: str) -> np.ndarray:
        return np.nancumsum(backtest[f"unscheduled_{part}"] - backtest[part])

    series = [
        Curve("Settled", summed("cost"), colours.PLAN),
        Curve("On day-ahead", summed("day_ahead_cost"), colours.SUPPLY, "thin"),
        Curve("On imbalance", summed("imbalance_cost"), colours.ADVERSE, "dashed"),
    ]
    if "wear_cost" in backtest:
        series.append(Curve("Wear", -backtest["wear_cost"].cumsum(), colours.UNSCHEDULED, "dashed"))
    if "selfish_cost" in backtest:
        selfish = np.nancumsum(backtest["unscheduled_cost"] - backtest["selfish_cost"])
        series.append(Curve("If selfish", selfish, colours.SELFISH, "dashed"))
    if "undelivered_cost" in backtest:
        later = -backtest["undelivered_cost"].cumsum()
        series.append(Curve("Bought later", later, colours.FORECAST, "dashed"))
    unit = titled("Saving", backtest.attrs["currency"])
    return line_chart("Saving, summed", date_axis(backtest["date"]), unit, series)


def _figures(backtest: xr.Dataset) -> list[KeyFigure]:
    currency, interval = backtest.attrs["currency"], findings.interval(backtest)
    cost, unscheduled = (findings.total(backtest, name) for name in ("cost", "unscheduled_cost"))
    saving = share_or_money(saving_share(cost, unscheduled), unscheduled - cost, currency)
    low, high = scalar(backtest, "saving_low"), scalar(backtest, "saving_high")
    tone = tone_of(low > 0, high < 0) if interval else "plain"
    delay = fixed(scalar(backtest, "delay_mean_minutes"), 0)
    waited = KeyFigure("Mean delay", delay, "min", f"{int(backtest['late_requests']):,} late")
    error = number(scalar(backtest, "forecast_error_kw"))
    error_note = "; ".join(filter(None, ["mean absolute", findings.forecast_bias(backtest)]))
    return [
        KeyFigure("Settled cost", money(cost), currency, f"unscheduled {money(unscheduled)}"),
        KeyFigure("Saving", *saving, interval and f"95%: {interval}", tone),
        peak_figure(*findings.peaks_kw(backtest)),
        *(car_findings.figures(backtest) or [waited] * findings.has_jobs(backtest)),
        *store_findings.figures(backtest),
        *[KeyFigure("Forecast error", error, "kW", error_note)] * findings.has_own_load(backtest),
    ]


def _saving_by_day(backtest: xr.Dataset, days: Axis) -> Chart:
    saving = (backtest["unscheduled_cost"] - backtest["cost"]).to_numpy()
    return bar_chart(
        "Saving by day",
        days,
        titled("Saving", backtest.attrs["currency"]),
        [Curve("Settled", saving, colours.PLAN)],
        loss_colour=colours.ADVERSE,
        note=f"Coordination saved on {(saving > 0).sum():,} of {counted(len(saving), 'day')}.",
    )


def _bid_chart(title: str, loads: xr.Dataset, time: Axis, note: str = "") -> Chart:
    series = [
        Curve("Actual load", loads["load_kw"], colours.PLAN),
        Curve("Bid", loads["bid_kw"], colours.SUPPLY, "thin", steps=True),
        Curve("Unscheduled", loads["unscheduled_load_kw"], colours.UNSCHEDULED, "thin"),
        *stored_steps(loads, "feeder_limit_kw", "Feeder limit", colours.ADVERSE, "dashed"),
    ]
    return line_chart(title, time, "Power, kW", series, note=note)


def _devices(
    backtest: xr.Dataset, by_time: xr.Dataset, mean_day: xr.Dataset, clock: Axis
) -> list[Section]:
    capacity_kwh, band_k = (scalar(backtest, n) for n in ("battery_capacity_kwh", "comfort_band_k"))
    each = _slots_each(by_time)
    parts, time = by_time.coarsen(time=each, boundary="pad"), time_axis(by_time, each)
    # A mean would hide how near to its limit a home has come.
    period = parts.mean()
    if "warmer_min_k" in period:
        period = period.assign(
            warmer_min_k=parts.min().warmer_min_k, warmer_max_k=parts.max().warmer_max_k
        )
    charts = [
        *power_chart("Power by kind of device, on the average day", mean_day, "load_kw", clock),
        *charge_chart("State of charge on the average day", mean_day, capacity_kwh, clock),
        *charge_chart("State of charge in the whole period", period, capacity_kwh, time),
        *warmth_chart("Temperature on the average day", mean_day, band_k, clock),
        *warmth_chart("Temperature in the whole period", period, band_k, time),
    ]
    return [Section("Devices", charts)] if charts else []


def _slots_each(by_time: xr.Dataset) -> int:
    slot_minutes, slots = by_time.attrs["slot_minutes"], by_time.sizes["time"]
    choices = [1, *(max(round(60 * hours / slot_minutes), 1) for hours in AVERAGED_HOURS)]
    return next((n for n in choices if slots / n <= MOST_POINTS), choices[-1])


def _whole_period(by_time: xr.Dataset) -> Chart:
    slot_minutes, each = by_time.attrs["slot_minutes"], _slots_each(by_time)
    means = by_time.coarsen(time=each, boundary="pad").mean()
    hours = number(each * slot_minutes / 60)
    note = f"Means over {hours} h, which hide shorter peaks." if each > 1 else ""
    return _bid_chart("The whole period", means, time_axis(by_time, each), note).widened()


def _mean_day(by_time: xr.Dataset) -> tuple[xr.Dataset, Axis]:
    """Means by the local clock, which puts both of a repeated hour in one place."""
    starts = local_times(by_time)
    means = by_time.to_dataframe().groupby(np.asarray(60 * starts.hour + starts.minute)).mean()
    edges = np.append(means.index, DAY_MINUTES)
    return means.to_xarray(), clock_axis(local_title(by_time), edges)


def _worst_day(backtest: xr.Dataset, by_time: xr.Dataset) -> Chart:
    dates = local_times(by_time).tz_localize(None).normalize()
    miss_kw = pd.Series(abs(backtest["load_kw"] - backtest["bid_kw"]).to_numpy()).groupby(dates)
    worst, by_kw = miss_kw.mean().idxmax(), miss_kw.mean().max()
    day = by_time.isel(time=dates == worst)
    note = f"On {date_name(worst)} the load missed the bid by {number(by_kw)} kW on average."
    return _bid_chart("The day furthest from its bid", day, time_axis(day), note)


def _peaks(backtest: xr.Dataset, days: Axis) -> Chart:
    series = [
        Curve("Actual load", backtest["peak_kw"], colours.PLAN),
        Curve("Unscheduled", backtest["unscheduled_peak_kw"], colours.UNSCHEDULED, "thin"),
    ]
    if "selfish_peak_kw" in backtest:
        series.append(Curve("Selfish", backtest["selfish_peak_kw"], colours.SELFISH, "dashed"))
    return line_chart("Peak by day", days, "Power, kW", series)


def _prices(backtest: xr.Dataset, mean_day: xr.Dataset, clock: Axis) -> Chart:
    price = Curve("Day-ahead", mean_day["day_ahead_price_per_mwh"], colours.SUPPLY, steps=True)
    unit = f"{titled('Price', backtest.attrs['currency'])} per MWh"
    return line_chart("Day-ahead price on the average day", clock, unit, [price])


def _error_by_day(backtest: xr.Dataset, days: Axis) -> Chart:
    error = Curve("Mean absolute error", backtest["forecast_mae_kw"], colours.FORECAST)
    note = "The forecast is of the unscheduled load, and is made at gate closure."
    return bar_chart("Error by day", days, "Mean absolute error, kW", [error], note=note)


def _forecast(backtest: xr.Dataset, mean_day: xr.Dataset, clock: Axis) -> Chart:
    series = [
        Curve("Forecast", mean_day["forecast_kw"], colours.FORECAST, "dashed"),
        Curve("Unscheduled", mean_day["unscheduled_load_kw"], colours.UNSCHEDULED),
    ]
    low, high = mean_day["forecast_p10_kw"], mean_day["forecast_p90_kw"]
    band = Band("10 to 90%", low, high, colours.FORECAST)
    held = percent(scalar(backtest, "forecast_coverage"))
    note = f"The band held {held} of all slots, and should hold 80%."
    title = "Forecast on the average day"
    return line_chart(title, clock, "Power, kW", series, bands=[band], note=note)


def _days_table(backtest: xr.Dataset, days: Axis) -> PageTable:
    currency = backtest.attrs["currency"]
    columns = {
        "Day": days.labels,
        titled("Cost", currency): map(money, backtest["cost"].to_numpy()),
        "Unscheduled": map(money, backtest["unscheduled_cost"].to_numpy()),
        "Saving": map(money, (backtest["unscheduled_cost"] - backtest["cost"]).to_numpy()),
        "Energy, kWh": (fixed(kwh, 0) for kwh in backtest["energy_kwh"].to_numpy()),
        "Peak, kW": (fixed(kw, 1) for kw in backtest["peak_kw"].to_numpy()),
        "Mean delay, min": (fixed(n, 0) for n in backtest["mean_delay_minutes"].to_numpy()),
    }
    if not findings.has_jobs(backtest):
        del columns["Mean delay, min"]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return PageTable(rows, f"Figures of {counted(len(days.labels), 'day')}", folded=True)
