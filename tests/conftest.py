import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from remedies import pytest_collection_finish  # noqa: F401

ROOT = Path(__file__).parent.parent
# As the command does: the collector would go over the libraries' objects many times.
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def shared():
    """Reference cases and public data, which are kept beside the checkout and not in it."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture(scope="session", autouse=True)
def own_prefect_home(tmp_path_factory):
    """No test, and no command that one starts, sees the developer's Prefect server or database."""
    home = tmp_path_factory.mktemp("prefect-home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name for name in os.environ if name.startswith(("PREFECT_API", "PREFECT_PRO"))
        ]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(home))
        yield home


@pytest.fixture(scope="session", autouse=True)
def no_cloud_account():
    """No test finds the developer's keys, asks for a machine's, or reaches a real object store."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:0")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, os.devnull)
        yield


@pytest.fixture(scope="session")
def prefect_api(own_prefect_home):
    """The address of a real Prefect server. Pass it to `cohem` as PREFECT_API_URL."""
    from prefect_homes import with_empty_database

    from cohem.flows.server import local_server

    with local_server(with_empty_database(own_prefect_home), ui_port=0) as api_url:
        yield api_url


@pytest.fixture(scope="session")
def cohem():
    """Run the command in a process of its own, and check its exit status."""

    def run(*arguments, status=0, env=None, **options):
        command = [sys.executable, "-m", "cohem", *map(str, arguments)]
        done = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | (env or {}), **options
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def unprivileged():
    """What to put before a command so that permissions bind it, as they do not bind root."""
    if os.geteuid() != 0:
        return []
    if not shutil.which("setpriv"):
        pytest.skip("as root, this needs setpriv from util-linux")
    return ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]


@pytest.fixture
def scenario_file(tmp_path):
    """Write a scenario, and give its path."""

    def write(scenario):
        path = tmp_path / "scenario.json"
        path.write_text(json.dumps(scenario))
        return path

    return write
