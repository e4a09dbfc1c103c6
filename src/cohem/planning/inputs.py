"""Turn what a user names into a problem."""

from datetime import date
from pathlib import Path

from cohem.errors import InputError
from cohem.model.problem import Problem

DEFAULT_HOUSES = 100


def load_problem(
    source: Path | None, day: date | None = None, houses: int | None = None, seed: int = 0
) -> Problem:
    """A scenario (`.json`, `.zarr`), a portfolio's delivery day (`.toml`), or the neighbourhood."""
    kind = source.suffix.lower() if source else None
    if source and houses is not None:
        raise InputError(
            source, "--houses is for the generated neighbourhood; leave one of them out"
        )
    if day and kind != ".toml":
        raise InputError(
            source or "--date", "--date needs a portfolio (.toml); name one, or leave it out"
        )
    # Each kind imports only its own readers, to keep start-up short.
    if source is None:
        from cohem.scenarios.synthetic import neighbourhood

        return neighbourhood(DEFAULT_HOUSES if houses is None else houses, seed)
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
