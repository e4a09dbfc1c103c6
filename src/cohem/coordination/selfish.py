"""What houses do for their own bills.

At one price for drawing and feeding in, each device answers that price alone, and exactly. Where
feeding in earns less, a home's devices depend on each other. They then take turns at the bill's
augmented Lagrangian, with the price as its multiplier. Devices with random requests answer the
price of drawing, and count with their mean load.
"""

from collections.abc import Callable, Mapping

import numpy as np

from cohem.model.arrays import Floats
from cohem.model.devices import DeviceGroup, Policy

ROUNDS = 80
# The price crosses its range for a change of this many kW in a home's load: first, and last.
FIRST_KW, LAST_KW = 4.0, 0.5


def selfish_policies(
    groups: Mapping[str, DeviceGroup],
    house_load: Callable[[dict[str, Policy]], Floats],
    buy: Floats,
    sell: Floats,
) -> dict[str, Policy]:
    """`buy` and `sell` are per kW and slot. `house_load` includes the base load."""
    policies = {kind: group.selfish(buy) for kind, group in groups.items()}
    moving = [kind for kind, group in groups.items() if group.answers_by_house]
    if not (moving and (spread := float((buy - sell).max()))):
        return policies
    load_kw = house_load(policies)
    price = np.where(load_kw > 0, buy, sell)
    for width_kw in np.geomspace(FIRST_KW, LAST_KW, ROUNDS):
        curvature = spread / width_kw
        for kind in moving:
            group, slope = groups[kind], np.clip(price + curvature * load_kw, sell, buy)
            before, policies[kind] = policies[kind], group.toward(policies[kind], slope, curvature)
            load_kw += group.house_load(policies[kind] - before)
        price = np.clip(price + curvature * load_kw, sell, buy)
    return policies
