import numpy as np
import pytest
import single_jobs

import cohem
from cohem.coordination.settings import Settings
from cohem.live.plans import OpenPlan
from cohem.studies.certainty_equivalent import CertaintyEquivalent
from cohem.studies.days import compare_controllers, day_load, requests_of, starts_of
from cohem.studies.grids import load_grid


def opened(tmp_path, *source, **settings):
    cohem.plan(*source, out=tmp_path / "run", max_rollouts=8, **settings)
    return OpenPlan(tmp_path / "run")


@pytest.mark.parametrize(("chance", "start"), [(0.99, 1), (0.01, 2)])
def test_it_leaves_room_for_a_request_only_if_that_is_typical(
    chance, start, scenario_file, tmp_path
):
    def house(name, asked, delay):
        mode = {"name": "m", "max_delay_slots": delay, "profiles_kw": [[2]]}
        machine = {"name": "a", "request_probability": asked + [0] * 5, "modes": [mode]}
        return {"id": name, "appliances": [machine]}

    # Slot 2 has room for one job, and a shortfall is cheapest in slot 1.
    scenario = single_jobs.scenario(0) | {
        "houses": [house("early", [1, 0, 0], 2), house("late", [0, 0, chance], 0)],
        "supply_kw": [0, 0, 2] + [0] * 5,
        "shortfall_price_per_kwh": [9, 1] + [3] * 6,
        "surplus_price_per_kwh": 1,
    }
    plan = opened(tmp_path, scenario_file(scenario))
    controller = CertaintyEquivalent(plan, Settings(iterations=150))
    assert starts_of(plan, np.array([[0, 0, 0]]), controller)[0, 0] == start
    # It decided in slots 0 and 1, with 15 averagings an iteration over the one link.
    assert (controller.consensus.exchanges, controller.consensus.messages) == (4500, 9000)


def test_typical_requests_are_about_as_many_as_real_ones(tmp_path):
    plan = opened(tmp_path, houses=100, method="unscheduled")
    appliance, _, slot = CertaintyEquivalent(plan, Settings()).typical_requests(np.zeros(400, int))
    real = np.concatenate([requests_of(plan, day) for day in range(20)])
    np.testing.assert_allclose(
        np.bincount(appliance % 4), np.bincount(real[:, 0] % 4) / 20, rtol=0.15
    )
    assert slot.mean() == pytest.approx(real[:, 2].mean(), rel=0.05)


def test_the_days_are_those_on_which_the_plan_was_priced(tmp_path):
    plan = opened(tmp_path, houses=10)
    rows = requests_of(plan, 3)
    load_kw = day_load(plan, rows, starts_of(plan, rows, lambda now, *_: now.by_policy))
    deviation = np.abs(load_kw - plan.market.supply_kw).sum()
    assert deviation == pytest.approx(float(plan.stored.results["daily_cost"][3]))


def test_it_beats_no_scheduling_and_the_dispatcher_beats_it():
    ((_, point),) = load_grid({"houses": 20, "max_rollouts": 8}).points()
    found = compare_controllers(point, range(4), 50)
    rival, live = np.mean(found["daily_cost"], axis=0)
    assert live < rival < 0.8 * cohem.plan(houses=20)["unscheduled_daily_cost"][:4].mean()
    assert not np.any(found["lost_job_share"])
    assert all(ours < theirs / 1000 for theirs, ours in found["messages"])
