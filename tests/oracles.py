"""Slow and obvious versions of the model, on scenarios as plain JSON, sharing no code with it."""

from functools import cache
from itertools import product

import numpy as np


def random_scenario(seed, houses=3, slots=12, busy="queue", appliances=2, modes=2, **keys):
    """Every appliance has a shape of its own: modes, lengths, alternates and delay limits."""
    rng = np.random.default_rng(seed)

    def appliance(name):
        shares = rng.dirichlet(np.ones(rng.integers(1, modes + 1)), slots).T
        return {
            "name": name,
            "request_probability": (rng.random(slots) * rng.choice([0, 0.3, 0.9], slots)).tolist(),
            "modes": [
                {
                    "name": f"m{index}",
                    "probability": share.tolist(),
                    "max_delay_slots": int(rng.integers(0, 5)),
                    "profiles_kw": rng.uniform(0, 3, rng.integers(1, [3, 4])).round(2).tolist(),
                }
                for index, share in enumerate(shares)
            ],
        }

    scenario = {
        "slots": slots,
        "slot_minutes": 30,
        "busy_requests": busy,
        "shortfall_price_per_kwh": rng.uniform(1, 3, slots).tolist(),
        "surplus_price_per_kwh": rng.uniform(-0.3, 1, slots).tolist(),
        "tariff_per_kwh": rng.uniform(-0.1, 1, slots).tolist(),
        "houses": [
            {
                "id": f"h{house}",
                "base_load_kw": rng.uniform(0, 1, slots).tolist(),
                "appliances": [appliance(f"a{index}") for index in range(appliances)],
            }
            for house in range(houses)
        ],
    }
    if "bid" not in keys:
        scenario["supply_kw"] = (houses * rng.uniform(0.5, 2.5, slots)).tolist()
    return scenario | keys


def machines(scenario):
    return [(h["id"], appliance) for h in scenario["houses"] for appliance in h["appliances"]]


def base_load(scenario):
    return sum(np.broadcast_to(h["base_load_kw"], scenario["slots"]) for h in scenario["houses"])


def run_length(mode):
    return len(mode["profiles_kw"][0])


def chance(appliance, m, t):
    return appliance["request_probability"][t] * appliance["modes"][m]["probability"][t]


def window(mode, request, free, slots):
    earliest = max(request, free)
    latest = min(request + mode["max_delay_slots"], slots - run_length(mode))
    return range(earliest, max(earliest, latest) + 1)


def state_machine_cost(appliance, price):
    """The paper's Markov decision process, slot by slot: idle, waiting, or running."""
    slots, modes = len(price), appliance["modes"]

    @cache
    def idle(t):
        if t >= slots:
            return 0.0
        chances = [chance(appliance, m, t) for m in range(len(modes))]
        asked = sum(p * waiting(t, m, 0) for m, p in enumerate(chances))
        return asked + (1 - sum(chances)) * idle(t + 1)

    @cache
    def waiting(t, m, waited):
        options = [running(t, m, n, 0) for n in range(len(modes[m]["profiles_kw"]))]
        if waited < modes[m]["max_delay_slots"] and t + run_length(modes[m]) < slots:
            options.append(waiting(t + 1, m, waited + 1))
        return min(options)

    def running(t, m, n, step):
        if t >= slots or step == run_length(modes[m]):
            return idle(t)
        return price[t] * modes[m]["profiles_kw"][n][step] + running(t + 1, m, n, step + 1)

    return idle(0)


def histories(appliance, slots, drop, t=0):
    """Every day that can happen, as (probability, [(slot, mode), ...])."""
    if t >= slots:
        yield 1.0, []
        return
    for p, rest in histories(appliance, slots, drop, t + 1):
        yield p * (1 - appliance["request_probability"][t]), rest
    for m, mode in enumerate(appliance["modes"]):
        if chance(appliance, m, t):
            for p, rest in histories(appliance, slots, drop, t + (1 if drop else run_length(mode))):
                yield p * chance(appliance, m, t), [(t, m), *rest]


