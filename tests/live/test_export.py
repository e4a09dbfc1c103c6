import json

import oracles
import pandas as pd
import pytest

from cohem import InputError, export_policy, replay
from cohem.live.replay import COLUMNS


def follow(mode, slot, free):
    """A home controller: (start, profile)."""
    actions, waited = mode["actions"][slot], max(free - slot, 0)
    while waited < len(actions) and actions[waited] == -1:
        waited += 1
    return slot + waited, actions[waited] if waited < len(actions) else 0


@pytest.mark.parametrize("busy", ["queue", "drop"])
def test_following_the_file_gives_the_starts_of_replay(planned, busy):
    scenario, run = planned[busy]
    starts = replay(run, pd.DataFrame(oracles.sample_requests(scenario, 40, 3), columns=COLUMNS))
    for house, rows in starts.groupby("house"):
        policy, free = json.loads(json.dumps(export_policy(run, house))), {}
        modes = {(a["name"], m["name"]): m for a in policy["appliances"] for m in a["modes"]}
        for row in rows.itertuples():
            mode, machine = modes[row.appliance, row.mode], (row.day, row.appliance)
            if policy["busy_requests"] == "drop" and row.request_slot < free.get(machine, 0):
                assert pd.isna(row.start_slot)
                continue
            assert follow(mode, row.request_slot, free.get(machine, 0)) == (
                row.start_slot,
                row.profile,
            )
            free[machine] = row.start_slot + len(mode["profiles_kw"][0])


def test_the_file_names_no_other_house(planned, cohem):
    scenario, run = planned["queue"]
    text = cohem("export", run, "--house", "h2").stdout
    assert [house["id"] for house in scenario["houses"] if house["id"] in text] == ["h2"]
    with pytest.raises(InputError, match="no house has the id 'h77'"):
        export_policy(run, "h77")
