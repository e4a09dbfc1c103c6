from functools import partial

import numpy as np
import portfolios
import pytest
import xarray as xr

from cohem import Settings
from cohem.cluster.connect import connect
from cohem.cluster.executor import DaskExecutor
from cohem.coordination.executor import DirectExecutor
from cohem.planning.steps import make_plan
from cohem.portfolio.day import bid_problem
from cohem.scenarios.synthetic import neighbourhood
from cohem.store.plans import open_stored_plan

PROBLEM, SETTINGS = neighbourhood(400, seed=2), Settings(shard_houses=100, max_rollouts=64)


@pytest.fixture(scope="module")
def direct(tmp_path_factory):
    out = tmp_path_factory.mktemp("direct")
    make_plan(PROBLEM, SETTINGS, DirectExecutor(), out)
    return open_stored_plan(out)


def assert_same_run(out, direct):
    run = open_stored_plan(out)
    xr.testing.assert_identical(run.results, direct.results)
    np.testing.assert_array_equal(
        *(one.policies().kinds["appliances"].policy for one in (run, direct))
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_the_number_of_workers_changes_no_bit(workers, direct, tmp_path):
    cars = portfolios.write(tmp_path / "in", sessions=portfolios.sessions_table(houses=250))
    bid = partial(make_plan, bid_problem(cars, portfolios.DAY), SETTINGS)
    with connect(workers) as client:
        make_plan(PROBLEM, SETTINGS, DaskExecutor(client), tmp_path / "run")
        xr.testing.assert_identical(bid(DaskExecutor(client)), bid(DirectExecutor()))
    assert_same_run(tmp_path / "run", direct)


def test_a_worker_that_is_killed_in_mid_run_changes_no_bit(remote, direct, tmp_path):
    cluster, held = remote(2), []

    class Killing(DaskExecutor):
        def apply(self, step, *arguments, **common):
            if str(step) == "steer 4":
                held.extend(len(keys) for keys in client.has_what().values())
                cluster.workers[0].kill()
            return super().apply(step, *arguments, **common)

    with connect(scheduler=cluster.address) as client:
        make_plan(PROBLEM, SETTINGS, Killing(client), tmp_path / "run")
        assert len(client.nthreads()) == 1
    assert len(held) == 2 and all(held)
    assert_same_run(tmp_path / "run", direct)
