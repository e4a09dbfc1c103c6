import shutil

import pytest
from distributed import LocalCluster

from cohem import InputError
from cohem.cluster.connect import connect
from cohem.cluster.executor import DaskExecutor
from cohem.coordination.executor import Step
from cohem.store.folders import trial_file


def test_an_adaptive_cluster_with_no_worker_is_made_to_start_one(tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, local_directory=tmp_path, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=20)
        shown = []
        with connect(scheduler=cluster.scheduler_address, show=shown.append) as client:
            _, remainders = DaskExecutor(client).apply(Step("divide"), divmod, [7, 9], [4, 4])
    assert remainders == [3, 1]
    assert "first worker" in shown[1]


def test_workers_that_could_not_save_are_refused_before_any_work(remote, tmp_path, unprivileged):
    cluster = remote(1, prefix=unprivileged)
    (runs := tmp_path / "runs").mkdir()
    with connect(scheduler=cluster.address) as client, trial_file(runs / "monday") as trial:
        executor = DaskExecutor(client, trial)
        assert list(runs.iterdir()) == [trial]
        runs.chmod(0o555)
        with pytest.raises(InputError, match=f"tcp://.* cannot write to {runs}"):
            DaskExecutor(client, trial)
        runs.chmod(0o755)
        # To a worker on another machine, the file is not there.
        shutil.rmtree(runs)
        with pytest.raises(InputError, match=f"does not share {runs}"):
            DaskExecutor(client, trial)
        with pytest.raises(InputError, match=f"does not share {runs}"):
            executor.apply(Step("as on a worker that joins later"), divmod, [7], [4])
