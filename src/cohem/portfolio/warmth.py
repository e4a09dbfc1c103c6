"""Keep each home no colder on average, by a price on its warmth.

With a band alone, the cheapest plan stays at its cold edge, and saves by giving less comfort. The
price is the multiplier of a limit on the mean temperature. Plans and live dispatch pay it.
"""

from dataclasses import replace

import numpy as np

from cohem.devices.stores.groups import HeaterGroup
from cohem.devices.stores.kernels import levels
from cohem.devices.stores.tables import Heaters
from cohem.model.arrays import Floats
from cohem.model.devices import ShardContext

# A day that is colder than forecast is repaid two days later. So that the mean stays above 0
# meanwhile, a home keeps as much in hand as this many hours at the top of its band give.
RESERVE_HOURS = 24
# The model is not exact, so it goes on to gather this many, at a mean of this share of its band.
FULL_RESERVE_HOURS, GATHERED_SHARE = 72, 0.15
# The share of what a home lacks of that, or has beyond it, which one plan sets out to make up.
REPAID_SHARE = 0.7
# A plan's mean temperature stays within this share of the band, which leaves room to move.
MOST_MEAN_SHARE = 0.4
# A summer's warmth buys no cold autumn: a home is credited with at most this many such hours.
MOST_CREDIT_HOURS = 120
_HALVINGS = 12


def with_warmth_priced(
    heaters: Heaters, warmth_k_hours: Floats, price_per_kwh: Floats, slots: int, slot_hours: float
) -> Heaters:
    """The least price at which each heater, at `price_per_kwh`, gives what its home is owed.

    That is counted over the first `slots`. `warmth_k_hours` is what the home has had so far.
    """
    band_k = (heaters.max_c - heaters.min_c)[:, -1] / 2
    usual_c = (heaters.min_c + heaters.max_c) / 2
    most = band_k * slots * slot_hours
    urgent, later = (
        REPAID_SHARE * (hours * band_k - warmth_k_hours)
        for hours in (RESERVE_HOURS, FULL_RESERVE_HOURS)
    )
    owed = np.maximum(urgent, np.minimum(later, GATHERED_SHARE * most))
    owed = owed.clip(-MOST_MEAN_SHARE * most, MOST_MEAN_SHARE * most)
    # Above this, an hour of warmth is worth more than heating for it can ever cost or forgo.
    dearest = np.abs(price_per_kwh).max() or 1.0
    high = dearest * (heaters.loss_kw_per_k + heaters.capacity_kwh_per_k / 3) / heaters.cop.min(1)
    low, context = 0 * high, ShardContext(len(price_per_kwh), slot_hours, drop=False)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        group = HeaterGroup(replace(heaters, warmth_price_per_k_hour=middle), context)
        path_c = levels(group.stores, group.best_power(price_per_kwh * slot_hours), 0)
        enough = (path_c - usual_c)[:, :slots].sum(axis=1) * slot_hours >= owed
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return replace(heaters, warmth_price_per_k_hour=high)
