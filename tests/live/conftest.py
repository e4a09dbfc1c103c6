import json
from datetime import UTC, datetime, timedelta

import numpy as np
import oracles
import pytest

from cohem import Settings, plan
from cohem.coordination.executor import DirectExecutor
from cohem.devices.appliances.table import Appliance, House, Mode, fleet_of
from cohem.model.grid import TimeGrid
from cohem.model.market import Market
from cohem.model.problem import Problem
from cohem.planning.steps import make_plan


@pytest.fixture(scope="session")
def planned(tmp_path_factory):
    """By `busy_requests`: a random scenario, and its run folder."""
    runs = {}
    for busy in ("queue", "drop"):
        folder = tmp_path_factory.mktemp(busy)
        scenario = oracles.random_scenario(11, houses=6, slots=16, busy=busy)
        (folder / "scenario.json").write_text(json.dumps(scenario))
        plan(folder / "scenario.json", out=folder / "run")
        runs[busy] = scenario, folder / "run"
    return runs


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Plans of 30 hours from 1 and 2 March 2025. 4 kW are supplied from 03:00 and from 22:00."""
    folder, supply_kw = tmp_path_factory.mktemp("days"), np.zeros(30)
    supply_kw[[3, 4, 22, 23, 27, 28]] = 4
    car = Appliance("car", [Mode("short", 0.001, 6, [[4, 4]])])
    fleet = fleet_of([House("a", [car]), House("b", [car])], 30)
    for day in range(2):
        grid = TimeGrid(30, 60, datetime(2025, 3, 1, tzinfo=UTC) + timedelta(days=day), "UTC")
        problem = Problem("day", grid, fleet, Market(np.ones(30), np.ones(30), supply_kw))
        make_plan(problem, Settings(), DirectExecutor(), folder / str(day))
    return folder / "0", folder / "1"
