"""Shared modes against the general kernel, which plans each of the same appliances by itself."""

from datetime import UTC, datetime

import numpy as np
import portfolios
import pytest

import cohem
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.settings import Settings
from cohem.devices.appliances.group import ApplianceGroup
from cohem.devices.appliances.shared_group import SharedModeGroup
from cohem.devices.appliances.shared_table import SharedModeAppliances
from cohem.live.plans import OpenPlan
from cohem.model.devices import ShardContext
from cohem.model.draws import stream
from cohem.planning.steps import make_plan
from cohem.portfolio.day import bid_problem

SECOND_LOG = '[[usage]]\nfile = "vans.csv"\nappliance = "van"\npower_kw = 7\n'


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    cars, vans = portfolios.sessions_table(houses=37), portfolios.sessions_table(houses=5, seed=1)
    cars.loc[::3, "plug_out"] = cars.plug_in + (cars.plug_out - cars.plug_in) / 3
    tables = SECOND_LOG + portfolios.TABLES
    path = portfolios.write(tmp_path_factory.mktemp("in"), tables=tables, sessions=cars, vans=vans)
    return bid_problem(path, portfolios.DAY)


@pytest.fixture(scope="module")
def groups(problem):
    table = problem.fleet.part(0, 37)().table(SharedModeAppliances)
    context = ShardContext(table.slots, 1.0, False)
    general = ApplianceGroup(table.spelled_out().in_precision(float), context)
    return SharedModeGroup(table, context), general


@pytest.fixture(scope="module")
def run(problem, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out") / "run"
    make_plan(problem, Settings(shard_houses=20), DirectExecutor(), folder, attach=lambda _: None)
    return folder


def price(seed, slots):
    return np.random.default_rng(seed).normal(0.1, 0.1, slots)


def test_chances_are_the_rates_of_a_machine_that_is_free(problem):
    fleet, machines = problem.fleet, problem.fleet.machines[1]
    rates, slots = machines.rates(fleet.week_slots), problem.grid.slots
    expected = np.empty((*rates.shape[:2], slots))
    for t in range(slots, 2 * slots):
        held = sum(
            rates[:, m, t - mode.quiet_slots + 1 : t].sum(axis=1)
            for m, mode in enumerate(machines.modes)
        )
        free = np.maximum(np.maximum(1 - held, 0.05), rates[:, :, t].sum(axis=1) / 0.95)
        expected[:, :, t - slots] = rates[:, :, t] / free[:, None]
    found = fleet.habitual(machines).spelled_out().request_probability
    np.testing.assert_allclose(found, expected.reshape(-1, slots), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_answer_to_a_price_is_that_of_each_appliance_alone(groups, seed):
    asked = price(seed, groups[0].context.slots)
    shared, general = (group.answer(asked) for group in groups)
    assert shared.cost == pytest.approx(general.cost, rel=1e-5)
    np.testing.assert_allclose(shared.mean, general.mean, atol=1e-3)
    pairs = list(zip(groups, (shared.policy, general.policy), strict=True))
    for one, other in zip(
        *(group.measure(policy, asked)[:4] for group, policy in pairs), strict=True
    ):
        np.testing.assert_allclose(one, other, atol=2e-3)
    np.testing.assert_allclose(*(group.house_load(policy) for group, policy in pairs), atol=1e-4)


def test_random_days_have_the_exact_moments(groups):
    shared, days = groups[0], 4000
    policy = shared.selfish(price(0, shared.context.slots))
    mean, variance = shared.measure(policy).load
    (load,) = shared.sample([policy], stream(0, "test"), range(days))
    assert (abs(load.mean(axis=0) - mean) <= 4 * np.sqrt(variance / days) + 1e-3).all()
    np.testing.assert_allclose(load.var(axis=0), variance, rtol=0.15, atol=0.3)


def test_replay_and_export_follow_the_same_policy(groups):
    asked = price(1, groups[0].context.slots)
    requests = np.array([(0, device, 0, slot) for device in range(0, 42, 5) for slot in (3, 30)])
    starts = [group.replay(group.selfish(asked), requests, 1).starts for group in groups]
    np.testing.assert_array_equal(*starts)
    shared, general = (group.export(group.selfish(asked), 2) for group in groups)
    assert [one["name"] for one in shared] == [one["name"] for one in general] == ["van", "ev"]
    for mine, theirs in zip(shared[1]["modes"], general[1]["modes"], strict=True):
        assert mine["actions"] == [row[: [*row, 0].index(0)] for row in theirs["actions"]]
        np.testing.assert_allclose(mine["profiles_kw"], theirs["profiles_kw"], atol=1e-5)


def test_cohorts_cost_hardly_more_than_a_policy_for_each_house(problem, run):
    # A house that stays selfish needs a policy of its own, and so brings in the general kernel.
    alone = make_plan(problem, Settings(selfish_share=1e-9), DirectExecutor())
    shared = cohem.open_plan(run)
    assert "shared_modes" in OpenPlan(run).policies.kinds
    assert float(shared.lower_bound) == pytest.approx(float(alone.lower_bound), rel=5e-3)
    assert float(shared.expected_cost) < 1.015 * float(alone.expected_cost)


def test_a_restarted_dispatcher_goes_on_from_the_same_delays(run, tmp_path):
    plan = OpenPlan(run)
    mode = plan.directory.mode_names("shared_modes", 1)[-1]

    def at(slot):
        return datetime.fromtimestamp(plan.grid.start_second + 3600 * slot, UTC)

    def step(dispatcher, slot):
        for number in range(3 * slot, 3 * slot + 3):
            own = {"energy_kwh": 30, "power_kw": 11, "deadline": at(slot + 12)}
            figures = own if number else {"mode": mode}
            request = {"id": str(number), "house": f"{number:03}", "appliance": "ev"}
            dispatcher.submit(cohem.Request(**request, time=at(slot), **figures))
        decision = dispatcher.advance(at(slot))
        assert not decision.fallback
        (delays,) = dispatcher._state.db.execute("SELECT delays FROM steered_delays").fetchone()
        return decision.starts, decision.planned, delays

    with cohem.Dispatcher(plan) as dispatcher:
        unbroken = [step(dispatcher, slot) for slot in range(10)]
    assert len({delays for *_, delays in unbroken}) > 5
    for slot in range(10):
        with cohem.Dispatcher(plan, tmp_path / "state") as dispatcher:
            assert step(dispatcher, slot) == unbroken[slot]
