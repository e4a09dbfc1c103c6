"""A real S3 server on loopback."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import httpx
import pytest

from cohem.flows.server import LOOPBACK, free_port

KEY, SECRET = "cohem-tests", "a-secret-of-the-tests"


@contextmanager
def s3_server(folder):
    """Yields the settings that lead to it. They leave a client nowhere else to look."""
    if not (minio := shutil.which("minio")):
        reason = "MinIO is not on the PATH; conda-forge has it as minio-server"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    address = f"{LOOPBACK}:{free_port()}"
    own = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "HOME": str(folder)}
    own |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}
    command = [minio, "server", "--quiet", "--address", address, folder / "data"]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, env=own, stdout=log, stderr=log) as process,
    ):
        try:
            deadline = time.monotonic() + 60
            while not _ready(address):
                assert process.poll() is None, (folder / "log").read_text()
                assert time.monotonic() < deadline, "MinIO did not start"
                time.sleep(0.1)
            yield {
                "AWS_ENDPOINT_URL": f"http://{address}",
                "AWS_ACCESS_KEY_ID": KEY,
                "AWS_SECRET_ACCESS_KEY": SECRET,
                "AWS_DEFAULT_REGION": "us-east-1",
            }
        finally:
            process.kill()


def _ready(address):
    try:
        return httpx.get(f"http://{address}/minio/health/cluster", trust_env=False).is_success
    except httpx.TransportError:
        return False
