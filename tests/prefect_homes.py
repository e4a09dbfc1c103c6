"""Prefect takes ten seconds to create its database, so the tests copy one that was made once."""

import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from cohem.flows.server import local_server

EMPTY = Path(__file__).parent.parent / f"build/empty-prefect-{version('prefect')}"


def with_empty_database(home):
    EMPTY.parent.mkdir(exist_ok=True)
    with FileLock(f"{EMPTY}.lock"):
        if not EMPTY.exists():
            with local_server(draft := Path(tempfile.mkdtemp(dir=EMPTY.parent))):
                pass
            draft.rename(EMPTY)
    home.mkdir(parents=True, exist_ok=True)
    if not (home / "prefect.db").exists():
        for file in EMPTY.glob("prefect.db*"):
            shutil.copy(file, home)
    return home
