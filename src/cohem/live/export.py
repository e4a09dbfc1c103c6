"""One house's policy, for a home controller to follow with no connection."""

from pathlib import Path
from typing import Any

import numpy as np

from cohem.errors import InputError
from cohem.model.grid import utc_text
from cohem.store.plans import FIRST_KIND, open_stored_plan


def export_policy(run: Path | str, house_id: str) -> dict[str, Any]:
    """The house's own devices, their policies and the time grid. Nothing of any other house."""
    plan = open_stored_plan(Path(run))
    index = next((i for i in plan.shards if (plan.house_ids(i) == house_id).any()), None)
    if index is None:
        example = plan.house_ids(0)[0]
        raise InputError(run, f"no house has the id {house_id!r}; give one such as {example!r}")
    shard = plan.policies([index])
    house = int(np.flatnonzero(shard.fleet.house_id == house_id)[0])
    devices: dict[str, list[Any]] = {FIRST_KIND: []}
    for kind, (group, policy, _) in shard.kinds.items():
        if listed := group.export(policy, house):
            devices.setdefault(group.exported_as or kind, []).extend(listed)
    return {
        "format": "cohem policy",
        # A controller that knows only version 1 must not take it for all that a house has.
        "format_version": 1 if len(devices) == 1 else 2,
        "house": house_id,
        "start": utc_text(plan.grid.start_second) if plan.grid.start else None,
        "slots": plan.grid.slots,
        "slot_minutes": plan.grid.slot_minutes,
        "busy_requests": "drop" if plan.drop else "queue",
        **devices,
    }
