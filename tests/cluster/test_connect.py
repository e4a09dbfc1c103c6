import socket

import pytest

from cohem import InputError
from cohem.cluster import connect as connecting


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(connecting, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with (
            pytest.raises(InputError, match=f"{address}: cannot reach"),
            connecting.connect(scheduler=address),
        ):
            pass


def test_a_worker_with_another_version_is_refused(remote, tmp_path):
    record = tmp_path / "other" / "cohem-0.0.1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: cohem\nVersion: 0.0.1\n")
    cluster = remote(1, env={"PYTHONPATH": str(record.parent)})
    with (
        pytest.raises(InputError, match=r"runs cohem 0\.0\.1"),
        connecting.connect(scheduler=cluster.address),
    ):
        pass
