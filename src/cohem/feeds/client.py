"""Ask a public service politely: slowly, with patience for its outages, and within a time limit."""

import ipaddress
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from importlib.metadata import version

import httpx

TRIES, FIRST_WAIT_SECONDS = 4, 2.0
# ENTSO-E bans a token that makes over 400 requests a minute.
SECONDS_BETWEEN_REQUESTS = 0.2
REQUEST_SECONDS = 30.0
MAX_REPLY_BYTES = 50_000_000
_PASSING = {408, 425, 429, *range(500, 600)}


class FeedError(Exception):
    """A price service did not give what was asked. The message never holds a token."""


def is_loopback(url: str) -> bool:
    host = httpx.URL(url).host
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class FeedClient:
    """Requests to one service. Waiting for it, as against reading, may take `patience_seconds`."""

    def __init__(self, name: str, patience_seconds: float) -> None:
        self._name, self._patience = name, patience_seconds
        self._next_at = 0.0

    def get(
        self, url: str, query: Mapping[str, str], headers: Mapping[str, str] | None = None
    ) -> tuple[int, bytes]:
        """The status and body of the first reply that is no passing failure."""
        for attempt in range(TRIES):
            time.sleep(max(self._next_at - time.monotonic(), 0))
            began, wait = time.monotonic(), FIRST_WAIT_SECONDS * 2**attempt
            try:
                status, asked_wait, body = self._request(url, query, headers or {})
                self._next_at = began + SECONDS_BETWEEN_REQUESTS
                if status not in _PASSING:
                    return status, body
                failure, wait = f"answered HTTP {status}", _seconds(asked_wait, wait)
            except httpx.HTTPError as error:
                # The error's own text may quote the request.
                failure = f"cannot be reached at {httpx.URL(url).host} ({type(error).__name__})"
            self._patience -= time.monotonic() - began + wait
            if self._patience < 0:
                break
            self._next_at = time.monotonic() + wait
        raise FeedError(f"{self._name} {failure}; try again in {max(wait, 60):.0f} s or later")

    def _request(
        self, url: str, query: Mapping[str, str], headers: Mapping[str, str]
    ) -> tuple[int, str, bytes]:
        ends, body = time.monotonic() + 2 * REQUEST_SECONDS, bytearray()
        # No redirect is followed, since it would carry the token to another host.
        with httpx.stream(
            "GET",
            httpx.URL(url).copy_merge_params(query),
            headers={"User-Agent": f"cohem/{version('cohem')}", **headers},
            timeout=REQUEST_SECONDS,
            trust_env=not is_loopback(url),
        ) as reply:
            for piece in reply.iter_bytes():
                body += piece
                if len(body) > MAX_REPLY_BYTES:
                    raise FeedError(f"{self._name} sent a reply too long for prices; check `url`")
                if time.monotonic() > ends:
                    raise httpx.ReadTimeout("the reply trickles")
            return reply.status_code, reply.headers.get("Retry-After", ""), bytes(body)


def _seconds(retry_after: str, otherwise: float) -> float:
    """The header is a number of seconds, or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), 0)
    except (TypeError, ValueError):
        return otherwise
