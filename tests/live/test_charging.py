"""Pausable sessions, and what the dispatcher is told of cars. 4 kW are free at 03:00 and 04:00."""

import io
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from cohem import Dispatcher, InputError, Measurement, Observation, Request, Revision
from cohem.live.events import serve_events


def at(hour):
    return datetime(2025, 3, 1, tzinfo=UTC) + timedelta(hours=hour)


def car(name, hour, energy_kwh, deadline, house="x", pausable=True, power_kw=4):
    return Request(
        id=name,
        house=house,
        appliance="car",
        time=at(hour),
        energy_kwh=energy_kwh,
        power_kw=power_kw,
        deadline=deadline and at(deadline),
        pausable=pausable,
    )


def kwh(setpoints, first=0, last=99):
    chosen = [one for one in setpoints if at(first) <= one.start < at(last)]
    return sum(one.power_kw * (one.end - one.start) / timedelta(hours=1) for one in chosen)


def test_two_cars_share_the_free_hours_and_keep_within_their_stays(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.submit(car("a", 0.5, 5, 9.25))
        dispatcher.submit(car("b", 1, 2.5, 4.5, house="y"))
        first = dispatcher.advance(at(2)).setpoints
        planned = dispatcher.planned_power()
        later = dispatcher.advance(at(12)).setpoints
        assert dispatcher.submit(car("a", 0.5, 5, 9.25)) == "ended"
    assert (first[0].start, first[0].end) == (at(0.5), at(1))
    assert kwh(first + later, 3, 5) == pytest.approx(7.5, abs=0.2)
    for name, energy_kwh, deadline in (("a", 5, 9.25), ("b", 2.5, 4.5)):
        own = [one for one in first + later if one.id == name]
        assert kwh(own) == pytest.approx(energy_kwh, abs=1e-4)
        assert kwh(own, 0, 2) + kwh(planned[name]) == pytest.approx(energy_kwh, abs=1e-4)
        assert own[-1].end == planned[name][-1].end == at(deadline)


def test_among_equal_costs_it_charges_first_and_a_late_car_goes_on(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.revise(Revision(time=at(8), base_load_kw=[5] * 12))
        dispatcher.submit(car("flat", 8, 6, 16))
        dispatcher.submit(car("late", 8.5, 7, 9, house="y"))
        setpoints = dispatcher.advance(at(20)).setpoints
    assert [one.power_kw for one in setpoints if one.id == "flat"][:3] == [4, 2, 0]
    late = [one for one in setpoints if one.id == "late"]
    assert (kwh(late), late[-1].end) == (pytest.approx(7), at(10.25))


def test_it_plans_on_from_the_measured_energy_of_a_request_that_comes_late(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.advance(at(2.5))
        dispatcher.submit(car("a", 0, 10, 9))
        dispatcher.measure(Measurement(house="x", device="car", time=at(2.5), delivered_kwh=4))
        setpoints = dispatcher.advance(at(3)).setpoints
        dispatcher.measure(Measurement(house="x", device="car", time=at(4), delivered_kwh=5))
        setpoints += dispatcher.advance(at(10)).setpoints
    assert setpoints[0].start == at(2.5)
    assert kwh(setpoints, 4) == pytest.approx(5, abs=1e-4)


def test_a_car_that_draws_nothing_is_offered_all_and_makes_up_for_it(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.revise(Revision(time=at(8), base_load_kw=[5] * 12))
        dispatcher.submit(car("a", 8, 8, 14))
        dispatcher.observe(Observation(id="a", time=at(8.5), event="not_drawing"))
        dispatcher.observe(Observation(id="a", time=at(11), event="drawing"))
        setpoints = dispatcher.advance(at(15)).setpoints
    assert [one.power_kw for one in setpoints] == [4, 4, 4, 4, 2, 0]


def test_with_nothing_to_learn_from_a_car_charges_until_it_is_full(days):
    with Dispatcher(days[0]) as dispatcher:
        dispatcher.submit(car("a", 0.25, None, None))
        dispatcher.observe(Observation(id="a", time=at(2.5), event="full"))
        assert [one.power_kw for one in dispatcher.advance(at(6)).setpoints] == [4, 4, 4]
        assert dispatcher.jobs() == []
        with pytest.raises(InputError, match="no request has this id"):
            dispatcher.observe(Observation(id="b", time=at(7), event="full"))


def test_a_restart_changes_no_setpoint(days, tmp_path):
    rng = np.random.default_rng(0)
    hours = np.sort(rng.integers(0, 4 * 40, 14)) / 4
    cars = [car(str(n), h, rng.uniform(1, 12), h + 9, f"h{n % 9}") for n, h in enumerate(hours)]

    def run(restarts):
        dispatcher, setpoints = Dispatcher(days[0], tmp_path / f"{restarts}.sqlite"), []
        dispatcher.open(days[1])
        for request in cars:
            dispatcher.submit(request)
        dispatcher.observe(Observation(id="3", time=at(hours[3] + 2.1), event="unplugged"))
        for hour in np.arange(0, 50, 2.5):
            setpoints += dispatcher.advance(at(hour)).setpoints
            if restarts:
                dispatcher.close()
                dispatcher = Dispatcher(days[0], tmp_path / f"{restarts}.sqlite")
        dispatcher.close()
        return setpoints

    assert run(True) == run(False)


def test_an_early_unplug_frees_the_charger_of_a_whole_job(days, tmp_path):
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher.submit(car("a", 8, 20, 13, pausable=False))
        dispatcher.advance(at(8))
        event = {"type": "observe", "id": "a", "time": "2025-03-01T09:10Z", "event": "unplugged"}
        serve_events(dispatcher, io.BytesIO(json.dumps(event).encode()), answer := io.StringIO())
        assert json.loads(answer.getvalue().splitlines()[-1])["type"] == "observed"
    with Dispatcher(days[0], tmp_path / "state") as dispatcher:
        dispatcher.submit(car("b", 9.5, 4, 10.75, pausable=False))
        (start,) = dispatcher.advance(at(9.5)).starts
    assert (start.start, start.late) == (at(9.5), False)


def test_a_whole_job_does_not_wait_for_a_saving_of_next_to_nothing(days):
    with Dispatcher(days[0]) as dispatcher:
        prices = {"shortfall_price_per_kwh": [1] * 6 + [0.99999] * 2, "base_load_kw": [5] * 8}
        dispatcher.revise(Revision(time=at(8), **prices))
        dispatcher.submit(car("a", 8, 4, 16, pausable=False))
        assert [one.start for one in dispatcher.advance(at(16)).starts] == [at(8)]


def test_a_whole_job_keeps_the_fingerprint_that_stored_states_hold():
    request = Request(id="a", house="h", appliance="car", time=3, mode="night")
    assert request.fingerprint() == '["a", "h", "car", 3, "night", null, null, null, null]'
