"""Read and write scenario files: one horizon, fully stated, in JSON."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cohem.devices.appliances.table import Appliance, House, Mode, fleet_of, houses_of
from cohem.devices.stores.tables import Batteries, Heaters, Solar
from cohem.errors import InputError, Location, dotted, validation_faults
from cohem.model.arrays import Floats
from cohem.model.fleet import Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Bid, Market, Tier, name_slots
from cohem.model.problem import MAX_CELLS, Problem
from cohem.readers.text import read_json
from cohem.scenarios.schema import FORMAT_VERSION, HouseKeys, MarketKeys, ScenarioKeys, lengths_of

SHARE_TOLERANCE = 1e-4
_SERIES = (
    "shortfall_price_per_kwh",
    "surplus_price_per_kwh",
    "supply_price_per_kwh",
    "tariff_per_kwh",
    "shortfall_quadratic_price_per_kw2",
    "surplus_quadratic_price_per_kw2",
    "feeder_limit_kw",
    "feed_in_per_kwh",
    "grid_fee_per_kwh",
)
STORE_TABLES = (Batteries, Heaters, Solar)
_TIERS = ("shortfall_tiers", "surplus_tiers")


def read_scenario(path: Path) -> Problem:
    return parse_scenario(read_json(path), str(path))


def scenario_from_mapping(scenario: Mapping[str, Any]) -> Problem:
    """A scenario with the keys of the file. Arrays and tuples may stand for lists."""
    return parse_scenario(_as_json(scenario), "scenario")


def _as_json(value: Any) -> Any:
    """So that a mapping meets the very checks of a file."""
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_json(item) for item in value]
    if hasattr(value, "__array__"):
        array = np.asanyarray(value)  # a masked value then becomes None, and is refused
        return _as_json(array.tolist()) if array.dtype == object else array.tolist()
    return value


def parse_scenario(document: Any, source: str) -> Problem:
    """The problem that a scenario states, or an `InputError` with every fault in it."""
    keys = check_keys(ScenarioKeys, document, source)
    fleet = fleet_of(map(_house, keys.houses), keys.slots)
    for table in STORE_TABLES:
        if any(by_house := [[d.row() for d in getattr(h, table.kind)] for h in keys.houses]):
            fleet = fleet.with_table(table.of(by_house, keys.slots))
    grid = TimeGrid(keys.slots, keys.slot_minutes)
    check_limits(fleet, grid.slot_hours, source)
    return Problem(Path(source).name, grid, fleet, market_of(keys), keys.busy_requests)


def check_limits(fleet: Fleet, slot_hours: float, source: object) -> None:
    if any(isinstance(table, STORE_TABLES) for table in fleet.tables):
        from cohem.devices.stores.limits import broken_limits

        if broken := broken_limits(fleet, slot_hours):
            raise InputError(source, map(str, broken))


def check_keys(model: Any, document: Any, source: str) -> Any:
    """Validate a document against `ScenarioKeys` or `MarketKeys`.

    Checks across keys read the raw document, so that one fault does not hide another.
    """
    if not isinstance(document, dict):
        raise InputError(
            source, "a scenario is one JSON object; `cohem generate` writes an example"
        )
    lengths = lengths_of(document)
    appliances = [
        a for house in _children(document, "houses") for a in _children(house, "appliances")
    ]
    rows = len(_children(document, "houses")) + sum(len(_children(a, "modes")) for a in appliances)
    if rows * (lengths["slot"] or 0) > MAX_CELLS // 20:
        raise InputError(source, "too large for JSON; use the columnar form (.zarr)")
    faults, keys = [], None
    try:
        keys = model.model_validate(document, context=lengths)
    except ValidationError as error:
        faults = validation_faults(error, lambda location: _place(document, location))
    faults += _supply_faults(document, lengths) + list(_fleet_faults(document))
    if keys and not _supply_faults(document, lengths):
        faults += market_of(keys).faults()
    else:
        faults += _price_order_faults(document)
    if faults:
        raise InputError(source, faults)
    return keys


def market_of(keys: MarketKeys) -> Market:
    def own(series: Floats | None) -> Any:
        return None if series is None else np.array(series)

    bid = None
    if keys.bid:
        first = np.arange(0, keys.slots, keys.bid.block_slots)
        lengths = np.full(len(first), keys.bid.block_slots)
        bid = Bid(
            first,
            lengths,
            own(keys.bid.price_per_kwh),
            own(keys.bid.quadratic_price_per_kw2),
            keys.bid.may_sell,
        )
    given: dict[str, Any] = {name: own(getattr(keys, name)) for name in _SERIES}
    for name in _TIERS:
        given[name] = tuple(
            Tier(own(t.above_kw), own(t.price_per_kwh)) for t in getattr(keys, name)
        )
    supply_kw = np.zeros(keys.slots) if keys.supply_kw is None else own(keys.supply_kw)
    return Market(
        supply_kw=supply_kw, bid=bid, feeder_price_per_kwh=keys.feeder_price_per_kwh, **given
    )


def _house(keys: HouseKeys) -> House:
    appliances = []
    for appliance in keys.appliances:
        # Shares may miss 1 by rounding; the chance of a request is what was stated.
        per_share = appliance.request_probability / sum(m.probability for m in appliance.modes)
        modes = [
            Mode(m.name, per_share * m.probability, m.max_delay_slots, m.profiles_kw, m.quiet_slots)
            for m in appliance.modes
        ]
        appliances.append(Appliance(appliance.name, modes))
    return House(keys.id, appliances, keys.base_load_kw)


def _children(parent: Any, key: str) -> list[Any]:
    found = parent.get(key) if isinstance(parent, dict) else None
    return found if isinstance(found, list) else []


def _place(document: Any, location: Location) -> str:
    """A path into the document, with the names that it passes."""
    names, node = [], document
    for part in location:
        try:
            node = node[part]
        except (KeyError, IndexError, TypeError):
            break
        if isinstance(node, dict) and isinstance(name := node.get("id", node.get("name")), str):
            names.append(f"{name!r:.40}")
    return dotted(location) + (f" ({', '.join(names)})" if names else "")


def _sum_of(series: list[Any]) -> Floats | None:
    """The sum of raw series, or None where they are too broken to add."""
    try:
        return np.atleast_1d(sum(np.asarray(one, float) for one in series))
    except (ValueError, TypeError, OverflowError):
        return None


def _supply_faults(document: dict[str, Any], lengths: dict[str, int | None]) -> list[str]:
    bid = document.get("bid")
    if (bid is None) == (document.get("supply_kw") is None):
        return ["supply_kw, bid: give exactly one of the two"]
    if isinstance(bid, dict) and lengths["block"] and document["slots"] % bid["block_slots"]:
        return [f"bid.block_slots: choose a length that divides the {document['slots']} slots"]
    return []


def _price_order_faults(document: dict[str, Any]) -> list[str]:
    width = _sum_of([document.get(name, np.nan) for name in _SERIES[:2]])
    if width is None or width.ndim > 1:
        return []
    return Market(width, np.zeros(len(width)), np.zeros(len(width))).faults()


def _fleet_faults(document: dict[str, Any]) -> Iterator[str]:
    def repeats(parent: Any, location: list[Any], kind: str, key: str) -> Iterator[str]:
        names = Counter(
            str(c[key]) for c in _children(parent, kind) if type(c) is dict and key in c
        )
        for name, count in names.items():
            if count > 1:
                place = _place(document, [*location, kind])
                yield f"{place}: duplicate {key} {name!r}, {count} times; give each its own"

    yield from repeats(document, [], "houses", "id")
    for h, house in enumerate(_children(document, "houses")):
        yield from repeats(house, ["houses", h], "appliances", "name")
        for a, appliance in enumerate(_children(house, "appliances")):
            location: list[Any] = ["houses", h, "appliances", a]
            yield from repeats(appliance, location, "modes", "name")
            modes = [mode for mode in _children(appliance, "modes") if isinstance(mode, dict)]
            shares = _sum_of([mode.get("probability", 1.0) for mode in modes]) if modes else None
            if shares is not None and (off := np.abs(shares - 1) > SHARE_TOLERANCE).any():
                where = f" in {name_slots(off)}" if len(shares) > 1 else ""
                yield (
                    f"{_place(document, [*location, 'modes'])}: the shares in `probability` sum to "
                    f"{shares[off][0]:g}{where}; make them sum to 1"
                )


def _plain(series: Floats) -> Any:
    """A series as JSON: one number where it is constant."""
    return float(series[0]) if (series == series[0]).all() else series.tolist()


def market_document(problem: Problem, market: Market) -> dict[str, Any]:
    """Every key of a scenario but `houses`."""
    document: dict[str, Any] = {
        "version": FORMAT_VERSION,
        "slots": problem.grid.slots,
        "slot_minutes": problem.grid.slot_minutes,
        "busy_requests": problem.busy_requests,
    }
    document |= {n: _plain(v) for n in _SERIES if (v := getattr(market, n)) is not None}
    for name in _TIERS:
        if tiers := getattr(market, name):
            document[name] = [{k: _plain(v) for k, v in vars(tier).items()} for tier in tiers]
    if market.feeder_price_per_kwh is not None:
        document["feeder_price_per_kwh"] = market.feeder_price_per_kwh
    if bid := market.bid:
        document["bid"] = {
            "block_slots": int(bid.slots[0]),
            "price_per_kwh": _plain(bid.price_per_kwh),
            "quadratic_price_per_kw2": _plain(bid.quadratic_price_per_kw2),
        }
    else:
        document["supply_kw"] = _plain(market.supply_kw)
    return document


def scenario_text(problem: Problem, market: Market, fleet: Fleet) -> str:
    """A scenario, one key and one house a line."""
    keys = "".join(
        f'"{k}": {json.dumps(v)},\n' for k, v in market_document(problem, market).items()
    )
    houses = ",\n".join(json.dumps(_house_document(house)) for house in houses_of(fleet))
    return f'{{\n{keys}"houses": [\n{houses}\n]}}\n'


def _house_document(house: House) -> dict[str, Any]:
    appliances = []
    for appliance in house.appliances:
        chances = np.array([mode.request_probability for mode in appliance.modes], float)
        requested = chances.sum(axis=0)
        even = np.full(chances.shape, 1 / len(chances))
        shares = np.divide(chances, requested, out=even, where=requested > 0)
        modes = []
        for mode, share in zip(appliance.modes, shares, strict=True):
            profiles = np.asarray(mode.profiles_kw)
            keys = {"name": mode.name, "probability": _plain(share)}
            keys |= {"max_delay_slots": mode.max_delay_slots, "profiles_kw": profiles.tolist()}
            longer = mode.quiet_slots != profiles.shape[1]
            modes.append(keys | ({"quiet_slots": mode.quiet_slots} if longer else {}))
        probability = _plain(np.minimum(requested, 1))
        appliances.append(
            {"name": appliance.name, "request_probability": probability, "modes": modes}
        )
    base_load_kw = _plain(np.asarray(house.base_load_kw))
    return {"id": house.id, "base_load_kw": base_load_kw, "appliances": appliances}
