"""What every reader returns."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class ReadResult:
    """A clean table, in time order and with times in UTC, and an account of how it was read.

    `notes` say how the file was understood; `warnings` count odd rows and say what was done to
    them. `currency` is the ISO code of a price file's currency, where it is stated.
    """

    table: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    currency: str | None = None
