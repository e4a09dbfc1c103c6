"""The paper's lower-bound problem, the least cost of the expected load, as one linear programme.

Its variables are the probabilities of each appliance's states and actions. The tests use it too.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from cohem.devices.appliances.table import Appliance, houses_of
from cohem.model.fleet import Fleet
from cohem.model.market import Market


class Programme:
    """Equations, by name, in variables that by default are at least 0."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self.bounds: list[tuple[float, float]] = []
        self.totals: dict[Any, float] = defaultdict(float)
        self._rows: dict[Any, int] = {}
        self._entries: list[tuple[int, int, float]] = []

    def variable(
        self, *terms: tuple[Any, float], cost: float = 0.0, least: float = 0.0, most: float = np.inf
    ) -> None:
        self.bounds.append((least, most))
        for row, factor in terms:
            self._entries.append(
                (self._rows.setdefault(row, len(self._rows)), len(self.costs), factor)
            )
        self.costs.append(cost)

    def arrays(self) -> dict[str, Any]:
        row, column, factor = zip(*self._entries, strict=True)
        matrix = coo_array((factor, (row, column)), shape=(len(self._rows), len(self.costs)))
        totals = [self.totals[name] for name in self._rows]
        return {
            "c": np.array(self.costs),
            "A_eq": matrix.tocsc(),
            "b_eq": np.array(totals),
            "bounds": np.array(self.bounds),
        }


def relaxed_programme(fleet: Fleet, market: Market, hours: float, drop: bool) -> dict[str, Any]:
    """The arguments of `linprog`, for linear prices."""
    programme = Programme()
    for house in houses_of(fleet):
        for appliance in house.appliances:
            _add_appliance(programme, (house.id, appliance.name), appliance, fleet.slots, drop)
    gap_kw = market.supply_kw - fleet.base_load_kw.sum(axis=0)
    for t in range(fleet.slots):
        programme.totals["load", t] = gap_kw[t]
        programme.variable((("load", t), -1), cost=market.shortfall_price_per_kwh[t] * hours)
        programme.variable((("load", t), 1), cost=market.surplus_price_per_kwh[t] * hours)
    if bid := market.bid:
        for first, slots, price in zip(bid.first_slot, bid.slots, bid.price_per_kwh, strict=True):
            bought = [(("load", t), -1.0) for t in range(first, first + slots)]
            programme.variable(*bought, cost=price * slots * hours)
    return programme.arrays()


def solve(arrays: dict[str, Any], method: str = "highs") -> float:
    result = linprog(**arrays, method=method)
    if not result.success:
        raise RuntimeError(result.message)
    return float(result.fun)


def _add_appliance(
    programme: Programme, me: Any, appliance: Appliance, slots: int, drop: bool
) -> None:
    """Probability flows from (slot, backlog), through waiting, to a start and the next state."""
    programme.totals[me, 0, 0] = 1.0
    backlogs: dict[int, set[int]] = defaultdict(set, {0: {0}})

    def into(t: int, backlog: int, factor: float) -> list[tuple[Any, float]]:
        backlogs[t].add(backlog)
        return [((me, t, backlog), -factor)] if t < slots else []

    for t in range(slots):
        chances = [float(np.asarray(mode.request_probability)[t]) for mode in appliance.modes]
        for backlog in sorted(backlogs[t]):
            asked = [((me, t, m, backlog), -chance) for m, chance in enumerate(chances) if chance]
            unasked = into(t + 1, max(backlog - 1, 0), 1 - sum(chances))
            programme.variable(((me, t, backlog), 1), *asked, *unasked)
        for m, mode in enumerate(appliance.modes):
            profiles = np.asarray(mode.profiles_kw)
            run = profiles.shape[1]
            limit = min(mode.max_delay_slots, slots - run - t)
            for d in range(max(limit, *backlogs[t]) + 1 if chances[m] else 0):
                waiting = (me, t, m, d)
                if d < limit:
                    programme.variable((waiting, 1), ((me, t, m, d + 1), -1))
                after = into(t + d + run, 0, 1) if drop else into(t + run, d, 1)
                for profile in profiles:
                    drawn = [(("load", s), g) for s, g in enumerate(profile, t + d) if s < slots]
                    programme.variable((waiting, 1), *after, *drawn)
