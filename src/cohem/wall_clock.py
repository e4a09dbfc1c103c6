"""The time of day, read in one place so that a simulation can move it."""

import time


def now() -> float:
    """Seconds since 1970."""
    return time.time()


def wait_until(second: float) -> None:
    """One long sleep would overshoot when the clock is set, or the machine was suspended."""
    while (left := second - now()) > 0:
        time.sleep(min(left, 1))
