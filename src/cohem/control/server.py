"""Run the service on a port."""

import asyncio
import gc
import ipaddress
import logging
import socket
import ssl
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import uvicorn
from filelock import FileLock, Timeout

from cohem.control.app import make_app
from cohem.control.limits import MAX_FRAME_BYTES
from cohem.control.service import Service, ServiceClock
from cohem.errors import InputError
from cohem.portfolio.schema import Portfolio
from cohem.store.control_record import connect, record_path

log = logging.getLogger(__name__)
DEFAULT_PORT = 8180
PING_SECONDS = 120
BACKLOG = 4096
SWITCH_SECONDS = 1e-4


class Address(NamedTuple):
    """Port 0 takes any free one. With a certificate and its key, the port speaks TLS."""

    host: str = "127.0.0.1"
    port: int = DEFAULT_PORT
    certificate: Path | None = None
    key: Path | None = None


def show_log() -> None:
    """Send the service's log to standard error. It never holds a header, a body or a frame."""
    handler = logging.StreamHandler()
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    for name, level in (("cohem.control", logging.INFO), ("uvicorn", logging.WARNING)):
        logging.getLogger(name).addHandler(handler)
        logging.getLogger(name).setLevel(level)
    # Uvicorn takes a refused handshake for one that was forgotten.
    logging.getLogger("uvicorn.error").addFilter(
        lambda line: "completing handshake" not in line.msg
    )


def announce(url: str) -> None:
    # What is loaded by now stays, and full collections need not walk it again.
    gc.freeze()
    # Each statement of SQLite's gives up the GIL, and would wait 5 ms for it during a decision.
    sys.setswitchinterval(SWITCH_SECONDS)
    log.info("listening on %s", url)


async def serve_control(
    portfolio: Portfolio,
    days: Path,
    address: Address,
    clock: ServiceClock | None = None,
    on_ready: Callable[[str], None] = announce,
) -> None:
    """Serve until a signal stops it, or the task is cancelled."""
    _check_tls(address)
    _allow_many_sockets()
    with _listening(address) as listener, _alone(days):
        host, port = listener.getsockname()[:2]
        secure = address.certificate is not None
        if not secure and not _is_loopback(host):
            log.warning(
                "%s can be reached from other machines, and without TLS every token and password "
                "crosses the network in the clear; add --tls-cert and --tls-key, or use a proxy "
                "that has TLS",
                host,
            )
        url = f"http{'s' * secure}://{f'[{host}]' if ':' in host else host}:{port}"

        service = Service(portfolio, days, clock or ServiceClock())
        config = uvicorn.Config(
            make_app(service, lambda: on_ready(url)),
            lifespan="on",
            log_config=None,
            access_log=False,
            server_header=False,
            ws="websockets-sansio",
            ws_max_size=MAX_FRAME_BYTES,
            ws_per_message_deflate=False,
            ws_ping_interval=PING_SECONDS,
            ws_ping_timeout=PING_SECONDS,
            backlog=BACKLOG,
            timeout_graceful_shutdown=5,
            ssl_certfile=address.certificate,
            ssl_keyfile=address.key,
        )
        server = uvicorn.Server(config)
        try:
            await server.serve([listener])
        except asyncio.CancelledError:
            if server.started and not server.should_exit:
                await server.shutdown([listener])
            raise
        finally:
            service.close()


@contextmanager
def _listening(address: Address) -> Iterator[socket.socket]:
    try:
        family, *_, place = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)[
            0
        ]
        listener = socket.create_server(place, family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        why = str(getattr(error, "strerror", error)).partition(" (")[0]
        fault = f"cannot listen here ({why}); choose another --host or --port"
        raise InputError(f"{address.host}:{address.port}", fault) from None
    with listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield listener


@contextmanager
def _alone(days: Path) -> Iterator[None]:
    """One service for a record. The lock is on a file of its own, and keeps no reader out."""
    connect(record_path(days), create=True).close()
    try:
        lock = FileLock(record_path(days).with_name("service.lock"), blocking=False).acquire()
    except Timeout:
        raise InputError(
            days, "another service runs here; stop it, or choose another --out"
        ) from None
    with lock:
        yield


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host.partition("%")[0]).is_loopback


def _check_tls(address: Address) -> None:
    if address.certificate is None:
        if address.key is not None:
            raise InputError("--tls-key", "it needs its certificate; add --tls-cert")
        return
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(address.certificate, address.key, password="")
    except OSError as error:
        fault = f"cannot be used ({error.strerror}); give it and its --tls-key as PEM, unencrypted"
        raise InputError(address.certificate, fault) from None


def _allow_many_sockets() -> None:
    """Every charger is an open file, and the usual soft limit is 1,024."""
    if sys.platform != "win32":
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
