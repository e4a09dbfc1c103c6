"""Loaded by every process of a drill: it moves cohem's clock, and makes faults on request.

Files in the folder `COHEM_DRILL` steer it:

    offset   seconds to add to the clock
    hold     while it is there, a plan stops between two rounds; it writes its process id to `held`
    charts   while it is there, no chart can be drawn
"""

import os
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

FOLDER = Path(os.environ["COHEM_DRILL"])


def move_clock(module):
    module.now = lambda: time.time() + float((FOLDER / "offset").read_text())


def hold_plans(module):
    def evaluate(*arguments, real=module.evaluate):
        if (FOLDER / "hold").exists():
            (FOLDER / "holding").write_text(str(os.getpid()))
            (FOLDER / "holding").replace(FOLDER / "held")
        while (FOLDER / "hold").exists():
            time.sleep(0.1)
        return real(*arguments)

    module.evaluate = evaluate


def break_charts(module):
    def line(*arguments, real=module.line):
        if (FOLDER / "charts").exists():
            raise OverflowError("no chart today")
        return real(*arguments)

    module.line = line


def shorten_history(module):
    """The stand-in has five weeks of prices, and would be asked for a year's at every step."""
    module.HISTORY_DAYS = dict.fromkeys(module.HISTORY_DAYS, 30)


CHANGES = {
    "cohem.feeds.update": shorten_history,
    "cohem.wall_clock": move_clock,
    "cohem.planning.steps": hold_plans,
    "cohem.report.paths": break_charts,
}


class Changer:
    @staticmethod
    def find_spec(name, path, target=None):
        if name not in CHANGES:
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), CHANGES[name](module))
        return spec


sys.meta_path.insert(0, Changer)
