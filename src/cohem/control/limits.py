"""How much a caller may send, and how often."""

import time
from collections import OrderedDict

MAX_BODY_BYTES = 64 * 1024
MAX_FRAME_BYTES = 256 * 1024
# (a second, at once)
TOKEN_RATE = (20, 600)
REFUSAL_RATE = (10, 600)
# A charger that was offline sends its whole queue.
CHARGER_RATE = (20, 3000)
MAX_CONNECTORS = 32
MAX_CALLERS_REMEMBERED = 100_000


class RateLimit:
    """A token bucket for each key."""

    def __init__(self, rate: tuple[float, float]) -> None:
        self._rate, self._burst = rate
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def wait_seconds(self, key: str) -> float:
        """0 if this call may go ahead, and otherwise how long until one may."""
        now = time.monotonic()
        tokens, then = self._buckets.pop(key, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._rate)
        self._buckets[key] = (tokens - 1 if tokens >= 1 else tokens), now
        if len(self._buckets) > MAX_CALLERS_REMEMBERED:
            self._buckets.popitem(last=False)
        return max(1 - tokens, 0) / self._rate
