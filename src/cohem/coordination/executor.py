"""The one operation that methods are written against: apply a function to every shard."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol


class Step(NamedTuple):
    """What is being done, for progress displays: `steer`, round 3 of at most 40."""

    name: str
    number: int = 0
    of: int = 0

    def __str__(self) -> str:
        return f"{self.name} {self.number}" if self.number else self.name


ShardFunction = Callable[..., tuple[Any, Any]]
# For independent jobs: calls a function on every item, and yields (position, result) as each ends.
Each = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[tuple[int, Any]]]


class Executor(Protocol):
    def apply(
        self, step: Step, function: ShardFunction, *columns: Sequence[Any], **common: Any
    ) -> tuple[list[Any], list[Any]]:
        """Call `function(*row, **common)` for each row of the columns, one row a shard.

        The function returns (state, reply) and changes none of its arguments, so that it can be
        run again. The state stays with the shard: the first list holds handles to it, to pass as a
        column later. The replies come back in the second list, in shard order.
        """
        ...


class DirectExecutor:
    """Runs shards in this process, on a thread for each core."""

    def __init__(
        self, on_step: Callable[[Step], None] | None = None, threads: int | None = None
    ) -> None:
        self._on_step = on_step
        self._threads = threads or usable_cores()

    def apply(
        self, step: Step, function: ShardFunction, *columns: Sequence[Any], **common: Any
    ) -> tuple[list[Any], list[Any]]:
        if self._on_step:
            self._on_step(step)
        rows = list(zip(*columns, strict=True))
        if len(rows) == 1 or self._threads == 1:
            results = [function(*row, **common) for row in rows]
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                results = list(pool.map(lambda row: function(*row, **common), rows))
        return [state for state, _ in results], [reply for _, reply in results]


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
