"""A blurred cost that still leads to the optimum of the sharp one: the method of multipliers.

Blurring rounds a hinge's corner, so that devices with continuous power settle a little way off it.
Shifting each hinge by what was missed, round after round, moves them onto the corner. With a true
spread σ, a blurred one b and a miss x, the shift s ← (1 − σ/b)(x + s) is at rest just where the
blurred slope, at x + s, equals the true slope at x.
"""

from typing import NamedTuple

import numpy as np

from cohem.model.arrays import Floats
from cohem.model.costs import Costs, Moments, spread_kw

# Beyond this many blurred deviations the slope is all but constant, and a shift only slow to undo.
FARTHEST = 3.0


class Blur(NamedTuple):
    """`shift` (hinge, slot) is in blurred standard deviations."""

    kw: float
    shift: Floats | float = 0.0

    def costs(self, costs: Costs, load: Moments) -> Costs:
        shift_kw = self.shift * spread_kw(costs, load.variance, self.kw)
        return costs._replace(threshold=costs.threshold - shift_kw)

    def corrected(self, costs: Costs, load: Moments, supply_kw: Floats) -> "Blur":
        """After a round that left this load, against this supply."""
        blurred = np.maximum(spread_kw(costs, load.variance, self.kw), 1e-12)
        miss = costs.sign[:, None] * (load.mean - costs.tied[:, None] * supply_kw) - costs.threshold
        shift = (1 - spread_kw(costs, load.variance) / blurred) * (miss / blurred + self.shift)
        # A shift would also move a parabola, which has no corner to find.
        return Blur(self.kw, np.where(costs.quadratic > 0, 0.0, shift.clip(-FARTHEST, FARTHEST)))
