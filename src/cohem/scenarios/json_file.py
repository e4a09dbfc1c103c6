"""Read scenario files: one horizon, fully stated, in JSON."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cohem.devices.appliances.table import Appliance, House, Mode, fleet_of
from cohem.devices.charging.table import ChargingMode, PausableAppliance, chargers_of
from cohem.devices.stores.tables import Batteries, Heaters, Solar
from cohem.errors import InputError, Location, dotted, validation_faults
from cohem.model.arrays import Floats
from cohem.model.fleet import Fleet
from cohem.model.grid import TimeGrid
from cohem.model.market import Bid, Market, Tier, name_slots
from cohem.model.problem import MAX_CELLS, Problem
from cohem.readers.text import read_json
from cohem.scenarios.schema import ApplianceKeys, HouseKeys, MarketKeys, ScenarioKeys, lengths_of

SHARE_TOLERANCE = 1e-4
MARKET_SERIES = (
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
_WHOLE, _PAUSABLE = ("max_delay_slots", "profiles_kw"), ("energy_kwh", "max_kw", "stay_slots")
TIERS = ("shortfall_tiers", "surplus_tiers")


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
    if any(by_house := [_chargers(house) for house in keys.houses]):
        fleet = fleet.with_table(chargers_of(by_house, keys.slots))
    for table in STORE_TABLES:
        if any(rows := [[d.row() for d in getattr(h, table.kind)] for h in keys.houses]):
            fleet = fleet.with_table(table.of(rows, keys.slots))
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
    stores = {table.kind: 5 if table is Heaters else 1 for table in STORE_TABLES}
    rows += sum(
        n * len(_children(h, k)) for h in _children(document, "houses") for k, n in stores.items()
    )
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
    given: dict[str, Any] = {name: own(getattr(keys, name)) for name in MARKET_SERIES}
    for name in TIERS:
        given[name] = tuple(
            Tier(own(t.above_kw), own(t.price_per_kwh)) for t in getattr(keys, name)
        )
    supply_kw = np.zeros(keys.slots) if keys.supply_kw is None else own(keys.supply_kw)
    return Market(
        supply_kw=supply_kw, bid=bid, feeder_price_per_kwh=keys.feeder_price_per_kwh, **given
    )


def _chances(appliance: ApplianceKeys) -> Iterator[tuple[Any, Floats]]:
    """Each mode, and the chance of a request in it."""
    # Shares may miss 1 by rounding; the chance of a request is what was stated.
    per_share = appliance.request_probability / sum(m.probability for m in appliance.modes)
    return ((mode, per_share * mode.probability) for mode in appliance.modes)


def _house(keys: HouseKeys) -> House:
    appliances = [
        Appliance(
            one.name,
            [
                Mode(m.name, p, m.max_delay_slots, m.profiles_kw, m.quiet_slots)
                for m, p in _chances(one)
            ],
        )
        for one in keys.appliances
        if not one.pausable
    ]
    return House(keys.id, appliances, keys.base_load_kw)


def _chargers(keys: HouseKeys) -> list[PausableAppliance]:
    return [
        PausableAppliance(
            one.name,
            [
                ChargingMode(m.name, p, m.energy_kwh, m.max_kw, m.stay_slots)
                for m, p in _chances(one)
            ],
        )
        for one in keys.appliances
        if one.pausable
    ]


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
    width = _sum_of([document.get(name, np.nan) for name in MARKET_SERIES[:2]])
    if width is None or width.ndim > 1:
        return []
    return Market(width, np.zeros(len(width)), np.zeros(len(width))).faults()


def _fleet_faults(document: dict[str, Any]) -> Iterator[str]:
    def repeats(parent: Any, location: list[Any], key: str, *kinds: str) -> Iterator[str]:
        named = [
            (k, c) for k in kinds for c in _children(parent, k) if type(c) is dict and key in c
        ]
        names, kind_of = Counter(str(c[key]) for _, c in named), {str(c[key]): k for k, c in named}
        for name, count in names.items():
            if count > 1:
                place = _place(document, [*location, kind_of[name]])
                yield f"{place}: duplicate {key} {name!r}, {count} times; give each its own"

    yield from repeats(document, [], "id", "houses")
    for h, house in enumerate(_children(document, "houses")):
        yield from repeats(
            house, ["houses", h], "name", "appliances", *(t.kind for t in STORE_TABLES)
        )
        for a, appliance in enumerate(_children(house, "appliances")):
            location: list[Any] = ["houses", h, "appliances", a]
            yield from repeats(appliance, location, "name", "modes")
            yield from _mode_faults(document, location, _children(appliance, "modes"))
            modes = [mode for mode in _children(appliance, "modes") if isinstance(mode, dict)]
            shares = _sum_of([mode.get("probability", 1.0) for mode in modes]) if modes else None
            if shares is not None and (off := np.abs(shares - 1) > SHARE_TOLERANCE).any():
                where = f" in {name_slots(off)}" if len(shares) > 1 else ""
                yield (
                    f"{_place(document, [*location, 'modes'])}: the shares in `probability` sum to "
                    f"{shares[off][0]:g}{where}; make them sum to 1"
                )


def _mode_faults(document: dict[str, Any], location: list[Any], modes: list[Any]) -> Iterator[str]:
    """An appliance's modes are all whole jobs or all pausable, as the first one is."""
    wanted: tuple[str, ...] = ()
    for m, mode in enumerate(modes):
        if not isinstance(mode, dict):
            continue
        given = {key for key, value in mode.items() if value is not None}
        wanted = wanted or (
            _PAUSABLE if given & {*_PAUSABLE} and "profiles_kw" not in given else _WHOLE
        )
        for key in (*_WHOLE, "quiet_slots", *_PAUSABLE):
            if key in wanted and key not in given:
                fault = "missing; add it"
            elif key in given and (key in _PAUSABLE) != (wanted is _PAUSABLE):
                kind = "are pausable" if wanted is _PAUSABLE else "have fixed profiles"
                fault = f"this appliance's jobs {kind}; remove it, or make two appliances"
            else:
                continue
            yield f"{_place(document, [*location, 'modes', m, key])}: {fault}"
