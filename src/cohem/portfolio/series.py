"""A price or a power over time, with gaps. Times are seconds since 1970."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from cohem.model.arrays import Floats, Ints
from cohem.model.grid import utc_text

HOUR, DAY = 3600, 86_400


def seconds_of(times: pd.Series) -> Floats:
    """UTC times as whole seconds, NaN where missing."""
    elapsed = times - pd.Timestamp(0, tz="UTC")
    return np.asarray(elapsed.dt.total_seconds().round(), float)


@dataclass(frozen=True)
class TimeSeries:
    """Values on intervals that are in order and do not overlap. `source` names it in messages."""

    source: str
    start: Floats
    end: Floats
    value: Floats
    # Where zeros were taken for placeholders and left out, from and to.
    placeholders: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, source: str, table: pd.DataFrame, column: str, scale: float = 1.0) -> Self:
        table = table.dropna(subset=column)
        values = table[column].to_numpy(float) * scale
        return cls(source, seconds_of(table.start), seconds_of(table.end), values)

    @property
    def last_second(self) -> float:
        return float(self.end[-1]) if len(self.end) else -np.inf

    def until(self, second: float) -> Self:
        """The intervals that have ended by then."""
        return self._rows(0, int(np.searchsorted(self.end, second, "right")))

    def on(self, edges: Ints | Floats, least_cover: float = 1.0) -> Floats:
        """The mean between each two edges, NaN unless this share of that time has a value."""
        near = self._rows(
            int(np.searchsorted(self.end, edges[0], "right")),
            int(np.searchsorted(self.start, edges[-1])),
        )
        if not len(near.start):
            return np.full(len(edges) - 1, np.nan)
        knots, length = np.column_stack([near.start, near.end]).ravel(), near.end - near.start

        def within(amounts: Floats) -> Floats:
            total = np.repeat(np.concatenate([[0.0], np.cumsum(amounts)]), 2)[1:-1]
            return np.diff(np.interp(edges, knots, total))

        wanted, covered = np.diff(edges), within(length)
        # Rounding takes out the running sum's noise, so that equal prices stay equal.
        mean = (within(near.value * length) / covered.round().clip(1)).round(8)
        return np.where(covered > least_cover * wanted - 0.5, mean, np.nan)

    def gap(self, edges: Ints, purpose: str) -> list[str]:
        """The fault, if any time between the first edge and the last has no value."""
        missing = np.isnan(self.on(edges)) if len(edges) > 1 else np.zeros(0, bool)
        if not missing.any():
            return []
        first = int(missing.argmax())
        last = first + int(np.append(missing[first:], False).argmin())
        more = ", nor in later gaps" if missing[last:].any() else ""
        remedy = "add it to the file, or choose another date"
        if any(begin < edges[last] and edges[first] < end for begin, end in self.placeholders):
            remedy = (
                "a whole day of zeros is taken as not yet published, so update the file, or set "
                "zero_days = true if they are real"
            )
        return [
            f"{self.source}: no value from {utc_text(edges[first])} to {utc_text(edges[last])}"
            f"{more}, which {purpose} needs; {remedy}"
        ]

    def _rows(self, first: int, last: int) -> Self:
        rows = slice(first, last)
        return replace(self, start=self.start[rows], end=self.end[rows], value=self.value[rows])
