"""Name the batteries and heaters whose limits no schedule can keep."""

from typing import NamedTuple

import numpy as np

from cohem.devices.stores.groups import BatteryGroup, HeaterGroup
from cohem.devices.stores.kernels import keep_limits, levels
from cohem.model.devices import ShardContext
from cohem.model.fleet import Fleet

# In kWh and kelvin: room for rounding.
TOLERANCE = 1e-3


class BrokenLimit(NamedTuple):
    """The first `slot` at whose end a device that does its best is outside its limits."""

    house: str
    device: str
    slot: int
    fault: str

    def __str__(self) -> str:
        return f"house {self.house!r}, {self.device!r}: {self.fault}"


def broken_limits(fleet: Fleet, slot_hours: float) -> list[BrokenLimit]:
    found, context = [], ShardContext(fleet.slots, slot_hours, drop=False)
    for kind in (BatteryGroup, HeaterGroup):
        if not (table := fleet.table(kind.table_type)).devices:
            continue
        group = kind(table, context)
        stores, power_kw = group.stores, group.no_power()
        keep_limits(stores, 0, stores.start, power_kw)
        path = levels(stores, power_kw, 0)
        outside = (path < stores.low - TOLERANCE) | (path > stores.high + TOLERANCE)
        for d in np.flatnonzero(outside.any(axis=1)).tolist():
            t = int(outside[d].argmax())
            level, low, high = path[d, t], stores.low[d, t], stores.high[d, t]
            if kind is BatteryGroup:
                fault = (
                    f"it can reach only {level:.4g} of its final {low:.4g} kWh; "
                    "lower final_kwh, or raise charge_kw"
                )
            elif low > high:
                fault = (
                    f"in slot {t} it must be over {low:.4g} °C and under {high:.4g}; raise max_c"
                )
            elif level < low:
                fault = (
                    f"in slot {t} it is at best {level:.2f} °C, below its limit of {low:.4g}; "
                    "raise max_kw, or lower min_c or final_c"
                )
            else:
                fault = (
                    f"in slot {t} it is {level:.2f} °C, above its limit of {high:.4g}; raise max_c"
                )
            found.append(BrokenLimit(fleet.house_id[group.house[d]], group.table.name[d], t, fault))
    return found
