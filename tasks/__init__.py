"""Prefect tasks: names, retries and artifacts around the library's steps."""

import os

# Prefect reads these when it is first imported, and every module that imports it comes by here.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
