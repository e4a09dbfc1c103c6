import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cohem.control.profiles import (
    FORMS,
    ProfileTerms,
    behind_kwh,
    differs_before,
    least_kw,
    limits_for,
    profile_payload,
)

SLOT, NOW = 900, 1_700_000_100


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    shares=st.lists(
        st.sampled_from([0, 0, 0.05, 0.2, 0.5, 0.55, 0.95, 1]), min_size=1, max_size=16
    ),
    power_kw=st.sampled_from([2.3, 3.6, 7.3, 11]),
    unit=st.sampled_from("AW"),
    periods=st.integers(1, 8),
)
def test_a_car_is_never_behind_its_plan_and_ends_unlimited(shares, power_kw, unit, periods):
    plan = [(NOW + n * SLOT, NOW + (n + 1) * SLOT, s * power_kw) for n, s in enumerate(shares)]
    phases = 3 if power_kw > 8 else 1
    limits = limits_for(plan, NOW, power_kw, least_kw(unit, phases), periods)
    terms = ProfileTerms(FORMS[0], unit, phases, periods, power_kw, 1, 1, NOW, 0)
    schedule = profile_payload(limits, terms)["csChargingProfiles"]["chargingSchedule"]
    steps = schedule["chargingSchedulePeriod"]
    begins = [step["startPeriod"] for step in steps]
    assert len(steps) <= periods and begins[0] == 0 and begins == sorted(set(begins))

    # Second by second, as a charger would. The schedule begins a minute before now.
    amps = np.full(60 + (len(shares) + 2) * SLOT, 32.0)
    for step in steps:
        limit = step["limit"] / (1 if unit == "A" else 230 * phases)
        assert limit == 0 or limit >= 6
        amps[step["startPeriod"] : schedule["duration"]] = limit
    drawn = np.minimum(amps[60:] * 0.23 * phases, power_kw)
    planned = np.repeat(shares, SLOT) * power_kw
    assert (np.cumsum(drawn[: len(planned)] - planned)[SLOT - 1 :: SLOT] > -1e-6).all()
    assert drawn[-1] == power_kw


def test_a_low_mean_is_met_by_part_of_the_time_at_six_amps():
    plan = [(0, 900, 0.345), (900, 1800, 0.345), (3600, 4500, 3.6)]
    assert limits_for(plan, 0, 3.6, 1.38, 6) == [(0, 1.38), (450, 0), (3600, None)]


def test_a_profile_is_sent_again_only_if_it_matters_soon_or_would_leave_the_car_short():
    def changed(held_start, start, due=36_000):
        held, wanted = ([(0, 0.0), (time, None)] for time in (held_start, start))
        return differs_before(held, wanted, 900, 4) or behind_kwh(held, wanted, [due], 4, 4) > 0

    assert not changed(7200, 18_000) and not changed(18_000, 7200)
    assert changed(600, 7200) and changed(7200, 600)
    assert changed(18_000, 7200, due=20_000)
