"""How the steps of a pipeline are run. Pipelines are written once, against `StepRunner`."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from cohem.coordination.executor import DirectExecutor, Executor

Result = TypeVar("Result")


class StepRunner:
    """Runs steps in this process. A flow's subclass makes each a task, and plans on Dask.

    `show` is told what is being done, and `warn` what went wrong without stopping the work.
    """

    uses_cluster = False

    def __init__(
        self,
        show: Callable[[object], None] | None = None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self.show = show or (lambda _doing: None)
        self.warn = warn or logging.getLogger("cohem").warning

    def run(self, name: str, function: Callable[..., Result], *args: Any) -> Result:
        return function(*args)

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        yield DirectExecutor(self.show)
