"""What `cohem check` says of batteries and heat pumps."""

import pandas as pd

from cohem.portfolio.stores import StoreOutlook
from cohem.portfolio.thermal import STEP_HOURS
from cohem.report.wording import counted, fixed, percent, shortened

HOMES_SHOWN = 20


def describe_stores(outlook: StoreOutlook) -> list[str]:
    view, lines = outlook.view, []
    if len(batteries := view.batteries):
        count = len(batteries)
        lines.append(
            f"batteries: {count:,} in {counted(batteries.house.nunique(), 'house')}, "
            f"{batteries.capacity_kwh.sum():,.0f} kWh, {batteries.charge_kw.sum():,.0f} kW in and "
            f"{batteries.discharge_kw.sum():,.0f} kW out"
        )
    if outlook.heat:
        for source, homes in outlook.heat.homes.groupby("source", sort=False):
            moved = (homes.held == "").sum()
            lines.append(
                f"{source}: {counted(len(homes), 'home')}, of which {moved:,} can be moved on "
                f"{view.day}. The fit is of changes of temperature over {STEP_HOURS} hours:"
            )
            lines += _fits(homes)
    return lines + [warning for warning in view.warnings if warning.startswith("Does its best")]


def _fits(homes: pd.DataFrame) -> list[str]:
    """A table. Of many homes, it has those that are not moved and those that fit worst."""
    worst = homes.assign(moved=homes.held == "").sort_values(["moved", "explained"])
    rows = [["House", "kWh/K", "W/K", "Hours", "COP at 0 °C", "Explained", "Error, K", "Moved"]]
    for home in worst.iloc[:HOMES_SHOWN].sort_index().itertuples():
        capacity, loss = home.capacity_kwh_per_k, home.loss_kw_per_k
        model = [fixed(capacity, 1), fixed(1000 * loss, 0), fixed(capacity / loss, 0)]
        rows.append(
            [
                shortened(home.house, 30),
                *(model if home.moved else "---"),
                fixed(home.cop_at_0_c, 1),
                percent(home.explained),
                fixed(home.error_k, 2),
                "yes" if home.moved else f"no: {home.held}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(["", house.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), moved])
        for house, *figures, moved in rows
    ]
    if len(homes) > HOMES_SHOWN:
        lines.append(f"  The other {len(homes) - HOMES_SHOWN:,} fit better, or as badly.")
    return lines
