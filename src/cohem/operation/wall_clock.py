"""The time of day, read in one place so that a simulation can move it."""

import time


def now() -> float:
    """Seconds since 1970."""
    return time.time()
