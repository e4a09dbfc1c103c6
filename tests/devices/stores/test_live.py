import numpy as np
import pytest
import random_homes as homes

import cohem
from cohem import Dispatcher, Measurement, Revision

SCENARIO = homes.random_homes(7, 1)
SCENARIO["houses"][0]["heaters"][0]["capacity_kwh_per_k"] = 10
BATTERY, HEATER = (SCENARIO["houses"][0][kind][0] for kind in ("batteries", "heaters"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    cohem.plan(SCENARIO, out=(folder := tmp_path_factory.mktemp("homes") / "run"))
    return folder


def power_of(setpoints, device):
    return np.array([one.power_kw for one in setpoints if one.device == device])


def through(dispatcher, slots):
    return [one for slot in slots for one in dispatcher.advance(slot).setpoints]


def test_it_plans_from_what_was_measured(run):
    with Dispatcher(run) as dispatcher:
        dispatcher.measure(Measurement(house="h0", device="battery", time=10, charge_kwh=0))
        dispatcher.measure(Measurement(house="h0", device="heat pump", time=10, temperature_c=22))
        before, after = through(dispatcher, range(10)), through(dispatcher, range(10, 24))
    with Dispatcher(run) as unmeasured:
        assert through(unmeasured, range(10)) == before
    held = homes.charges(BATTERY | {"initial_kwh": 0}, power_of(after, "battery"))
    assert held.min() >= -1e-4 and held[-1] == pytest.approx(BATTERY["final_kwh"], abs=1e-4)
    rest = {name: values[10:] for name, values in HEATER.items() if isinstance(values, list)}
    warm = homes.temperatures(HEATER | rest | {"initial_c": 22}, power_of(after, "heat pump"))
    assert warm.max() <= 22 + 1e-4 and warm[-1] == pytest.approx(20.5, abs=1e-4)


def test_a_late_measurement_is_carried_on_and_a_stale_one_ignored(run):
    def setpoints(*measurements):
        with Dispatcher(run) as dispatcher:
            early = through(dispatcher, range(8))
            given = []
            for slot, (time, charge) in enumerate(measurements, 8):
                value = charge(power_of(early, "battery"))
                dispatcher.measure(
                    Measurement(house="h0", device="battery", time=time, charge_kwh=value)
                )
                given += through(dispatcher, [slot])
            return power_of(
                given + through(dispatcher, range(8 + len(measurements), 24)), "battery"
            )

    true = (5, lambda power: max(homes.charges(BATTERY, power)[4], 0))
    assert setpoints(true, (3, lambda _: 0.123)) == pytest.approx(setpoints(), abs=1e-3)


def test_a_room_far_below_its_band_is_heated_at_full_power(run):
    with Dispatcher(run) as dispatcher:
        dispatcher.measure(Measurement(house="h0", device="heat pump", time=0, temperature_c=12))
        decision = dispatcher.advance(0)
    assert decision.fallback is None and power_of(decision.setpoints, "heat pump") == [4]


def test_stores_absorb_a_surprise(run):
    base_kw = np.array(SCENARIO["houses"][0]["base_load_kw"]) + np.tile([0.5, -0.5], 12)
    world = SCENARIO | {"houses": [SCENARIO["houses"][0] | {"base_load_kw": base_kw}]}
    with Dispatcher(run) as dispatcher:
        dispatcher.revise(Revision(time=0, base_load_kw=base_kw.tolist()))
        given = through(dispatcher, range(24))
    power = {("h0", name): power_of(given, name) for name in ("battery", "heat pump", "roof")}
    live, fixed = (
        homes.checked_cost(world, p, world["supply_kw"]) for p in (power, homes.replayed(run))
    )
    least = homes.optimum(world)
    assert live - least < 0.1 * (fixed - least)


def test_a_restart_changes_no_setpoint(run, tmp_path):
    with Dispatcher(run) as dispatcher:
        wanted = through(dispatcher, range(6))
    given = []
    for slot in range(6):
        with Dispatcher(run, tmp_path / "state") as dispatcher:
            assert not slot or dispatcher.advance(slot - 1).setpoints == given[-3:]
            given += dispatcher.advance(slot).setpoints
    assert given == wanted


def test_levels_pass_from_plan_to_plan_and_steering_may_fail(run):
    def fails(*_):
        raise ZeroDivisionError

    with Dispatcher(run, _steer=fails) as dispatcher:
        dispatcher.open(run, 12)
        given = through(dispatcher, range(36))
        assert dispatcher.advance(36).setpoints == []
    held = homes.charges(BATTERY, power_of(given, "battery"))
    assert held.min() >= -1e-4 and BATTERY["final_kwh"] - 1e-4 <= held[-1]
    assert held.max() <= BATTERY["capacity_kwh"] + 1e-4


def test_a_measurement_of_nothing_is_refused(run):
    with Dispatcher(run) as dispatcher, pytest.raises(cohem.InputError, match="temperature_c for"):
        dispatcher.measure(Measurement(house="h0", device="heat pump", time=0, charge_kwh=1))
