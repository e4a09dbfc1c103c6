"""Each claim of the paper's Section IV, and whether it holds here.

The appliances differ from the paper's, so a claim is judged by its direction and its rough size.
"""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from cohem.report import reproduction_findings as paper
from cohem.report.reproduction_findings import PAPER, RIVAL, Findings
from cohem.report.wording import MISSING, fixed, percent

FACTOR, WEAKER_FACTOR = 2, 10
CONVERGED_WITHIN, LINEAR_UP_TO = 0.01, 1.2
LARGE_FROM_HOUSES = 50
RULE = (
    f"An effect holds if it is at least 1/{FACTOR} of the published one, and is weaker if it is at "
    f"least 1/{WEAKER_FACTOR}. A claim that something is small holds up to {FACTOR} times the "
    f"published figure. The dual has converged if it rises by under {CONVERGED_WITHIN:.0%} more, "
    f"and time is linear if its fitted power of the houses is at most {LINEAR_UP_TO}."
)


class Verdict(StrEnum):
    HOLDS = "holds"
    WEAKER = "weaker"
    FAILS = "does not hold"


class Claim(NamedTuple):
    text: str
    verdict: Verdict
    published: str
    ours: str


def claims(found: Findings) -> list[Claim]:
    def change(text: str, who: str, against: str) -> Claim:
        published = paper.PUBLISHED_COST[who] / paper.PUBLISHED_COST[against] - 1
        return effect(text, published, found.change(who, against))

    def joint(text: str, part: str) -> Claim:
        ours = {o: found.spending("quadratic_bid", PAPER, o) for o in paper.PUBLISHED_SPENDING}
        published, measured = (
            getattr(spent["joint"], part) / getattr(spent["two-step"], part) - 1
            for spent in (paper.PUBLISHED_SPENDING, ours)
        )
        return effect(text, published, measured)

    exchanges = paper.PUBLISHED_EXCHANGES[RIVAL] / paper.PUBLISHED_EXCHANGES[PAPER]
    our_exchanges = found.communication(RIVAL)[0] / found.communication(PAPER)[0]
    costs = paper.PUBLISHED_COST_A_HOUSE, found.per_house("expected_cost", PAPER)
    seconds = found["sizes"]["iteration_seconds"].sel({"method": PAPER}).to_series().to_dict()
    published_power, power = map(_power_when_large, (paper.PUBLISHED_SECONDS, seconds))
    iterations, shortfall = found.dual_shortfall()
    break_even = found.break_even(PAPER)
    return [
        change("Selfish scheduling raises the deviation", "selfish", "unscheduled"),
        change("Algorithm 1 deviates less than no scheduling", PAPER, "unscheduled"),
        change("Algorithm 1 deviates less than selfish scheduling", PAPER, "selfish"),
        change("The certainty-equivalent controller beats Algorithm 1", RIVAL, PAPER),
        Claim(
            "That controller needs far more exchanges",
            _judged(exchanges - 1, our_exchanges - 1),
            f"{fixed(exchanges, 0)} ×",
            f"{fixed(our_exchanges, 0)} ×",
        ),
        effect(
            f"The cost a house falls from 5 to {LARGE_FROM_HOUSES} houses",
            *(by_size[LARGE_FROM_HOUSES] / by_size[5] - 1 for by_size in costs),
        ),
        small("Beyond that it varies little", *map(_spread_when_large, costs)),
        Claim(
            "Coordination pays with up to half the houses selfish",
            Verdict.HOLDS if break_even >= paper.PUBLISHED_BREAK_EVEN else Verdict.FAILS,
            f"to {paper.PUBLISHED_BREAK_EVEN:.0%}",
            f"to {break_even:.0%}",
        ),
        Claim(
            f"The dual has converged by iteration {iterations}",
            Verdict.HOLDS if shortfall < CONVERGED_WITHIN else Verdict.FAILS,
            MISSING,
            f"within {percent(shortfall)}",
        ),
        small(
            "With two houses Algorithm 1 is near the optimum",
            paper.PUBLISHED_ABOVE_OPTIMUM,
            found.above_optimum(PAPER).mean(),
        ),
        effect(
            "Yet its bound lies far below that optimum",
            paper.PUBLISHED_BOUND / paper.PUBLISHED_OPTIMUM - 1,
            found.above_optimum(PAPER, "lower_bound").mean(),
        ),
        Claim(
            "Time grows linearly with the houses",
            Verdict.HOLDS if power <= LINEAR_UP_TO else Verdict.FAILS,
            f"power {published_power:.2f}",
            f"power {power:.2f}",
        ),
        joint("A joint bid costs less in all than bidding first", "total"),
        joint("It deviates less", "deviation"),
        joint("Its purchase costs less", "purchase"),
    ]


def claims_table(tree: xr.DataTree) -> list[list[str]]:
    rows = (list(map(str, claim)) for claim in claims(Findings(tree)))
    return [["Claim", "Verdict", "Published", "Ours"], *rows]


def effect(text: str, published: float, ours: float) -> Claim:
    return Claim(text, _judged(published, ours), signed(published), signed(ours))


def small(text: str, published: float, ours: float) -> Claim:
    verdict = Verdict.HOLDS if ours <= FACTOR * published else Verdict.FAILS
    return Claim(text, verdict, percent(published), percent(ours))


def signed(share: float) -> str:
    """With a true minus, which no spreadsheet takes for a formula."""
    if not math.isfinite(share):
        return MISSING
    return f"{'+' if share > 0 else '−' if share < 0 else ''}{percent(abs(share))}"


def _judged(published: float, ours: float) -> Verdict:
    ratio = ours / published
    if ratio >= 1 / FACTOR:
        return Verdict.HOLDS
    return Verdict.WEAKER if ratio >= 1 / WEAKER_FACTOR else Verdict.FAILS


def _spread_when_large(by_size: dict[int, float]) -> float:
    values = [v for houses, v in by_size.items() if houses >= LARGE_FROM_HOUSES]
    return max(values) / min(values) - 1


def _power_when_large(by_size: dict[int, float]) -> float:
    """The slope of a line fitted on log scales."""
    large = [(houses, v) for houses, v in by_size.items() if houses >= LARGE_FROM_HOUSES]
    log_houses, log_values = np.log(large).T
    return float(np.polyfit(log_houses, log_values, 1)[0])
