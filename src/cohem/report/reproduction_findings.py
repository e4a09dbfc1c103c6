"""The paper's published numbers, and ours in the same terms, from a stored reproduction."""

from typing import NamedTuple

import numpy as np
import xarray as xr

PAPER, STEER, RIVAL, LIVE = "paper", "steer", "certainty-equivalent", "live"
NAMES = {
    "unscheduled": "Unscheduled",
    "selfish": "Selfish",
    PAPER: "Algorithm 1",
    RIVAL: "Certainty-equivalent",
    STEER: "steer",
    LIVE: "Live dispatcher",
}


class Spending(NamedTuple):
    """What a bid costs to buy, and the deviation from it, unweighted."""

    purchase: float
    deviation: float

    @property
    def total(self) -> float:
        return self.purchase + self.deviation


# Chang, Alizadeh and Scaglione (2013), Section IV.
PUBLISHED_COST = {"unscheduled": 2823.3, "selfish": 4350.4, PAPER: 2002.7, RIVAL: 1549.8}
PUBLISHED_EXCHANGES = {PAPER: 3000, RIVAL: 213_750}
PUBLISHED_COST_A_HOUSE = {5: 54.5, 10: 46.4, 50: 22.4, 170: 21.4, 210: 22.9, 400: 20.6}
PUBLISHED_SECONDS = {50: 79.367, 90: 126.258, 170: 272.612, 210: 330.771, 400: 562.284}
PUBLISHED_BREAK_EVEN = 0.5
PUBLISHED_ABOVE_OPTIMUM, PUBLISHED_BOUND, PUBLISHED_OPTIMUM = 0.029, 116.7, 156.7
PUBLISHED_SPENDING = {"two-step": Spending(1685.0, 1874.4), "joint": Spending(1111.0, 1427.4)}


class Findings:
    """`rule` is what becomes of a request to a busy machine: the paper's `drop`, or `queue`."""

    def __init__(self, tree: xr.DataTree) -> None:
        self.attrs = tree.attrs
        self._groups = {name: child.to_dataset() for name, child in tree.children.items()}

    def __getitem__(self, experiment: str) -> xr.Dataset:
        return self._groups[experiment]

    def street(self, method: str, rule: str = "drop") -> xr.Dataset:
        return self["street"].sel({"method": method, "busy_requests": rule})

    def days(self, controller: str, rule: str = "drop") -> xr.Dataset:
        return self["days"].sel(controller=controller, busy_requests=rule)

    def cost(self, who: str, rule: str = "drop") -> float:
        """The expected deviation of the street.

        The controllers run on few days, and a day's cost varies far more than the difference
        between two of them. So theirs is `steer`'s, plus their mean difference from it.
        """
        if who in (PAPER, STEER):
            return float(self.street(who, rule)["expected_cost"])
        steered = self.street(STEER, rule)
        if who not in (RIVAL, LIVE):
            return float(steered[f"{who}_cost"])
        own = self.days(who, rule)["daily_cost"].to_numpy()
        difference = own - steered["daily_cost"].to_numpy()[: len(own)]
        return float(steered["expected_cost"] + difference.mean())

    def change(self, who: str, against: str, rule: str = "drop") -> float:
        return self.cost(who, rule) / self.cost(against, rule) - 1

    def live_gain(self, rule: str) -> tuple[float, float]:
        """What the dispatcher saves a day on its rival, and the standard error of that."""
        gain = (self.days(RIVAL, rule) - self.days(LIVE, rule))["daily_cost"].to_numpy()
        return float(gain.mean()), float(gain.std(ddof=1) / np.sqrt(len(gain)))

    def lost_job_share(self, who: str) -> float:
        if who in (RIVAL, LIVE):
            return float(self.days(who)["lost_job_share"].mean())
        if who == "selfish":
            return float(self.street(STEER)["selfish_lost_job_share"])
        return float(self.street(who)["lost_job_share"]) if who in (PAPER, STEER) else 0.0

    def communication(self, who: str) -> tuple[float, float]:
        """A day's exchanges and messages, where they are counted."""
        if who in (RIVAL, LIVE):
            return float(self.days(who)["exchanges"].mean()), float(
                self.days(who)["messages"].mean()
            )
        if who != PAPER:
            return np.nan, np.nan
        plan = self.street(PAPER)
        return float(plan["iterations_done"] * self.attrs["consensus_steps"]), float(
            plan["messages_sent"]
        )

    def per_house(self, variable: str, method: str) -> dict[int, float]:
        values = self["sizes"][variable].sel({"method": method})
        return (values / values["houses"]).to_series().to_dict()

    def break_even(self, method: str, known: bool = False) -> float:
        """The share of selfish houses at which the cost reaches the unscheduled one, or else 1."""
        points = self["robustness"].sel({"method": method, "selfish_known": known})
        excess = (points["expected_cost"] - points["unscheduled_cost"]).to_numpy()
        return float(np.interp(0, np.maximum.accumulate(excess), points["selfish_share"]))

    def dual_shortfall(self) -> tuple[int, float]:
        """Three quarters of the iterations, and the most that any size's dual rises after them."""
        dual = self["sizes"]["dual_value"].sel({"method": PAPER}).dropna("iteration", how="all")
        early = dual.sizes["iteration"] * 3 // 4
        reached = dual.isel(iteration=slice(early)).max("iteration") / dual.max("iteration")
        return early, float(1 - reached.min())

    def above_optimum(self, method: str, variable: str = "cost") -> np.ndarray:
        """For each two-house case, as a share of its optimum."""
        cases = self["two_houses"]
        return (cases[variable].sel({"method": method}) / cases["optimum"] - 1).to_numpy()

    def spending(self, experiment: str, method: str, order: str) -> Spending:
        plan = self[experiment].sel({"method": method, "bid_order": order})
        weighted = float(plan["expected_cost"] - plan["supply_cost"])
        return Spending(float(plan["supply_cost"]), weighted / self.attrs["deviation_weight"])

    def rebound(self) -> xr.DataArray:
        """How far selfish houses raise the deviation, by tariff and delay limit."""
        points = self["rebound"]
        rise = points["selfish_cost"] / points["unscheduled_cost"] - 1
        return rise.transpose("tariff_per_kwh", "max_delay_slots")
