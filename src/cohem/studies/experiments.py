"""The experiments of the paper's Section IV, as grids of a sweep."""

from typing import Any, NamedTuple

from cohem.studies.certainty_equivalent import PUBLISHED_ITERATIONS
from cohem.studies.grids import DEFAULT, Point, SweepGrid, load_grid

# The paper's prices cannot be had. This is a made-up summer day, by hour, with a mean of 1.
PRICE_SHAPE = (
    *(0.66, 0.60, 0.56, 0.54, 0.56, 0.62, 0.72, 0.84, 0.94, 1.04, 1.14, 1.24),
    *(1.32, 1.40, 1.46, 1.50, 1.48, 1.38, 1.26, 1.14, 1.06, 0.98, 0.84, 0.72),
)
# At these levels the purchase and the deviation are of one order, as they are in the paper.
QUADRATIC_BID_PRICE, LINEAR_BID_PRICE = 0.004, 0.5
DEVIATION_WEIGHT = 10
MARKET_PRICE, MARKET_SPREAD = 0.1, 0.04


class ExperimentSize(NamedTuple):
    """How much is run. `settings` hold for every plan, and `rival_iterations` in each slot."""

    sizes: tuple[int, ...]
    street_houses: int
    bid_houses: int
    selfish_shares: tuple[float, ...]
    days: int
    rival_iterations: int
    cases: int
    price_errors_per_mwh: tuple[int, ...]
    settings: dict[str, Any]


FULL = ExperimentSize(
    sizes=(5, 10, 50, 90, 100, 170, 210, 400),
    street_houses=100,
    bid_houses=130,
    selfish_shares=(0, 0.25, 0.5, 0.75, 0.9, 1),
    days=20,
    rival_iterations=PUBLISHED_ITERATIONS,
    cases=20,
    price_errors_per_mwh=(0, 10, 20, 30, 40),
    settings={},
)
QUICK = ExperimentSize(
    sizes=(5, 20, 50, 90),
    street_houses=20,
    bid_houses=20,
    selfish_shares=(0, 0.5, 1),
    days=2,
    rival_iterations=15,
    cases=2,
    price_errors_per_mwh=(0, 40),
    settings={"iterations": 20, "load_rollouts": 20, "max_rollouts": 100, "bound_steps": 10},
)


def experiments(scale: ExperimentSize) -> dict[str, SweepGrid]:
    """Requests to a busy machine are dropped, as in the paper, unless a grid says otherwise."""
    street = {"houses": scale.street_houses, "busy_requests": "drop", **scale.settings}
    both = street | {"method": ["paper", "steer"]}
    bidding = both | {
        "houses": scale.bid_houses,
        "bid_order": ["two-step", "joint"],
        "bid_block_slots": 4,
        "base_load_factor": 0,
    }
    weighted_price = 4 * DEVIATION_WEIGHT  # per kWh, where the deviation counts kW by quarter-hour
    bidding |= dict.fromkeys(("shortfall_price_per_kwh", "surplus_price_per_kwh"), weighted_price)
    grids = {
        "sizes": both | {"houses": scale.sizes},
        "street": both | {"busy_requests": ["drop", "queue"]},
        "robustness": both
        | {"selfish_known": [False, True], "selfish_share": scale.selfish_shares},
        "quadratic_bid": bidding | {"bid_quadratic_price_per_kw2": [_shaped(QUADRATIC_BID_PRICE)]},
        "linear_bid": bidding | {"bid_price_per_kwh": [_shaped(LINEAR_BID_PRICE)]},
        # With long delays `drop` would lose so many jobs that it would hide the rebound.
        "rebound": street
        | {
            "method": "selfish",
            "busy_requests": "queue",
            "tariff_per_kwh": {
                "1 / supply": DEFAULT,
                "dear 16-20 h": [0.1, 0.1, 0.1, 0.1, 0.3, 0.1],
                "cheap 22-06 h": [0.1] * 3 + [0.2] * 8 + [0.1],
                "hourly price": _shaped(0.15),
            },
            "max_delay_slots": {"published": DEFAULT, "1 h": 4, "4 h": 16, "8 h": 32},
        },
    }
    return {name: load_grid(grid | {"name": name}) for name, grid in grids.items()}


def priced_street(scale: ExperimentSize) -> Point:
    """A bid on a market like Europe's, where imbalance is settled at a spread around the price."""
    price = _shaped(MARKET_PRICE)
    keys = {
        "houses": scale.bid_houses,
        "bid_block_slots": 4,
        "base_load_factor": 0,
        "bid_price_per_kwh": [price],
        "shortfall_price_per_kwh": [[one + MARKET_SPREAD for one in price]],
        "surplus_price_per_kwh": [[MARKET_SPREAD - one for one in price]],
    }
    ((_, point),) = load_grid(keys).points()
    return point


def _shaped(mean: float) -> list[float]:
    return [round(mean * share, 6) for share in PRICE_SHAPE]
