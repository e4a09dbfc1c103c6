"""Axes: where values lie, as fractions of the plot from 0 to 1, and which of them are labelled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cohem.model.arrays import Floats
from cohem.report.wording import decimals_for, fixed, number, shortened

# What fits under a plot on a phone. A wider plot also shows the ticks marked `minor`.
NARROW_CHARACTERS = 42
MOST_INTERVALS = 6


class Tick(NamedTuple):
    at: float
    label: str
    minor: bool = False


@dataclass(frozen=True)
class Axis:
    """What a chart's values are laid along. Value i is at `at[i]`, between `edges[i : i + 2]`."""

    title: str
    ticks: list[Tick]
    at: Floats
    edges: Floats
    labels: list[str]


@dataclass(frozen=True)
class Scale:
    """A range of numbers. On a log scale, values of 0 or less have no place."""

    low: float
    high: float
    log: bool = False

    def at(self, values: ArrayLike) -> Floats:
        numbers = np.asarray(values, float)
        if self.log:
            numbers = np.log(np.where(numbers > 0, numbers, np.nan) / self.low)
            return numbers / math.log(self.high / self.low)
        return (numbers - self.low) / (self.high - self.low)

    def ticks(self) -> list[Tick]:
        if self.log:
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            leading = (1, 2, 5) if self.high / self.low <= 100 else (1,)
            values = [n * 10.0**p for p in powers[:: 1 + len(powers) // 9] for n in leading]
            labels = [number(value) for value in values]
        else:
            step = round_step(self.high - self.low)
            steps = range(math.floor(self.low / step), math.ceil(self.high / step) + 1)
            values = [n * step for n in steps]
            labels = _even_labels(values, step)
        pairs = zip(self.at(values), labels, strict=True)
        return [Tick(float(at), label) for at, label in pairs if -1e-9 <= at <= 1 + 1e-9]


def round_step(span: float, intervals: int = MOST_INTERVALS) -> float:
    """The least of 1, 2 or 5 times a power of ten that cuts a span into so many intervals."""
    power = 10.0 ** math.floor(math.log10(span / intervals))
    return next(n * power for n in (1, 2, 5, 10) if span / (n * power) <= intervals + 1e-9)


def scale_over(values: ArrayLike, *, log: bool = False, from_zero: bool = False) -> Scale:
    """A scale with round ends that holds all finite values."""
    numbers = np.asarray(values, float).ravel()
    numbers = numbers[np.isfinite(numbers) & (numbers > (0 if log else -np.inf))]
    low, high = (float(numbers.min()), float(numbers.max())) if numbers.size else (1.0, 1.0)
    if log:
        first = math.floor(math.log10(low))
        return Scale(10.0**first, 10.0 ** max(math.ceil(math.log10(high)), first + 1), log)
    if from_zero:
        low, high = min(low, 0.0), max(high, 0.0)
    # Labels have at most eight decimals, so a narrower range is drawn as one value.
    if high - low <= max(1e-9 * abs(low), 1e-9 * abs(high), 1e-7):
        low, high = (low - abs(low) / 10, high + abs(high) / 10) if abs(low) > 1e-6 else (0.0, 1.0)
    # Round ends widen the range, which may then take a longer step than they lie on.
    for _ in range(2):
        step = round_step(high - low)
        low, high = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
    return Scale(low, high)


def number_axis(title: str, values: ArrayLike, *, log: bool = False) -> Axis:
    """Points at rising numbers, which on a log axis must be positive."""
    numbers = np.asarray(values, float)
    low, high = float(numbers.min()), float(numbers.max())
    if low == high:
        return category_axis(title, [number(value, 6) for value in numbers])
    margin = (high / low) ** 0.02 if log else (high - low) * 0.02
    scale = Scale(low / margin, high * margin, log) if log else Scale(low - margin, high + margin)
    at, labels = scale.at(numbers), [number(value, 6) for value in numbers]
    ticks = scale.ticks()
    if len(numbers) <= MOST_INTERVALS + 1 and np.diff(at).min() > 0.13:
        ticks = [Tick(float(place), label) for place, label in zip(at, labels, strict=True)]
    edges = np.concatenate([[0.0], (at[1:] + at[:-1]) / 2, [1.0]])
    return Axis(title, thinned(ticks), at, edges, labels)


def bin_axis(title: str, edges: Floats) -> Axis:
    """Intervals of equal width between numbers."""
    scale = Scale(float(edges[0]), float(edges[-1]))
    ends = [fixed(edge, decimals_for(edges[1] - edges[0], 1)) for edge in edges]
    labels = [f"{low} to {high}" for low, high in pairwise(ends)]
    return interval_axis(title, thinned(scale.ticks()), scale.at(edges), labels)


def category_axis(title: str, names: Sequence[str], short: Sequence[str] | None = None) -> Axis:
    """Names side by side. `short` names go under the plot, and the full ones show on hover."""
    edges = np.linspace(0, 1, len(names) + 1)
    room = max(NARROW_CHARACTERS // len(names), 12)
    ticks = [
        Tick((index + 0.5) / len(names), shortened(name, room))
        for index, name in enumerate(short or names)
    ]
    return interval_axis(title, thinned(ticks), edges, list(names))


def interval_axis(title: str, ticks: list[Tick], edges: Floats, labels: list[str]) -> Axis:
    return Axis(title, ticks, (edges[1:] + edges[:-1]) / 2, edges, labels)


def thinned(ticks: list[Tick]) -> list[Tick]:
    """Every so many ticks, so that labels touch neither on a phone nor on a laptop."""
    if len(ticks) < 2:
        return ticks
    closest = float(np.diff([tick.at for tick in ticks]).min())
    crowding = (max(len(tick.label) for tick in ticks) + 1) / (closest * NARROW_CHARACTERS)
    if crowding <= 1:
        return ticks
    kept = ticks[:: math.ceil(crowding / 2)]
    return [tick._replace(minor=index % 2 == 1) for index, tick in enumerate(kept)]


def _even_labels(values: list[float], step: float) -> list[str]:
    """Labels with the same decimals, in thousands or millions where that saves room."""
    largest = max(map(abs, values))
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if largest >= max(size, 1e5) and step >= size / 100:
            decimals = decimals_for(step / size, 1)
            return [fixed(value / size, decimals) + suffix if value else "0" for value in values]
    return [fixed(value, decimals_for(step, 1)) for value in values]
