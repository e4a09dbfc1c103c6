"""Houses with one possible request each, whose policy is just a start slot.

For them the paper's algorithm and its relaxed problem take a few obvious lines.
"""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

SLOTS = 8


def scenario(seed, houses=6, chance=None, **keys):
    """Slots are hours, so a price per kWh is one per kW and slot."""
    rng = np.random.default_rng(seed)

    def house(number):
        asked = np.zeros(SLOTS)
        asked[rng.integers(0, 4)] = chance or rng.uniform(0.5, 1)
        profile = rng.uniform(1, 3, rng.integers(1, 3)).tolist()
        mode = {"name": "m", "max_delay_slots": 3, "profiles_kw": [profile]}
        machine = {"name": "a", "request_probability": asked.tolist(), "modes": [mode]}
        return {"id": f"h{number}", "base_load_kw": 0.1, "appliances": [machine]}

    document = {
        "slots": SLOTS,
        "slot_minutes": 60,
        "shortfall_price_per_kwh": rng.uniform(1, 2, SLOTS).tolist(),
        "surplus_price_per_kwh": rng.uniform(0.2, 1, SLOTS).tolist(),
        "tariff_per_kwh": rng.uniform(0.1, 1, SLOTS).tolist(),
        "houses": [house(number) for number in range(houses)],
    }
    if "bid" not in keys:
        document["supply_kw"] = (houses * rng.uniform(0.1, 0.7, SLOTS)).tolist()
    return document | keys


def options(document):
    """Each house's expected load for each wait, (house, wait, slot), base load included."""
    loads = np.full((len(document["houses"]), 4, SLOTS), 0.1)
    for own, house in zip(loads, document["houses"], strict=True):
        (machine,) = house["appliances"]
        asked, (profile,) = machine["request_probability"], machine["modes"][0]["profiles_kw"]
        for start, load in enumerate(own, int(np.argmax(asked))):
            load[start : start + len(profile)] += max(asked) * np.array(profile)
    return loads


def algorithm_1(document, mixing, iterations):
    """Equations (25) to (27): every house's λ in each iteration, and the final total load."""
    loads, supply = options(document), np.array(document["supply_kw"])
    surplus, houses = np.array(document["surplus_price_per_kwh"]), np.arange(len(loads))
    box = surplus + document["shortfall_price_per_kwh"]
    prices, waits = [np.tile(box / 2, (len(loads), 1))], []
    for n in range(iterations):
        waits.append(np.einsum("hwt,ht->hw", loads, prices[-1] - surplus).argmin(axis=1))
        step = box.mean() / 2 * 5 / (n + 5)
        moved = prices[-1] + step * (loads[houses, waits[-1]] - supply / len(loads))
        prices.append(np.clip(mixing @ moved, 0, box))
    # Having waited so long, a job starts if no later start is cheaper.
    bills = np.einsum("hwt,nht->nhw", loads, np.array(prices[:-1]) - surplus)
    starts = np.stack([bills[..., w] <= bills[..., w:].min(axis=-1) for w in range(4)], axis=-1)
    rounded = (starts.mean(axis=0) >= 0.5).argmax(axis=1)
    return np.array(prices[:-1]), loads[houses, rounded].sum(axis=0)


def relaxed_optimum(document):
    """The least cost of the expected load, as one quadratic programme: equations (30) and (37)."""
    loads, bid, eye = options(document), document.get("bid", {}), np.eye(SLOTS)
    blocks = SLOTS // bid["block_slots"] if bid else 0
    load = np.hstack([loads.reshape(-1, SLOTS).T, np.zeros((SLOTS, blocks))])
    gap, given = load.copy(), np.array(document.get("supply_kw", np.zeros(SLOTS)))
    if bid:
        gap[:, -blocks:] = -np.repeat(np.eye(blocks), bid["block_slots"], axis=0)

    # Each slack is at least `rows @ x - level`, and has a linear and a quadratic price.
    slacks = []
    for side, sign in (("shortfall", 1), ("surplus", -1)):
        price = np.array(document[f"{side}_price_per_kwh"])
        curvature = document.get(f"{side}_quadratic_price_per_kw2", 0)
        slacks.append((sign * gap, sign * given, price, curvature))
        for tier in document.get(f"{side}_tiers", ()):
            level = sign * given + tier["above_kw"]
            slacks.append((sign * gap, level, tier["price_per_kwh"] - price, 0))
            price = tier["price_per_kwh"]
    if "feeder_limit_kw" in document:
        slacks.append((load, document["feeder_limit_kw"], document["feeder_price_per_kwh"], 0))
    rows = np.vstack([slack[0] for slack in slacks])
    level, price, curvature = (
        np.concatenate([np.broadcast_to(slack[part], SLOTS) for slack in slacks])
        for part in (1, 2, 3)
    )
    free = np.zeros(4 * len(loads))
    bought = np.broadcast_to(bid.get("price_per_kwh", 0), blocks) * bid.get("block_slots", 0)
    linear = np.concatenate([free, bought, price])
    square = np.concatenate(
        [free, np.full(blocks, bid.get("quadratic_price_per_kw2", 0)), curvature]
    )
    one_wait = np.zeros((len(loads), len(linear)))
    one_wait[:, : len(free)] = np.kron(np.eye(len(loads)), np.ones(4))
    found = minimize(
        lambda x: (linear @ x + square @ x**2, linear + 2 * square * x),
        np.zeros(len(linear)),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(linear),
        constraints=[
            LinearConstraint(one_wait, 1, 1),
            LinearConstraint(np.hstack([rows, -np.kron(np.eye(len(slacks)), eye)]), ub=level),
        ],
        options={"maxiter": 500, "ftol": 1e-10},
    )
    assert found.success, found.message
    return found.fun
