"""The reproduction's own experiment: the joint bid when prices are not known."""

import xarray as xr

from cohem.report import colours
from cohem.report.axes import number_axis
from cohem.report.charts import Curve, line_chart
from cohem.report.page import PageTable, Section
from cohem.report.wording import counted, fixed, percent

ERROR_TITLE = "Price error's standard deviation, per MWh"


def price_error_section(found: xr.Dataset) -> Section:
    saving = 1 - found["joint_cost"].sum("day") / found["two_step_cost"].sum("day")
    errors = found["error_sd_per_mwh"].to_numpy()
    lines = {counted(int(n), "profile"): saving.sel(profiles=n) for n in found["profiles"]}
    hues = (colours.ADVERSE, colours.BOUND, colours.PLAN)
    series = [Curve(n, 100 * v, hue) for (n, v), hue in zip(lines.items(), hues, strict=True)]
    title = "Saving of a joint bid, against bidding first"
    rows = [[name, *map(percent, values.to_numpy())] for name, values in lines.items()]
    note = (
        "The paper takes prices as known. Here they average 100 per MWh, and vary from day to day "
        f"by {fixed(errors[-1], 0)}, so at the largest error the forecast knows only their usual "
        "shape. Imbalance costs 40 more, or earns 40 less. Of several profiles the auction takes "
        f"one. Means of {counted(found.sizes['day'], 'day')}, on errors that no bid has seen."
    )
    header = ["Error, per MWh", *(fixed(error, 0) for error in errors)]
    chart = line_chart(title, number_axis(ERROR_TITLE, errors), "%", series)
    return Section(
        "Beyond the paper: prices not yet known", [chart, PageTable([header, *rows], title, [note])]
    )
