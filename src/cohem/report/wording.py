"""Numbers and names as a reader should see them. A missing number is a dash, never 0."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

MISSING = "-"
# Control characters steer a terminal and are illegal in SVG; half a surrogate cannot be saved.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: object) -> str:
    """Users' text on one line, with a mark in place of each control character."""
    return _UNPRINTABLE.sub("\ufffd", re.sub("[\t-\r]+", " ", str(text)))


def shortened(text: str, characters: int) -> str:
    return text if len(text) <= characters else f"{text[: characters - 1]}…"


def fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else MISSING


def decimals_for(values: ArrayLike, digits: int = 4) -> int:
    """The decimals that give the largest of some values this many digits."""
    sizes = np.abs(np.asarray(values, float))
    largest = sizes[np.isfinite(sizes)].max(initial=0.0)
    return min(max(digits - 1 - math.floor(math.log10(largest)), 0), 8) if largest else 0


def number(value: float, digits: int = 3) -> str:
    """At least this many digits, and no trailing zeros."""
    if 0 < abs(value) < 1e-5:
        return f"{value:.2g}"
    text = fixed(value, decimals_for(value, digits))
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(value: float, currency: str = "") -> str:
    decimals = 0 if abs(value) >= 1e5 else 4 if 5e-5 <= abs(value) < 0.1 else 2
    text = fixed(value, decimals)
    return f"{text} {currency}" if currency and text != MISSING else text


def percent(share: float) -> str:
    if not math.isfinite(share):
        return MISSING
    return f"{fixed(100 * share, 2 if 5e-5 <= abs(share) < 1e-3 else 1)}%"


def power_unit(largest_kw: float) -> tuple[float, str]:
    """What to divide kW by, and the unit that results."""
    return (1000, "MW") if abs(largest_kw) >= 1e4 else (1, "kW")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Iterable[str], most: int = 3) -> str:
    """`a, b and c`, or `a, b, c and 4 more`."""
    names = list(items)
    *first, last = names if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def titled(quantity: str, unit: str) -> str:
    """`Cost, EUR`; a scenario names no currency."""
    return f"{quantity}, {unit}" if unit else quantity
