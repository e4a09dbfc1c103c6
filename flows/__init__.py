"""Prefect flows: what happens, and in which order."""

import cohem.tasks  # noqa: F401  (switches Prefect's telemetry off before it is imported)
