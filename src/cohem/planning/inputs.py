"""Turn what a user names into a problem."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from cohem.errors import InputError
from cohem.model.problem import Problem

DEFAULT_HOUSES = 100


def load_problem(
    source: Path | Mapping[str, Any] | None,
    day: date | None = None,
    houses: int | None = None,
    seed: int = 0,
) -> Problem:
    """A scenario (`.json`, `.zarr` or a mapping), a portfolio's day, or the neighbourhood."""
    kind = source.suffix.lower() if isinstance(source, Path) else None
    named = "scenario" if isinstance(source, Mapping) else source
    if named and houses is not None:
        raise InputError(
            named, "--houses is for the generated neighbourhood; leave one of them out"
        )
    if day and kind != ".toml":
        raise InputError(
            named or "--date", "--date needs a portfolio (.toml); name one, or leave it out"
        )
    # Each kind imports only its own readers, to keep start-up short.
    if source is None:
        from cohem.scenarios.synthetic import neighbourhood

        return neighbourhood(DEFAULT_HOUSES if houses is None else houses, seed)
    if isinstance(source, Mapping):
        from cohem.scenarios.json_file import scenario_from_mapping

        return scenario_from_mapping(source)
    if kind == ".json":
        from cohem.scenarios.json_file import read_scenario

        return read_scenario(source)
    if kind == ".zarr":
        from cohem.scenarios.columnar import read_columnar

        return read_columnar(source)
    if kind != ".toml":
        raise InputError(source, "name a scenario (.json or .zarr) or a portfolio (.toml)")
    if day is None:
        raise InputError(
            source, "a portfolio is planned for one delivery day; add --date YYYY-MM-DD"
        )
    from cohem.portfolio.day import bid_problem

    return bid_problem(source, day)
