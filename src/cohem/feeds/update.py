"""Find what each price file lacks, ask for it, and write it in."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from filelock import FileLock

from cohem import wall_clock
from cohem.errors import InputError
from cohem.feeds.client import FeedClient, FeedError
from cohem.feeds.energinet import Energinet
from cohem.feeds.entsoe import Entsoe
from cohem.feeds.price_file import NO_PRICES, merged, only, read_price_file, write_price_file
from cohem.model.grid import utc_text
from cohem.portfolio.clock import ONE_DAY, MarketClock, check_date
from cohem.portfolio.schema import read_portfolio
from cohem.portfolio.series import DAY, TimeSeries
from cohem.portfolio.tables import PriceSeries

# As far back as the price forecast and the imbalance spreads look.
HISTORY_DAYS = {"day_ahead": 364, "imbalance": 75}
# A file's newest days are asked for again, because first figures are corrected.
RECHECKED_DAYS = {"day_ahead": 1, "imbalance": 7}
# ENTSO-E sends at most 100 series, and a day can have three.
DAYS_A_REQUEST = 31
PATIENCE_SECONDS = 60.0
_QUARTER = 900
_SERVICES: dict[str, type[Entsoe | Energinet]] = {"entsoe": Entsoe, "energinet": Energinet}


@dataclass(frozen=True)
class Fetched:
    """What became of one file. `added` and `corrected` count intervals."""

    path: Path
    added: int
    corrected: int
    ends: float
    warnings: list[str]

    def __str__(self) -> str:
        reach = f"prices up to {utc_text(self.ends)}" if np.isfinite(self.ends) else "no prices"
        return f"{self.path}: {self.added:,} added, {self.corrected:,} corrected; {reach}."


def fetch_prices(
    portfolio: Path | str,
    first: date | None = None,
    last: date | None = None,
    *,
    overwrite: bool = False,
) -> list[Fetched]:
    """Bring the file of every price table that has a `source` up to date.

    `first` and `last` are local days, both included. With `overwrite`, days that the files have are
    asked for too. If a service fails, all that did come is written, and then `FeedError` is raised.
    """
    path = Path(portfolio)
    clock = MarketClock(read_portfolio(path))
    for day in filter(None, (first, last)):
        check_date(day)
    if first and last and last < first:
        raise InputError("--to", f"{last} is before {first}; give the last day there")
    clients = {name: FeedClient(kind.name, PATIENCE_SECONDS) for name, kind in _SERVICES.items()}
    # Set up first, so that a fault of the user's shows before any request.
    updates = {
        table.file: _Update(path, clock, key, table, clients[table.source])
        for key, table in clock.portfolio.prices
        if isinstance(table, PriceSeries) and table.source
    }
    done, failures = [], []
    for update in updates.values():
        try:
            done.append(update.run(first, last, overwrite))
        except FeedError as error:
            failures.append(f"{update.path}: {error}")
    if failures:
        raise FeedError("\n".join(failures))
    return done


class _Update:
    def __init__(
        self, portfolio: Path, clock: MarketClock, key: str, table: PriceSeries, client: FeedClient
    ) -> None:
        self.path, self._clock = portfolio.parent / table.file[0], clock
        self._kind = "day_ahead" if key == "day_ahead" else "imbalance"
        self._stored, currency = read_price_file(self.path)
        stated = (clock.portfolio.currency or "").upper()
        self._currency = currency or (stated if len(stated) == 3 else None)
        self._service = _SERVICES[str(table.source)](table, key, self._currency, client)
        self._warnings: list[str] = []

    def run(self, first: date | None, last: date | None, overwrite: bool) -> Fetched:
        edges, new = self._edges(first, last), NO_PRICES
        wanted = np.isnan(self._stored.on(edges)) | overwrite
        wanted |= edges[:-1] >= self._stored.last_second - RECHECKED_DAYS[self._kind] * DAY
        try:
            for begins, ends in _requests(edges[:-1][wanted]):
                found = self._ask(begins, ends)
                # A service sends whole days of its own zone.
                if first:
                    found = only(found, found.end > edges[0])
                if last:
                    found = only(found, found.start < edges[-1])
                new = merged(new, found)
        finally:
            before, after = self._write(new)
        missing = edges[:-1][np.isnan(after.on(edges))]
        if not last:  # the newest are not late, but not yet due
            missing = missing[missing < min(after.last_second, wall_clock.now())]
        if len(missing):
            self._warnings.append(
                f"{self.path}: {self._service.name} has no price for {len(missing) / 4:,g} hours, "
                f"the first at {utc_text(missing[0])}; left out, and asked for again next time."
            )
        earlier = _values_at(before, new)
        added, same = np.isnan(earlier).sum(), np.isclose(earlier, new.value, 0, 1e-9).sum()
        corrected = len(earlier) - added - same
        return Fetched(self.path, int(added), int(corrected), after.last_second, self._warnings)

    def _edges(self, first: date | None, last: date | None) -> np.ndarray:
        """The quarter-hours to have."""
        clock = self._clock
        today = clock.day_of(wall_clock.now())
        last = last or max(today + ONE_DAY * (self._kind == "day_ahead"), first or today)
        begins = clock.midnight(first or last - HISTORY_DAYS[self._kind] * ONE_DAY)
        if not first and len(self._stored.end):
            begins = min(begins, int(self._stored.last_second) // _QUARTER * _QUARTER)
        return np.arange(begins, clock.midnight(last + ONE_DAY) + 1, _QUARTER)

    def _ask(self, begins: int, ends: int) -> TimeSeries:
        found, currency = self._service.prices(begins, ends)
        if not len(found.start):
            return found
        self._currency = self._currency or currency
        if currency != self._currency:
            raise FeedError(
                f"{self._service.name} gives these prices in {currency}, not {self._currency}; "
                "correct the key currency, or name a new file"
            )
        if self._kind == "day_ahead":
            days = np.array([self._clock.day_of(second) for second in found.start])
            for day in sorted(set(days) - set(days[found.value != 0])):
                if (found.end - found.start)[days == day].sum() > DAY / 2:
                    self._warnings.append(
                        f"{self.path}: All prices of {day} came as 0, which is no auction's "
                        "result; left out."
                    )
                    found, days = only(found, days != day), days[days != day]
        return found

    def _write(self, new: TimeSeries) -> tuple[TimeSeries, TimeSeries]:
        """The file's prices before and after."""
        if not len(new.start):
            return self._stored, self._stored
        with FileLock(self.path.with_name(f".{self.path.name}.lock")):
            before, _ = read_price_file(self.path)  # another run may have written meanwhile
            after = merged(before, new)
            if not np.array_equal(_values_at(before, new), new.value):
                write_price_file(self.path, after, str(self._currency))
        return before, after


def _values_at(prices: TimeSeries, others: TimeSeries) -> np.ndarray:
    """The price at the start of each of the other intervals, or NaN."""
    row = np.searchsorted(prices.end, others.start, "right")
    covers = np.append(prices.start, np.inf)[row] <= others.start
    return np.where(covers, np.append(prices.value, np.nan)[row], np.nan)


def _requests(quarters: np.ndarray) -> Iterator[tuple[int, int]]:
    """Periods that cover these quarter-hours, the newest first: the next bid needs those most."""
    # Gaps that lie within a day of each other are not worth a request each.
    for run in reversed(np.split(quarters, np.flatnonzero(np.diff(quarters) > DAY) + 1)):
        if len(run):
            for ends in range(run[-1] + _QUARTER, run[0], -DAYS_A_REQUEST * DAY):
                yield max(ends - DAYS_A_REQUEST * DAY, int(run[0])), ends
