"""Names for the array types that the library passes around."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Masks = NDArray[np.uint16]
Texts = NDArray[np.object_]


def offsets(counts: Any) -> Ints:
    """Where each of consecutive runs of the given lengths starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def members(counts: Any, chosen: Ints) -> Ints:
    """The rows of the `chosen` ones of consecutive runs of the given lengths, in their order."""
    moved = offsets(counts[chosen])
    return np.arange(moved[-1]) + np.repeat(offsets(counts)[chosen] - moved[:-1], counts[chosen])


def series_rows(series: Sequence[ArrayLike], slots: int) -> Floats:
    """(series, slot), where a series may be a single number."""
    table = np.empty((len(series), slots))
    for row, value in zip(table, series, strict=True):
        row[:] = value
    return table
