"""Loaded by the process that services are forked from, so that a start loads no kernels."""

import os
from pathlib import Path

from benchmarks.control.process import SCHEDULE_VARIABLE
from cohem.control.planner import Schedule

if folder := os.environ.get(SCHEDULE_VARIABLE):
    Schedule(Path(folder), pausable=Path(folder, "drivers").exists())
