"""A sweep's file: flat TOML, in which a list, or a table of named values, is a dimension."""

import datetime
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from cohem.coordination.settings import Settings
from cohem.errors import InputError, validation_faults
from cohem.locations import beside, is_address, locate
from cohem.model.problem import MAX_HOUSES
from cohem.readers.text import read_toml
from cohem.studies.changes import SERIES_KEYS, Changes

FORMAT_VERSION = 1
MAX_POINTS = 20_000
# As a value, this stands for leaving the key out.
DEFAULT = "default"
_PATHS = ("input", "edge_list")


class Source(BaseModel):
    """What is planned, as `cohem plan` names it."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    input: Path | None = Field(None, description="A scenario or a portfolio.")
    date: datetime.date | None = Field(None, description="A portfolio's delivery day.")
    houses: int | None = Field(
        None, ge=1, le=MAX_HOUSES, strict=True, description="Without `input`: houses to generate."
    )

    @field_validator("date", mode="before")
    @classmethod
    def _no_timestamp(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError(f"{value} is not a date; write it as YYYY-MM-DD")
        return value


class Point(NamedTuple):
    source: Source
    changes: Changes
    settings: Settings


_MODELS: tuple[type[BaseModel], ...] = (Source, Changes, Settings)
_MODEL_OF = {key: model for model in _MODELS for key in model.model_fields}


@dataclass(frozen=True)
class SweepGrid:
    """`dimensions` maps each parameter's labels to its values. `folder` is where paths start."""

    name: str
    fixed: dict[str, Any]
    dimensions: dict[str, dict[Any, Any]]
    folder: Path

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dimensions.values()))

    def points(self) -> Iterator[tuple[str, Point]]:
        """Each point with its name, the last dimension varying fastest."""
        for labels in product(*self.dimensions.values()):
            place = dict(zip(self.dimensions, labels, strict=True))
            values = self.fixed | {key: self.dimensions[key][label] for key, label in place.items()}
            given = {key: value for key, value in values.items() if value != DEFAULT}
            given |= {key: beside(self.folder, given[key]) for key in _PATHS if key in given}
            parts: Any = (
                model(**{key: value for key, value in given.items() if _MODEL_OF[key] is model})
                for model in _MODELS
            )
            yield ", ".join(f"{key}={label}" for key, label in place.items()), Point(*parts)


def load_grid(grid: Path | str | Mapping[str, Any]) -> SweepGrid:
    """The grid that a file states, or a mapping of the same keys."""
    if isinstance(grid, Mapping):
        return _checked(_plain(grid), "sweep", "sweep", Path.cwd())
    path = Path(grid)
    return _checked(
        read_toml(path),
        path,
        path.stem,
        path.parent if is_address(path) else path.absolute().parent,
    )


def _plain(value: Any) -> Any:
    """Python's values as TOML would give them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple | range) else value


def _checked(document: dict[str, Any], source: object, name: str, folder: Path) -> SweepGrid:
    faults, fixed, dimensions = [], {}, {}
    if (version := document.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        faults.append(f"format_version: this release reads {FORMAT_VERSION}, not {version!r:.40}")
    name = str(document.pop("name", name))
    for key, given in document.items():
        if key not in _MODEL_OF:
            faults.append(_unknown(key, given))
            continue
        pairs = _labelled(key, given)
        if isinstance(given, list) and len(given) == 1 and isinstance(given[0], list):
            pairs, given = None, given[0]  # [[...]] is how one series is written
        values = [given] if pairs is None else [value for _, value in pairs]
        if found := [fault for value in values for fault in _value_faults(key, value)]:
            faults += found
        elif pairs is None:
            fixed[key] = given
        elif not pairs:
            faults.append(f"{key}: has no values; give at least one, or remove the key")
        elif len(dict(pairs)) < len(pairs):
            hint = ", or write one series as [[...]]" * (key in SERIES_KEYS)
            faults.append(f"{key}: has a value twice; give each once{hint}")
        else:
            dimensions[key] = dict(pairs)
    if not document:
        faults.append("there is nothing to sweep; add a list, such as houses = [10, 100]")
    grid = SweepGrid(name, fixed, dimensions, folder)
    if (points := math.prod(grid.shape)) > MAX_POINTS:
        faults.append(f"the grid has {points:,} points; keep to {MAX_POINTS:,}, or split it")
    if faults:
        raise InputError(source, dict.fromkeys(faults))
    if faults := [fault for _, point in grid.points() for fault in _conflicts(point)]:
        raise InputError(source, dict.fromkeys(faults))
    return grid


def _unknown(key: str, given: Any) -> str:
    if isinstance(given, Mapping) and given.keys() & _MODEL_OF.keys():
        return f"[{key}]: the file has no sections; remove this line"
    near = get_close_matches(str(key), _MODEL_OF, 1)
    return f"{key}: unknown key; " + (f"did you mean {near[0]}?" if near else "remove it")


def _labelled(key: str, given: Any) -> list[tuple[Any, Any]] | None:
    """A dimension's (label, value) pairs, or None for a single value."""
    if isinstance(given, Mapping):
        return list(given.items())
    if not isinstance(given, list):
        return None
    nested = any(isinstance(value, list) for value in given)
    if key == "selfish_houses" and not nested:
        return None

    def label(value: Any) -> Any:
        if isinstance(value, list):
            return f"[{', '.join(map(str, value))}]"
        return value if isinstance(value, int | float) else str(value)

    return [(label(value), value) for value in given]


def _value_faults(key: str, value: Any) -> list[str]:
    try:
        if value != DEFAULT:
            _MODEL_OF[key].model_validate({key: value})
    except ValidationError as error:
        return validation_faults(error, lambda _: key)[:1]
    return []


def _conflicts(point: Point) -> Iterator[str]:
    source = point.source
    portfolio = source.input is not None and source.input.suffix.lower() == ".toml"
    if source.input and source.houses:
        yield "houses: is for the generated neighbourhood; remove it, or remove input"
    if source.date and not portfolio:
        yield "date: needs a portfolio (.toml) as input; name one, or remove it"
    if portfolio and not source.date:
        yield "date: a portfolio is planned for a delivery day; add date = YYYY-MM-DD"
    if portfolio and point.changes.delay_factor > 1:
        yield "delay_factor: a portfolio's limits are its customers' deadlines; give 1 or less"
    for key, path in zip(_PATHS, (source.input, point.settings.edge_list), strict=True):
        if path and ("\0" in str(path) or not locate(path).exists()):
            yield f"{key}: there is no {str(path)!r}; give a path from the sweep file's folder"
