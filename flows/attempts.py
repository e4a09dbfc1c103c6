"""Step down until a daily step has a result: as a flow, without Prefect, and from a like day.

Each attempt that plans is a process of its own, so that one which hangs or dies can be left
behind. This module is also that process's program. It imports Prefect only there.
"""

import atexit
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from cohem import wall_clock
from cohem.errors import InputError, in_words
from cohem.operation.driver import DailyRun
from cohem.operation.older_data import cause
from cohem.operation.records import Stage
from cohem.operation.timetable import PLANNING_ENDS, PREFECT_ENDS, before_gate, waits_until
from cohem.planning.runner import StepRunner

POLL_SECONDS, GRACE_SECONDS = 0.2, 10


class ServedRun(NamedTuple):
    """A flow run of a deployment."""

    api_url: str
    id: str


@dataclass
class Attempts:
    """`watch` is called while an attempt runs. It may raise, which ends the attempt."""

    run: DailyRun
    runner: StepRunner
    workers: int | None = None
    scheduler: str | None = None
    watch: Callable[[], None] = lambda: None
    _began: float = field(default_factory=lambda: wall_clock.now())

    def step_down(self) -> None:
        """From the flow on. Raises `InputError` if not even the last step gives a result."""
        if why := self.as_flow():
            self.without_prefect(why)

    def as_flow(self, served: ServedRun | None = None) -> str | None:
        """Returns why it gave no result, if it did not."""
        return self._attempt(_Work(self.run, None, served, self.workers, self.scheduler))

    def without_prefect(self, why: str) -> None:
        run, reason = self.run, f"Made without Prefect or Dask, after: {cause(why)}."
        if not (failure := self._attempt(_Work(run, reason))):
            return
        if run.copy_like_day(self.runner, f"No plan could be made: {failure}"):
            return
        if self._is_hurried():
            # With nothing to copy, a late bid is better than none.
            self._began = before_gate(run.rules, run.day, 0)
            failure = self._attempt(_Work(run, reason))
        if failure:
            raise InputError(f"the {run}", failure)

    def _is_hurried(self) -> bool:
        run = self.run
        ahead = self._began < before_gate(run.rules, run.day, 0)
        return run.stage is Stage.BID and run.fallback and ahead

    def _deadline(self, work: "_Work") -> float:
        run, starts = self.run, wall_clock.now()
        if run.due:
            starts = max(starts, waits_until(run.rules, run.stage, run.day, run.due, run.fallback))
        deadline = starts + 60 * run.rules.serve.time_limit_minutes
        if not self._is_hurried():
            return deadline
        share = PLANNING_ENDS if work.stands_in else PREFECT_ENDS
        return min(deadline, before_gate(run.rules, run.day, share, self._began))

    def _attempt(self, work: "_Work") -> str | None:
        before, began, deadline = self.run.version(), wall_clock.now(), self._deadline(work)
        environment = os.environ | ({"PREFECT_API_URL": work.served.api_url} if work.served else {})
        with TemporaryDirectory(prefix="cohem-") as scratch:
            (path := Path(scratch, "work")).write_bytes(pickle.dumps(work))
            environment["TMPDIR"] = scratch  # so that a killed run leaves nothing behind
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "cohem.flows.attempts", str(path)],
                stdin=subprocess.PIPE,
                env=environment,
                start_new_session=True,
            )
            try:
                while (status := process.poll()) is None and wall_clock.now() < deadline:
                    self.watch()
                    time.sleep(POLL_SECONDS)
            except KeyboardInterrupt:
                # It then removes what it has half written.
                process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(GRACE_SECONDS)
                raise
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.communicate()
            told = path.with_suffix(".failure")
            said = told.read_text("utf-8") if told.exists() else ""
        after = self.run.version()
        if after and after != before and (status != 0 or said):
            # It may have ended between its result and the alerts about that.
            self.run.tell(self.runner, once=True)
        if after and (after != before or not self.run.overwrite):
            return None
        if status is None:
            return f"the run was stopped at its time limit, after {wall_clock.now() - began:.0f} s"
        if status < 0 and not said:
            return f"the run was killed by {signal.Signals(-status).name}"
        return said or "the flow run failed"


class _Work(NamedTuple):
    """As a flow, unless it `stands_in` for one, with that reason."""

    run: DailyRun
    stands_in: str | None
    served: ServedRun | None = None
    workers: int | None = None
    scheduler: str | None = None


def _main(path: Path) -> None:
    # Imports make a million lasting objects, and the collector would go over them many times.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    work: _Work = pickle.loads(path.read_bytes())

    def give_up(why: str) -> None:
        with suppress(OSError):
            path.with_suffix(".failure").write_text(why, "utf-8")
        os.killpg(0, signal.SIGKILL)

    def end_with_owner() -> None:
        os.read(sys.stdin.fileno(), 1)
        give_up("its owner has gone")

    threading.Thread(target=end_with_owner, daemon=True).start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The owner tells what the record holds.
    quiet = StepRunner(warn=lambda _: None)
    try:
        if work.stands_in:
            work.run.complete(StepRunner() if work.run.due else quiet, (work.stands_in,))
        else:
            _as_flow(work, give_up)
    except KeyboardInterrupt:
        give_up("the run was interrupted")
    except Exception as error:
        path.with_suffix(".failure").write_text(in_words(error), "utf-8")


def _as_flow(work: _Work, give_up: Callable[[str], None]) -> None:
    from cohem.flows.daily import run_as_flow, run_served

    lost = partial(give_up, "the Prefect server stopped answering")
    if work.served:
        run_served(work.run, *work.served, lost)
    else:
        run_as_flow(work.run, lambda _: None, work.workers, work.scheduler, lost)


if __name__ == "__main__":
    # By its real name, so that what was pickled is of the same classes.
    from cohem.flows.attempts import _main as main

    main(Path(sys.argv[1]))
