"""Write a scenario as JSON, in the earliest version that holds it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from cohem.devices.appliances.table import Appliances, Mode
from cohem.devices.charging.table import Chargers, ChargingMode
from cohem.model.arrays import Floats
from cohem.model.fleet import Fleet
from cohem.model.market import Market
from cohem.model.problem import Problem
from cohem.scenarios.json_file import MARKET_SERIES, STORE_TABLES, TIERS
from cohem.scenarios.store_keys import RANGES

_VERSION_2 = {"may_sell", "feed_in_per_kwh", "grid_fee_per_kwh"}


def _plain(series: Floats) -> Any:
    """A series as JSON: one number where it is constant."""
    return float(series[0]) if (series == series[0]).all() else series.tolist()


def market_document(problem: Problem, market: Market) -> dict[str, Any]:
    """Every key of a scenario but `houses`."""
    document: dict[str, Any] = {
        "version": 1,
        "slots": problem.grid.slots,
        "slot_minutes": problem.grid.slot_minutes,
        "busy_requests": problem.busy_requests,
    }
    document |= {n: _plain(v) for n in MARKET_SERIES if (v := getattr(market, n)) is not None}
    for name in TIERS:
        if tiers := getattr(market, name):
            document[name] = [{k: _plain(v) for k, v in vars(tier).items()} for tier in tiers]
    if market.feeder_price_per_kwh is not None:
        document["feeder_price_per_kwh"] = market.feeder_price_per_kwh
    if bid := market.bid:
        document["bid"] = {
            "block_slots": int(bid.slots[0]),
            "price_per_kwh": _plain(bid.price_per_kwh),
            "quadratic_price_per_kw2": _plain(bid.quadratic_price_per_kw2),
        } | ({"may_sell": True} if bid.may_sell else {})
    else:
        document["supply_kw"] = _plain(market.supply_kw)
    if _VERSION_2.intersection([*document, *document.get("bid", ())]):
        document["version"] = 2
    return document


def scenario_text(problem: Problem, market: Market, fleet: Fleet) -> str:
    """A scenario, one key and one house a line."""
    document = market_document(problem, market)
    if any(table.devices and not isinstance(table, Appliances) for table in fleet.tables):
        document["version"] = 2
    keys = "".join(f'"{key}": {json.dumps(value)},\n' for key, value in document.items())
    houses = ",\n".join(map(json.dumps, _houses(fleet)))
    return f'{{\n{keys}"houses": [\n{houses}\n]}}\n'


def _houses(fleet: Fleet) -> list[dict[str, Any]]:
    houses: list[dict[str, Any]] = [
        {"id": name, "base_load_kw": _plain(load), "appliances": []}
        for name, load in zip(fleet.house_id, fleet.base_load_kw, strict=True)
    ]
    whole, pausable = fleet.table(Appliances), fleet.table(Chargers)
    for table, unpacked in ((whole, whole.appliance), (pausable, pausable.charger)):
        for index, house in enumerate(table.house):
            one = unpacked(index)
            houses[house]["appliances"].append(_appliance(one.name, one.modes))
    for kind in STORE_TABLES:
        stores = fleet.table(kind)
        columns = {name: values for name, values in stores.columns().items() if name in RANGES}
        for index, house in enumerate(stores.house):
            keys = {name: _plain(np.atleast_1d(values[index])) for name, values in columns.items()}
            houses[house].setdefault(stores.kind, []).append({"name": stores.name[index], **keys})
    return houses


def _appliance(name: str, modes: Sequence[Mode | ChargingMode]) -> dict[str, Any]:
    chances = np.array([mode.request_probability for mode in modes], float)
    requested = chances.sum(axis=0)
    even = np.full(chances.shape, 1 / len(chances))
    shares = np.divide(chances, requested, out=even, where=requested > 0)
    return {
        "name": name,
        "request_probability": _plain(np.minimum(requested, 1)),
        "modes": [
            {"name": mode.name, "probability": _plain(share), **_job(mode)}
            for mode, share in zip(modes, shares, strict=True)
        ],
    }


def _job(mode: Mode | ChargingMode) -> dict[str, Any]:
    if isinstance(mode, ChargingMode):
        return {name: getattr(mode, name) for name in ("energy_kwh", "max_kw", "stay_slots")}
    profiles = np.asarray(mode.profiles_kw)
    keys = {"max_delay_slots": mode.max_delay_slots, "profiles_kw": profiles.tolist()}
    longer = mode.quiet_slots != profiles.shape[1]
    return keys | ({"quiet_slots": mode.quiet_slots} if longer else {})
