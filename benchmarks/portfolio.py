"""A retailer's commands on a log of sessions: a large bid, and a backtest."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import xarray as xr
from platformdirs import user_cache_path

from benchmarks.made_up import Period, enlarged
from benchmarks.timing import COHEM, Row, gap, process_seconds_and_gb, scalar_seconds_a_house


class _Bid(NamedTuple):
    """`seconds` are those of a first reading of the log, and `again` those of a later day's."""

    size: str
    houses: int
    seconds: float
    again: float
    gb: float
    gap: str


def _bid(period: Period, copies: int) -> _Bid:
    with TemporaryDirectory() as name:
        folder = Path(name)
        path, houses, sessions = enlarged(period.portfolio, copies, folder)
        # No piece of the log is known yet, while the kernels are.
        kernels = user_cache_path("cohem", appauthor=False) / "kernels"
        kernels.mkdir(parents=True, exist_ok=True)
        (folder / "cohem").mkdir()
        (folder / "cohem" / "kernels").symlink_to(kernels)
        command = [*COHEM, "bid", path, "--date", str(period.last), "--direct", "--out"]
        (first, gb), (again, _) = (
            process_seconds_and_gb([*command, folder / out], os.environ | {"XDG_CACHE_HOME": name})
            for out in ("first", "again")
        )
        found = gap(folder / "first" / str(period.last) / "bid")
    return _Bid(f"{houses:,} houses and {sessions:,} sessions", houses, first, again, gb, found)


def bid(period: Period) -> Iterator[Row]:
    _bid(period, 10)  # compiles
    large, larger, scalar = _bid(period, 100), _bid(period, 1000), scalar_seconds_a_house()
    yield (
        f"`cohem bid --direct`, {large.size}",
        f"{large.seconds / (large.houses * scalar):.1f} scalar passes ({large.seconds:.1f} s), "
        f"{large.gb:.1f} GB, {large.gap}",
    )
    yield (
        f"The same with {larger.size}",
        f"{larger.seconds / large.seconds:.1f} × that ({larger.seconds:.0f} s), "
        f"{larger.gb:.1f} GB, {larger.gap}",
    )
    yield "Those two with the log read before", f"{large.again:.1f} s and {larger.again:.0f} s"


def backtest(period: Period) -> Iterator[Row]:
    command = [*COHEM, "backtest", period.portfolio, "--direct", "--from", str(period.first)]
    with TemporaryDirectory() as folder:
        # The first day alone compiles.
        process_seconds_and_gb([*command, "--to", str(period.first), "--out", f"{folder}/day"])
        out = Path(folder, "all")
        taken, _ = process_seconds_and_gb([*command, "--to", str(period.last), "--out", out])
        found = xr.load_dataset(out / "backtest.zarr", engine="zarr", consolidated=False)
    size = f"{found.sizes['date']} days and {int(found.requests):,} sessions"
    yield (
        f"`cohem backtest --direct`, {size}",
        f"{taken / scalar_seconds_a_house() / 1e6:.2f} million scalar passes of one house "
        f"({taken:.0f} s), saving {float(found.saving_share):.1%}",
    )
