"""Charts of what each kind of device does: its power, its charge, and its temperature."""

import xarray as xr

from cohem.report import colours
from cohem.report.axes import Axis
from cohem.report.charts import Band, Chart, Curve, line_chart
from cohem.report.comparison import scalar
from cohem.report.wording import power_unit

KINDS = {
    "charging": ("Pausable charging", colours.OTHERS[0]),
    "batteries": ("Batteries", colours.OTHERS[1]),
    "heaters": ("Heaters", colours.OTHERS[4]),
    "solar": ("Solar", colours.OTHERS[3]),
}


def power_chart(title: str, loads: xr.Dataset, total: str, time: Axis) -> list[Chart]:
    """The load `total` by kind of device. With one kind alone there is nothing to tell apart."""
    parts = {kind: loads[f"{kind}_load_kw"] for kind in KINDS if f"{kind}_load_kw" in loads}
    if not parts:
        return []
    series = [(KINDS[kind][0], values, KINDS[kind][1], "line") for kind, values in parts.items()]
    for variable, name, kind in (
        ("solar_available_kw", "Solar, if not curtailed", "solar"),
        ("unscheduled_heaters_load_kw", "Heaters, unscheduled", "heaters"),
    ):
        if variable in loads:
            sign = -1 if kind == "solar" else 1
            series.append((name, sign * loads[variable], KINDS[kind][1], "dashed"))
    largest_kw = max(float(abs(values).max()) for _, values, *_ in series)
    rest_kw = loads[total] - sum(parts.values())
    if abs(rest_kw).max() > 1e-4 * largest_kw:
        series.append(("All other load", rest_kw, colours.UNSCHEDULED, "thin"))
    if len(series) == 1:
        return []
    size, unit = power_unit(largest_kw)
    curves = [Curve(name, kw / size, colour, style) for name, kw, colour, style in series]  # type: ignore[arg-type]
    note = "Power below zero is fed in." if parts.keys() & {"batteries", "solar"} else ""
    return [line_chart(title, time, f"Power, {unit}", curves, note=note).widened()]


def charge_chart(title: str, levels: xr.Dataset, capacity_kwh: float, time: Axis) -> list[Chart]:
    if "battery_charge_kwh" not in levels:
        return []
    share = 100 * levels["battery_charge_kwh"] / capacity_kwh
    series = [
        Curve("All batteries", share, KINDS["batteries"][1]),
        Curve("Full", 100, colours.UNSCHEDULED, "dashed"),
    ]
    return [line_chart(title, time, "State of charge, %", series)]


def plan_device_charts(plan: xr.Dataset, time: Axis) -> list[Chart]:
    charts = power_chart("Power by kind of device", plan, "expected_load_kw", time)
    charts += charge_chart("State of charge", plan, scalar(plan, "battery_capacity_kwh"), time)
    for place, title in (("room", "Room temperature"), ("tank", "Water temperature")):
        if f"{place}_temperature_c" in plan:
            mean = Curve("Planned", plan[f"{place}_temperature_c"], KINDS["heaters"][1])
            band = Band("Allowed", plan[f"{place}_min_c"], plan[f"{place}_max_c"], colours.PLAN)
            note = f"Means over the heated {place}s. Each has its own band."
            unit = "Temperature, °C"
            charts.append(
                line_chart(title, time, unit, [mean], bands=[band], from_zero=False, note=note)
            )
    return charts


def warmth_chart(title: str, levels: xr.Dataset, band_k: float, time: Axis) -> list[Chart]:
    """How much warmer the homes were than they would have been."""
    if "warmer_mean_k" not in levels:
        return []
    colour = KINDS["heaters"][1]
    series = [
        Curve("Mean of the homes", levels["warmer_mean_k"], colour),
        Curve("Upper limit", band_k, colours.UNSCHEDULED, "dashed"),
        Curve("Lower limit", -band_k, colours.UNSCHEDULED, "dashed"),
    ]
    band = Band("Coldest to warmest", levels["warmer_min_k"], levels["warmer_max_k"], colour)
    note = "Against what each home would have had. Unless it is steered, that is simulated."
    return [line_chart(title, time, "Warmer by, K", series, bands=[band], note=note)]
