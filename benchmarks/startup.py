"""What Prefect and Dask add to a small plan, and what the very first plan takes."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import COHEM, Row, seconds


def measure() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        own = {"PREFECT_HOME": f"{folder}/prefect", "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")} | own
        out = ["--out", str(Path(folder, "run")), "--overwrite"]

        def plan(*options: str) -> float:
            command = [*COHEM, "plan", *out, *options]
            return seconds(
                lambda: subprocess.run(command, env=environment, capture_output=True, check=True)
            )

        compiling, new_database = plan("--direct"), plan()
        direct, flow = map(min, zip(*[(plan("--direct"), plan()) for _ in range(2)], strict=True))
    yield (
        "`cohem plan` against `--direct`, 100 houses",
        f"{flow / direct:.1f} × ({flow:.1f} s against {direct:.1f} s)",
    )
    yield "The same when Prefect first creates its database", f"{new_database / direct:.1f} ×"
    yield "The first `--direct` plan, which compiles", f"{compiling / direct:.1f} ×"
