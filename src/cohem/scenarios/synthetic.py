"""The neighbourhood of the paper's Section IV-A. A house depends only on its number and seed."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np

from cohem.devices.appliances.table import Appliances
from cohem.errors import InputError
from cohem.model.arrays import Floats, Ints, offsets
from cohem.model.draws import house_uniforms, stream
from cohem.model.fleet import Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Market
from cohem.model.problem import MAX_HOUSES, Problem
from cohem.scenarios.synthetic_devices import check_shares, with_devices

GRID = TimeGrid(slots=96, slot_minutes=15)
SLOTS_AN_HOUR = 4
SUPPLY_BLOCK_SLOTS = 16
DEVIATION_PRICE_PER_KWH = 4.0  # the paper's 1 per kW and slot
MEAN_TARIFF_PER_KWH = 0.15


def neighbourhood(
    houses: int = 100, seed: int = 0, shares: Mapping[str, float] | None = None
) -> Problem:
    """Washer, dishwasher, dryer, car and base load in every house, and the paper's supply.

    `shares` gives the share of houses with each of `synthetic_devices.DEVICES`.
    """
    check_shares(shares := dict(shares or {}))
    if not 1 <= houses <= MAX_HOUSES:
        raise InputError("houses", f"{houses:,} is out of range; give 1 to {MAX_HOUSES:,}")
    return Problem(
        f"{houses:,} synthetic houses", GRID, _Synthetic(houses, seed, shares), paper_market
    )


def paper_market(base_load_kw: Floats, unscheduled_load_kw: Floats) -> Market:
    """The supply is the base load, plus the devices' unscheduled load averaged over blocks."""
    blocks = (unscheduled_load_kw - base_load_kw).reshape(-1, SUPPLY_BLOCK_SLOTS)
    supply_kw = (base_load_kw + np.repeat(blocks.mean(axis=1), SUPPLY_BLOCK_SLOTS)).round(4)
    price = np.full(GRID.slots, DEVIATION_PRICE_PER_KWH)
    drawn_kw = np.maximum(supply_kw, base_load_kw)  # solar may take the supply to 0 and below
    tariff = (MEAN_TARIFF_PER_KWH * drawn_kw.mean() / drawn_kw).round(6)
    return Market(price, price, supply_kw, tariff_per_kwh=tariff)


@dataclass(frozen=True)
class _Synthetic:
    houses: int
    seed: int
    shares: dict[str, float]

    def part(self, first: int, last: int) -> Callable[[], Fleet]:
        return partial(_generate, self.seed, self.shares, first, last)


@cache
def _catalogue() -> dict[str, Any]:
    return tomllib.loads((files("cohem.data") / "catalogue.toml").read_text("utf-8"))


def _generate(seed: int, shares: dict[str, float], first: int, last: int) -> Fleet:
    catalogue, houses = _catalogue(), last - first
    white_goods, car = catalogue["appliances"], catalogue["car"]
    kinds = [*white_goods, car]
    count = 2 * len(kinds) + len(car["window_hours"]) + 1
    draws = iter(house_uniforms(stream(seed, "houses"), first, last, count).T)

    def whole(low: int, high: int) -> Ints:
        return (low + next(draws) * (high - low + 1)).astype(np.int32)

    def scaled(series: Floats, decimals: int) -> Floats:
        low, high = catalogue["household_factor"]
        values, slot_value = np.unique(series, return_inverse=True)
        factor = low + (high - low) * next(draws)
        return np.outer(factor, values).round(decimals).take(slot_value, axis=1)

    probability = np.zeros((houses, len(kinds), GRID.slots))
    for index, appliance in enumerate(white_goods):
        probability[:, index] = scaled(_starts_by_slot(appliance), 6)
    for start, end in car["window_hours"]:
        slot = whole(start * SLOTS_AN_HOUR, end * SLOTS_AN_HOUR - 1)
        probability[np.arange(houses), -1, slot] = car["request_probability"]

    run_slots = np.empty((houses, len(kinds)), np.int32)
    run_slots[:, :-1] = [len(appliance["profile_kw"]) for appliance in white_goods]
    run_slots[:, -1] = whole(*car["run_slots"])
    first_power = offsets(run_slots.sum(axis=1))
    power_kw = np.full(first_power[-1], car["power_kw"])
    profiles = np.concatenate([appliance["profile_kw"] for appliance in white_goods])
    power_kw[first_power[:-1, None] + np.arange(len(profiles))] = profiles

    ones = np.ones(houses * len(kinds), np.int32)
    base_load_kw = scaled(np.repeat(catalogue["base_load_kw"], SLOTS_AN_HOUR), 3)
    appliances = Appliances(
        appliance_count=np.full(houses, len(kinds), np.int32),
        appliance_label=np.tile(np.arange(len(kinds), dtype=np.int32), houses),
        mode_count=ones,
        mode_label=ones * len(kinds),
        request_probability=probability.reshape(-1, GRID.slots),
        max_delay_slots=np.column_stack([whole(*k["max_delay_slots"]) for k in kinds]).ravel(),
        run_slots=run_slots.ravel(),
        quiet_slots=run_slots.ravel(),
        profile_count=ones,
        power_kw=power_kw,
        label=np.array([*(kind["name"] for kind in kinds), "normal"], object),
    )
    ids = np.array([f"h{number}" for number in range(first, last)], object)
    return with_devices(Fleet(ids, base_load_kw, [appliances]), catalogue, shares, seed, first)


def _starts_by_slot(appliance: dict[str, Any]) -> Floats:
    """Daily starts times a profile of the day, as in Paatero and Lund (2006)."""
    anytime = _catalogue()["share_at_any_hour"]
    shares = np.full(GRID.slots, anytime / GRID.slots)
    for window in appliance["windows"]:
        start, end = (round(hour * SLOTS_AN_HOUR) for hour in window["hours"])
        shares[start:end] += (1 - anytime) * window["share"] / (end - start)
    return shares * float(appliance["starts_per_year"]) / 365