def day_load(appliance, requests, slots, drop, decide):
    """The load of one day. `decide(slot, mode, free)` gives (start, profile), which is checked."""
    load, free = np.zeros(slots), 0
    for t, m in requests:
        if drop and t < free:
            continue
        mode = appliance["modes"][m]
        start, n = decide(t, m, max(t, free))
        assert start in window(mode, t, free, slots)
        load[start : start + run_length(mode)] += mode["profiles_kw"][n][: max(slots - start, 0)]
        free = start + run_length(mode)
    return load


def exact_moments(appliance, slots, drop, decide):
    days = list(histories(appliance, slots, drop))
    weights = np.array([p for p, _ in days])
    loads = np.array([day_load(appliance, asked, slots, drop, decide) for _, asked in days])
    mean = weights @ loads
    return mean, weights @ (loads - mean) ** 2


def cheapest_of_all_policies(appliance, price):
    """Try every table from (slot, mode, when the machine is free) to a start, in a queue."""
    slots, modes, options = len(price), appliance["modes"], {}
    days = list(histories(appliance, slots, drop=False))
    for _, requests in days:
        frees = {0}
        for t, m in requests:
            for free in frees:
                profiles = range(len(modes[m]["profiles_kw"]))
                options[t, m, max(t, free)] = list(
                    product(window(modes[m], t, free, slots), profiles)
                )
            starts = {start for free in frees for start in window(modes[m], t, free, slots)}
            frees = {start + run_length(modes[m]) for start in starts}

    def cost(table):
        def decide(*state):
            return table[state]

        return sum(
            p * day_load(appliance, asked, slots, False, decide) @ price for p, asked in days
        )

    return min(cost(dict(zip(options, row, strict=True))) for row in product(*options.values()))


def sample_requests(scenario, days, seed):
    """Rows of (day, house, appliance, mode, request_slot), in order of time."""
    rng, rows = np.random.default_rng(seed), []
    for day, (house, appliance) in product(range(days), machines(scenario)):
        t, modes = 0, appliance["modes"]
        while t < scenario["slots"]:
            edges = np.cumsum([chance(appliance, m, t) for m in range(len(modes))])
            m = np.searchsorted(edges, rng.random(), side="right")
            if m < len(modes):
                rows.append((day, house, appliance["name"], modes[m]["name"], t))
            t += (
                run_length(modes[m])
                if m < len(modes) and scenario["busy_requests"] == "queue"
                else 1
            )
    return sorted(rows, key=lambda row: (row[0], row[4]))


def daily_costs(scenario, starts, supply_kw, days):
    """Check a table that `replay` gave against the rules, and price each of its days."""
    slots, drop = scenario["slots"], scenario["busy_requests"] == "drop"
    load = np.tile(base_load(scenario), (days, 1))
    owned = {(house, appliance["name"]): appliance for house, appliance in machines(scenario)}
    for (day, *machine), rows in starts.groupby(["day", "house", "appliance"]):
        appliance = owned[tuple(machine)]
        names = [mode["name"] for mode in appliance["modes"]]
        asked = list(zip(rows["request_slot"], map(names.index, rows["mode"]), strict=True))
        served = {row.request_slot: row for row in rows.dropna().itertuples()}

        def decide(t, _mode, _free, served=served):
            row = served.pop(t)
            return row.start_slot, row.profile

        load[day] += day_load(appliance, asked, slots, drop, decide)
        assert not served, "a request was served while the machine was busy"
    hours, gap = scenario["slot_minutes"] / 60, load - supply_kw
    cost = np.maximum(gap, 0) @ scenario["shortfall_price_per_kwh"] * hours
    cost += np.maximum(-gap, 0) @ scenario["surplus_price_per_kwh"] * hours
    if bid := scenario.get("bid"):
        bought = supply_kw[:: bid["block_slots"]]
        cost += np.sum(bought * bid["price_per_kwh"]) * bid["block_slots"] * hours
        cost += np.sum(bought**2 * bid.get("quadratic_price_per_kw2", 0))
    return cost
