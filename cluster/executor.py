"""Shards on Dask workers.

A shard, and each round's state, is the future of a pure task. If a worker dies, Dask makes them
again from the tasks that led there, and every sum comes out as it would have.
"""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from functools import partial
from importlib.metadata import version
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, Future, KilledWorker, wait

from cohem.cluster.connect import NO_WORKER_SECONDS
from cohem.cluster.workers import Requirements, check_workers, prepare_worker, relay_compile_log
from cohem.coordination.executor import ShardFunction, Step
from cohem.errors import InputError
from cohem.model.devices import DeviceGroup

_POLL_SECONDS = 5


@dataclass(frozen=True)
class _Held:
    """What a task leaves on its worker. Dask places work by the size that it reports."""

    state: Any
    reply: Any = None

    def __sizeof__(self) -> int:
        return _bytes_in(self.state)


def _bytes_in(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes if all(value.strides) else 64  # else one number, repeated
    if is_dataclass(value) or isinstance(value, DeviceGroup):
        value = vars(value)
    if isinstance(value, dict):
        value = tuple(value.values())
    return sum(map(_bytes_in, value)) if isinstance(value, tuple | list) else 64


def _call(function: ShardFunction, common: dict[str, Any], needs: Requirements, *row: Any) -> _Held:
    prepare_worker(needs)  # it may have joined after the cluster was checked
    values = (cell.state if isinstance(cell, _Held) else cell() for cell in row)
    return _Held(*function(*values, **common))


def _reply(held: _Held) -> Any:
    return held.reply


def _same(value: Any) -> Any:
    return value


class DaskExecutor:
    def __init__(self, client: Client, trial: Path | None = None) -> None:
        """Given a `trial` file, workers that cannot see it or write beside it are refused."""
        self._client, self._needs = client, Requirements(version("cohem"), trial)
        relay_compile_log(client)
        if trial:
            check_workers(client, self._needs)

    def apply(
        self, step: Step, function: ShardFunction, *columns: Sequence[Any], **common: Any
    ) -> tuple[list[Any], list[Any]]:
        client, call = self._client, partial(_call, function, common, self._needs)
        name = f"{step.name.replace(' ', '_')}-{uuid.uuid4().hex}"
        keys = [(name, index) for index in range(len(columns[0]))]
        cells = [
            [cell if isinstance(cell, Future) else partial(_same, cell) for cell in column]
            for column in columns
        ]
        if any(isinstance(column[0], Future) for column in cells):
            states = client.map(call, *cells, key=keys)
        else:
            # New shards are dealt out evenly; all later work follows them.
            turns = zip(keys, cycle(sorted(client.nthreads()) or [None]), *cells)
            states = [
                client.submit(call, *row, key=key, workers=at, allow_other_workers=bool(at))
                for key, at, *row in turns
            ]
        replies = client.map(_reply, states, key=[(f"reduce_{name}", index) for _, index in keys])
        self._wait(replies, "ALL_COMPLETED")
        return states, client.gather(replies)

    def each(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        """Run independent jobs, and yield (position, result) as each ends.

        A job that kills every worker that it is given yields the error in place of a result.
        """
        call = partial(_call, partial(_as_reply, function), {}, self._needs)
        jobs = self._client.map(
            call, [partial(_same, item) for item in items], key="job", pure=False
        )
        pending = {future: position for position, future in enumerate(jobs)}
        while pending:
            for future in self._wait(list(pending), "FIRST_COMPLETED"):
                try:
                    result = future.result().reply
                except KilledWorker:
                    result = MemoryError("every worker that tried it died; it may need more memory")
                yield pending.pop(future), result

    def _wait(self, futures: list[Future], until: str) -> set[Future]:
        """Like Dask's `wait`, but not for ever if every worker is gone."""
        seen = time.monotonic()
        while True:
            try:
                with self._client.as_current():
                    done: set[Future] = wait(futures, _POLL_SECONDS, until).done
                return done
            except TimeoutError:
                if self._client.nthreads():
                    seen = time.monotonic()
                elif time.monotonic() - seen > NO_WORKER_SECONDS:
                    fault = f"no worker for {NO_WORKER_SECONDS} s; start some, and run again"
                    raise InputError("--scheduler", fault) from None


def _as_reply(function: Callable[[Any], Any], item: Any) -> tuple[None, Any]:
    return None, function(item)
