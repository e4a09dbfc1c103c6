"""What a portfolio's files hold, once they are read."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from cohem.errors import InputError
from cohem.portfolio.clock import MarketClock
from cohem.portfolio.heating import Heating
from cohem.portfolio.requests import (
    no_requests,
)
from cohem.portfolio.schema import Portfolio
from cohem.portfolio.series import TimeSeries
from cohem.portfolio.tables import Meter, Trace, Usage


class NotReadyError(InputError):
    """A file is missing, unreadable or behind. Unlike other bad input, waiting may mend it."""


@dataclass(frozen=True)
class Log:
    """The requests of one table. A trace also shows when it was `observed` and nothing ran.

    Up to `complete_until`, the control service would have seen any other request.
    """

    source: str
    table: Usage | Trace
    requests: pd.DataFrame
    observed: TimeSeries | None = None
    complete_until: float = float("-inf")


@dataclass(frozen=True)
class Metered:
    table: Meter
    power_kw: TimeSeries
    generates: bool


@dataclass(frozen=True)
class Inputs:
    """All that the files hold, the future included. Decisions see it only through `AsOf`.

    Prices are per MWh. `hashes` holds the SHA-256 of each file, by its path from the portfolio.
    """

    path: Path
    portfolio: Portfolio
    currency: str
    logs: list[Log]
    meters: list[Metered]
    batteries: pd.DataFrame
    charge_readings: pd.DataFrame
    heating: Heating | None
    weather: TimeSeries | None
    day_ahead: TimeSeries
    imbalance_buy: TimeSeries | None
    imbalance_sell: TimeSeries | None
    price_forecast: TimeSeries | None
    price_predictors: list[TimeSeries]
    accepted_kw: TimeSeries | None
    metered_kw: TimeSeries | None
    hashes: dict[str, str]
    notes: list[str]
    warnings: list[str]

    @property
    def name(self) -> str:
        return self.portfolio.name or self.path.stem

    @property
    def clock(self) -> MarketClock:
        return MarketClock(self.portfolio)

    @property
    def has_stores(self) -> bool:
        return bool(len(self.batteries) or self.heating)

    @cached_property
    def requests(self) -> pd.DataFrame:
        """The requests that the portfolio's customers really made, in time order."""
        real = [log.requests.iloc[: 0 if log.table.typical else None] for log in self.logs]
        if len(real) == 1:  # a long log is not worth a copy
            return real[0].reset_index(drop=True)
        return pd.concat(real or [no_requests()]).sort_values(
            "requested", kind="stable", ignore_index=True
        )

    @cached_property
    def whole_jobs(self) -> pd.DataFrame:
        """Those of `requests` that get a start."""
        requests = self.requests
        return requests[requests.leaves.isna()] if "leaves" in requests else requests

    @cached_property
    def sessions(self) -> pd.DataFrame | None:
        """Those of `requests` that get setpoints, if any log's do."""
        if "leaves" not in (requests := self.requests):
            return None
        # A row with neither a plug-out nor energy tells nothing yet.
        sessions = requests[requests.plug_out.notna() | (requests.leaves * requests.energy_kwh > 0)]
        following = sessions.groupby(["house", "machine"]).requested.shift(-1)
        return sessions.assign(leaves=np.fmin(sessions.leaves, following))
