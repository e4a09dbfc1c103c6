"""A kind of device that the library has never heard of: a pool pump that owes a daily energy."""

from dataclasses import dataclass

import numpy as np
import pytest

import cohem
from cohem.coordination.executor import DirectExecutor
from cohem.devices.appliances.table import Appliance, House, Mode, fleet_of
from cohem.devices.power import PowerGroup
from cohem.model.arrays import Floats, Ints, Texts
from cohem.model.grid import TimeGrid
from cohem.model.market import Market
from cohem.model.problem import Problem
from cohem.model.tables import DeviceTable, column
from cohem.planning.steps import make_plan


@dataclass(frozen=True)
class Pumps(DeviceTable):
    kind = "pumps"

    count: Ints = column("house", counts="device")
    name: Texts = column("device")
    energy_kwh: Floats = column("device")


class PumpGroup(PowerGroup):
    table_type = Pumps

    def unscheduled(self, home_kw):
        return self.best_power(np.arange(self.context.slots))

    def best_power(self, price):
        """1 kW in the cheapest hours."""
        return np.clip(self.table.energy_kwh[:, None] - price.argsort().argsort(), 0, 1)


def problem():
    washer = Appliance("washer", [Mode("hot", [1, 0, 0, 0], 3, [2.0])])
    houses = fleet_of([House("a"), House("b", [washer]), House("c")], 4)
    pumps = Pumps(np.array([1, 0, 1]), np.array(["pool", "pond"], object), np.array([2.0, 1.0]))
    market = Market(np.ones(4), np.ones(4), supply_kw=np.array([0.0, 2.0, 2.0, 1.0]))
    return Problem("pumps", TimeGrid(4, 60), houses.with_table(pumps), market)


def test_it_is_planned_stored_reloaded_and_dispatched(tmp_path):
    make_plan(problem(), cohem.Settings(shard_houses=2), DirectExecutor(), tmp_path / "run")
    plan = cohem.open_plan(tmp_path / "run")
    assert float(plan["unscheduled_cost"]) == pytest.approx(8)
    assert float(plan["lower_bound"]) - 1e-9 <= float(plan["expected_cost"]) < 0.2

    with cohem.Dispatcher(tmp_path / "run") as dispatcher:
        dispatcher.submit(cohem.Request(id="w", house="b", appliance="washer", mode="hot", time=0))
        decisions = [dispatcher.advance(slot) for slot in range(4)]
    load_kw = np.zeros(4)
    for setpoint in (one for decision in decisions for one in decision.setpoints):
        load_kw[setpoint.start] += setpoint.power_kw
    assert load_kw == pytest.approx(plan["pumps_load_kw"].values, abs=1e-5)
    (start,) = (one for decision in decisions for one in decision.starts)
    load_kw[start.start] += 2
    assert load_kw == pytest.approx([0, 2, 2, 1], abs=0.1)
    (pond,) = cohem.export_policy(tmp_path / "run", "c")["pumps"]
    assert sum(pond["power_kw"]) == pytest.approx(1)


def test_algorithm_1_refuses_it():
    with pytest.raises(cohem.InputError, match="only appliances"):
        make_plan(problem(), cohem.Settings(method="paper"), DirectExecutor())
