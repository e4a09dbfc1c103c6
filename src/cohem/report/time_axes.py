"""Axes of time. Slots are laid out evenly in UTC and labelled by the local clock."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from cohem.report.axes import Axis, Tick, category_axis, interval_axis, thinned

DAY_MINUTES = 1440
# Twice each of these is round too, for where every other label must go.
TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720)
MOST_TICKS = 13


def time_axis(dataset: xr.Dataset, slots_each: int = 1) -> Axis:
    """The dataset's `time`, with so many slots to a value. A scenario has slots, but no date."""
    slots, slot_minutes = dataset.sizes["time"], float(dataset.attrs["slot_minutes"])
    bounds = np.append(np.arange(0, slots, slots_each), slots)
    if dataset["time"].dtype.kind != "M":
        return clock_axis("Time from the start, hours", bounds * slot_minutes)
    starts = local_times(dataset)
    moments = starts.append(starts[-1:] + pd.Timedelta(minutes=slot_minutes))[bounds]
    span = moments[-1] - moments[0]
    # The zone's abbreviation tells apart the two hours that share a name when clocks go back.
    labels = [
        f"{start:%a} {day_name(start)} {start:%H:%M %Z} + {(end - start) / pd.Timedelta('1h'):g} h"
        if end - start >= pd.Timedelta("12h")
        else f"{start:%a} {day_name(start)} {start:%H:%M}–{end:%H:%M} {start:%Z}"
        for start, end in pairwise(moments.to_pydatetime())
    ]
    edges = np.asarray((moments - moments[0]) / span)
    return interval_axis(local_title(dataset), _local_ticks(moments[0], moments[-1]), edges, labels)


def clock_axis(title: str, edge_minutes: np.ndarray) -> Axis:
    """Intervals between minutes counted from 00:00."""
    span = float(edge_minutes[-1])
    step = _tick_minutes(span)
    ticks = [
        Tick(n * step / span, _clock(n * step), n % 2 == 1) for n in range(int(span // step) + 1)
    ]
    labels = [f"{_clock(start)}–{_clock(end)}" for start, end in pairwise(edge_minutes)]
    return interval_axis(title, ticks, edge_minutes / span, labels)


def date_axis(dates: xr.DataArray) -> Axis:
    days = pd.DatetimeIndex(dates.to_numpy())
    return category_axis("Delivery day", list(map(date_name, days)), list(map(day_name, days)))


def local_times(dataset: xr.Dataset) -> pd.DatetimeIndex:
    """The start of each slot of a dated dataset."""
    zone = dataset.attrs.get("timezone") or "UTC"
    return pd.DatetimeIndex(dataset["time"].to_numpy(), tz="UTC").tz_convert(zone)


def local_title(dataset: xr.Dataset) -> str:
    return f"Local time, {dataset.attrs.get('timezone') or 'UTC'}"


def slot_name(dataset: xr.Dataset, slot: int) -> str:
    """When a slot starts, for a sentence."""
    if dataset["time"].dtype.kind != "M":
        return _clock(slot * float(dataset.attrs["slot_minutes"]))
    start = local_times(dataset)[slot]
    return f"{start:%H:%M} on {day_name(start)}"


def day_name(day: pd.Timestamp) -> str:
    return f"{day.day} {day:%b}"


def date_name(day: pd.Timestamp) -> str:
    return f"{day:%a} {day_name(day)} {day.year}"


def _clock(minutes: float) -> str:
    whole, seconds = divmod(round(minutes * 60), 60)
    return f"{whole // 60:02}:{whole % 60:02}" + (f":{seconds:02}" if seconds else "")


def _tick_minutes(span_minutes: float) -> int:
    days = math.ceil(span_minutes / MOST_TICKS / DAY_MINUTES)
    return next((m for m in TICK_MINUTES if span_minutes / m < MOST_TICKS), days * DAY_MINUTES)


def _local_ticks(start: pd.Timestamp, end: pd.Timestamp) -> list[Tick]:
    step = _tick_minutes((end - start) / pd.Timedelta(minutes=1))
    first, last = start.tz_localize(None), end.tz_localize(None)
    wall = pd.date_range(first.normalize(), last, freq=f"{step}min")
    moments = wall.tz_localize(start.tz, ambiguous=np.ones(len(wall), bool), nonexistent="NaT")
    places = np.asarray((moments - start) / (end - start))
    ticks = [
        Tick(float(at), f"{time:%H:%M}" if time.hour or time.minute else day_name(time), n % 2 == 1)
        for n, (at, time) in enumerate(zip(places, wall, strict=True))
        if 0 <= at <= 1
    ]
    return thinned([tick._replace(minor=False) for tick in ticks]) if step >= DAY_MINUTES else ticks
