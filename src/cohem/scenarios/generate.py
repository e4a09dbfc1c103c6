"""Write the synthetic neighbourhood as a scenario, in either form."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from cohem.arguments import naming_arguments
from cohem.coordination.shards import Shard
from cohem.errors import InputError
from cohem.model.devices import ShardContext, groups_of
from cohem.model.fleet import Fleet
from cohem.model.market import Market
from cohem.model.problem import precision_for
from cohem.scenarios.columnar import write_columnar
from cohem.scenarios.json_output import market_document, scenario_text
from cohem.scenarios.synthetic import neighbourhood, paper_market
from cohem.store.folders import new_folder, write_file

MAX_JSON_HOUSES = 20_000
PART_HOUSES = 16_384


@naming_arguments
def generate(
    out: Path | str,
    houses: int,
    *,
    seed: int = 0,
    shares: Mapping[str, float] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the paper's neighbourhood as a `.json` scenario, or as `.zarr` for a large fleet.

    `shares` gives the share of houses with a `pausable_car`, `battery`, `heat_pump`, `tank` or
    `solar`.
    """
    out = Path(out)
    problem, kind = neighbourhood(houses, seed, shares), out.suffix.lower()
    if kind not in (".json", ".zarr"):
        raise InputError(out, "end the name in .json, or in .zarr for the columnar form")
    if kind == ".json" and houses > MAX_JSON_HOUSES:
        raise InputError(
            out, f"JSON serves up to {MAX_JSON_HOUSES:,} houses; end the name in .zarr"
        )
    base_kw, devices_kw = np.zeros((2, problem.grid.slots))
    context = ShardContext(problem.grid.slots, problem.grid.slot_hours, drop=False)

    def parts(size: int) -> Iterator[Fleet]:
        for first in range(0, houses, size):
            fleet = problem.fleet.part(first, min(first + size, houses))()
            as_planned = fleet.in_precision(precision_for(houses))
            shard = Shard(as_planned, groups_of(as_planned, context))
            base_kw[:] += as_planned.base_load_kw.sum(axis=0, dtype=float)
            devices_kw[:] += shard.load(shard.unscheduled()).mean
            yield fleet if kind == ".json" else as_planned

    def market() -> Market:
        return paper_market(base_kw, base_kw + devices_kw)

    if kind == ".json":
        (fleet,) = parts(houses)
        write_file(out, scenario_text(problem, market(), fleet), overwrite)
    else:
        with new_folder(out, overwrite) as folder:
            write_columnar(folder, parts(PART_HOUSES), lambda: market_document(problem, market()))
