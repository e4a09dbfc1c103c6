"""What a stored sweep says, in words. Points are ranked by saving, which compares across fleets."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import xarray as xr

from cohem.model.arrays import Floats
from cohem.report.comparison import excess_share, saving_share
from cohem.report.wording import (
    counted,
    fixed,
    listed,
    money,
    percent,
    printable,
    shortened,
    titled,
)

MOST_ERRORS = 5


class SweepFigures:
    """A sweep's figures as arrays with one axis a parameter, NaN where a point has none."""

    def __init__(self, sweep: xr.Dataset) -> None:
        self.sweep = sweep
        self.parameters = [str(name) for name in sweep["status"].dims]
        self.labels = {name: list(map(spelled, sweep[name].to_numpy())) for name in self.parameters}
        self.done = sweep["status"].to_numpy() == "done"
        self.currency = printable(sweep.attrs.get("currency", ""))
        cost, unscheduled = self["expected_cost"], self["unscheduled_cost"]
        share = saving_share(cost, unscheduled)
        self.in_shares = bool(np.isfinite(share[self.done]).all())
        self.saving = share if self.in_shares else unscheduled - cost
        self.gap = excess_share(cost, self["lower_bound"])
        order = np.argsort(-np.ravel(self.saving), kind="stable")
        self.ranked = order[np.ravel(self.done)[order]]

    def __getitem__(self, name: str) -> Floats:
        if name not in self.sweep:
            return np.full(self.done.shape, np.nan)
        return np.where(self.done, self.sweep[name].transpose(*self.parameters).to_numpy(), np.nan)

    def values_at(self, point: int) -> list[str]:
        """The parameters' values at a point, which is counted in row-major order."""
        place = np.unravel_index(point, self.done.shape)
        return [names[i] for names, i in zip(self.labels.values(), place, strict=True)]

    def name_of(self, point: int) -> str:
        pairs = zip(self.parameters, self.values_at(point), strict=True)
        return ", ".join(f"{printable(name)}={value}" for name, value in pairs)

    def saving_text(self, saving: float) -> str:
        return percent(saving) if self.in_shares else money(saving, self.currency)


def spelled(value: object) -> str:
    """A parameter's value as it is written in a file."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else shortened(printable(value), 60)


def headline(points: SweepFigures) -> str:
    if not len(points.ranked):
        return f"No point of this sweep finished: {points.done.size:,} failed."
    best, worst = (points.saving_text(points.saving.flat[i]) for i in points.ranked[[0, -1]])
    count = counted(len(points.ranked), "point" if points.done.all() else "finished point")
    if best == worst:
        return f"Over {count}, the saving against no scheduling is {best}."
    return (
        f"Over {count}, the saving against no scheduling runs from {worst} to {best}, "
        f"and is highest at {points.name_of(points.ranked[0])}."
    )


def table(points: SweepFigures, most_rows: int) -> list[list[str]]:
    columns: dict[str, tuple[Floats, Callable[[float], str]]] = {
        titled("Expected cost", points.currency): (points["expected_cost"], money),
        "Saving": (points.saving, points.saving_text),
        "Above bound": (points.gap, percent),
        "Peak, kW": (points["peak_kw"], lambda kw: fixed(kw, 1)),
        "Mean delay, min": (points["mean_delay_minutes"], lambda minutes: fixed(minutes, 0)),
    }
    rows = [[*map(printable, points.parameters), *columns]]
    for point in points.ranked[:most_rows]:
        figures = (spell(values.flat[point]) for values, spell in columns.values())
        rows.append([*points.values_at(point), *figures])
    return rows


def notes(points: SweepFigures, most_rows: int) -> list[str]:
    found = []
    if len(points.ranked) > most_rows:
        found.append(
            f"Of {len(points.ranked):,} points the {most_rows} that save most are listed; "
            "sweep.zarr holds them all."
        )
    if not points.in_shares:
        found.append("Savings are amounts, not shares, because some costs are zero or negative.")
    return found


def cautions(points: SweepFigures) -> list[str]:
    """Failures, grouped by their cause, and points at which the plan loses jobs."""
    failed, errors = defaultdict(list), points.sweep["error"].transpose(*points.parameters)
    for point in np.flatnonzero(~points.done):
        failed[str(errors.to_numpy().flat[point])].append(int(point))
    found = []
    for error, where in sorted(failed.items(), key=lambda item: -len(item[1]))[:MOST_ERRORS]:
        names = listed((f"({points.name_of(point)})" for point in where), 2)
        place = f" at {names}" if points.parameters else ""
        cause = shortened(printable(error), 400)
        found.append(f"{counted(len(where), 'point')} failed{place}: {cause}")
    if len(failed) > MOST_ERRORS:
        others = counted(len(failed) - MOST_ERRORS, "other cause")
        found.append(f"More points failed, of {others}; see `error` in sweep.zarr.")
    lost = points["lost_job_share"]
    if losing := int((lost >= 5e-5).sum()):
        most = float(np.nanmax(lost))
        found.append(
            f"At {counted(losing, 'point')} requests to a busy machine are dropped: up to "
            f"{percent(most)} of the jobs are lost, so the costs compare unequal work."
        )
    return found
