"""A scenario of batteries, heaters and solar as one linear programme. The tests use it too.

It reads the keys of the file, and shares no code with cohem. It lets a battery charge and
discharge at once, so at prices below zero its optimum is only a bound.
"""

from typing import Any

import numpy as np

from benchmarks.relaxed import Programme


def homes_programme(scenario: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `linprog`, for linear prices."""
    programme, slots, hours = Programme(), scenario["slots"], scenario["slot_minutes"] / 60

    def series(keys: dict[str, Any], name: str, default: float = 0.0) -> np.ndarray:
        return np.broadcast_to(keys.get(name, default), slots)

    def levels(key: Any, kept: float, start: float, low: Any, high: Any, final: float) -> None:
        programme.totals[key, 0] += kept * start
        for t in range(slots):
            last = t == slots - 1
            terms = [((key, t), 1.0), *[((key, t + 1), -kept)] * (not last)]
            programme.variable(*terms, least=max(low[t], final) if last else low[t], most=high[t])

    for house in scenario["houses"]:
        for t, base_kw in enumerate(series(house, "base_load_kw")):
            programme.totals["load", t] -= base_kw
        for one in house.get("solar", []):
            for t, available_kw in enumerate(series(one, "available_kw")):
                programme.variable((("load", t), -1), most=available_kw)
        for one in house.get("batteries", []):
            key, start = (house["id"], one["name"]), one["initial_kwh"]
            capacity = series(one, "capacity_kwh")
            levels(key, 1.0, start, 0 * capacity, capacity, one.get("final_kwh", start))
            stored, taken = hours * one["charge_efficiency"], hours / one["discharge_efficiency"]
            wear = hours * one["wear_price_per_kwh"]
            for t in range(slots):
                programme.variable((("load", t), 1), ((key, t), -stored), most=one["charge_kw"])
                terms = (("load", t), -1), ((key, t), taken)
                programme.variable(*terms, cost=wear, most=one["discharge_kw"])
        for one in house.get("heaters", []):
            key, start, loss = (house["id"], one["name"]), one["initial_c"], one["loss_kw_per_k"]
            kept = np.exp(-hours * loss / one["capacity_kwh_per_k"])
            band = series(one, "min_c"), series(one, "max_c")
            levels(key, kept, start, *band, one.get("final_c", start))
            unheated = series(one, "ambient_c") + series(one, "heat_gain_kw") / loss
            for t, cop in enumerate(series(one, "cop", 1)):
                programme.totals[key, t] += (1 - kept) * unheated[t]
                terms = (("load", t), 1), ((key, t), -(1 - kept) * cop / loss)
                programme.variable(*terms, most=one["max_kw"])

    shortfall, surplus = (series(scenario, f"{s}_price_per_kwh") for s in ("shortfall", "surplus"))
    for t, supply_kw in enumerate(series(scenario, "supply_kw")):
        programme.totals["load", t] += supply_kw
        programme.variable((("load", t), -1), cost=shortfall[t] * hours)
        programme.variable((("load", t), 1), cost=surplus[t] * hours)
    if bid := scenario.get("bid"):
        size, least = bid["block_slots"], -np.inf if bid.get("may_sell") else 0.0
        for block, price in enumerate(np.broadcast_to(bid["price_per_kwh"], slots // size)):
            bought = [(("load", block * size + t), -1.0) for t in range(size)]
            programme.variable(*bought, cost=price * size * hours, least=least)
    return programme.arrays()
