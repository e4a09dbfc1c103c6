"""SVG paths in a square of `SIZE` that is stretched to the plot. Inputs run from 0 to 1, upward."""

import numpy as np
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats

SIZE = 4000


def line(x: Floats, y: Floats) -> str:
    """A line, broken where a value is missing. `h0` lets a lone point show as a dot."""
    return "".join(f"M{_points(x[run], y[run])}h0" for run in _runs(y))


def dots(x: Floats, y: Floats) -> str:
    """Strokes of no length: their round caps stay round however the plot is stretched."""
    return "".join(f"M{_points(x[[i]], y[[i]])}h0" for i in np.flatnonzero(np.isfinite(y)))


def area(x: Floats, low: Floats, high: Floats) -> str:
    return "".join(
        f"M{_points(x[run], high[run])} {_points(x[run][::-1], low[run][::-1])}z"
        for run in _runs(low + high)
    )


def boxes(left: ArrayLike, right: ArrayLike, bottom: ArrayLike, top: ArrayLike) -> str:
    sides = np.array(np.broadcast_arrays(left, right, bottom, top), float).reshape(4, -1)
    sides[2:] = 1 - sides[2:]
    whole = (sides[:, np.isfinite(sides).all(axis=0)] * SIZE).round().astype(int)
    return "".join(f"M{x0} {y0}H{x1}V{y1}H{x0}z" for x0, x1, y0, y1 in whole.T.tolist())


def _runs(values: Floats) -> list[slice]:
    changes = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(start, end) for start, end in changes.reshape(-1, 2)]


def _points(x: Floats, y: Floats) -> str:
    return " ".join(map(str, (np.column_stack([x, 1 - y]) * SIZE).round().astype(int).flat))
