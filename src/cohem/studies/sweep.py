"""Plan every point of a grid, and gather the results with a dimension for each parameter."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cohem.arguments import naming_arguments
from cohem.planning.variables import ITERATION, VARIABLES
from cohem.store.csv_output import write_csv
from cohem.store.datasets import stamp, write_dataset
from cohem.store.folders import new_folder
from cohem.studies.grids import SweepGrid, load_grid
from cohem.studies.jobs import Record
from cohem.studies.points import FIGURES, SERIES, SUMMARIES, point_jobs
from cohem.studies.study import Study

SWEEP_STORE, SWEEP_TABLE = "sweep.zarr", "sweep.csv"


@naming_arguments
def sweep(
    grid: Path | str | Mapping[str, Any],
    out: Path | str | None = None,
    *,
    overwrite: bool = False,
    show: Callable[[object], None] | None = None,
) -> xr.Dataset:
    """Plan every point of a sweep file, or of a mapping with its keys, in this process.

    Given `out`, points that are already there are not planned again, unless `overwrite`, and the
    dataset, a CSV and a report are written. A point that fails has the `status` "failed".
    """
    return sweep_study(grid).run(out, overwrite, show)


def sweep_study(grid: Path | str | Mapping[str, Any]) -> Study[xr.Dataset]:
    checked = load_grid(grid)
    gather = partial(sweep_dataset, checked)
    return Study("sweep", point_jobs(checked.points()), gather, _write)


def sweep_dataset(grid: SweepGrid, records: Sequence[Record]) -> xr.Dataset:
    """`records` are in the order of the grid's points. What a point lacks is NaN."""
    parameters = tuple(grid.dimensions)
    currencies = {record["currency"] for record in records if "currency" in record}
    currency = currencies.pop() if len(currencies) == 1 else ""
    described = {name: VARIABLES[name] for name in FIGURES}
    about = described | {name: ((), *SUMMARIES[name]) for name in SUMMARIES}
    about |= {name: VARIABLES[name] for name in SERIES}
    present = {name for record in records for name in record}
    sizes: dict[str, int] = {}
    for name in present.intersection(SERIES):
        (dim,), longest = VARIABLES[name].dims, max(len(r.get(name, ())) for r in records)
        sizes[dim] = max(sizes.get(dim, 0), longest)

    errors = np.array([record.get("error", "") for record in records], object).reshape(grid.shape)
    variables = {
        "status": xr.Variable(parameters, np.where(errors == "", "done", "failed").astype(object))
    }
    for name, (dims, units, meaning) in about.items():
        if name not in present and name not in ("expected_cost", "unscheduled_cost"):
            continue
        values = np.full((len(records), sizes[dims[0]] if dims else 1), np.nan)
        for row, record in zip(values, records, strict=True):
            found = np.ravel(record.get(name, ()))
            row[: len(found)] = found
        variables[name] = xr.Variable(
            (*parameters, *dims),
            values.reshape((*grid.shape, *(sizes[dim] for dim in dims))),
            {"units": units.replace("money", currency or "currency"), "long_name": meaning},
        )
    variables["error"] = xr.Variable(parameters, errors)
    coords = {name: _coordinate(list(labels)) for name, labels in grid.dimensions.items()}
    coords |= {dim: np.arange(sizes[dim]) + (dim == ITERATION) for dim in sorted(sizes)}
    warnings = dict.fromkeys(line for record in records for line in record.get("warnings", ()))
    attrs = {
        "name": grid.name,
        "fixed": json.dumps(grid.fixed, default=str),
        "currency": currency,
        "warnings": list(warnings),
    }
    return xr.Dataset(variables, coords, attrs | stamp("sweep"))


def _coordinate(labels: list[Any]) -> np.ndarray:
    if any(isinstance(label, str) for label in labels):
        return np.array(list(map(str, labels)), object)
    return np.array(labels)


def _write(out: Path, dataset: xr.Dataset) -> None:
    """The store, and the table of each point's figures. Each appears whole."""
    with new_folder(out / SWEEP_STORE, overwrite=True) as store:
        write_dataset(dataset, store)
    parameters = dataset["status"].dims
    figures = dataset.drop_dims([dim for dim in dataset.dims if dim not in parameters])
    table = figures.expand_dims("point").to_dataframe(["point", *parameters]).reset_index()
    write_csv(table.drop(columns="point"), out / SWEEP_TABLE)
