"""One house's policy, for a home controller to follow with no connection."""

from pathlib import Path
from typing import Any

import numpy as np

from cohem.errors import InputError
from cohem.kernels.blocks import mode_table, seats
from cohem.kernels.lanes import LANES
from cohem.model.grid import utc_text
from cohem.store.plans import open_stored_plan

FORMAT_VERSION = 1


def export_policy(run: Path | str, house_id: str) -> dict[str, Any]:
    """The house's own modes and start tables, and the time grid. Nothing about any other house."""
    plan = open_stored_plan(Path(run))
    index = next((i for i in plan.shards if (plan.house_ids(i) == house_id).any()), None)
    if index is None:
        example = plan.house_ids(0)[0]
        raise InputError(run, f"no house has the id {house_id!r}; give one such as {example!r}")
    shard = plan.policies([index])
    position = int(np.flatnonzero(shard.fleet.house_id == house_id)[0])
    (house,) = shard.fleet.part(position, position + 1)().unpack()
    first = shard.fleet.first_appliance[position]

    appliances = []
    for appliance, seat in zip(house.appliances, seats(shard.blocks)[first:], strict=False):
        modes = []
        for k, mode in enumerate(appliance.modes, shard.blocks.first_mode[seat // LANES]):
            starts = (mode_table(shard.blocks, shard.policy, k) >> (seat % LANES)) & 1
            actions = np.where(starts.any(axis=2), starts.argmax(axis=2), -1)
            # Rows end where only "start on the first profile" is left, and so show nothing of
            # the longer delays of the other houses in the block.
            longest = max(other.max_delay_slots for other in appliance.modes)
            modes.append(
                {
                    "name": mode.name,
                    "max_delay_slots": mode.max_delay_slots,
                    "quiet_slots": mode.quiet_slots,
                    "profiles_kw": np.round(np.asarray(mode.profiles_kw, float), 6).tolist(),
                    "actions": [np.trim_zeros(row[: longest + 1], "b").tolist() for row in actions],
                }
            )
        appliances.append({"name": appliance.name, "modes": modes})
    return {
        "format": "cohem policy",
        "format_version": FORMAT_VERSION,
        "house": house_id,
        "start": utc_text(plan.grid.start_second) if plan.grid.start else None,
        "slots": plan.grid.slots,
        "slot_minutes": plan.grid.slot_minutes,
        "busy_requests": "drop" if plan.drop else "queue",
        "appliances": appliances,
    }
