"""What a worker must have before it is given work, and what it tells while it compiles."""

import logging
import uuid
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from distributed import Client, get_worker

from cohem.cluster.connect import version_fault
from cohem.errors import InputError, spelled_out
from cohem.locations import is_address, locate, storage_failures_as_os_errors

_COMPILE_LOG = "cohem.jit"


class Requirements(NamedTuple):
    """The caller's version, and a file that it has put where workers will save their shards."""

    version: str
    trial: Path | None


def check_workers(client: Client, needs: Requirements) -> None:
    found = client.run(_fault, needs)
    if faults := [fault for _, fault in sorted(found.items()) if fault]:
        raise InputError("--scheduler", faults)


@lru_cache(maxsize=16)
def prepare_worker(needs: Requirements) -> None:
    if fault := _fault(needs):
        raise InputError("--scheduler", fault)
    _send_compile_log()


def _fault(needs: Requirements, dask_worker: object = None) -> str | None:
    who = f"the worker {getattr(dask_worker or get_worker(), 'address', '')}"
    if fault := version_fault(who, version("cohem"), needs.version):
        return fault
    return _storage_fault(who, needs.trial) if needs.trial else None


def _storage_fault(who: str, trial: Path) -> str | None:
    place = spelled_out(trial.parent)
    remedy = (
        "give it the same AWS settings as this machine"
        if is_address(trial)
        else "choose an --out that every worker sees under the same path"
    )
    try:
        with storage_failures_as_os_errors(trial):
            if not (trial := locate(trial)).exists():
                return f"{who} does not share {place} with this machine; {remedy}"
            own = trial.with_name(f".{uuid.uuid4().hex}{trial.name}")
            own.write_bytes(b"")
            own.unlink()
    except InputError as error:
        return f"{who} cannot use {place}: {error.faults[0]} there"
    except OSError as error:
        return f"{who} cannot write to {place} ({error.strerror}); {remedy}"
    return None


class _ToClients(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A worker in the client's own process would otherwise send back what it was told.
        if not hasattr(record, "relayed"):
            with suppress(ValueError):  # not in a task
                get_worker().log_event(_COMPILE_LOG, record.getMessage())


@cache
def _send_compile_log() -> None:
    log = logging.getLogger(_COMPILE_LOG)
    log.setLevel(logging.INFO)
    log.addHandler(_ToClients())


def relay_compile_log(client: Client) -> None:
    """Log here what workers compile, for the progress display."""
    log = logging.getLogger(_COMPILE_LOG)

    def relay(event: tuple[float, str]) -> None:
        log.info("%s", event[1], extra={"relayed": True})

    client.subscribe_topic(_COMPILE_LOG, relay)
