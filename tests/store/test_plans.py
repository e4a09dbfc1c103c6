from pathlib import Path

import pytest
import zarr

from cohem import InputError, export_policy, open_plan, plan


@pytest.fixture
def run(tmp_path):
    plan(houses=4, max_rollouts=8, shard_houses=2, out=tmp_path)
    return tmp_path


def test_a_lost_chunk_is_not_read_as_zeros(run):
    (run / "plan.zarr/shards/1/policy/c/0").unlink()
    assert export_policy(run, "h0")["house"] == "h0"
    with pytest.raises(InputError, match="part of the plan is missing"):
        export_policy(run, "h3")


@pytest.mark.parametrize("part", ["shards/0/policy/c/0", "supply_kw/c/0", "market/zarr.json"])
@pytest.mark.parametrize("damage", [lambda path: path.write_text("{"), Path.unlink])
def test_a_damaged_plan_is_refused(run, part, damage):
    damage(run / "plan.zarr" / part)
    with pytest.raises(InputError, match="restore it"):
        export_policy(run, "h0")


def test_a_plan_of_a_later_release_is_refused(run):
    zarr.open_group(run / "plan.zarr").attrs["format_version"] = 99
    with pytest.raises(InputError, match="upgrade cohem"):
        open_plan(run)
