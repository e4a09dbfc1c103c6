import numpy as np
import pytest

from cohem.bidding.profiles import choose_profiles, cluster_means
from cohem.cluster.connect import connect
from cohem.cluster.executor import DaskExecutor
from cohem.coordination.executor import DirectExecutor
from cohem.coordination.methods import coordinate
from cohem.coordination.shards import place
from cohem.studies.experiments import QUICK, priced_street
from cohem.studies.points import problem_of
from cohem.studies.price_error import bids_under_error

STREET = priced_street(QUICK._replace(bid_houses=8))
ERRORS = np.random.default_rng(0).normal(0, 0.04, (30, 24)).repeat(4, axis=1)


def profiles_on(executor, shard_houses, **limits):
    settings = STREET.settings.model_copy(update={"shard_houses": shard_houses, "bound_steps": 0})
    placed = place(problem_of(STREET), settings, executor)
    return choose_profiles(placed, coordinate(placed, executor), executor, ERRORS, 3, **limits)


def test_clusters_are_found_whatever_the_level_of_prices():
    shapes, random = np.array([[9.0, -9, 0, 0], [0, 0, 9, -9]]), np.random.default_rng(0)
    errors = shapes.repeat(50, axis=0) + random.normal(0, 0.1, (100, 4))
    means = cluster_means(errors + np.tile([[-30], [30]], (50, 1)), 2)
    assert means[np.argsort(-means[:, 0])] == pytest.approx(shapes, abs=0.1)
    assert cluster_means(np.zeros((5, 4)), 3).shape == (0, 4)


def test_a_cluster_gives_the_same_profiles_and_loads_its_shards_once():
    with connect(1) as client:
        for shard_houses in (8, 4):
            steps = []
            direct = profiles_on(DirectExecutor(steps.append), shard_houses)
            assert len(direct.bid_kw) == 3 and [s.name for s in steps].count("load houses") == 1
            assert np.array_equal(
                profiles_on(DaskExecutor(client), shard_houses).bid_kw, direct.bid_kw
            )


def test_no_other_profile_exceeds_the_volume_limit():
    free = profiles_on(DirectExecutor(), 8).bid_kw[1:].max()
    assert profiles_on(DirectExecutor(), 8, most_kw=free - 1e-6).bid_kw[1:].max(initial=0) < free


def test_profiles_pay_only_where_prices_are_uncertain():
    known, unknown = (bids_under_error(STREET, error, 0) for error in (0, 0.04))
    assert known["joint_cost"] == pytest.approx([known["joint_cost"][0]] * 3)
    assert known["joint_cost"][0] < known["two_step_cost"]
    one, few, many = unknown["joint_cost"]
    assert many < few < one < unknown["two_step_cost"]
